"""Words with what a plain bag of terms forgets: their order, their capitals, and the punctuation between them.

A *piece* is what stands between two spaces, such as `(Turing's`. A corpus has far fewer distinct pieces than words,
so each is analysed once. A *token* is a stemmed word, or a part of an identifier. A *term* is a token that is no stop
word and has at least two characters.

A word is known by a hash, which lets a query be matched without the corpus's vocabulary.
"""

import hashlib
import re
import threading
import unicodedata
from array import array
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rerank.analysis.spans import LINE, spans_of
from rerank.analysis.stop_words import STOP_WORDS
from rerank.analysis.terms import stemmer_of, term_test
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
_IS_UNSPACED = re.compile(f"[{UNSPACED}]")
_ACCENTS = re.compile("[\u0300-\u036f]")
_HUMPS = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
_SPACES = re.compile(r"[ \t\n\r\f\v]+")
_MOST_PASSING_WORDS = 300_000  # that are remembered


class Words(NamedTuple):
    """The words of some texts.

    Text t has the words `starts[t]:starts[t + 1]`, each a hash of its folded form with its marks.
    """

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
    """A text without case and accents."""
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
    """Numbers the distinct words, and analyses each once. `loadOrderTotal` is one word with three tokens."""

    def __init__(self, language: str) -> None:
        super().__init__({"": 0})
        self._stem = stemmer_of(language)
        self._is_term = term_test(language)
        self.hashes, self.marks = array("Q", [0]), array("B", [0])
        self.token_starts, self.tokens, self.is_term = array("q", [0, 0]), array("Q"), array("B")

    def __missing__(self, word: str) -> int:
        folded = _folded(word)
        own = hash_of(folded)
        for part in [folded] if word[1:].islower() else map(_folded, _HUMPS.split(word)):
            stem = self._stem(part)
            self.tokens.append(own if stem == folded else hash_of(stem))
            self.is_term.append(self._is_term(part) and bool(stem))
        self.token_starts.append(len(self.tokens))
        self.hashes.append(own)
        self.marks.append(_own_marks(word, folded))
        self[word] = len(self)
        return len(self) - 1


class Analysis(NamedTuple):
    """The tokens of some pieces of text.

    Piece p has the tokens `tokens[token_starts[p]:token_starts[p + 1]]`, as hashes. `is_term` marks the terms.

    Punctuation alone gives one word with the hash 0, which `without_punctuation` later turns into breaks.
    """

    words: Words
    token_starts: Array
    tokens: Array
    is_term: Array

    def as_one_text(self) -> Words:
        """The words, if the pieces are those of one text."""
        return without_punctuation(self.words._replace(starts=self.words.starts[[0, -1]]))


class Analyser:
    """Turns pieces into words, and into tokens."""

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

        bounds = np.frombuffer(lexicon.token_starts, np.int64)
        counts = bounds[numbers + 1] - bounds[numbers]
        places = ranges(bounds[numbers], counts)
        tokens = np.frombuffer(lexicon.tokens, np.uint64)[places]
        is_term = np.frombuffer(lexicon.is_term, bool)[places]
        token_starts = starts_of(counts)
        (paired,) = spans.pairs.nonzero()  # in a script without spaces, a character stands for itself and the next
        tokens[token_starts[paired]] = spans.pairs[paired]
        is_term[token_starts[paired]] = True
        hashes = np.frombuffer(lexicon.hashes, np.uint64)[numbers]
        return Analysis(Words(starts, hashes, marks), token_starts[starts], tokens, is_term)

    def first_tokens(self) -> tuple[Array, Array]:
        """The sorted hashes of the words so far, and the first token of each."""
        lexicon = self._lexicon
        words, numbers = np.unique(np.array(lexicon.hashes), return_index=True)
        tokens = np.append(np.array(lexicon.tokens), np.uint64(0))
        return words, tokens[np.array(lexicon.token_starts)[numbers]]

    def passing(self, pieces: Sequence[str]) -> Analysis:
        """`pieces`, for a caller that goes on for ever or has several threads. Old words are forgotten."""
        with self._in_use:
            if len(self._lexicon) > _MOST_PASSING_WORDS:
                self._lexicon = _Lexicon(self._language)
            return self.pieces(pieces)


def pieces_of(text: str) -> list[str]:
    return _SPACES.split(text)


def spellings(pieces: Sequence[str]) -> list[str]:
    """How each token of some pieces is written, in the order of `Analysis.tokens`."""
    text = normalised(LINE.join(pieces) + LINE)
    spans = spans_of(text)
    spelled = []
    for start, end, pair in zip(spans.starts.tolist(), spans.ends.tolist(), spans.pairs.tolist(), strict=True):
        if pair:
            spelled.append(text[start : end + 1])
        elif start < end:
            spelled += _HUMPS.split(text[start:end])
    return spelled


def phrase_of(spelled: Sequence[str]) -> str:
    """Join the spellings of tokens that follow each other. In a script without spaces they overlap."""
    phrase = spelled[0]
    for earlier, token in pairwise(spelled):
        if len(earlier) == 2 and _IS_UNSPACED.match(earlier):
            phrase += token[1:]
        else:
            phrase += f" {token}"
    return phrase


def without_punctuation(words: Words) -> Words:
    """Punctuation that stood between spaces becomes a break after the word before it."""
    (gaps,) = (words.hashes == 0).nonzero()
    if not len(gaps):
        return words
    marks = words.marks.copy()
    marks[gaps[gaps > 0] - 1] |= marks[gaps[gaps > 0]] & ENDS_SENTENCE | BREAK_AFTER
    starts = words.starts - np.searchsorted(gaps, words.starts)
    return Words(starts, np.delete(words.hashes, gaps), np.delete(marks, gaps))
