"""Tell whether a file or a folder has changed."""

import hashlib
from pathlib import Path

from rerank.core.types import PathLike


def checksum(path: PathLike) -> str | None:
    """SHA-256 of a file, or of a folder's names and files. None for a pipe, which cannot be read twice."""
    location = Path(path)
    if location.is_dir():
        files = sorted(part for part in location.rglob("*") if part.is_file())
        listing = "".join(f"{part.relative_to(location).as_posix()} {checksum(part)}\n" for part in files)
        return hashlib.sha256(listing.encode(errors="replace")).hexdigest()
    if not location.is_file():
        return None
    with open(location, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
