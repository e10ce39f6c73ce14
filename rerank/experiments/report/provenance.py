"""Which files a report writes, and what it takes to reproduce them. That is known without loading matplotlib."""

import platform
from collections.abc import Iterable
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version

from rerank import __version__
from rerank.core.errors import check_choice
from rerank.formats.own_outputs import checksum

TUNING_FILES = ("grid.tsv", "cv.run", "model.json", "choices.tsv", "summary.json")
SWEEP_FILES = (*TUNING_FILES, "report.html")
FIGURE_FORMATS = ("pdf", "svg", "png")
_PACKAGES = ("numpy", "scipy", "pandas", "pyarrow", "numba", "ir-measures", "pytrec-eval-terrier", "pyserini")


def check_figure_formats(formats: Iterable[str]) -> None:
    for format in formats:
        check_choice("figure format", format, FIGURE_FORMATS)


def versions() -> dict[str, str]:
    found = {"rerank": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            continue
    return found


@dataclass(frozen=True)
class Provenance:
    """`checksums` has None for an input that was not a file."""

    command: str
    checksums: dict[str, str | None]

    @classmethod
    def of(cls, command: str, files: Iterable[str]) -> "Provenance":
        return cls(command, {file: checksum(file) for file in dict.fromkeys(files)})
