"""Each document's nearest neighbours: exactly where that is cheap, and otherwise with a measured recall.

A text is compared only with those that share its most telling words, and an embedding with those in the nearest
clusters. Each is then compared with its neighbours' neighbours. The effort is raised until the first step finds enough
of the true neighbours of a sample, and the final recall is reported from another sample.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from rerank.core.ids import Array
from rerank.core.notices import counted, note, progress
from rerank.core.ragged import places_within, ranges, starts_of
from rerank.core.threads import ordered_map
from rerank.graph.numerics.sparse_rows import csr_of

_SAMPLE = 300
_RECALL_GOAL = 0.86
_GOAL_BEFORE_REFINING = 0.75
_REFINED_AT_ONCE = 2000
_EFFORT_STEP = 1.5
_QUICK_SHARE = 0.1  # of the cost up to which a search is exact
_MOST_FINDERS = 16  # of the documents that found one, the nearest
_MOST_FOLLOWED = 8  # of a document's nearest, and of those that found it
_MOST_PASSED_ON = 16  # of each of their nearest


class Neighbours(NamedTuple):
    """For each query, its neighbours and their cosines, best first. Places that stay empty have the cosine 0."""

    nearest: Array
    cosines: Array


def no_neighbours(queries: int, count: int) -> Neighbours:
    return Neighbours(np.full((queries, count), -1, np.int32), np.zeros((queries, count)))


class Searcher(ABC):
    """An `effort` of None asks for the exact neighbours. A query's result never depends on the other queries."""

    first_effort: int
    cheap_enough: float  # the cost up to which the search is always exact
    is_empty: Array

    @abstractmethod
    def cost(self, effort: int | None) -> float:
        """Of one query."""

    @abstractmethod
    def blocks(self, queries: Array, effort: int | None) -> list[Array]:
        """The queries in groups that are best searched together."""

    @abstractmethod
    def nearest(self, queries: Array, count: int, effort: int | None) -> Neighbours:
        """For one of those groups."""

    @abstractmethod
    def among(self, queries: Array, starts: Array, candidates: Array, count: int) -> Neighbours:
        """Each query's nearest among its own `candidates[starts[i]:starts[i + 1]]`."""

    def drop_index(self) -> None:  # noqa: B027
        """Free the memory that only `nearest` needs."""


def _search_all(searcher: Searcher, queries: Array, count: int, effort: int | None, what: str) -> Neighbours:
    """The nearest neighbours of some documents. `queries` are in ascending order."""
    found = Neighbours(np.empty((len(queries), count), np.int32), np.empty((len(queries), count)))
    blocks = searcher.blocks(queries, effort)
    with progress(what, len(queries)) as advance:
        for block, part in zip(
            blocks, ordered_map(lambda own: searcher.nearest(own, count, effort), blocks), strict=True
        ):
            rows = np.searchsorted(queries, block)
            found.nearest[rows], found.cosines[rows] = part
            advance(len(block))
    return found


def _refined(searcher: Searcher, queries: Array, found: Neighbours) -> Neighbours:
    """In place. A neighbour's neighbour is often a neighbour too, and so is a document that found this one."""
    around = TwoSteps(len(searcher.is_empty), queries, found.nearest, found.cosines)

    def refine(first: int) -> int:
        rows = slice(first, first + _REFINED_AT_ONCE)
        own = queries[rows]
        found.nearest[rows], found.cosines[rows] = searcher.among(own, *around.of(own), found.nearest.shape[1])
        return len(own)

    with progress("Refining neighbours", len(queries)) as advance:
        for done in ordered_map(refine, range(0, len(queries), _REFINED_AT_ONCE)):
            advance(done)
    return found


def _recall(found: Neighbours, exact: Neighbours) -> float:
    """A neighbour that ties with the last true one is as good as that."""
    is_true = (found.cosines > 0) & (found.cosines >= exact.cosines[:, -1:] - 1e-7)
    return float(is_true.sum() / max((exact.cosines > 0).sum(), 1))


def _enough_effort(searcher: Searcher, sample: Array, count: int, goal: float) -> int | None:
    """The least that reaches the goal on a sample, or None if an exact search would cost no more."""
    exact, effort = _search_all(searcher, sample, count, None, "Calibrating"), searcher.first_effort
    while searcher.cost(effort) < searcher.cost(None):
        if _recall(_search_all(searcher, sample, count, effort, "Calibrating"), exact) >= goal:
            return effort
        effort = math.ceil(effort * _EFFORT_STEP)
    return None


def find_neighbours(searcher: Searcher, queries: Array, count: int, exact: bool, quick: bool = False) -> Neighbours:
    """Say whether the result is exact, and if not, its recall on documents that had no part in the calibration.

    `quick` spends a fixed, small effort on each document, whatever recall that gives.
    """
    drawn = np.random.default_rng(0).permutation(queries)
    calibration, check = np.sort(drawn[:_SAMPLE]), np.sort(drawn[_SAMPLE : 2 * _SAMPLE])
    can_refine = 2 * len(queries) > len(searcher.is_empty)  # or else few neighbours have neighbours of their own
    cheap_enough = searcher.cheap_enough * (_QUICK_SHARE if quick else 1)
    effort = None
    if not exact and len(queries) > 4 * _SAMPLE and searcher.cost(None) * len(queries) > cheap_enough:
        goal = _GOAL_BEFORE_REFINING if can_refine else _RECALL_GOAL
        effort = searcher.first_effort if quick else _enough_effort(searcher, calibration, count, goal)
    found = _search_all(searcher, queries, count, effort, "Finding neighbours")
    subject = f"The {count} nearest neighbours of {counted(len(queries), 'document')}"
    if effort is None:
        if not quick:
            note(f"{subject} are exact.")
        return found
    truth = _search_all(searcher, check, count, None, "Checking")
    searcher.drop_index()
    if can_refine:
        found = _refined(searcher, queries, found)
    rows = np.searchsorted(queries, check)
    recall = _recall(Neighbours(found.nearest[rows], found.cosines[rows]), truth)
    cure = "" if quick else " --exact finds them all, and takes longer."
    note(f"{subject} are approximate: their recall is {recall:.2f} on a sample of {len(check)}.{cure}")
    return found


class TwoSteps:
    """Row i of `nearest` and `cosines` belongs to `queries[i]`. They are copied, and so may change afterwards."""

    def __init__(self, size: int, queries: Array, nearest: Array, cosines: Array) -> None:
        count = nearest.shape[1]
        self._nearest = np.full((size + 1, count), -1, np.int32)  # the last row is that of -1, which is no document
        self._nearest[queries] = np.where(cosines > 0, nearest, -1)
        targets = np.where(cosines > 0, nearest, size)
        links = csr_of(np.arange(len(queries) + 1) * count, targets.ravel(), cosines.ravel(), size + 1)
        self._incoming = links.tocsc()
        self._queries = queries

    def _finders(self, nodes: Array) -> Array:
        """For each document, the nearest of those that have it as a neighbour, and then -1."""
        firsts = self._incoming.indptr[nodes]
        counts = self._incoming.indptr[nodes + 1] - firsts
        rows, places = np.arange(len(nodes)).repeat(counts), ranges(firsts, counts)
        finders, cosines = self._queries[self._incoming.indices[places]], self._incoming.data[places]
        rounded = cosines.astype(np.float32)
        among_ties = np.where(cosines > rounded, -1 - finders, finders)  # released graphs depend on this order
        finders = finders[np.lexsort((among_ties, -rounded, rows))]
        ranks = places_within(rows)
        is_kept = ranks < _MOST_FINDERS
        table = np.full((len(nodes), _MOST_FINDERS), -1, np.int32)
        table[rows[is_kept], ranks[is_kept]] = finders[is_kept]
        return table

    def of(self, queries: Array) -> tuple[Array, Array]:
        """Where each query's distinct candidates start, and those candidates."""
        nearest, finders = self._nearest[queries], self._finders(queries)
        followed = np.hstack([nearest[:, :_MOST_FOLLOWED], finders[:, :_MOST_FOLLOWED]])
        passed_on = self._nearest[followed, :_MOST_PASSED_ON].reshape(len(queries), -1)
        table = np.hstack([nearest, finders, passed_on])
        table.sort()
        is_new = table >= 0
        is_new[:, 1:] &= table[:, 1:] != table[:, :-1]
        return starts_of(is_new.sum(axis=1)), table[is_new].view(np.uint32)
