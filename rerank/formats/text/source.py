"""The one way in for every file: standard input, compression, encodings and line ends."""

import bz2
import codecs
import gzip
import html
import io
import json
import lzma
import os
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, BinaryIO, TypeGuard

import numpy as np
import pyarrow as pa

from rerank.core import limits
from rerank.core.errors import InputError
from rerank.core.notices import warn
from rerank.core.types import PathLike

HEAD_BYTES = 1 << 16
BLOCK_BYTES = 4 << 20
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


class PointerError(InputError):
    """The file only stands for data that is kept elsewhere."""


def is_path(value: object) -> TypeGuard[PathLike]:
    return isinstance(value, str | os.PathLike)


def display_name(path: PathLike) -> str:
    return "standard input" if os.fspath(path) == "-" else os.fspath(path)


class _Replayed(io.RawIOBase):
    """A stream whose first bytes can be looked at and still be read, which a pipe needs."""

    def __init__(self, inner: Any, name: str) -> None:
        self._inner, self.name = inner, name
        self.head = b""
        while len(self.head) < HEAD_BYTES and (more := self._read(HEAD_BYTES - len(self.head))):
            self.head += more
        self._unread = self.head

    def readable(self) -> bool:
        return True

    def _read(self, size: int) -> bytes:
        try:
            return self._inner.read(size)
        except (EOFError, OSError, zlib.error, lzma.LZMAError, pa.ArrowException) as error:
            cause = f"the file is truncated or damaged ({error})"
            raise InputError(cause, "Copy or download it again", self.name) from error

    def read(self, size: int = -1) -> bytes:
        if size < 0:
            return b"".join(iter(lambda: self.read(BLOCK_BYTES), b""))
        data, self._unread = self._unread[:size], self._unread[size:]
        return data + self._read(size - len(data)) if len(data) < size else data

    def readinto(self, buffer: Any) -> int:
        data = self.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


def _uncompressed(stream: Any) -> io.BytesIO:
    """Unix compress, as on TREC's disks. Its files are small, and the library does not stream."""
    import ncompress

    data = stream.read()
    try:
        return io.BytesIO(ncompress.decompress(data))
    except (ValueError, RuntimeError) as error:
        raise InputError(f"the file is damaged ({error})", "Copy or download it again", stream.name) from error


def _decompressor(stream: Any) -> Any:
    head = stream.head
    if head.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=stream)
    if head.startswith(b"BZh") and head[4:10] in (b"1AY&SY", b"\x17rE8P\x90"):
        return bz2.BZ2File(stream)
    if head.startswith(b"\xfd7zXZ\x00"):
        return lzma.LZMAFile(stream)
    if head.startswith(b"\x28\xb5\x2f\xfd"):
        return pa.CompressedInputStream(pa.PythonFile(stream, mode="r"), "zstd")
    if head.startswith(b"\x1f\x9d"):
        return _uncompressed(stream)
    return None


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd, pairs = head[0::2].count(0), head[1::2].count(0), len(head) / 2
    if max(even, odd) > 0.6 * pairs and min(even, odd) < 0.1 * pairs:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def decode_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace")


class Source:
    """An open input. Look at `head` or `preview` freely; read `stream`, `blocks` or `lines` once."""

    def __init__(self, stream: _Replayed, name: str, plain_file: str | None) -> None:
        self.stream, self.name, self.head = stream, name, stream.head
        self.plain_file = plain_file
        self._warned_of_encoding = False

    @cached_property
    def preview(self) -> str:
        """The start of the text without leading space, for telling formats apart."""
        return self.head.decode(_wide_encoding(self.head) or "utf-8-sig", "replace").lstrip()

    def first_lines(self) -> list[tuple[int, str]]:
        """The whole lines of `head`, with their numbers."""
        text = self.head.decode(_wide_encoding(self.head) or "utf-8-sig", "replace")
        lines = re.split(r"\r\n?|\n", text)
        if len(self.head) >= HEAD_BYTES and len(lines) > 1:
            lines.pop()
        return list(enumerate(lines, 1))

    @property
    def is_wide(self) -> bool:
        """Whether the text is UTF-16 or UTF-32."""
        return _wide_encoding(self.head) is not None

    @property
    def is_parquet(self) -> bool:
        return self.head.startswith(b"PAR1") and b"\x00" in self.head

    def error(self, cause: str, cure: str, line: int | None = None) -> InputError:
        return InputError(cause, cure, self.name, line)

    def chunks(self) -> Iterator[bytes]:
        """The bytes as they are, except that UTF-16 and UTF-32 become UTF-8."""
        chunks = iter(lambda: self.stream.read(BLOCK_BYTES), b"")
        if (encoding := _wide_encoding(self.head)) is None:
            yield from chunks
            return
        try:
            yield from (text.encode() for text in codecs.iterdecode(chunks, encoding))
        except UnicodeError as error:
            raise self.error(f"the text is not valid {encoding}", "Save the file as UTF-8") from error

    def blocks(self, max_line: int = limits.LINE_BYTES, binary_ok: bool = False) -> Iterator[tuple[int, bytes]]:
        """Runs of whole lines as UTF-8, each ending in LF, with the number of the first."""
        line, rest = 1, b""
        for chunk in self.chunks():
            data = rest + chunk
            if b"\r" in data:
                held = data.endswith(b"\r")  # its LF may come with the next chunk
                data = data[: len(data) - held].replace(b"\r\n", b"\n").replace(b"\r", b"\n") + b"\r" * held
            if not binary_ok and (zero := data.find(b"\x00")) >= 0:
                cure = "Export it as plain text; spreadsheets and zip or tar archives are not read"
                raise self.error("this is not a text file", cure, line + data.count(b"\n", 0, zero))
            self._check_line_lengths(data, line, max_line)
            end = data.rfind(b"\n") + 1
            block, rest = data[:end], data[end:]
            if block:
                yield line, self.as_utf8(block)
                line += int(np.count_nonzero(np.frombuffer(block, np.uint8) == 10))
        if rest:
            yield line, self.as_utf8(rest.removesuffix(b"\r") + b"\n")

    def _check_line_lengths(self, data: bytes, line: int, max_line: int) -> None:
        start = 0
        while len(data) - start > max_line:
            end = data.rfind(b"\n", start, start + max_line + 1)
            if end < 0:
                cause = f"the line is longer than the limit of {max_line >> 20} MiB"
                raise self.error(cause, "Check that this is the right file", line + data.count(b"\n", 0, start))
            start = end + 1

    def as_utf8(self, block: bytes) -> bytes:
        if block.isascii():
            return block
        # Files joined with `cat` carry a byte-order mark at each seam.
        block = block.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")
        try:
            block.decode()
        except UnicodeDecodeError:
            if not self._warned_of_encoding:
                self._warned_of_encoding = True
                warn(f"{self.name} is not UTF-8 and is read as Windows-1252. If that is wrong, save it as UTF-8.")
            return "\n".join(map(decode_line, block.split(b"\n"))).encode()
        return block

    def lines(self, max_line: int = limits.LINE_BYTES, binary_ok: bool = False) -> Iterator[tuple[int, str]]:
        for first, block in self.blocks(max_line, binary_ok):
            yield from numbered_lines(first, block)

    def text(self, limit: int = limits.RECORD_BYTES) -> str:
        """All the text of a file that is one record."""
        parts, size = [], 0
        for _, block in self.blocks(limit):
            size += len(block)
            if size > limit:
                raise self.error(f"the file is over the limit of {limit >> 20} MiB", "Check that it is the right one")
            parts.append(block)
        return b"".join(parts).decode()


def numbered_lines(first: int, block: bytes) -> Iterator[tuple[int, str]]:
    return enumerate(block.decode().split("\n")[:-1], first)


def open_binary(path: PathLike) -> BinaryIO:
    try:
        return open(path, "rb")
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror})", "Check the path", os.fspath(path)) from error


@contextmanager
def open_source(path: PathLike) -> Iterator[Source]:
    """Open a file, a pipe or `-`, undoing gzip, bzip2, xz, zstd or compress as its content asks."""
    name = display_name(path)
    if os.fspath(path) == "-":
        yield source_of(sys.stdin.buffer, name)
        return
    with open_binary(path) as file:
        yield source_of(file, name, name if os.path.isfile(path) else None)


def source_of(file: Any, name: str, plain_file: str | None = None) -> Source:
    """Wrap an open binary file. `plain_file` is its path, if that can be opened again."""
    stream = _Replayed(file, name)
    if stream.head.startswith(b"version https://git-lfs."):
        raise PointerError("this is a Git LFS pointer, not the data", "Fetch the file with `git lfs pull`", name)
    if (inner := _decompressor(stream)) is not None:
        return Source(_Replayed(inner, name), name, None)
    return Source(stream, name, plain_file)


def unescape(text: str) -> str:
    """`html.unescape`, which by itself fails on a numeric reference with thousands of digits."""
    return html.unescape(re.sub(r"&#\d{9,};?", " ", text))


def parse_json(text: str, file: str, line: int = 1, **options: Any) -> Any:
    """`json.loads` with errors that name the place."""
    try:
        return json.loads(text, **options)
    except json.JSONDecodeError as error:
        cause = f"invalid JSON at column {error.colno} ({error.msg})"
        raise InputError(cause, "Mend it; the file may be truncated", file, line + error.lineno - 1) from error
    except InputError:
        raise
    except (RecursionError, ValueError) as error:
        cause = "the JSON is nested too deeply or holds an enormous number"
        raise InputError(cause, "Check that this is the right file", file, line) from error
