"""A corpus's terms and the positions of its tokens, in forms that can be changed."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rerank.core.growing import GrowingLists
from rerank.core.ids import Array
from rerank.core.ragged import distinct, places_in, ranges, runs_of, starts_of, sums_by
from rerank.corpus.graphs import DocumentTerms
from rerank.corpus.keys import KeyIndex
from rerank.corpus.text_index import TextIndex, idf_of

_LONG_LIST = 300  # positions


def _idf(holders: Array, size: int) -> Array:
    return np.log((size + 1) / np.maximum(holders, 1))


@dataclass(frozen=True, eq=False)
class LiveTerms(DocumentTerms):
    """The terms of each document, in a corpus that can be changed.

    A new term gets the next number, so `hashes` is not sorted, and `by_hash` finds the numbers.

    holders: how many documents have each term. pool: one list, whose entries are `numbers`.
    """

    by_hash: KeyIndex
    holders: Array
    pool: GrowingLists

    @classmethod
    def of(cls, terms: DocumentTerms) -> "LiveTerms":
        by_hash = KeyIndex(terms.hashes, np.arange(len(terms.hashes)))
        holders = np.bincount(terms.numbers, minlength=len(terms.hashes))
        pool = GrowingLists.of(terms.starts[[0, -1]], terms.numbers)
        return cls(terms.starts, terms.numbers, terms.hashes, terms.idf, by_hash, holders, pool)

    def find(self, hashes: Array) -> Array:
        numbers = self.by_hash.holders(hashes)[1]
        return numbers[self.holders[numbers] > 0]

    def without(self, nodes: Array, size: int) -> "LiveTerms":
        """A copy without some documents, after which the corpus has `size`."""
        holders = self.holders - np.bincount(self.of_nodes(nodes), minlength=len(self.holders))
        return replace(self, holders=holders, idf=_idf(holders, size))

    def plus(self, added: DocumentTerms, size: int) -> "LiveTerms":
        """A copy with more documents, after which the corpus has `size`."""
        unknown = added.hashes[self.by_hash.counts(added.hashes) == 0]
        by_hash = self.by_hash.joined(KeyIndex(unknown, np.arange(len(unknown))), len(self.hashes))
        numbers = by_hash.holders(added.hashes)[1][added.numbers]
        pool = self.pool.appended(np.zeros(len(numbers), np.int64), numbers)
        holders = np.pad(self.holders, (0, len(unknown))) + np.bincount(numbers, minlength=len(by_hash.keys))
        return LiveTerms(
            starts=np.concatenate([self.starts, self.starts[-1] + added.starts[1:]]),
            numbers=pool.columns[0][pool.firsts[0] : pool.ends[0]],
            hashes=np.concatenate([self.hashes, unknown]),
            idf=_idf(holders, size),
            by_hash=by_hash,
            holders=holders,
            pool=pool,
        )

    def compacted(self, present: Array) -> DocumentTerms:
        """The terms of some documents, without those that none of them has."""
        held = self.by_hash.where(self.holders > 0)
        new_numbers = np.zeros(len(self.hashes), np.uint32)
        new_numbers[held.nodes] = np.arange(len(held.nodes))
        starts = starts_of(np.diff(self.starts)[present])
        return DocumentTerms(starts, new_numbers[self.of_nodes(present)], held.keys, self.idf[held.nodes])


def _not_always_terms(text: TextIndex, terms: DocumentTerms) -> Array:
    """The sorted hashes of the tokens that some document has, but not as a term. A single digit is one."""
    as_terms = np.zeros(len(text.hashes))
    as_terms[text.hashes.searchsorted(terms.hashes)] = sums_by(terms.numbers, len(terms.hashes))
    return text.hashes[text.holders > as_terms]


def title_weights(index: TextIndex, idf: Array) -> Array:
    """The summed idf of the distinct tokens of each title, in an index that is not live."""
    is_in_a_title = np.zeros(index.bounds[-1], bool)
    is_in_a_title[ranges(index.bounds[:-1].astype(np.int64), index.title_lengths.astype(np.int64))] = True
    (places,) = is_in_a_title[index.positions].nonzero()
    tokens = index.starts.searchsorted(places, "right") - 1
    pairs = distinct(index.nodes_at(index.positions[places]) << 32 | tokens)
    return np.bincount(pairs >> 32, idf[pairs & 0xFFFFFFFF], index.size).astype(np.float32)


@dataclass(frozen=True, eq=False)
class LiveText(TextIndex):
    """An index of the tokens' positions that can be changed.

    Each token's positions are one of the `lists`. A removed document keeps its own, but does not count.

    present: how many documents count. length: how many tokens those have.
    not_always_terms: the tokens of which a document's terms do not tell whether it has them.
    """

    lists: GrowingLists
    present: int
    length: int
    not_always_terms: Array

    @classmethod
    def of(cls, text: TextIndex, terms: DocumentTerms) -> "LiveText":
        own = {name: getattr(text, name) for name in TextIndex.__dataclass_fields__}
        lists = GrowingLists.of(text.starts, text.positions)
        length = int(text.bounds[-1])
        return cls(
            **own, lists=lists, present=text.size, length=length, not_always_terms=_not_always_terms(text, terms)
        )

    @property
    def ends(self) -> Array:
        return self.lists.ends

    @property
    def documents(self) -> int:
        return self.present

    @cached_property
    def mean_length(self) -> float:
        return max(self.length / max(self.present, 1), 1)

    def _holders_among(self, tokens: Array, nodes: Array) -> Array:
        """How many of some documents have each token. A long list of positions is searched, and the others are read."""
        limits = self.bounds[np.column_stack([nodes, nodes + 1]).ravel()]
        counts = self.ends[tokens] - self.starts[tokens]
        is_long = counts > _LONG_LIST
        counts[is_long] = 0
        spans = limits.searchsorted(self.positions[ranges(self.starts[tokens], counts)], "right")
        is_inside = spans % 2 == 1
        pairs = distinct(np.arange(len(tokens)).repeat(counts)[is_inside] << 32 | spans[is_inside])
        holders = np.bincount(pairs >> 32, minlength=len(tokens))
        for place in np.flatnonzero(is_long).tolist():
            found = self.positions[self.starts[tokens[place]] : self.ends[tokens[place]]].searchsorted(limits)
            holders[place] = np.count_nonzero(found[1::2] - found[::2])
        return holders

    def without(self, nodes: Array, their_terms: Array) -> "LiveText":
        """A copy without documents whose nodes are sorted. `their_terms` are the hashes of their terms."""
        lost = np.bincount(self.hashes.searchsorted(their_terms), minlength=len(self.hashes))
        tokens = self.hashes.searchsorted(self.not_always_terms)
        lost[tokens] = self._holders_among(tokens, nodes)
        length = self.length - int((self.bounds[nodes + 1] - self.bounds[nodes]).sum())
        holders = np.maximum(self.holders - lost, 0).astype(np.int32)
        return replace(self, holders=holders, present=self.present - len(nodes), length=length)

    def plus(self, added: TextIndex, terms: DocumentTerms, norms: Array) -> "LiveText":
        """A copy with more documents and their `terms`. Their `norms` were computed with the whole corpus's idf."""
        unknown = added.hashes[places_in(self.hashes, added.hashes) < 0]
        before = self.hashes.searchsorted(unknown)
        hashes = np.insert(self.hashes, before, unknown)
        tokens = hashes.searchsorted(added.hashes)
        holders = np.insert(self.holders, before, 0)
        holders[tokens] += added.holders

        lists = self.lists.with_new_lists(before)
        end = int(self.bounds[-1])
        if end + int(added.bounds[-1]) > np.iinfo(self.positions.dtype).max:
            lists = replace(lists, columns=(self.positions.astype(np.int64),))
        position_type = lists.columns[0].dtype
        lists = lists.appended(tokens.repeat(np.diff(added.starts)), end + added.positions.astype(np.int64))
        present = self.present + added.size
        idf = idf_of(np.minimum(holders[tokens], present), present)
        return LiveText(
            hashes=hashes,
            starts=lists.firsts,
            positions=lists.columns[0],
            holders=holders,
            bounds=np.concatenate([self.bounds, end + added.bounds[1:].astype(position_type)]),
            title_lengths=np.concatenate([self.title_lengths, added.title_lengths]),
            title_idf=np.concatenate([self.title_idf, title_weights(added, idf)]),
            norms=np.concatenate([self.norms, norms]),
            lists=lists,
            present=present,
            length=self.length + int(added.bounds[-1]),
            not_always_terms=distinct(np.concatenate([self.not_always_terms, _not_always_terms(added, terms)])),
        )

    def compacted(self, present: Array, terms: DocumentTerms) -> TextIndex:
        """The index of some documents, which have some `terms`, without the tokens that none of them has."""
        lengths = np.diff(self.bounds)[present].astype(np.int64)
        bounds = starts_of(lengths).astype(self.bounds.dtype)
        new_positions = np.full(self.bounds[-1], -1)
        new_positions[ranges(self.bounds[present].astype(np.int64), lengths)] = np.arange(bounds[-1])
        tokens, places = self.lists.entries(np.arange(len(self.lists)))
        positions = new_positions[self.positions[places]]
        counts = np.bincount(tokens[positions >= 0], minlength=len(self.hashes))
        is_held = (counts > 0) | (places_in(terms.hashes, self.hashes) >= 0)  # a stop word may be a term
        of_documents = (each[present] for each in (self.title_lengths, self.title_idf, self.norms))
        kept = positions[positions >= 0].astype(bounds.dtype)
        return TextIndex(
            self.hashes[is_held], starts_of(counts[is_held]), kept, self.holders[is_held], bounds, *of_documents
        )


def refreshed(text: TextIndex, terms: DocumentTerms) -> TextIndex:
    """An index that is not live, with the weights of its documents computed from today's idf."""
    pairs = np.arange(len(text.hashes)).repeat(np.diff(text.starts)) << 32 | text.nodes_at(text.positions)
    holders = np.bincount(pairs[runs_of(pairs)[0]] >> 32, minlength=len(text.hashes)).astype(np.int32)
    title_idf = title_weights(text, idf_of(holders, text.size))
    return replace(text, holders=holders, title_idf=title_idf, norms=terms.norms())
