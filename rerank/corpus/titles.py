"""Find the titles of documents in a text: the longest match, from left to right, whatever its case and accents.

Among many titles most common words are one, so a match must also look like a name. It does if it has a capital in the
middle of a sentence. Where capitals cannot tell, as in lower-cased or Chinese text, the title's `trust` decides.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from rerank.core.analysis.tokens import CAPITAL, CHARACTER, ENDS_SENTENCE, LOWER, STOP, Words
from rerank.core.hashing import absorb
from rerank.core.ids import Array, Strings
from rerank.core.ragged import KeyTable, distinct, places_in, starts_of

MOST_OF_A_TITLE = 32  # documents that a mention leads to, so that a book's thousands of chunks do not all get links
_LONGEST_TITLE = 32  # words, or characters of a script without spaces
_FINAL_PARENTHESIS = re.compile(r"(?<=\S)\s*[(（][^()（）]*[)）]\s*$")
NAME, UNCLEAR, ORDINARY = range(3)  # how a match is written
_RARE = 10  # documents; a phrase that more of them hold is trusted less
_RARE_SHARE = 1 / 2000  # the same, in a large corpus
_ONE_WORD_TRUST = 0.5
_LEAST_TRUST = 0.05


def as_mentioned(title: str) -> str:
    """A title as a text would name it: `Jaws (film)` is mentioned as `Jaws`."""
    return _FINAL_PARENTHESIS.sub("", title)


class Matches(NamedTuple):
    """The places where texts contain titles.

    Each match has the words `starts:ends` of one of the `texts`, and is `written` in one of three ways.
    """

    texts: Array
    titles: Array
    starts: Array
    ends: Array
    written: Array


class Mentioned(NamedTuple):
    """Which documents mention which titles.

    Each of the `nodes` mentions one of the `titles`, as surely as `trust` says.
    """

    nodes: Array
    titles: Array
    trust: Array


@dataclass(frozen=True, eq=False)
class TitleIndex:
    """The distinct titles, numbered.

    beginnings: the sorted hashes of every title's first words. endings: the title that each of those is, or -1.
    is_lower: the titles that are in lower case themselves, as a function's name is.
    trust: each title's weight where capitals cannot tell. of_documents: each document's title, or -1.
    """

    beginnings: Array
    endings: Array
    is_lower: Array
    trust: Array
    of_documents: Array

    @cached_property
    def _table(self) -> KeyTable:
        return KeyTable(self.beginnings)

    def may_start_in(self, hashes: Array) -> bool:
        """Whether any of some words is the first of a title."""
        return len(self.trust) > 0 and len(self._table.found(absorb(np.uint64(0), hashes))[0]) > 0

    def _longest(self, words: Words, owners: Array) -> tuple[Array, Array]:
        """For each word, the longest title that starts there or -1, and its length."""
        titles = np.full(len(words.hashes), -1)
        lengths = np.zeros(len(words.hashes), np.int64)
        starts = np.arange(len(words.hashes))
        keys = np.zeros(len(starts), np.uint64)
        length = 0
        while len(starts):
            keys = absorb(keys, words.hashes[starts + length])
            length += 1
            alive, places = self._table.found(keys)
            starts = starts[alive]
            found = self.endings[places]
            titles[starts[found >= 0]] = found[found >= 0]
            lengths[starts[found >= 0]] = length
            has_more = starts + length < words.starts[owners[starts] + 1]
            starts = starts[has_more]
            keys = keys[alive[has_more]]
        return titles, lengths

    def matches(self, words: Words, is_lower_text: Array) -> Matches:
        """Find the titles in some texts. `is_lower_text` marks the texts whose case says nothing."""
        owners = words.owners()
        titles, lengths = self._longest(words, owners)
        (starts,) = (titles >= 0).nonzero()
        if not len(starts):
            return Matches(starts, starts, starts, starts, starts)
        ends = starts + lengths[starts]

        def has_any(is_marked: Array) -> Array:
            before = starts_of(is_marked)
            return before[ends] > before[starts]

        opens_a_sentence = np.ones(len(owners), bool)
        opens_a_sentence[1:] = (words.marks[:-1] & ENDS_SENTENCE > 0) | (owners[1:] != owners[:-1])
        has_capital = words.marks & (CAPITAL | STOP) == CAPITAL
        is_ordinary = has_any(words.marks & LOWER > 0) & ~has_any(has_capital)
        is_ordinary &= ~is_lower_text[owners[starts]] & ~self.is_lower[titles[starts]]
        written = np.where(is_ordinary, ORDINARY, UNCLEAR)
        written[has_any(has_capital & ~opens_a_sentence)] = NAME
        columns = (owners[starts], titles[starts], starts, ends, written)
        return Matches(*(column.astype(np.int32) for column in columns))

    def mentions(self, matches: Matches) -> tuple[Array, Array, Array]:
        """The text, title and weight of each match that counts."""
        weights = np.where(matches.written == UNCLEAR, self.trust[matches.titles], matches.written == NAME)
        (counting,) = (weights > 0).nonzero()
        kept = counting[_left_to_right(matches.starts[counting], matches.ends[counting])]
        return matches.texts[kept].astype(np.int64), matches.titles[kept], weights[kept]

    def mentioned_in(self, first: int, matches: Matches) -> Mentioned:
        """The best mention of each title in each of a batch's documents, other than of the document's own."""
        texts, titles, trust = self.mentions(matches)
        best_first = np.argsort(-trust, kind="stable")
        _, once = np.unique((texts << 32 | titles)[best_first], return_index=True)
        kept = best_first[once]
        kept = kept[titles[kept] != self.of_documents[first + texts[kept]]]
        return Mentioned(first + texts[kept], titles[kept], trust[kept])

    def spellings(self, corpus: Iterable[tuple[int, Matches]]) -> Array:
        """How many other documents write each title in each way. A batch is its first node, and its matches."""
        counts = np.zeros((len(self.trust), 3))
        for first, matches in corpus:
            is_elsewhere = matches.titles != self.of_documents[first + matches.texts]
            keys = (matches.titles.astype(np.int64) * 3 + matches.written) << 32 | matches.texts
            np.add.at(counts.reshape(-1), distinct(keys[is_elsewhere]) >> 32, 1.0)
        return counts

    def with_trust_from(self, corpus: Iterable[tuple[int, Matches]]) -> "TitleIndex":
        """Learn from how the corpus writes each title."""
        return replace(self, trust=learned_trust(self.trust, self.spellings(corpus), len(self.of_documents)))


def learned_trust(trust: Array, counts: Array, size: int) -> Array:
    """Titles' trust, from how many of `size` documents write each as a name, unclearly, and as ordinary words.

    A title that is mostly written as ordinary words is no name. If its case is never seen, a rare one may be.
    """
    as_name, unclear, as_ordinary = counts.T
    rare = max(_RARE, _RARE_SHARE * size)
    trust = np.where(as_name > 0, 1, trust * rare / np.maximum(unclear, rare))
    trust[(as_ordinary > as_name) | (trust < _LEAST_TRUST)] = 0
    return trust


def _left_to_right(starts: Array, ends: Array) -> Array:
    """Marks the matches that do not start inside one that was taken before."""
    is_kept = np.ones(len(starts), bool)
    (overlapping,) = (starts[1:] < np.maximum.accumulate(ends)[:-1]).nonzero()
    involved = distinct(np.concatenate([overlapping, overlapping + 1]))
    free_from = 0
    for match, start, end in zip(involved.tolist(), starts[involved].tolist(), ends[involved].tolist(), strict=True):
        if start < free_from:
            is_kept[match] = False
        else:
            free_from = end
    return is_kept


def index_titles(titles: Words) -> TitleIndex:
    """From each document's title. One of stop words alone, or of one character, is never found."""
    lengths = np.diff(titles.starts)

    def count(is_marked: Array) -> Array:
        return np.diff(starts_of(is_marked)[titles.starts])

    size = lengths - count(titles.marks & CHARACTER > 0) / 2  # two such characters make about one word
    is_usable = (count(titles.marks & STOP == 0) > 0) & (size >= 1) & (lengths <= _LONGEST_TITLE)
    keys = np.zeros(len(lengths), np.uint64)
    beginnings = [keys[:0]]
    for place in range(lengths[is_usable].max(initial=0)):
        (longer,) = (is_usable & (lengths > place)).nonzero()
        keys[longer] = absorb(keys[longer], titles.hashes[titles.starts[longer] + place])
        beginnings.append(distinct(keys[longer]))

    whole, examples = np.unique(keys[is_usable], return_index=True)
    examples = is_usable.nonzero()[0][examples]
    all_beginnings = distinct(np.concatenate(beginnings))
    is_lower = (count(titles.marks & CAPITAL > 0) == 0) & (lengths > 1)
    return TitleIndex(
        beginnings=all_beginnings,
        endings=places_in(whole, all_beginnings),
        is_lower=is_lower[examples],
        trust=np.where(size[examples] > 1, 1, _ONE_WORD_TRUST),
        of_documents=places_in(whole, keys),
    )


class TitleHolders(NamedTuple):
    """The documents that have each title. Title t is that of `documents[starts[t]:starts[t + 1]]`."""

    starts: Array
    documents: Array

    def seen_from(self, titles: Array, nodes: Array, partitions: Array | None) -> tuple[Array, Array]:
        """For each title, where its documents start and how many they are, in the partition of each of some nodes."""
        firsts, ends = self.starts[titles], self.starts[titles + 1]
        if partitions is not None:
            wanted = partitions[nodes]
            firsts = _first_in(firsts, ends, lambda places: partitions[self.documents[places]] >= wanted)
            ends = _first_in(firsts, ends, lambda places: partitions[self.documents[places]] > wanted)
        return firsts, ends - firsts


def _first_in(firsts: Array, ends: Array, holds: Callable[[Array], Array]) -> Array:
    """A binary search in each of many ranges, for the first place from which a test holds."""
    while (is_open := firsts < ends).any():
        middles = np.where(is_open, (firsts + ends) // 2, 0)
        is_past = holds(middles)
        ends = np.where(is_open & is_past, middles, ends)
        firsts = np.where(is_open & ~is_past, middles + 1, firsts)
    return firsts


def in_title_order(nodes: Array, titles: Array, positions: Array, ids: Strings, partitions: Array | None) -> Array:
    """Sort documents by title, partition, position and id, so that the file's order decides nothing."""
    nodes = nodes[pc.sort_indices(ids.take(nodes)).to_numpy()]
    keys = [key[nodes] for key in (positions, partitions, titles) if key is not None]
    return nodes[np.lexsort(keys)]


def documents_by_title(index: TitleIndex, positions: Array, ids: Strings, partitions: Array | None) -> TitleHolders:
    (titled,) = (index.of_documents >= 0).nonzero()
    starts = starts_of(np.bincount(index.of_documents[titled], minlength=len(index.trust)))
    return TitleHolders(starts, in_title_order(titled, index.of_documents, positions, ids, partitions))
