"""The changes that a server has acknowledged. Each is a line of JSON, which is on the disk before the answer."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from rerank.core.errors import InputError
from rerank.core.types import PathLike
from rerank.formats.output.scratch import locked

_FORMAT = {"format": "rerank changes", "version": 1}
KINDS = ("replace", "remove", "record")  # the methods of `Reranker` that a line may name


class Journal:
    """`changes` are those that the file had when it was opened, each as a kind and its arguments."""

    def __init__(self, descriptor: int, name: str, corpus: str) -> None:
        self._descriptor = descriptor
        self.name = name
        with open(descriptor, "rb", closefd=False) as file:
            content = file.read()
        whole = content[: content.rfind(b"\n") + 1]  # a line without its end was never acknowledged
        header = json.dumps(_FORMAT | {"corpus": corpus}).encode() + b"\n"
        if not header.startswith(content[: len(header)]):
            raise self._foreign(content)
        self.changes = [self._parsed(line, number) for number, line in enumerate(whole.splitlines()[1:], 2)]
        self._size = len(whole)
        if not whole:
            self._write(header)

    def _foreign(self, content: bytes) -> InputError:
        if content.startswith(json.dumps(_FORMAT).encode()[:-1] + b","):
            cure = "If this corpus has them already, give --changes a new file"
            return InputError("these are the changes to another corpus, or to another version of it", cure, self.name)
        return InputError("this is no file of changes", "Give --changes a new file", self.name)

    def _parsed(self, line: bytes, number: int) -> tuple[str, dict[str, Any]]:
        with suppress(ValueError, TypeError):
            kind, arguments = json.loads(line)
            if kind in KINDS and all(isinstance(each, dict) for each in dict(arguments).get("records", [])):
                return kind, arguments
        raise InputError("this line is damaged", "Mend it, or remove it", self.name, number)

    def _write(self, line: bytes) -> None:
        """It first drops what a failed write or a crash left behind."""
        os.ftruncate(self._descriptor, self._size)
        with open(self._descriptor, "ab", closefd=False) as file:
            file.write(line)
        os.fsync(self._descriptor)
        self._size += len(line)

    def append(self, kind: str, arguments: dict[str, Any]) -> None:
        self._write(json.dumps([kind, arguments]).encode() + b"\n")


@contextmanager
def open_journal(path: PathLike, corpus: str) -> Iterator[Journal]:
    """Open or start the changes to the corpus with a fingerprint. Only one server can have them open."""
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError("this is no plain file", "Give --changes a new file", os.fspath(path))
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND | getattr(os, "O_BINARY", 0), 0o600)
    try:
        with locked(Path(path)) as lock:
            if lock == "taken":
                raise InputError("another server is writing to this file", "Give each its own", os.fspath(path))
            with suppress(OSError):  # so that a new file's name is on the disk too; Windows cannot do this
                folder = os.open(Path(path).parent, os.O_RDONLY)
                os.fsync(folder)
                os.close(folder)
            yield Journal(descriptor, os.fspath(path), corpus)
    finally:
        os.close(descriptor)
