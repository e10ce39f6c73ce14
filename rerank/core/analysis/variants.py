"""Words that people write in more than one way. Each gets one more token, so that `Wi-Fi` also matches `wifi`."""

import re
from collections.abc import Iterator

from rerank.core.analysis.words import UNSPACED

_IN_A_WORD = rf"[^\W_{UNSPACED}]"
_LETTER = rf"[^\W\d_{UNSPACED}]"
_JOINT = r"[-_‐]|\.(?=[a-z]{2})"
_JOINED = re.compile(rf"(?<!{_IN_A_WORD}){_IN_A_WORD}++(?:(?:{_JOINT}){_IN_A_WORD}++)+")
_WITH_SYMBOLS = re.compile(
    rf"(?<!{_IN_A_WORD}){_LETTER}++(?:\+\+|\+(?!\d)|#)(?![+#]|{_LETTER})|(?<![^\n(])\.{_LETTER}{{2,}}+"
)
_LINE_WITH_A_MARK = re.compile(r"(?m)^[^-_‐.+#\n]*+[-_‐.+#].+|^.*[+#]$")
_JOINTS = re.compile(_JOINT)
_OF_WORDS = re.compile(rf"{_LETTER}{{3,}}[-‐](?:{_LETTER}+[-‐])*{_LETTER}{{3,}}")
_PREPOSITIONS = ("at", "by", "in", "of", "on", "to", "up")
_MOST_PARTS = 4  # more make an address or a phrase
_FEWEST_DIGITS = 6  # 1-2 is not 12


def _is_one_word(parts: list[str]) -> bool:
    whole = "".join(parts)
    if whole.isalpha() and parts[0].lower() in _PREPOSITIONS:  # a phrase, as in up-to-date
        return False
    return len(parts) <= _MOST_PARTS and (len(whole) >= _FEWEST_DIGITS or not whole.isdecimal())


def variants_in(text: str) -> Iterator[tuple[int, str, str]]:
    """The words with symbols, as `C++` and `.NET`, and the joined ones, as `AB-1000X4`, in a text of one piece a line.

    Each comes as its place in the text, as it is written there, and in the form in which it is matched.
    """
    for line in _LINE_WITH_A_MARK.finditer(text):  # most lines have none, and this search is much the quickest
        for found in _WITH_SYMBOLS.finditer(text, *line.span()):
            yield found.start(), found[0], found[0]
        for found in _JOINED.finditer(text, *line.span()):
            if _is_one_word(parts := _JOINTS.split(found[0])):
                yield found.start(), found[0], "".join(parts)


def is_a_letter_with_symbols(written: str) -> bool:
    """Whether a word is like `C++` or `F#`, which have nothing to do with their letter."""
    return len(written.rstrip("+#")) == 1


def is_made_of_words(written: str) -> bool:
    """Whether a joined word is like `end-user`, whose parts say it all, and not like `Wi-Fi` or `AB-100`."""
    return bool(_OF_WORDS.fullmatch(written))
