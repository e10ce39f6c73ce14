"""From words to terms: stemmed, and without stop words."""

from collections.abc import Callable

from rerank.analysis.stop_words import STOP_WORDS
from rerank.core.errors import unknown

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
