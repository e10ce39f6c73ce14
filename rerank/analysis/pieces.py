"""A corpus's text as numbered pieces, which takes four bytes a piece. See `tokens.py` for what a piece is."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rerank.analysis.plain import PlainAnalyser
from rerank.analysis.tokens import CAPITAL, LOWER, Analyser, Analysis, Words, without_punctuation
from rerank.core.ids import Array
from rerank.core.matching import Numbering
from rerank.core.ragged import ranges, starts_of


class Batch(NamedTuple):
    """Text t has the pieces `starts[t]:starts[t + 1]`, each as its number."""

    starts: Array
    pieces: Array

    def take(self, texts: Array) -> "Batch":
        counts = np.diff(self.starts)[texts]
        return Batch(starts_of(counts), self.pieces[ranges(self.starts[texts], counts)])


def _split(texts: Sequence[str]) -> Any:
    """Each text's pieces, as an Arrow array of lists."""
    try:
        strings = pa.array(texts, pa.large_string())
    except UnicodeError:  # JSON can hold half of a character
        strings = pa.array([text.encode(errors="replace") for text in texts], pa.large_string())
    return pc.ascii_split_whitespace(strings)


def _spread(batch: Batch, bounds: Array) -> tuple[Array, Array]:
    """Where each text's items start, and each item's place among those of all the distinct pieces."""
    firsts = bounds[batch.pieces]
    counts = bounds[batch.pieces + 1] - firsts
    return starts_of(counts)[batch.starts], ranges(firsts, counts)


class Pieces:
    """The analysis of every distinct piece. A term's number is its place in the sorted `term_hashes`."""

    def __init__(self, parts: Sequence[Analysis]) -> None:
        self._words = Words.joined([part.words for part in parts])
        self._term_starts = starts_of(np.concatenate([np.diff(part.term_starts) for part in parts]))
        self.term_hashes, terms = np.unique(np.concatenate([part.terms for part in parts]), return_inverse=True)
        self._terms = terms.astype(np.int32)

    def words(self, batch: Batch) -> Words:
        starts, places = _spread(batch, self._words.starts)
        return without_punctuation(Words(starts, self._words.hashes[places], self._words.marks[places]))

    def terms(self, batch: Batch) -> tuple[Array, Array]:
        """Where each text's terms start, and their numbers."""
        starts, places = _spread(batch, self._term_starts)
        return starts, self._terms[places]

    def common_words(self, batches: Sequence[Batch]) -> Array:
        """The sorted hashes of the words that are in lower case more often than they have a capital."""
        uses = np.zeros(len(self._words.starts) - 1)
        for batch in batches:
            np.add.at(uses, batch.pieces, 1.0)
        uses = uses.repeat(np.diff(self._words.starts))
        marks = self._words.marks
        words, of_places = np.unique(self._words.hashes, return_inverse=True)
        lower = np.bincount(of_places, uses * (marks & LOWER > 0), len(words))
        return words[lower > np.bincount(of_places, uses * (marks & CAPITAL > 0), len(words))]


class PieceReader:
    """Numbers the pieces of one batch of texts after another, and has an analyser look at those that are new."""

    def __init__(self, analyser: Analyser | PlainAnalyser) -> None:
        self._analyser = analyser
        self._numbering = Numbering()
        self._parts: list[Analysis] = []

    def add(self, texts: Sequence[str]) -> Batch:
        lists = _split(texts)
        codes, new = self._numbering.add(lists.flatten())
        if len(new):
            self._parts.append(self._analyser.pieces(new.to_pylist()))
        return Batch(lists.offsets.to_numpy().astype(np.int64), codes)

    def finished(self) -> Pieces:
        return Pieces(self._parts or [self._analyser.pieces([""])])
