"""Files that appear whole or not at all."""

import bz2
import gzip
import lzma
import os
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import pyarrow as pa

from rerank.core.errors import InputError
from rerank.core.notices import harmless
from rerank.core.types import PathLike
from rerank.formats.output.guard import check_file, descriptor_of
from rerank.formats.output.scratch import scratch_in

_COMPRESSORS: dict[str, Callable[[Any], Any]] = {
    ".gz": lambda file: gzip.GzipFile("", "wb", 6, file, mtime=0),
    ".bz2": lambda file: bz2.BZ2File(file, "wb"),
    ".xz": lambda file: lzma.LZMAFile(file, "wb"),  # noqa: SIM115
    ".zst": lambda file: pa.CompressedOutputStream(pa.PythonFile(file, mode="w"), "zstd"),
}


@contextmanager
def write_errors(path: PathLike) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        cause = f"cannot be written ({error.strerror or error})"
        raise InputError(cause, "Choose another output path", os.fspath(path)) from error


def keep_mode(old: Path, new: Path) -> None:
    """Give a replacement the permissions of what it replaces, if that exists and the mount allows chmod."""
    with suppress(OSError):
        shutil.copymode(old, new)


class _TextOnly:
    """Takes bytes for a standard output that has no binary side, as in a notebook. Each write is whole lines."""

    def write(self, data: Any) -> None:
        sys.stdout.write(harmless(bytes(data).decode(errors="replace")))


class _Terminal:
    """Passes text on without the control characters that an id may hold."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def write(self, data: Any) -> None:
        self._stream.write(harmless(bytes(data).decode(errors="replace")).encode())


@contextmanager
def _open_stream(path: PathLike, descriptor: int | None) -> Iterator[Any]:
    """Standard output, a pipe or a device: these are written where they stand."""
    if os.fspath(path) == "-" and not hasattr(sys.stdout, "buffer"):
        yield _TextOnly()
        return
    with ExitStack() as stack:
        if os.fspath(path) == "-":
            stream = sys.stdout.buffer
        elif descriptor is None:
            stream = stack.enter_context(open(path, "wb"))
        else:
            sys.stdout.flush()
            stream = stack.enter_context(open(descriptor, "wb", closefd=False))
        yield _Terminal(stream) if stream.isatty() else stream
        stream.flush()


@contextmanager
def open_output(path: PathLike) -> Iterator[Any]:
    """A binary stream that replaces `path` only on success, compressed as its extension asks."""
    check_file(path)
    descriptor = descriptor_of(path)
    with write_errors(path):
        if descriptor is not None or (os.path.exists(path) and not os.path.isfile(path)):
            with _open_stream(path, descriptor) as stream:
                yield stream
            return
        target = Path(os.path.realpath(path))
        compressor = _COMPRESSORS.get(Path(path).suffix, nullcontext)
        with scratch_in(target.parent, target.name) as scratch:
            with open(scratch, "wb") as file, compressor(file) as stream:
                yield stream
            keep_mode(target, scratch)
            scratch.replace(target)


def write_text(text: str, path: PathLike) -> None:
    with open_output(path) as file:
        file.write(text.encode(errors="replace"))


def seen_from(folder: PathLike, path: PathLike) -> str:
    """The path relative to a folder, with the slashes that every system reads."""
    target = os.path.realpath(path)
    try:
        return os.path.relpath(target, os.path.realpath(folder)).replace(os.sep, "/")
    except ValueError:  # on Windows, no relative path leads to another drive
        return target
