"""A corpus's text as numbered pieces, which takes four bytes a piece. See `tokens.py` for what a piece is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rerank.core.analysis.plain import PlainAnalyser
from rerank.core.analysis.tokens import CAPITAL, LOWER, Analyser, Analysis, Words, without_punctuation
from rerank.core.ids import Array, Strings
from rerank.core.matching import Numbering
from rerank.core.ragged import places_in, ranges, starts_of


class Batch(NamedTuple):
    """Some texts, cut into numbered pieces. Text t has the pieces `starts[t]:starts[t + 1]`, each as its number."""

    starts: Array
    pieces: Array

    def first(self, count: int) -> "Batch":
        return Batch(self.starts[: count + 1], self.pieces[: self.starts[count]])

    def take(self, texts: Array) -> "Batch":
        counts = np.diff(self.starts)[texts]
        return Batch(starts_of(counts), self.pieces[ranges(self.starts[texts], counts)])


def _split(texts: Sequence[str] | Strings) -> Any:
    """Each text's pieces, as an Arrow array of lists."""
    try:
        strings = texts if isinstance(texts, pa.Array) else pa.array(texts, pa.large_string())
    except UnicodeError:  # JSON can hold half of a character
        strings = pa.array([text.encode(errors="replace") for text in texts], pa.large_string())
    return pc.ascii_split_whitespace(strings)


def _spread(batch: Batch, bounds: Array) -> tuple[Array, Array]:
    """Where each text's items start, and each item's place among those of all the distinct pieces."""
    firsts = bounds[batch.pieces]
    counts = bounds[batch.pieces + 1] - firsts
    return starts_of(counts)[batch.starts], ranges(firsts, counts)


def _uses(batches: Sequence[Batch], pieces: int) -> Array:
    """How often each distinct piece occurs."""
    uses = np.zeros(pieces)
    for batch in batches:
        np.add.at(uses, batch.pieces, 1.0)
    return uses


class Numbered:
    """Some of each distinct piece's tokens. A token's number is its place in the sorted `hashes`."""

    def __init__(self, starts: Array, tokens: Array) -> None:
        self._starts = starts
        self.hashes, numbers = np.unique(tokens, return_inverse=True)
        self._numbers = numbers.astype(np.int32)

    def of(self, batch: Batch) -> tuple[Array, Array]:
        """Where each text's tokens start, and their numbers."""
        starts, places = _spread(batch, self._starts)
        return starts, self._numbers[places]

    def counts(self, batches: Sequence[Batch]) -> Array:
        """How often each token occurs in some texts."""
        uses = _uses(batches, len(self._starts) - 1).repeat(np.diff(self._starts))
        return np.bincount(self._numbers, uses, len(self.hashes)).astype(np.int64)


class Placed(Numbered):
    """All of each distinct piece's tokens, of which some share the place of the one before."""

    def __init__(self, starts: Array, tokens: Array, takes_a_place: Array) -> None:
        super().__init__(starts, tokens)
        self._takes_a_place = takes_a_place

    def laid_out(self, batch: Batch) -> tuple[Array, Array, Array]:
        """With the texts end to end: the place at which each starts, then each token's number and its place."""
        starts, items = _spread(batch, self._starts)
        taken = starts_of(self._takes_a_place[items])
        return taken[starts], self._numbers[items], taken[1:] - 1


@dataclass(frozen=True, eq=False)
class WordCases:
    """For each of the sorted `hashes` of words, how much more often it is in lower case than it has a capital.

    tokens: each word's first token, which tells whether a corpus still has the word. It is 0 where it is not known.
    """

    hashes: Array
    leads: Array
    tokens: Array | None = None

    @property
    def common(self) -> Array:
        """The sorted hashes of the words that are mostly in lower case."""
        return self.hashes[self.leads > 0]

    @property
    def _columns(self) -> tuple[Array, Array, Array]:
        return self.hashes, self.leads, np.zeros_like(self.hashes) if self.tokens is None else self.tokens

    def leads_of(self, hashes: Array) -> Array:
        """The leads of any words. An unknown word has none."""
        places = places_in(self.hashes, hashes)
        leads = np.zeros(len(hashes))
        leads[places >= 0] = self.leads[places[places >= 0]]
        return leads

    def plus(self, other: "WordCases") -> "WordCases":
        """The other's words, with the counts of both."""
        return replace(other, leads=other.leads + self.leads_of(other.hashes))

    def updated(self, other: "WordCases") -> "WordCases":
        """All the words, with the other's counts where it has any."""
        is_kept = np.ones(len(self.hashes), bool)
        places = places_in(self.hashes, other.hashes)
        is_kept[places[places >= 0]] = False
        before = self.hashes[is_kept].searchsorted(other.hashes)
        pairs = zip(self._columns, other._columns, strict=True)
        return WordCases(*(np.insert(own[is_kept], before, others) for own, others in pairs))

    def without_tokens(self, gone: Array) -> "WordCases":
        """A copy without the words of some tokens, whose hashes are sorted."""
        is_kept = places_in(gone, self._columns[-1]) < 0
        return WordCases(*(column[is_kept] for column in self._columns))


class Pieces:
    """The analysis of every distinct piece."""

    def __init__(self, parts: Sequence[Analysis]) -> None:
        self._words = Words.joined([part.words for part in parts])
        self._token_starts = starts_of(np.concatenate([np.diff(part.token_starts) for part in parts]))
        self._tokens = np.concatenate([part.tokens for part in parts])
        self._takes_a_place = np.concatenate([part.takes_a_place for part in parts])
        is_term = np.concatenate([part.is_term for part in parts])
        self.terms = Numbered(starts_of(is_term)[self._token_starts], self._tokens[is_term])

    @cached_property
    def tokens(self) -> Placed:
        return Placed(self._token_starts, self._tokens, self._takes_a_place)

    def words(self, batch: Batch) -> Words:
        starts, places = _spread(batch, self._words.starts)
        return without_punctuation(Words(starts, self._words.hashes[places], self._words.marks[places]))

    def word_cases(self, batches: Sequence[Batch], first_tokens: tuple[Array, Array] | None) -> WordCases:
        """`first_tokens` are the analyser's. Only a corpus that may change needs them."""
        uses = _uses(batches, len(self._words.starts) - 1).repeat(np.diff(self._words.starts))
        marks = self._words.marks
        words, of_places = np.unique(self._words.hashes, return_inverse=True)
        signs = (marks & LOWER > 0).astype(np.int8) - (marks & CAPITAL > 0)
        tokens = first_tokens[1][first_tokens[0].searchsorted(words)] if first_tokens else None
        return WordCases(words, np.bincount(of_places, uses * signs, len(words)), tokens)


class PieceReader:
    """Numbers the pieces of one batch of texts after another, and has an analyser look at those that are new."""

    def __init__(self, analyser: Analyser | PlainAnalyser) -> None:
        self._analyser = analyser
        self._numbering = Numbering()
        self._parts: list[Analysis] = []

    def add(self, texts: Sequence[str] | Strings) -> Batch:
        lists = _split(texts)
        codes, new = self._numbering.add(lists.flatten())
        if len(new):
            self._parts.append(self._analyser.pieces(new.to_pylist()))
        return Batch(lists.offsets.to_numpy().astype(np.int64), codes)

    def finished(self) -> Pieces:
        return Pieces(self._parts or [self._analyser.pieces([""])])
