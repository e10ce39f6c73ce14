"""Reuse a stage only while its settings, its inputs, its code and its own output are all unchanged."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from rerank.core.notices import note
from rerank.experiments.report.provenance import versions
from rerank.formats.output.files import write_text
from rerank.formats.own_outputs import checksum

_PACKAGE = Path(__file__).parents[2]


@cache
def _code_checksum(rooms: str) -> str:
    """A checksum of the code in some of the package's folders. It is taken once, as the code is loaded only once."""
    folders = ("core", "formats", *rooms.split())
    files = sorted(file for name in folders for file in (_PACKAGE / name).rglob("*.py"))
    return hashlib.sha256("".join(str(checksum(file)) for file in files).encode()).hexdigest()


def is_built_in(function: Callable[..., Any]) -> bool:
    """Whether a method is one of ours. A user's own method may call any other code, so its scores are never reused."""
    return Path(function.__code__.co_filename).is_relative_to(_PACKAGE)


@dataclass(frozen=True)
class Stage:
    """One step of an experiment, whose output may be reused.

    `make` writes `output`, with the code in the package's folders `rooms`, which spaces separate.
    """

    name: str
    rooms: str
    settings: Any
    inputs: Sequence[str]
    output: Path
    make: Callable[[], object]
    always: bool = False


class Stages:
    """Runs an experiment's steps, or reuses their outputs.

    `inputs` collects the checksum of everything that was read.
    """

    def __init__(self, folder: Path) -> None:
        self._path = folder / "stages.json"
        self._versions = versions()
        self.inputs: dict[str, str | None] = {}
        try:
            self._records = dict(json.loads(self._path.read_text()))
        except (OSError, ValueError, TypeError):
            self._records = {}

    def checksum(self, path: str) -> str | None:
        if path not in self.inputs:
            self.inputs[path] = checksum(path)
        return self.inputs[path]

    def run(self, stage: Stage) -> str:
        """Make the output unless it is up to date, and return its path. An input that is no file is never trusted."""
        sums, output = [self.checksum(path) for path in stage.inputs], stage.output
        facts = {
            "settings": stage.settings,
            "inputs": sums,
            "versions": self._versions,
            "code": _code_checksum(stage.rooms),
        }
        key = json.loads(json.dumps(facts))
        reusable = not stage.always and None not in sums and output.exists()
        if reusable and self._records.get(stage.name) == {**key, "output": checksum(output)}:
            note(f"{stage.name}: unchanged, reused.")
        else:
            stage.make()
            self._records[stage.name] = {**key, "output": checksum(output)}
            write_text(json.dumps(self._records, indent=2) + "\n", self._path)
        self.inputs[str(output)] = self._records[stage.name]["output"]
        return str(output)
