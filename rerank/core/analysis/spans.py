"""Where the words of a text are, and what stands between them. All its characters are looked at together."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from rerank.core.analysis.words import UNSPACED
from rerank.core.ids import Array
from rerank.core.ragged import distinct, starts_of

LINE = "\n"
_IS_UNSPACED = re.compile(f"[{UNSPACED}]")
# The kinds of character. 0 is one that has not been met yet.
_LETTER, _CHARACTER, _NEW_LINE, _HYPHEN, _DOT, _OTHER_END, _OTHER = range(1, 8)
_KINDS_BY_CODE = np.zeros(0x110000, np.uint8)
_PUNCTUATION = {LINE: _NEW_LINE, ".": _DOT, **dict.fromkeys("-'’_", _HYPHEN), **dict.fromkeys("!?。", _OTHER_END)}


def _kind_of(character: str) -> int:
    """Combining marks count as letters, since Hindi or Arabic words would fall apart without them."""
    if _IS_UNSPACED.match(character):
        return _CHARACTER
    if character.isalnum() or ("\u0300" <= character < "\u2e00" and unicodedata.category(character)[0] == "M"):
        return _LETTER
    return _PUNCTUATION.get(character, _OTHER)


def _kinds_of(codes: Array) -> Array:
    kinds = _KINDS_BY_CODE[codes]
    if kinds.all():
        return kinds
    new = distinct(codes[kinds == 0])
    _KINDS_BY_CODE[new] = [_kind_of(chr(code)) for code in new.tolist()]
    return _KINDS_BY_CODE[codes]


class Spans(NamedTuple):
    """Word i is `text[starts[i]:ends[i]]`, on the line `lines[i]`. A line without a word has one empty word.

    In a script without spaces each character is a word, and `pairs` has a code for it with the next one, or else 0.
    """

    starts: Array
    ends: Array
    lines: Array
    pairs: Array
    follows_punctuation: Array
    precedes_punctuation: Array
    ends_a_sentence: Array


def spans_of(text: str) -> Spans:
    """Every line of `text` must end in `LINE`. A hyphen or the dot of an initial is no punctuation between words."""
    codes = np.frombuffer(f"{LINE}{text}".encode("utf-32-le", "surrogatepass"), np.uint32)
    kinds = _kinds_of(codes)
    before, own = kinds[:-1], kinds[1:]
    is_in_a_word = own <= _CHARACTER
    goes_on = (own == _LETTER) & (before == _LETTER)
    (line_ends,) = (own == _NEW_LINE).nonzero()
    line_starts = np.concatenate([[0], line_ends[:-1] + 1])
    wordless = line_starts[~np.logical_or.reduceat(is_in_a_word, line_starts)]

    opens = is_in_a_word & ~goes_on
    closes = (before <= _CHARACTER) & ~goes_on
    opens[wordless] = closes[wordless] = True
    (starts,) = opens.nonzero()
    (ends,) = closes.nonzero()
    lines = line_ends.searchsorted(starts)

    gap_ends = line_ends[lines]
    gap_ends[:-1] = np.minimum(gap_ends[:-1], starts[1:])
    gap_sizes = gap_ends - ends
    is_initial = (own[ends] == _DOT) & (ends - starts == 1)
    is_parted = gap_sizes > ((own[ends] == _HYPHEN) | is_initial)
    enders = starts_of((own == _DOT) | (own == _OTHER_END))
    is_pair = (own[starts] == _CHARACTER) & (own[ends] == _CHARACTER)
    pairs = np.where(is_pair, codes[starts + 1].astype(np.uint64) << np.uint64(32) | codes[ends + 1], 0)
    is_first = np.ones(len(starts), bool)
    is_first[1:] = lines[1:] != lines[:-1]
    return Spans(
        starts=starts,
        ends=ends,
        lines=lines,
        pairs=pairs,
        follows_punctuation=is_first & (starts > line_starts[lines]),
        precedes_punctuation=is_parted,
        ends_a_sentence=is_parted & (enders[gap_ends] > enders[ends]),
    )
