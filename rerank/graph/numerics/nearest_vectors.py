"""Nearest neighbours among embeddings. The approximate search compares a cluster with the clusters nearest to it."""

from functools import cached_property

import numpy as np

from rerank.core.ids import Array
from rerank.core.seeds import random_for
from rerank.core.threads import ordered_map
from rerank.graph.numerics.nearest import Neighbours, Searcher

_CLUSTER_SIZE = 500
_TRAINING_ROWS, _ROUNDS = 40, 6  # for each cluster, and of k-means
_CELLS_AT_ONCE = 20_000_000
_QUERIES_AT_ONCE = 256
_SPARE = 4  # candidates beyond those asked for, since float32 products round differently from run to run


def _unit_rows(vectors: Array) -> Array:
    """In place. A row of zeros stays one."""
    lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors, dtype=np.float64))
    vectors /= np.where(lengths > 0, lengths, 1)[:, None]
    return vectors


def _nearest_centres(vectors: Array, centres: Array) -> Array:
    step = max(_CELLS_AT_ONCE // len(centres), 1)
    parts = (vectors[start : start + step] for start in range(0, len(vectors), step))
    return np.concatenate(list(ordered_map(lambda part: (part @ centres.T).argmax(axis=1), parts)))


class VectorSearch(Searcher):
    """An effort is the number of clusters compared."""

    first_effort = 4
    cheap_enough = 5e8

    def __init__(self, vectors: Array) -> None:
        self._vectors = _unit_rows(vectors)
        self.is_empty = np.asarray(~vectors.any(axis=1))

    @cached_property
    def _clusters(self) -> tuple[Array, Array, list[Array]]:
        """By spherical k-means on a seeded sample: the centres, each row's cluster, and each cluster's rows."""
        count = max(len(self._vectors) // _CLUSTER_SIZE, 1)
        sample = self._vectors[random_for("k-means").permutation(len(self._vectors))[: count * _TRAINING_ROWS]]
        centres = sample[:count].copy()
        for _ in range(_ROUNDS):
            sums = 1e-6 * centres  # an empty cluster stays where it is
            np.add.at(sums, _nearest_centres(sample, centres), sample)
            centres = _unit_rows(sums)
        of_rows = _nearest_centres(self._vectors, centres)
        ends = np.cumsum(np.bincount(of_rows, minlength=count))
        return centres, of_rows, np.split(np.argsort(of_rows, kind="stable"), ends[:-1])

    def cost(self, effort: int | None) -> float:
        return len(self._vectors) if effort is None else 1.5 * effort * _CLUSTER_SIZE

    def blocks(self, queries: Array, effort: int | None) -> list[Array]:
        groups = [queries]
        if effort:
            clusters = self._clusters[1][queries]
            groups = np.split(queries[np.argsort(clusters, kind="stable")], np.cumsum(np.bincount(clusters))[:-1])
        size = _QUERIES_AT_ONCE
        return [group[start : start + size] for group in groups for start in range(0, len(group), size)]

    def _pool(self, query: int, effort: int | None) -> Array:
        """The rows to compare with a query, and with all the others of its cluster."""
        if not effort:
            return np.arange(len(self._vectors))
        centres, of_rows, members = self._clusters
        nearest = np.argsort(-(centres @ centres[of_rows[query]]), kind="stable")[:effort]
        return np.sort(np.concatenate([members[cluster] for cluster in nearest]))

    def nearest(self, queries: Array, count: int, effort: int | None) -> Neighbours:
        own, pool, leaders = self._vectors[queries], self._pool(queries[0], effort), []
        step = _CELLS_AT_ONCE // _QUERIES_AT_ONCE
        for start in range(0, len(pool), step):
            rows = pool[start : start + step]
            part = self._vectors[rows] if effort else self._vectors[start : start + step]
            kept = min(count + 1 + _SPARE, len(rows))
            leaders.append(rows[np.argpartition(own @ part.T, -kept, axis=1)[:, -kept:]])
        candidates = np.concatenate([*leaders, np.tile(queries[:, None], count)], axis=1)  # padded with itself
        cosines = np.array(
            [self._vectors[row].astype(np.float64) @ query for row, query in zip(candidates, own, strict=True)]
        )
        cosines = np.where(candidates == queries[:, None], 0, np.maximum(cosines, 0).round(12))
        best = np.lexsort((candidates, -cosines))[:, :count]
        return Neighbours(np.take_along_axis(candidates, best, 1), np.take_along_axis(cosines, best, 1))
