"""Documents that share a rare name: a run of capitalised words, with "of", "de" and the like inside."""

from collections.abc import Sequence

import numpy as np

from rerank.analysis.tokens import BREAK_AFTER, BREAK_BEFORE, CAPITAL, ENDS_SENTENCE, JOINS, STOP, Words
from rerank.core.edges import EdgeList
from rerank.core.hashing import absorb
from rerank.core.ids import Array, Strings
from rerank.core.ragged import KeyTable, ranges, starts_of

MOST_HOLDERS = 30  # documents; a name that more hold says little about any two of them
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
    is_common[capitals[common.found(words.hashes[capitals])[0]]] = True

    (places,) = _in_a_name(words, follows_on, is_common & opens_a_sentence).nonzero()
    is_first = np.ones(len(places), bool)
    is_first[1:] = (np.diff(places) > 1) | ~follows_on[places[1:]]
    (firsts,) = is_first.nonzero()
    lengths = np.diff(firsts, append=len(places))
    within = np.arange(len(places)) - firsts.repeat(lengths)
    sums = np.add.reduceat(absorb(within.astype(np.uint64), words.hashes[places]), firsts)
    is_name = (lengths > 1) | ~is_common[places[firsts]]
    return owners[places[firsts]][is_name], sums[is_name]


def name_edges(ids: Strings, found: Sequence[tuple[int, tuple[Array, Array]]]) -> EdgeList:
    """An edge each way for each name that two documents share, with the weight 1/√(holders − 1).

    `found` has, for each batch, its first document's number and its `names_in`.
    """
    documents = np.concatenate([(first + texts).astype(np.int32) for first, (texts, _) in found])
    names = np.concatenate([hashes for _, (_, hashes) in found])
    order = np.argsort(names, kind="stable")
    documents, names = documents[order], names[order]
    is_new = np.ones(len(names), bool)
    is_new[1:] = (names[1:] != names[:-1]) | (documents[1:] != documents[:-1])
    documents = documents[is_new]
    _, holders = np.unique(names[is_new], return_counts=True)

    is_rare = (holders > 1) & (holders <= MOST_HOLDERS)
    firsts, holders = starts_of(holders)[:-1][is_rare], holders[is_rare]
    others = holders.repeat(holders)  # for each holder of each rare name, its number of holders
    sources = documents[ranges(firsts, holders)].repeat(others)
    targets = documents[ranges(firsts.repeat(holders), others)]
    return EdgeList(ids, sources, targets, (1 / np.sqrt(others - 1, dtype=np.float32)).repeat(others))
