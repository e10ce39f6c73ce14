"""From words to terms: stemmed, and without stop words."""

from collections.abc import Callable

from rerank.core.analysis.stop_words import STOP_WORDS
from rerank.core.errors import unknown

_LONGEST_WORD = 64
ENGLISH = ("en", "english")
# Languages that `index` takes or that have no spaces, and for which Snowball has no stemmer.
_UNSTEMMED = ("none", "bn", "fa", "ja", "km", "ko", "lo", "my", "pl", "sw", "te", "th", "uk", "yo", "zh")


def stemmer_of(language: str) -> Callable[[str], str]:
    import Stemmer

    try:
        return Stemmer.Stemmer("porter" if language in ENGLISH else language, 0).stemWord  # its cache only costs time
    except (KeyError, UnicodeError):
        if language in _UNSTEMMED:
            return str
        raise unknown("language", language, [*_UNSTEMMED, *Stemmer.algorithms()]) from None


def term_test(language: str) -> Callable[[str], bool]:
    """A test of whether a word in lower case says anything of a text's subject."""
    stop_words = STOP_WORDS if language in ENGLISH else frozenset()
    return lambda word: 2 <= len(word) <= _LONGEST_WORD and word not in stop_words
