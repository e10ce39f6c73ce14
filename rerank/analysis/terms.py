"""From words to numbered terms: stemmed, and without stop words."""

from array import array
from collections.abc import Callable

import numpy as np

from rerank.analysis.stop_words import STOP_WORDS
from rerank.core.errors import unknown
from rerank.core.ids import Array, Strings

_LONGEST_WORD = 64
# Languages that `index` takes or that have no spaces, and for which Snowball has no stemmer.
_UNSTEMMED = ("none", "bn", "fa", "ja", "km", "ko", "lo", "my", "pl", "sw", "te", "th", "uk", "yo", "zh")


def _stemmer(language: str) -> Callable[[str], str]:
    import Stemmer

    try:
        return Stemmer.Stemmer("porter" if language == "en" else language).stemWord
    except (KeyError, UnicodeError):
        if language in _UNSTEMMED:
            return str
        raise unknown("language", language, [*_UNSTEMMED, *Stemmer.algorithms()]) from None


class Vocabulary:
    """Numbers the stems. Each distinct word is looked at only once."""

    def __init__(self, language: str) -> None:
        from rerank.core.interning import Interner

        self._is_english = language in ("en", "english")
        self._stem = _stemmer("en" if self._is_english else language)
        self._words = Interner()
        self._term_of_words = array("i")
        self._stems: dict[str, int] = {}

    def _term(self, word: str) -> int:
        if not 2 <= len(word) <= _LONGEST_WORD or (self._is_english and word in STOP_WORDS):
            return -1
        return self._stems.setdefault(self._stem(word), len(self._stems))

    def terms(self, words: Strings) -> Array:
        """Each word's term, or -1."""
        codes = self._words.add(words)
        self._term_of_words.extend(map(self._term, self._words.newest_ids().to_pylist()))
        return np.frombuffer(self._term_of_words, np.int32)[codes]
