"""Find the names in a text. A name is a run of capitalised words, with "of", "de" and the like inside."""

import numpy as np

from rerank.core.analysis.tokens import BREAK_AFTER, BREAK_BEFORE, CAPITAL, ENDS_SENTENCE, JOINS, STOP, Words
from rerank.core.hashing import absorb
from rerank.core.ids import Array
from rerank.core.ragged import KeyTable

NAMES = "names"  # what their graph and their keys are called
_MOST_JOINING_WORDS = 2  # in a row, as in "Lord of the Rings"


def _in_a_name(words: Words, follows_on: Array, is_opening_word: Array) -> Array:
    """Marks the capitalised words, and the joining words between them."""
    is_capitalised = (words.marks & (CAPITAL | STOP) == CAPITAL) & ~is_opening_word
    joins = words.marks & JOINS > 0
    from_left = is_capitalised.copy()
    from_right = is_capitalised.copy()
    for _ in range(_MOST_JOINING_WORDS):
        from_left[1:] |= from_left[:-1] & joins[1:] & follows_on[1:]
        from_right[:-1] |= from_right[1:] & joins[:-1] & follows_on[1:]
    return from_left & from_right


def names_in(words: Words, common: KeyTable) -> tuple[Array, Array]:
    """Each name's text and hash. `common` has the words that are mostly in lower case.

    Such a word is no name by itself, and no part of one where it opens a sentence.
    """
    owners = words.owners()
    follows_on = np.zeros(len(owners), bool)
    follows_on[1:] = (owners[1:] == owners[:-1]) & (words.marks[:-1] & BREAK_AFTER == 0)
    follows_on &= words.marks & BREAK_BEFORE == 0
    opens_a_sentence = np.ones(len(owners), bool)
    opens_a_sentence[1:] = (owners[1:] != owners[:-1]) | (words.marks[:-1] & ENDS_SENTENCE > 0)
    is_common = np.zeros(len(owners), bool)
    (capitals,) = (words.marks & CAPITAL).nonzero()
    is_common[capitals] = common.holds(words.hashes[capitals])

    (places,) = _in_a_name(words, follows_on, is_common & opens_a_sentence).nonzero()
    is_first = np.ones(len(places), bool)
    is_first[1:] = (np.diff(places) > 1) | ~follows_on[places[1:]]
    (firsts,) = is_first.nonzero()
    lengths = np.diff(firsts, append=len(places))
    within = np.arange(len(places)) - firsts.repeat(lengths)
    sums = np.add.reduceat(absorb(within.astype(np.uint64), words.hashes[places]), firsts)
    is_name = (lengths > 1) | ~is_common[places[firsts]]
    return owners[places[firsts]][is_name], sums[is_name]
