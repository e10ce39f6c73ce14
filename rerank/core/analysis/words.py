"""Cut text into words. It works on batches, since Arrow compiles a regular expression anew for each call."""

import string
import unicodedata
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rerank.core.ids import Strings

# Scripts that put no spaces between words, as ranges of a regular expression. Korean has spaces, but long compounds.
UNSPACED = (
    "\u0e00-\u0eff"  # Thai and Lao
    "\u1000-\u109f"  # Burmese
    "\u1780-\u17ff"  # Khmer
    "\u3005-\u3007\u3040-\u30ff\u31f0-\u31ff"  # Japanese
    "\u3400-\u9fff\uf900-\ufaff\U00020000-\U0003134f"  # Chinese characters
    "\uac00-\ud7af"  # Korean
)
_INVISIBLE = ("\u00ad", "\u200d", "\u2060")  # a soft hyphen or a joiner does not end a word
_NON_ASCII_PUNCTUATION = r"[^\x00-\x7f\pL\pM\pN]+"
_IN_WORDS = (string.ascii_letters + string.digits).encode() + bytes(range(128, 256))
_ASCII_PUNCTUATION_TO_SPACES = bytes(byte if byte in _IN_WORDS else ord(" ") for byte in range(256))


def normalised(text: str) -> str:
    """One spelling for composed and decomposed accents, ligatures and full-width forms (Unicode's NFKC)."""
    if text.isascii():
        return text
    for character in _INVISIBLE:
        if character in text:
            text = text.replace(character, "")
    return unicodedata.normalize("NFKC", text)


def _lower_case_bytes(text: str) -> bytes:
    return normalised(text).lower().encode(errors="replace").translate(_ASCII_PUNCTUATION_TO_SPACES)


def _with_pairs(texts: Strings) -> Strings:
    """Unspaced text becomes overlapping pairs of characters: `abc` gives `a ab bc c`."""
    apart = pc.replace_substring_regex(texts, f"[{UNSPACED}]+", r" \0 ")
    return pc.replace_substring_regex(apart, f"[{UNSPACED}]", r"\0 \0")


def words_of(texts: Sequence[str]) -> pa.Array:
    """A list for each text, of its runs of letters and digits in lower case. Some of the words are empty."""
    spaced = pa.array(list(map(_lower_case_bytes, texts)), pa.large_string())
    if not all(map(str.isascii, texts)):
        spaced = pc.replace_substring_regex(spaced, _NON_ASCII_PUNCTUATION, " ")
        if np.any(pc.match_substring_regex(spaced, f"[{UNSPACED}]")):
            spaced = _with_pairs(spaced)
    return pc.ascii_split_whitespace(spaced)


def letter_words(texts: Sequence[str]) -> list[list[str]]:
    """For each text, its words of two or more letters. A digit ends a word."""
    joined = pc.binary_join(words_of(texts), pa.scalar(" ", pa.large_string()))
    words = pc.ascii_split_whitespace(pc.replace_substring_regex(joined, r"\p{Nd}+", " "))
    return [[word for word in own if len(word) > 1] for own in words.to_pylist()]
