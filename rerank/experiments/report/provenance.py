"""What it takes to reproduce a result."""

import platform
from collections.abc import Iterable
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version

from rerank import __version__
from rerank.formats.checksums import checksum

_PACKAGES = ("numpy", "scipy", "pandas", "pyarrow", "numba", "ir-measures", "pytrec-eval-terrier", "pyserini")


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
