"""Nearest neighbours among embeddings. The approximate search compares each with the clusters nearest to it."""

from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from rerank.core.compiled import kernel, summing_kernel
from rerank.core.hashing import random_for
from rerank.core.ids import Array
from rerank.core.intrinsics import prefetch
from rerank.core.ragged import starts_of
from rerank.core.threads import ordered_map, thread_count
from rerank.graph.numerics.kernels import insert
from rerank.graph.numerics.nearest import Neighbours, Searcher, no_neighbours

_CLUSTER_SIZE = 400
_LARGEST_PIECE = 2000  # a larger cluster is mostly duplicates, so any piece of it will do
_TRAINING_ROWS, _ROUNDS = 30, 5  # for each cluster, and of k-means
_CELLS_AT_ONCE = 2_000_000
_EXACT_AT_ONCE, _APPROXIMATE_AT_ONCE = 256, 40_000  # queries
_SPARE = 4  # candidates beyond those asked for, since float32 products round differently from run to run


@kernel
def _keep_best(products: Array, rows: Array, others: Array, best: Neighbours) -> None:
    """Merge new candidates into the best ones so far.

    `products` are of some rows of `best` with the `others`. Most fall short of the last one kept, at little cost.
    """
    for index, row in enumerate(rows):
        nearest, cosines = best.nearest[row], best.cosines[row]
        least = cosines[-1]
        for place in range(len(others)):
            if products[index, place] > least:
                insert(nearest, cosines, others[place], products[index, place])
                least = cosines[-1]


@summing_kernel
def _product(one: Array, other: Array) -> float:
    total = 0.0
    for place in range(len(one)):
        total += np.float64(one[place]) * np.float64(other[place])
    return total


@kernel
def _search_among(vectors: Array, queries: Array, starts: Array, candidates: Array, found: Neighbours) -> None:
    for row, query in enumerate(queries):
        for place in range(starts[row], starts[row + 1]):
            ahead = vectors[candidates[min(place + 2, starts[row + 1] - 1)]]
            for line in range(0, len(ahead), 16):
                prefetch(ahead, line)
            other = np.int64(candidates[place])
            if other != query:
                cosine = np.rint(_product(vectors[query], vectors[other]) * 1e12) / 1e12
                insert(found.nearest[row], found.cosines[row], other, cosine)


def _unit_rows(vectors: Array) -> Array:
    """In place. A row of zeros stays one."""
    lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors, dtype=np.float64))
    vectors /= np.where(lengths > 0, lengths, 1)[:, None]
    return vectors


def _nothing_yet(queries: int, count: int) -> Neighbours:
    return Neighbours(np.full((queries, count), -1, np.int32), np.full((queries, count), -np.inf, np.float32))


def _nearest_rows(own: Array, others: Array, count: int) -> Array:
    """For each of `own`, the rows of the `others` with the largest products. A place that stays empty is -1."""
    best = _nothing_yet(len(own), count)
    rows = np.arange(len(own))
    step = max(_CELLS_AT_ONCE // len(own), 1)
    for first in range(0, len(others), step):
        part = others[first : first + step]
        _keep_best(own @ part.T, rows, np.arange(first, first + len(part)), best)
    return best.nearest


def _nearest_centres(vectors: Array, centres: Array, count: int) -> Array:
    parts = (vectors[first : first + 2000] for first in range(0, len(vectors), 2000))
    return np.concatenate(list(ordered_map(lambda part: _nearest_rows(part, centres, count), parts)))


class _Clusters(NamedTuple):
    """Vectors sorted into clusters.

    Cluster c has the pieces `first_pieces[c]:first_pieces[c + 1]`. A piece is some rows.
    """

    centres: Array
    first_pieces: Array
    pieces: list[Array]


class VectorSearch(Searcher):
    """The search for the nearest embeddings. An effort is the number of clusters compared."""

    first_effort = 3
    cheap_enough = 5e8

    def __init__(self, vectors: Array) -> None:
        self._vectors = _unit_rows(np.ascontiguousarray(vectors))
        self.is_empty = np.asarray(~vectors.any(axis=1))

    @cached_property
    def _clusters(self) -> _Clusters:
        """The clusters, found by spherical k-means on a seeded sample."""
        from scipy.sparse import csr_array

        count = max(len(self._vectors) // _CLUSTER_SIZE, 1)
        sample = self._vectors[random_for("k-means").permutation(len(self._vectors))[: count * _TRAINING_ROWS]]
        centres = sample[:count].copy()
        for _ in range(_ROUNDS):
            cells = _nearest_centres(sample, centres, 1)[:, 0], np.arange(len(sample))
            members = csr_array((np.ones(len(sample), sample.dtype), cells), shape=(count, len(sample)))
            centres = _unit_rows(members @ sample + 1e-6 * centres)  # an empty cluster stays where it is
        used, of_rows = np.unique(_nearest_centres(self._vectors, centres, 1)[:, 0], return_inverse=True)
        clusters = np.split(np.argsort(of_rows, kind="stable"), np.cumsum(np.bincount(of_rows))[:-1])
        pieces = [np.array_split(rows, -(-len(rows) // _LARGEST_PIECE)) for rows in clusters]
        return _Clusters(centres[used], starts_of(np.array(list(map(len, pieces)))), list(chain(*pieces)))

    def cost(self, effort: int | None) -> float:
        return len(self._vectors) if effort is None else 2 * effort * _CLUSTER_SIZE

    def blocks(self, queries: Array, effort: int | None) -> list[Array]:
        if effort:
            _ = self._clusters  # before the threads start
        size = min(_APPROXIMATE_AT_ONCE, -(-len(queries) // thread_count())) if effort else _EXACT_AT_ONCE
        return [queries[first : first + size] for first in range(0, len(queries), max(size, 1))]

    def _in_clusters(self, queries: Array, count: int, effort: int) -> Array:
        """Search the clusters that are nearest to each query.

        Each piece is multiplied at once with all the queries that visit it.
        """
        centres, first_pieces, pieces = self._clusters
        own = self._vectors[queries]
        parts = (own[first : first + 2000] for first in range(0, len(own), 2000))
        clusters = np.concatenate([_nearest_rows(part, centres, min(effort, len(centres))) for part in parts])
        visited = (first_pieces[clusters] + queries[:, None] % np.diff(first_pieces)[clusters]).ravel()
        order = np.argsort(visited, kind="stable") // clusters.shape[1]
        best = _nothing_yet(len(queries), count)
        for piece, rows in zip(pieces, np.split(order, np.cumsum(np.bincount(visited))[:-1]), strict=False):
            if len(rows):
                _keep_best(own[rows] @ self._vectors[piece].T, rows, piece, best)
        return best.nearest

    def nearest(self, queries: Array, count: int, effort: int | None) -> Neighbours:
        kept = count + 1 + _SPARE
        if effort:
            leaders = self._in_clusters(queries, kept, effort)
        else:
            leaders = _nearest_rows(self._vectors[queries], self._vectors, kept)
        is_found = leaders >= 0
        return self.among(queries, starts_of(is_found.sum(axis=1)), leaders[is_found].astype(np.uint32), count)

    def among(self, queries: Array, starts: Array, candidates: Array, count: int) -> Neighbours:
        found = no_neighbours(len(queries), count)
        _search_among(self._vectors, queries, starts, candidates, found)
        return found
