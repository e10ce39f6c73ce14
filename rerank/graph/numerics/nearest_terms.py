"""Nearest neighbours among sparse vectors, through an inverted index.

A document visits the postings of its most telling terms until its budget is spent. The documents that lead by
then are scored exactly. With no budget every posting is visited, and the result is exact.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from queue import Empty, SimpleQueue
from typing import NamedTuple

import numpy as np

from rerank.core.compiled import inlined, kernel, tight_kernel
from rerank.core.ids import Array
from rerank.core.intrinsics import prefetch
from rerank.core.ragged import starts_of
from rerank.graph.numerics.nearest import Neighbours, Searcher, no_neighbours
from rerank.graph.numerics.two_steps import insert

_FIRST_BUDGET = 1500  # postings
_POSTINGS_A_CANDIDATE = 32
_RESCORING_COST = 2.5  # an approximate search's whole cost, with that of its postings as 1
_BINS = 1024
_SORTED_FROM = 250  # postings; a longer list has its heaviest first
_NEGLIGIBLE = 1e-11  # adds nothing to a float32 sum, as with a word that is in every document


class _Rows(NamedTuple):
    """The terms of each document, or the documents of each term."""

    starts: Array
    items: Array
    weights: Array


class _Scratch(NamedTuple):
    """A sum for each document, the documents that have one, and the query's weight for each term."""

    sums: Array
    touched: Array
    query: Array


@kernel
def scale_to_unit_length(starts: Array, weights: Array) -> None:
    for row in range(len(starts) - 1):
        total = 0.0
        for place in range(starts[row], starts[row + 1]):
            total += np.float64(weights[place]) ** 2
        for place in range(starts[row], starts[row + 1]):
            weights[place] /= np.sqrt(total)


@kernel
def _invert(documents: _Rows, cursors: Array, keys: Array) -> None:
    """A posting's key sorts the heavier ones first: the weight's bits turned round, then the document."""
    bits = documents.weights.view(np.uint32)
    for document in range(len(documents.starts) - 1):
        for place in range(documents.starts[document], documents.starts[document + 1]):
            term = documents.items[place]
            keys[cursors[term]] = np.uint64(np.uint32(~bits[place])) << np.uint64(32) | np.uint64(document)
            cursors[term] += 1


@inlined
def _visit_postings(postings: _Rows, terms: Array, weights: Array, order: Array, budget: int, scratch: _Scratch) -> int:
    """Add up partial scores, and return how many documents were touched."""
    sums, touched, _ = scratch
    count = 0
    for place in order:
        begin, weight = postings.starts[terms[place]], weights[place]
        length = min(postings.starts[terms[place] + 1] - begin, budget)
        budget -= length
        while length > _SORTED_FROM and weight * postings.weights[begin + length // 2] < _NEGLIGIBLE:
            length //= 2
        for posting in range(np.uint64(begin), np.uint64(begin + length)):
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
    bins, histogram = np.empty(count, np.uint16), np.zeros(_BINS + 1, np.int64)
    for index in range(count):
        bins[index] = min(np.sqrt(sums[touched[index]]), np.float32(1)) * _BINS
        sums[touched[index]] = 0
    for index in range(count):
        histogram[bins[index]] += 1
    lowest, above = _BINS, 0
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
def _rescore(documents: _Rows, own: int, candidates: Array, query: Array, nearest: Array, cosines: Array) -> None:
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
    documents: _Rows, postings: _Rows, typical: Array, queries: Array, budget: int, scratch: _Scratch, found: Neighbours
) -> None:
    """`typical` is each term's mean weight, so a query's weight times that is what a posting is expected to add."""
    wanted = found.nearest.shape[1] + 1
    limit = len(scratch.sums)
    if budget:
        wanted = max(4 * wanted, budget // _POSTINGS_A_CANDIDATE)
        limit = 2 * wanted
    for row in range(len(queries)):
        begin, end = documents.starts[queries[row]], documents.starts[queries[row] + 1]
        terms, weights = documents.items[begin:end], documents.weights[begin:end]
        promise = np.empty(len(terms))
        for place in range(len(terms)):
            promise[place] = -weights[place] * typical[terms[place]]
        count = _visit_postings(postings, terms, weights, np.argsort(promise), budget or len(postings.items), scratch)
        count = _take_leaders(scratch, count, wanted, limit)
        _rescore(
            documents, queries[row], scratch.touched[:count], scratch.query, found.nearest[row], found.cosines[row]
        )


@kernel
def _search_among(
    documents: _Rows, queries: Array, starts: Array, candidates: Array, query: Array, found: Neighbours
) -> None:
    for row in range(len(queries)):
        own = candidates[starts[row] : starts[row + 1]]
        _rescore(documents, queries[row], own, query, found.nearest[row], found.cosines[row])


def _postings_of(documents: _Rows) -> _Rows:
    starts = starts_of(np.bincount(documents.items))
    keys = np.empty(len(documents.items), np.uint64)
    _invert(documents, starts.copy(), keys)
    # A short list is read whole or hardly matters, so only long ones need their heavy postings first.
    for term in np.flatnonzero(np.diff(starts) > _SORTED_FROM).tolist():
        keys[starts[term] : starts[term + 1]].sort()
    halves = keys.view("<u4").reshape(-1, 2)
    return _Rows(starts, halves[:, 0].copy(), np.invert(halves[:, 1]).view(np.float32))


class TermSearch(Searcher):
    first_effort = _FIRST_BUDGET
    cheap_enough = 4e9

    def __init__(self, starts: Array, terms: Array, weights: Array) -> None:
        self._documents = _Rows(starts, terms, weights)
        self._postings = _postings_of(self._documents)
        self._frequencies = np.diff(self._postings.starts)
        self._typical = np.bincount(terms, weights) / np.maximum(self._frequencies, 1)
        self._spare: SimpleQueue[_Scratch] = SimpleQueue()
        self.is_empty = np.diff(starts) == 0

    def cost(self, effort: int | None) -> float:
        exact = float(self._frequencies.astype(np.float64) @ self._frequencies) / len(self.is_empty)
        return exact if effort is None else _RESCORING_COST * effort

    def blocks(self, queries: Array, effort: int | None) -> list[Array]:
        return np.array_split(queries, max(len(queries) // (2000 if effort else 100), 1))

    @contextmanager
    def _scratch(self) -> Iterator[_Scratch]:
        try:
            scratch = self._spare.get_nowait()
        except Empty:
            size, terms = len(self.is_empty), len(self._frequencies)
            scratch = _Scratch(np.zeros(size, np.float32), np.empty(size + 1, np.uint32), np.zeros(terms, np.float32))
        yield scratch
        self._spare.put(scratch)

    def nearest(self, queries: Array, count: int, effort: int | None) -> Neighbours:
        found = no_neighbours(len(queries), count)
        with self._scratch() as scratch:
            _search(self._documents, self._postings, self._typical, queries, effort or 0, scratch, found)
        return found

    def among(self, queries: Array, starts: Array, candidates: Array, count: int) -> Neighbours:
        found = no_neighbours(len(queries), count)
        with self._scratch() as scratch:
            _search_among(self._documents, queries, starts, candidates, scratch.query, found)
        return found
