"""The search of `term_search.py`, compiled."""

from collections.abc import Iterator
from contextlib import contextmanager
from queue import Empty, SimpleQueue
from typing import NamedTuple

import numpy as np

from rerank.core.compiled import inlined, kernel, tight_kernel
from rerank.core.ids import Array
from rerank.core.intrinsics import prefetch
from rerank.graph.numerics.kernels import insert
from rerank.graph.numerics.nearest import Neighbours, no_neighbours
from rerank.graph.numerics.term_search import BINS, SORTED_FROM, Rows, TermSearch

_AHEAD = np.uint64(24)  # postings; on millions of documents, each sum is a miss of the cache
_NEGLIGIBLE = 1e-11  # adds nothing to a float32 sum, as with a word that is in every document


class _Scratch(NamedTuple):
    """A sum for each document, the documents that have one, and the query's weight for each term."""

    sums: Array
    touched: Array
    query: Array


@inlined
def _visit_postings(postings: Rows, terms: Array, weights: Array, order: Array, budget: int, scratch: _Scratch) -> int:
    """Add up partial scores, and return how many documents were touched."""
    sums, touched, _ = scratch
    count, last = 0, np.uint64(len(postings.items) - 1)
    for place in order:
        begin, weight = postings.starts[terms[place]], weights[place]
        length = min(postings.starts[terms[place] + 1] - begin, budget)
        budget -= length
        while length > SORTED_FROM and weight * postings.weights[begin + length // 2] < _NEGLIGIBLE:
            length //= 2
        for posting in range(np.uint64(begin), np.uint64(begin + length)):
            prefetch(sums, np.int64(postings.items[min(posting + _AHEAD, last)]))
            other = postings.items[posting]
            touched[np.uint64(count)] = other
            count += sums[other] == 0
            sums[other] += weight * postings.weights[posting]
    return count


@inlined
def _take_leaders(scratch: _Scratch, count: int, wanted: int, limit: int) -> int:
    """Move the touched documents with about the `wanted` largest sums to the front, and clear all sums.

    A histogram finds the threshold. Of those that tie for it, only as many stay as `limit` allows.
    """
    sums, touched, _ = scratch
    bins, histogram = np.empty(count, np.uint16), np.zeros(BINS + 1, np.int64)
    for index in range(count):
        bins[index] = min(np.sqrt(sums[touched[index]]), np.float32(1)) * BINS
        sums[touched[index]] = 0
    for index in range(count):
        histogram[bins[index]] += 1
    lowest, above = BINS, 0
    while lowest > 0 and above + histogram[lowest] < wanted:
        above += histogram[lowest]
        lowest -= 1
    kept, room = 0, limit - above
    for index in range(count):
        if bins[index] > lowest or (bins[index] == lowest and room > 0):
            room -= bins[index] == lowest
            touched[kept] = touched[index]
            kept += 1
    return kept


@tight_kernel
def _rescore(documents: Rows, own: int, candidates: Array, query: Array, nearest: Array, cosines: Array) -> None:
    starts, terms, weights = documents
    count = len(candidates)
    for place in range(starts[own], starts[own + 1]):
        query[terms[place]] = weights[place]
    for index in range(count):
        prefetch(starts, np.int64(candidates[min(index + 8, count - 1)]))
        ahead = starts[candidates[min(index + 4, count - 1)]]
        for line in range(3):
            prefetch(terms, ahead + 16 * line)
            prefetch(weights, ahead + 16 * line)
        other, cosine = np.int64(candidates[index]), 0.0
        for place in range(np.uint64(starts[other]), np.uint64(starts[other + 1])):
            cosine += np.float64(query[terms[place]]) * weights[place]
        if other != own:
            insert(nearest, cosines, other, cosine)
    for place in range(starts[own], starts[own + 1]):
        query[terms[place]] = 0


@kernel
def _search(
    documents: Rows,
    postings: Rows,
    typical: Array,
    queries: Array,
    budget: int,
    leaders: tuple[int, int],
    scratch: _Scratch,
    found: Neighbours,
) -> None:
    wanted, limit = leaders
    for row in range(len(queries)):
        begin, end = documents.starts[queries[row]], documents.starts[queries[row] + 1]
        terms, weights = documents.items[begin:end], documents.weights[begin:end]
        promise = np.empty(len(terms))
        for place in range(len(terms)):
            promise[place] = -weights[place] * typical[terms[place]]
        count = _visit_postings(postings, terms, weights, np.argsort(promise), budget, scratch)
        count = _take_leaders(scratch, count, wanted, limit)
        _rescore(
            documents, queries[row], scratch.touched[:count], scratch.query, found.nearest[row], found.cosines[row]
        )


@kernel
def _search_among(
    documents: Rows, queries: Array, starts: Array, candidates: Array, query: Array, found: Neighbours
) -> None:
    for row in range(len(queries)):
        own = candidates[starts[row] : starts[row + 1]]
        _rescore(documents, queries[row], own, query, found.nearest[row], found.cosines[row])


class CompiledTermSearch(TermSearch):
    def __init__(self, documents: Rows) -> None:
        super().__init__(documents)
        self._spare: SimpleQueue[_Scratch] = SimpleQueue()

    def blocks(self, queries: Array, effort: int | None) -> list[Array]:
        return np.array_split(queries, max(len(queries) // (2000 if effort else 20), 1))

    @contextmanager
    def _scratch(self) -> Iterator[_Scratch]:
        try:
            scratch = self._spare.get_nowait()
        except Empty:
            size, terms = len(self.is_empty), len(self.frequencies)
            scratch = _Scratch(np.zeros(size, np.float32), np.empty(size + 1, np.uint32), np.zeros(terms, np.float32))
        yield scratch
        self._spare.put(scratch)

    def nearest(self, queries: Array, count: int, effort: int | None) -> Neighbours:
        found = no_neighbours(len(queries), count)
        budget, leaders = effort or len(self.postings.items), self.leaders(count, effort)
        with self._scratch() as scratch:
            _search(self.documents, self.postings, self.typical, queries, budget, leaders, scratch, found)
        return found

    def among(self, queries: Array, starts: Array, candidates: Array, count: int) -> Neighbours:
        found = no_neighbours(len(queries), count)
        with self._scratch() as scratch:
            _search_among(self.documents, queries, starts, candidates, scratch.query, found)
        return found
