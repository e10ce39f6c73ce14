"""The search of `term_search.py` as products of sparse matrices."""

from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from rerank.core.ids import Array
from rerank.core.ragged import places_within, ranges, starts_of
from rerank.graph.numerics.nearest import Neighbours, no_neighbours
from rerank.graph.numerics.sparse_rows import csr_of
from rerank.graph.numerics.term_search import BINS, TermSearch

_QUERIES_AT_ONCE = 200
_TABLE_SIZE = 1_000_000  # weights of queries that are laid out at once


def _bins_of(sums: Array) -> Array:
    return (np.minimum(np.sqrt(sums), 1) * BINS).astype(np.int64)


def _take_leaders(sums: Any, wanted: int, limit: int) -> tuple[Array, Array]:
    """For each row, about the `wanted` columns with the largest sums: where they start, and those columns.

    Of those that tie for the lowest bin, only as many stay as `limit` allows.
    """
    least = np.zeros(sums.shape[0], np.float32)
    for row, (first, end) in enumerate(pairwise(sums.indptr.tolist())):
        if end - first >= wanted:
            least[row] = np.partition(sums.data[first:end], -wanted)[-wanted]
    lowest = _bins_of(least)
    just_below = (0.999 * (lowest / BINS) ** 2).astype(np.float32)
    (places,) = (sums.data >= just_below.repeat(np.diff(sums.indptr))).nonzero()
    rows = sums.indptr.searchsorted(places, "right") - 1
    above = np.sign(_bins_of(sums.data[places]) - lowest[rows])
    order = np.lexsort((-places, -above, rows))  # scipy lists a row's columns from the last one touched to the first
    order = order[above[order] >= 0]
    order = order[places_within(rows[order]) < limit]
    return starts_of(np.bincount(rows[order], minlength=len(least))), sums.indices[places[order]]


class PlainTermSearch(TermSearch):
    @cached_property
    def _matrix(self) -> Any:
        return csr_of(*self.documents, width=len(self.frequencies)).astype(np.float64)

    def blocks(self, queries: Array, effort: int | None) -> list[Array]:
        return np.array_split(queries, max(len(queries) // _QUERIES_AT_ONCE, 1))

    def _sums(self, queries: Array, budget: int | None) -> Any:
        """Each query's partial scores, from the postings that its budget reaches."""
        documents, postings, size = self.documents, self.postings, len(self.is_empty)
        counts = documents.starts[queries + 1] - documents.starts[queries]
        starts, places = starts_of(counts), ranges(documents.starts[queries], counts)
        promise = documents.weights[places] * self.typical[documents.items[places]]
        places = places[np.lexsort((-promise, np.arange(len(queries)).repeat(counts)))]
        terms, weights = documents.items[places], documents.weights[places]
        if budget is None:
            return csr_of(starts, terms, weights, len(self.frequencies)) @ csr_of(*postings, width=size)
        before = starts_of(self.frequencies[terms])
        spent = before[:-1] - before[starts[:-1]].repeat(counts)
        lengths = np.clip(budget - spent, 0, self.frequencies[terms])
        visited = ranges(postings.starts[terms], lengths)
        lists = csr_of(starts_of(lengths), postings.items.take(visited), postings.weights.take(visited), size)
        return csr_of(starts, np.arange(len(terms)), weights, len(terms)) @ lists

    def nearest(self, queries: Array, count: int, effort: int | None) -> Neighbours:
        return self.among(queries, *_take_leaders(self._sums(queries, effort), *self.leaders(count, effort)), count)

    def _cosines(self, queries: Array, starts: Array, candidates: Array) -> Array:
        """The exact cosines of queries with their candidates.

        A few queries at a time are laid out end to end, and each candidate's terms are shifted to its own.
        """
        width = len(self.frequencies)
        step = max(_TABLE_SIZE // width, 1)
        table = np.zeros(step * width)
        cosines = []
        for first in range(0, len(queries), step):
            own = self._matrix[queries[first : first + step]]
            bounds = starts[first : first + step + 1]
            others = self._matrix[candidates[bounds[0] : bounds[-1]]]
            shifts = np.arange(own.shape[0], dtype=np.int32) * width
            filled = own.indices + shifts.repeat(np.diff(own.indptr))
            others.indices += shifts.repeat(np.diff(others.indptr[bounds - bounds[0]]))
            table[filled] = own.data
            cosines.append(csr_of(others.indptr, others.indices, others.data, len(table)) @ table)
            table[filled] = 0
        return np.concatenate(cosines)

    def among(self, queries: Array, starts: Array, candidates: Array, count: int) -> Neighbours:
        found = no_neighbours(len(queries), count)
        if not len(queries):
            return found
        counts = np.diff(starts)
        rows, columns = np.arange(len(queries)).repeat(counts), ranges(np.zeros_like(counts), counts)
        cosines = self._cosines(queries, starts, candidates) * (candidates[: len(rows)] != queries[rows])
        table = np.zeros((len(queries), max(counts.max(), count)))
        table[rows, columns] = cosines
        least = np.partition(table, -count)[:, -count]
        (kept,) = ((cosines > 0) & (cosines >= least[rows])).nonzero()
        kept = kept[np.lexsort((candidates[kept], -cosines[kept], rows[kept]))]
        ranks = places_within(rows[kept])
        kept, ranks = kept[ranks < count], ranks[ranks < count]
        found.nearest[rows[kept], ranks] = candidates[kept]
        found.cosines[rows[kept], ranks] = cosines[kept]
        return found
