"""Reuse a stage only while its settings, its inputs and its own output are all unchanged."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from rerank.core.notices import note
from rerank.formats.checksums import checksum
from rerank.formats.output.files import write_text
from rerank.report.provenance import versions


class Stages:
    """`inputs` collects the checksum of everything that was read."""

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

    def run(
        self,
        name: str,
        settings: Any,
        inputs: Sequence[str],
        output: Path,
        make: Callable[[], object],
        force: bool = False,
    ) -> str:
        """Call `make` unless `output` is up to date, and return its path. An input that is no file is never trusted."""
        sums = [self.checksum(path) for path in inputs]
        key = json.loads(json.dumps({"settings": settings, "inputs": sums, "versions": self._versions}))
        reusable = not force and None not in sums and output.exists()
        if reusable and self._records.get(name) == {**key, "output": checksum(output)}:
            note(f"{name}: unchanged, reused.")
        else:
            make()
            self._records[name] = {**key, "output": checksum(output)}
            write_text(json.dumps(self._records, indent=2) + "\n", self._path)
        self.inputs[str(output)] = self._records[name]["output"]
        return str(output)
