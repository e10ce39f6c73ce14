"""Tell whether a file or a folder has changed."""

import hashlib
from pathlib import Path

from rerank.core.types import PathLike
from rerank.formats.own_outputs import files_without_outputs


def checksum(path: PathLike) -> str | None:
    """SHA-256 of a file, or of a folder's names and files. None for a pipe, which cannot be read twice."""
    location = Path(path)
    if location.is_dir():
        files = files_without_outputs(location)
        listing = "".join(f"{file.as_posix()} {checksum(location / file)}\n" for file in files)
        return hashlib.sha256(listing.encode(errors="replace")).hexdigest()
    if not location.is_file():
        return None
    with open(location, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
