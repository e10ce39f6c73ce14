"""From words to numbered terms: stemmed, and without stop words."""

from array import array
from collections.abc import Callable

import numpy as np

from rerank.analysis.stop_words import STOP_WORDS
from rerank.core.errors import unknown
from rerank.core.ids import Array, Strings

_LONGEST_WORD = 64
_ENGLISH = ("en", "english")
# Languages that `index` takes or that have no spaces, and for which Snowball has no stemmer.
_UNSTEMMED = ("none", "bn", "fa", "ja", "km", "ko", "lo", "my", "pl", "sw", "te", "th", "uk", "yo", "zh")


def stemmer_of(language: str) -> Callable[[str], str]:
    import Stemmer

    try:
        return Stemmer.Stemmer("porter" if language in _ENGLISH else language, 0).stemWord  # its cache only costs time
    except (KeyError, UnicodeError):
        if language in _UNSTEMMED:
            return str
        raise unknown("language", language, [*_UNSTEMMED, *Stemmer.algorithms()]) from None


def term_maker(language: str) -> Callable[[str], str | None]:
    """A function from a word in lower case to its stem, or to None if the word says nothing."""
    stem = stemmer_of(language)
    stop_words = STOP_WORDS if language in _ENGLISH else frozenset()

    def term(word: str) -> str | None:
        if not 2 <= len(word) <= _LONGEST_WORD or word in stop_words:
            return None
        return stem(word)

    return term


class Vocabulary:
    """Numbers the stems. Each distinct word is looked at only once."""

    def __init__(self, language: str) -> None:
        from rerank.core.interning import Interner

        self._term_of = term_maker(language)
        self._words = Interner()
        self._term_of_words = array("i")
        self._stems: dict[str, int] = {}

    def _term(self, word: str) -> int:
        term = self._term_of(word)
        return -1 if term is None else self._stems.setdefault(term, len(self._stems))

    def terms(self, words: Strings) -> Array:
        """Each word's term, or -1."""
        codes = self._words.add(words)
        self._term_of_words.extend(map(self._term, self._words.newest_ids().to_pylist()))
        return np.frombuffer(self._term_of_words, np.int32)[codes]
