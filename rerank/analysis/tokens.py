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
from typing import NamedTuple

import numpy as np

from rerank.analysis.spans import LINE, spans_of
from rerank.analysis.stop_words import STOP_WORDS
from rerank.analysis.terms import term_maker
from rerank.analysis.words import UNSPACED, normalised
from rerank.core.ids import Array
from rerank.core.ragged import distinct, ranges, starts_of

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
_IS_UNSPACED = re.compile(f"[{UNSPACED}]")
_ACCENTS = re.compile("[\u0300-\u036f]")
_HUMPS = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
_SPACES = re.compile(r"[ \t\n\r\f\v]+")
_MOST_PASSING_WORDS = 300_000  # that are remembered


class Words(NamedTuple):
    """Text t has the words `starts[t]:starts[t + 1]`, each a hash of its folded form with its marks."""

    starts: Array
    hashes: Array
    marks: Array

    @classmethod
    def joined(cls, parts: Sequence["Words"]) -> "Words":
        starts = starts_of(np.concatenate([np.diff(part.starts) for part in parts]))
        return cls(
            starts, np.concatenate([part.hashes for part in parts]), np.concatenate([part.marks for part in parts])
        )

    def owners(self) -> Array:
        """Each word's text."""
        return np.arange(len(self.starts) - 1).repeat(np.diff(self.starts))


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


class _Lexicon(dict[str, int]):
    """Numbers the distinct words, and analyses each once. For terms, `loadOrderTotal` is split into three."""

    def __init__(self, language: str) -> None:
        super().__init__({"": 0})
        self._term = term_maker(language)
        self.hashes, self.marks = array("Q", [0]), array("B", [0])
        self.term_starts, self.terms = array("q", [0, 0]), array("Q")

    def __missing__(self, word: str) -> int:
        folded = _folded(word)
        own = hash_of(folded)
        parts = [folded] if word[1:].islower() else map(_folded, _HUMPS.split(word))
        self.terms.extend([own if term == folded else hash_of(term) for term in map(self._term, parts) if term])
        self.term_starts.append(len(self.terms))
        self.hashes.append(own)
        self.marks.append(_own_marks(word, folded))
        self[word] = len(self)
        return len(self) - 1


class Analysis(NamedTuple):
    """Piece p has the terms `terms[term_starts[p]:term_starts[p + 1]]`, as hashes.

    Punctuation alone gives one word with the hash 0, which `without_punctuation` later turns into breaks.
    """

    words: Words
    term_starts: Array
    terms: Array


class Analyser:
    """Turns pieces into words, and into terms."""

    def __init__(self, language: str) -> None:
        self._language = language
        self._lexicon = _Lexicon(language)
        self._in_use = threading.Lock()

    def pieces(self, pieces: Sequence[str]) -> Analysis:
        text = normalised(LINE.join(pieces) + LINE)
        spans = spans_of(text)
        lexicon = self._lexicon
        words = map(text.__getitem__, map(slice, spans.starts.tolist(), spans.ends.tolist()))
        numbers = np.fromiter(map(lexicon.__getitem__, words), np.int64, len(spans.starts))
        marks = np.frombuffer(lexicon.marks, np.uint8)[numbers]
        marks[spans.follows_punctuation] |= BREAK_BEFORE
        marks[spans.precedes_punctuation] |= BREAK_AFTER
        marks[spans.ends_a_sentence] |= ENDS_SENTENCE
        starts = starts_of(np.bincount(spans.lines))

        bounds = np.frombuffer(lexicon.term_starts, np.int64)
        counts = bounds[numbers + 1] - bounds[numbers]
        terms = np.frombuffer(lexicon.terms, np.uint64)[ranges(bounds[numbers], counts)]
        (paired,) = spans.pairs.nonzero()
        if len(paired):
            terms = np.insert(terms, starts_of(counts)[paired], spans.pairs[paired])
            counts[paired] += 1
        hashes = np.frombuffer(lexicon.hashes, np.uint64)[numbers]
        return Analysis(Words(starts, hashes, marks), starts_of(counts)[starts], terms)

    def passing(self, pieces: Sequence[str]) -> Analysis:
        """`pieces`, for a caller that goes on for ever or has several threads. Old words are forgotten."""
        with self._in_use:
            if len(self._lexicon) > _MOST_PASSING_WORDS:
                self._lexicon = _Lexicon(self._language)
            return self.pieces(pieces)

    def query(self, text: str) -> tuple[Words, Array]:
        """One short text's words, and its distinct terms."""
        words, _, terms = self.passing(_SPACES.split(text))
        return without_punctuation(words._replace(starts=words.starts[[0, -1]])), distinct(terms)


def without_punctuation(words: Words) -> Words:
    """Punctuation that stood between spaces becomes a break after the word before it."""
    (gaps,) = (words.hashes == 0).nonzero()
    if not len(gaps):
        return words
    marks = words.marks.copy()
    marks[gaps[gaps > 0] - 1] |= marks[gaps[gaps > 0]] & ENDS_SENTENCE | BREAK_AFTER
    starts = words.starts - np.searchsorted(gaps, words.starts)
    return Words(starts, np.delete(words.hashes, gaps), np.delete(marks, gaps))
