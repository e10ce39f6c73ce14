"""Words with what a plain bag of terms forgets: their order, their capitals, and the punctuation between them.

A *piece* is what stands between two spaces, such as `(Turing's`. A corpus has far fewer distinct pieces than words,
so each is analysed once. A *token* is a stemmed word, or a part of an identifier. A *term* is a token that is no stop
word and has at least two characters.

A word may give further tokens, which match its other spellings: `iPhone` also gives `iphone`. See also `variants.py`.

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

from rerank.core.analysis.spans import LINE, Spans, spans_of
from rerank.core.analysis.terms import ENGLISH, STOP_WORDS, stemmer_of, term_test
from rerank.core.analysis.variants import is_a_letter_with_symbols, variants_in
from rerank.core.analysis.words import UNSPACED, normalised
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

# How text is analysed. A corpus records it, since its queries must be read in the same way. 1 has no further tokens.
ANALYSIS = 2

_TURKISH = ("tr", "turkish")
_A_WORD_BY_ITSELF = ((0x3400, 0x9FFF), (0xAC00, 0xD7AF), (0xF900, 0xFAFF), (0x20000, 0x3134F))  # Chinese and Korean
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


class _Forms:
    """One language's way from a word to the forms in which it is matched."""

    def __init__(self, language: str, analysis: int) -> None:
        self.has_variants = analysis > 1
        self._stem = stemmer_of(language)
        self._is_term = term_test(language)
        self._is_turkish = self.has_variants and language in _TURKISH
        self._stems_accents = self.has_variants and language not in ENGLISH

    def folded(self, word: str) -> str:
        """Turkish has a dotless ı, whose capital is I. Like an accent, the dot is often not typed."""
        return _folded(word).replace("ı", "i") if self._is_turkish else _folded(word)

    def _lowered(self, word: str) -> str:
        return (word.replace("I", "ı").replace("İ", "i") if self._is_turkish else word).lower()

    def stemmed(self, folded: str) -> tuple[str, bool]:
        """A folded word's stem, and whether that is a term."""
        stem = self._stem(folded)
        return stem, self._is_term(folded) and bool(stem)

    def whole(self, word: str) -> str:
        return self._stem(self.folded(word))

    def tokens(self, word: str) -> list[tuple[str, str, bool]]:
        """Each of a word's tokens: how it is written, its stem, and whether it is a term."""
        if word.isascii() and word[1:].islower() and not self._is_turkish:  # as most are
            return [(word, *self.stemmed(word.lower()))]
        parts = [word] if word[1:].islower() else _HUMPS.split(word)
        tokens = [(part, *self.stemmed(self.folded(part))) for part in parts]
        if self.has_variants and len(parts) > 1:
            tokens.append((_Further(word), self.whole(word), False))
        elif self._stems_accents and (lowered := self._lowered(word)) != self.folded(word):
            # A stemmer needs the accents. The stem without them stays too, for those who type none.
            _, plain_stem, is_term = tokens[0]
            if (stem := self.folded(self._stem(lowered))) != plain_stem:
                tokens = [(word, stem, is_term), (_Further(word), plain_stem, is_term)]
        return tokens


class _Further(str):
    """How a token is written that only repeats others in another spelling."""


class _Lexicon(dict[str, int]):
    """Numbers the distinct words, and analyses each once. `loadOrder` is one word with several tokens."""

    def __init__(self, forms: _Forms) -> None:
        super().__init__({"": 0})
        self._forms = forms
        self.hashes, self.marks = array("Q", [0]), array("B", [0])
        self.token_starts, self.tokens, self.is_term = array("q", [0, 0]), array("Q"), array("B")
        self.takes_a_place = array("B")

    def __missing__(self, word: str) -> int:
        folded = self._forms.folded(word)
        own = hash_of(folded)
        for written, stem, is_term in self._forms.tokens(word):
            self.tokens.append(own if stem == folded else hash_of(stem))
            self.is_term.append(is_term)
            self.takes_a_place.append(not isinstance(written, _Further))
        self.token_starts.append(len(self.tokens))
        self.hashes.append(own)
        self.marks.append(_own_marks(word, folded))
        self[word] = len(self)
        return len(self) - 1


class _Cut(NamedTuple):
    """Some pieces, cut into words.

    joined: for each further token of `variants.py`, its piece, how it is written, and its form.
    single: the words that are one character, and that have a further token beside that of their pair.
    """

    spans: Spans
    words: list[str]
    joined: list[tuple[int, str, str]]
    single: Array


def _cut(pieces: Sequence[str], has_variants: bool, terms_only: bool = False) -> _Cut:
    text = normalised(LINE.join(pieces) + LINE)
    spans = spans_of(text)
    words = list(map(text.__getitem__, map(slice, spans.starts.tolist(), spans.ends.tolist())))
    may_have_symbols = "+" in text or "#" in text  # C++ is a term of its own
    if not has_variants or (terms_only and not may_have_symbols):
        return _Cut(spans, words, [], spans.starts[:0])
    joined = []
    if variants := list(variants_in(text)):
        places = spans.ends.searchsorted([start for start, _, _ in variants], "right")
        for place, line, (_, written, form) in zip(
            places.tolist(), spans.lines[places].tolist(), variants, strict=True
        ):
            if is_a_letter_with_symbols(written) and words[place] == written[0]:
                words[place] = written
            else:
                joined.append((line, written, form))
    (single,) = spans.pairs.nonzero()
    if len(single):
        codes = spans.pairs[single] >> np.uint64(32)
        single = single[np.logical_or.reduce([(first <= codes) & (codes <= last) for first, last in _A_WORD_BY_ITSELF])]
    return _Cut(spans, words, joined, single)


class Analysis(NamedTuple):
    """The tokens of some pieces of text.

    Piece p has the tokens `tokens[token_starts[p]:token_starts[p + 1]]`, as hashes. `is_term` marks the terms.
    `takes_a_place` is off for a token that only spells earlier ones in another way. It makes no text longer.

    Punctuation alone gives one word with the hash 0, which `without_punctuation` later turns into breaks.
    """

    words: Words
    token_starts: Array
    tokens: Array
    is_term: Array
    takes_a_place: Array

    def as_one_text(self) -> Words:
        """The words, if the pieces are those of one text."""
        return without_punctuation(self.words._replace(starts=self.words.starts[[0, -1]]))


class Analyser:
    """Turns pieces into words, and into tokens."""

    def __init__(self, language: str, analysis: int = ANALYSIS) -> None:
        self._forms = _Forms(language, analysis)
        self._lexicon = _Lexicon(self._forms)
        self._in_use = threading.Lock()

    def pieces(self, pieces: Sequence[str], terms_only: bool = False) -> Analysis:
        """With `terms_only`, further tokens may be left out, which saves time. None of them is a term."""
        cut = _cut(pieces, self._forms.has_variants, terms_only)
        spans, lexicon = cut.spans, self._lexicon
        numbers = np.fromiter(map(lexicon.__getitem__, cut.words), np.int64, len(cut.words))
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
        characters = tokens[token_starts[cut.single]]
        (paired,) = spans.pairs.nonzero()  # in a script without spaces, a character stands for itself and the next
        tokens[token_starts[paired]] = spans.pairs[paired]
        is_term[token_starts[paired]] = True
        hashes = np.frombuffer(lexicon.hashes, np.uint64)[numbers]
        takes_a_place = np.frombuffer(lexicon.takes_a_place, bool)[places]
        analysis = Analysis(Words(starts, hashes, marks), token_starts[starts], tokens, is_term, takes_a_place)
        return self._with_further_tokens(analysis, cut, characters) if cut.joined or len(characters) else analysis

    def _with_further_tokens(self, analysis: Analysis, cut: _Cut, characters: Array) -> Analysis:
        """Put the tokens of joined words, and then the single `characters`, at the ends of their pieces.

        None is a term: the words' own tokens tell the subject already.
        """
        joined = np.array([hash_of(self._forms.whole(form)) for _, _, form in cut.joined], np.uint64)
        tokens = np.concatenate([joined, characters])
        pieces = np.concatenate([np.array([piece for piece, _, _ in cut.joined], int), cut.spans.lines[cut.single]])
        ends = analysis.token_starts[pieces + 1]
        counts = np.diff(analysis.token_starts) + np.bincount(pieces, minlength=len(analysis.token_starts) - 1)
        return Analysis(
            analysis.words,
            starts_of(counts),
            np.insert(analysis.tokens, ends, tokens),
            np.insert(analysis.is_term, ends, False),
            np.insert(analysis.takes_a_place, ends, np.arange(len(tokens)) >= len(joined)),
        )

    def spellings(self, pieces: Sequence[str]) -> list[str]:
        """How each token of some pieces is written, in the order of `Analysis.tokens`."""
        spans, words, joined, single = _cut(pieces, self._forms.has_variants)
        spelled: list[list[str]] = [[] for _ in pieces]
        with self._in_use:
            for place, (word, piece) in enumerate(zip(words, spans.lines.tolist(), strict=True)):
                if spans.pairs[place]:
                    spelled[piece].append(word + words[place + 1])
                elif word:
                    spelled[piece] += [written for written, _, _ in self._forms.tokens(word)]
        for piece, written, _ in joined:
            spelled[piece].append(_Further(written))
        for place in single.tolist():
            spelled[spans.lines[place]].append(_Further(words[place]))
        return [written for own in spelled for written in own]

    def first_tokens(self) -> tuple[Array, Array]:
        """The sorted hashes of the words so far, and the first token of each."""
        lexicon = self._lexicon
        words, numbers = np.unique(np.array(lexicon.hashes), return_index=True)
        tokens = np.append(np.array(lexicon.tokens), np.uint64(0))
        return words, tokens[np.array(lexicon.token_starts)[numbers]]

    def passing(self, pieces: Sequence[str], terms_only: bool = False) -> Analysis:
        """`pieces`, for a caller that goes on for ever or has several threads. Old words are forgotten."""
        with self._in_use:
            if len(self._lexicon) > _MOST_PASSING_WORDS:
                self._lexicon = _Lexicon(self._forms)
            return self.pieces(pieces, terms_only)


def pieces_of(text: str) -> list[str]:
    return _SPACES.split(text)


def phrase_of(spelled: Sequence[str]) -> str:
    """Join the spellings of tokens that follow each other. In a script without spaces they overlap."""
    spelled = [each for each in spelled if not isinstance(each, _Further)] or spelled
    phrase = spelled[0]
    for earlier, token in pairwise(spelled):
        if len(earlier) == 2 and _IS_UNSPACED.match(earlier):
            phrase += token[1:]
        elif isinstance(earlier, _Further) and _IS_UNSPACED.match(earlier):
            phrase += token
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
