"""The text of the links into each page, gathered on disk."""

import heapq
import json
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import groupby
from typing import IO

from rerank.core import limits
from rerank.core.errors import InputError
from rerank.core.ids import Strings
from rerank.core.notices import counted, note, warn
from rerank.core.types import PathLike
from rerank.formats.output.files import open_output

_HELD_CHARACTERS = 30_000_000
_OVERHEAD = 100  # what Python spends on one anchor besides its characters


def _stored_anchors(file: IO[str]) -> Iterator[tuple[int, str]]:
    file.seek(0)
    for line in file:
        node, _, text = line[:-1].partition("\t")
        yield int(node), text


class AnchorTexts:
    """Anchors are sorted by page in batches that wait on disk, and the batches are merged at the end."""

    def __init__(self) -> None:
        self._held: list[tuple[int, str]] = []
        self._size = 0
        self._batches: list[IO[str]] = []

    def add(self, node: int, text: str) -> None:
        self._held.append((node, text))
        self._size += len(text) + _OVERHEAD
        if self._size > _HELD_CHARACTERS:
            self._spill()

    def _spill(self) -> None:
        batch = tempfile.TemporaryFile("w+", encoding="utf-8", errors="replace", newline="\n")  # noqa: SIM115
        self._held.sort(key=lambda anchor: anchor[0])
        batch.writelines(f"{node}\t{text}\n" for node, text in self._held)
        self._batches.append(batch)
        self._held, self._size = [], 0

    def write(self, ids: Strings, path: PathLike) -> None:
        """A JSON Lines corpus of the pages that have anchors. Each stays within the size that can be indexed."""
        self._spill()
        merged = heapq.merge(*map(_stored_anchors, self._batches), key=lambda anchor: anchor[0])
        pages = cut = 0
        with ExitStack() as stack, open_output(path) as file:
            for batch in self._batches:
                stack.enter_context(batch)
            for node, anchors in groupby(merged, key=lambda anchor: anchor[0]):
                texts, size = [], 0
                for _, text in anchors:
                    size += len(text) + 1
                    if size > limits.ANCHOR_CHARACTERS:
                        cut += 1
                        break
                    texts.append(text)
                file.write(json.dumps({"id": ids[node].as_py(), "contents": " ".join(texts)}).encode() + b"\n")
                pages += 1
            if not pages:
                raise InputError("no link between two documents has any text", "Anchor text needs a corpus of HTML")
        note(f"{pages:,} of {counted(len(ids), 'document')} have anchor text.")
        if cut:
            warn(f"The anchor text of {counted(cut, 'page')} was cut at {limits.ANCHOR_CHARACTERS:,} characters.")
