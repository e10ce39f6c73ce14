"""Words with what a plain bag of terms forgets: their order, their capitals, and the punctuation between them.

A *piece* is what stands between two spaces, such as `(Turing's`. A corpus has far fewer distinct pieces than words,
so each is analysed once. A word is known by a hash, which lets a query be matched without the corpus's vocabulary.
"""

import hashlib
import re
import threading
import unicodedata
from array import array
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rerank.analysis.stop_words import STOP_WORDS
from rerank.analysis.terms import term_maker
from rerank.analysis.words import UNSPACED, normalised
from rerank.core.ids import Array
from rerank.core.ragged import ranges, starts_of

# The bits of a word's `marks`.
CAPITAL = 1  # it starts with a capital
LOWER = 2  # it is all in lower case; a number is neither, nor is a script without capitals
STOP = 4  # a stop word
JOINS = 8  # a word such as "of", which may stand inside a name
BREAK_BEFORE = 16
BREAK_AFTER = 32
ENDS_SENTENCE = 64
CHARACTER = 128  # one character of a script without spaces

_JOINING = frozenset("of the de del della di da do dos du des la le van von der den al el bin ibn y upon".split())  # noqa: SIM905
_ASCII_WORD = re.compile(r"[A-Za-z0-9]+")
_IS_UNSPACED = re.compile(f"[{UNSPACED}]")
_ACCENTS = re.compile("[\u0300-\u036f]")
_HUMPS = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
_SPACES = re.compile(r"[ \t\n\r\f\v]+")
_WITHIN_A_NAME = ("", "-", "'", "’", "_")


class Words(NamedTuple):
    """Text t has the words `starts[t]:starts[t + 1]`, each a hash of its folded form with its marks."""

    starts: Array
    hashes: Array
    marks: Array

    def owners(self) -> Array:
        """Each word's text."""
        return np.arange(len(self.starts) - 1).repeat(np.diff(self.starts))


@cache
def _any_word() -> re.Pattern[str]:
    """Python's \\w lacks the combining marks, without which Hindi or Arabic words fall apart."""
    marks = "".join(each for each in map(chr, range(0x300, 0x2E00)) if unicodedata.category(each)[0] == "M")
    return re.compile(rf"[{UNSPACED}]|(?:[^\W_{UNSPACED}]|(?![{UNSPACED}])[{marks}])+")


def _folded(word: str) -> str:
    """Without case and accents."""
    if word.isascii():
        return word.lower()
    return unicodedata.normalize("NFC", _ACCENTS.sub("", unicodedata.normalize("NFD", word.casefold())))


def hash_of(word: str) -> int:
    return int.from_bytes(hashlib.blake2b(word.encode(errors="replace"), digest_size=8).digest(), "little")


def _own_marks(word: str, folded: str) -> int:
    marks = CAPITAL * word[0].isupper() | LOWER * word.islower() | JOINS * (folded in _JOINING)
    if folded in STOP_WORDS or folded == "a":
        marks |= STOP
    if _IS_UNSPACED.match(word):
        marks |= CHARACTER
    return marks


class Analyser:
    """Turns a piece into words, and into terms. For terms, an identifier such as `loadOrderTotal` is split.

    It remembers up to `memory` words, so that it can serve queries for ever. `query` may be called on any thread.
    """

    def __init__(self, language: str, memory: int = 300_000) -> None:
        self._term = term_maker(language)
        self._memory = memory
        self._stemming = threading.Lock()  # a stemmer holds state
        self._known: dict[str, tuple[int, int, list[int]]] = {}

    def _word(self, word: str) -> tuple[int, int, list[int]]:
        """A word's hash, its marks, and the hashes of its terms."""
        if word in self._known:
            return self._known[word]
        folded = _folded(word)
        parts = [folded] if word[1:].islower() else map(_folded, _HUMPS.split(word))
        analysed = hash_of(folded), _own_marks(word, folded), [hash_of(term) for term in map(self._term, parts) if term]
        if len(self._known) < self._memory:
            self._known[word] = analysed
        return analysed

    def piece(self, piece: str) -> tuple[list[int], list[int], list[int]]:
        """The hashes of a piece's words, their marks, and the hashes of its terms.

        Punctuation alone gives one word with the hash 0, which `without_punctuation` later turns into breaks.
        """
        if piece.isascii() and piece.isalnum():
            own, marks, terms = self._word(piece)
            return [own], [marks], terms
        text = normalised(piece)
        found = list((_ASCII_WORD if text.isascii() else _any_word()).finditer(text))
        if not found:
            return [0], [ENDS_SENTENCE * text.endswith((".", "!", "?"))], []
        hashes, all_marks, all_terms = [], [], []
        for number, word in enumerate(found):
            own, marks, terms = self._word(word[0])
            after = text[word.end() : found[number + 1].start() if number + 1 < len(found) else None]
            is_initial = after == "." and len(word[0]) == 1
            if after not in _WITHIN_A_NAME and not is_initial:
                marks |= BREAK_AFTER | ENDS_SENTENCE * any(each in after for each in ".!?。")
            if marks & CHARACTER and not after and number + 1 < len(found) and _IS_UNSPACED.match(found[number + 1][0]):
                terms = [hash_of(text[word.start() : word.end() + 1])]
            hashes.append(own)
            all_marks.append(marks)
            all_terms += terms
        all_marks[0] |= BREAK_BEFORE * (found[0].start() > 0)
        return hashes, all_marks, all_terms

    def query(self, text: str) -> tuple[Words, Array]:
        """One short text's words, and its distinct terms."""
        with self._stemming:
            pieces = [self.piece(piece) for piece in _SPACES.split(text) if piece]
        hashes = np.array([each for own, _, _ in pieces for each in own], np.uint64)
        marks = np.array([each for _, own, _ in pieces for each in own], np.uint8)
        terms = np.array(sorted({each for _, _, own in pieces for each in own}), np.uint64)
        return without_punctuation(Words(np.array([0, len(hashes)]), hashes, marks)), terms


def without_punctuation(words: Words) -> Words:
    """Punctuation that stood between spaces becomes a break after the word before it."""
    (gaps,) = (words.hashes == 0).nonzero()
    if not len(gaps):
        return words
    marks = words.marks.copy()
    marks[gaps[gaps > 0] - 1] |= marks[gaps[gaps > 0]] & ENDS_SENTENCE | BREAK_AFTER
    starts = words.starts - np.searchsorted(gaps, words.starts)
    return Words(starts, np.delete(words.hashes, gaps), np.delete(marks, gaps))


class Batch(NamedTuple):
    """Text t has the pieces `starts[t]:starts[t + 1]`, each a number in its `Pieces`."""

    starts: Array
    pieces: Array


class Pieces:
    """Numbers a corpus's distinct pieces, and keeps their analysis. A text then takes four bytes a piece."""

    def __init__(self, language: str) -> None:
        from rerank.core.interning import Interner

        self._analyser = Analyser(language)
        self._interner = Interner()
        self._word_starts, self._term_starts = array("q", [0]), array("q", [0])
        self._hashes, self._marks, self._terms = array("Q"), array("B"), array("i")
        self.term_numbers: dict[int, int] = {}  # by each term's hash

    def add(self, texts: Sequence[str]) -> Batch:
        lists = pc.ascii_split_whitespace(
            pa.array([text.encode(errors="replace") for text in texts], pa.large_string())
        )
        codes = self._interner.add(lists.flatten())
        for piece in self._interner.newest_ids().to_pylist():
            hashes, marks, terms = self._analyser.piece(piece) if piece else ([], [], [])
            self._hashes.extend(hashes)
            self._marks.extend(marks)
            self._terms.extend([self.term_numbers.setdefault(term, len(self.term_numbers)) for term in terms])
            self._word_starts.append(len(self._hashes))
            self._term_starts.append(len(self._terms))
        return Batch(lists.offsets.to_numpy().astype(np.int64), codes)

    @staticmethod
    def _expanded(batch: Batch, piece_starts: array) -> tuple[Array, Array]:
        """Where each text's items start, and each item's place among those of all the distinct pieces."""
        bounds = np.frombuffer(piece_starts, np.int64)
        firsts = bounds[batch.pieces]
        counts = bounds[batch.pieces + 1] - firsts
        return starts_of(counts)[batch.starts], ranges(firsts, counts)

    def words(self, batch: Batch) -> Words:
        starts, places = self._expanded(batch, self._word_starts)
        hashes, marks = np.frombuffer(self._hashes, np.uint64), np.frombuffer(self._marks, np.uint8)
        return without_punctuation(Words(starts, hashes[places], marks[places]))

    def terms(self, batch: Batch) -> tuple[Array, Array]:
        """Where each text's terms start, and their numbers."""
        starts, places = self._expanded(batch, self._term_starts)
        return starts, np.frombuffer(self._terms, np.int32)[places]

    def common_words(self, batches: Sequence[Batch]) -> Array:
        """The sorted hashes of the words that are in lower case more often than they have a capital."""
        uses = np.zeros(len(self._word_starts) - 1)
        for batch in batches:
            np.add.at(uses, batch.pieces, 1)
        uses = uses.repeat(np.diff(self._word_starts))
        marks = np.frombuffer(self._marks, np.uint8)
        words, of_places = np.unique(np.frombuffer(self._hashes, np.uint64), return_inverse=True)
        lower = np.bincount(of_places, uses * (marks & LOWER > 0), len(words))
        return words[lower > np.bincount(of_places, uses * (marks & CAPITAL > 0), len(words))]
