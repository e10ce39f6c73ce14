"""Where a corpus came from, so that a later change to it is noticed."""

import hashlib
import os
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from rerank.core.types import PathLike
from rerank.formats.corpora.document import Document
from rerank.formats.corpora.reading import visible_files
from rerank.formats.own_outputs import checksum
from rerank.formats.text.source import is_path

_NEVER_DOCUMENTS = {".run", ".graph"}  # outputs that people keep beside their documents


class Fingerprint:
    """A hash of a corpus's content. It is the same for any file format and any order of the documents."""

    def __init__(self) -> None:
        self.count = 0
        self._total = 0

    def add(self, document: Document, title: str) -> None:
        content = "\n".join((document.id, title, document.text, *document.links, *document.linked_from))
        self._total += zlib.crc32(content.encode(errors="replace"))
        self.count += 1

    def __str__(self) -> str:
        return f"{self.count}-{self._total:x}"


def _files_of(path: PathLike) -> list[Path]:
    if not os.path.isdir(path):
        return [Path(path)]
    return [Path(path, file) for file in visible_files(path) if _NEVER_DOCUMENTS.isdisjoint(file.suffixes)]


def _size_and_time(files: Iterable[Path]) -> tuple[int, int]:
    """The files' total size, and when the newest was changed."""
    statuses = [file.stat() for file in files]
    return sum(each.st_size for each in statuses), max((each.st_mtime_ns for each in statuses), default=0)


def _checksum_of(path: PathLike, files: Sequence[Path]) -> str:
    if not os.path.isdir(path):
        return str(checksum(path))
    listing = "".join(f"{file.relative_to(path).as_posix()} {checksum(file)}\n" for file in files)
    return hashlib.sha256(listing.encode(errors="replace")).hexdigest()


class SourceFile(NamedTuple):
    """A file or a folder of documents, as it was when graphs were built from it."""

    path: str
    size: int
    modified: int
    sha256: str

    def has_changed(self) -> bool:
        """Whether it has other content now. A source that is gone has not: graphs are often copied without it."""
        if not os.path.exists(self.path):
            return False
        files = _files_of(self.path)
        size, modified = _size_and_time(files)
        if size != self.size:
            return True
        if modified == self.modified and not os.path.isdir(self.path):  # in a folder, a file may have been renamed
            return False
        return _checksum_of(self.path, files) != self.sha256


def stamped(path: PathLike) -> SourceFile:
    """A file as it is now, by its size and time alone. `with_checksum` adds the rest, if that is ever needed."""
    return SourceFile(os.path.abspath(path), *_size_and_time(_files_of(path)), "")


def with_checksum(stamp: SourceFile) -> SourceFile | None:
    """A stamp with the checksum of its file, or None if the file is no longer as it was."""
    if not os.path.exists(stamp.path) or stamped(stamp.path) != stamp:
        return None
    return stamp._replace(sha256=_checksum_of(stamp.path, _files_of(stamp.path)))


def source_files(corpora: Sequence[Any]) -> list[SourceFile]:
    """Describe the parts of a corpus that are on disk. A pipe or a list of records cannot be looked at again."""
    found = []
    for path in filter(is_path, corpora):
        if os.path.isfile(path) or os.path.isdir(path):
            files = _files_of(path)
            found.append(SourceFile(os.path.realpath(path), *_size_and_time(files), _checksum_of(path, files)))
    return found
