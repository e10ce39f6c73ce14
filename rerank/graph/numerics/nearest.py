"""Each document's nearest neighbours: exactly where that is cheap, and otherwise with a measured recall."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from rerank.core.ids import Array
from rerank.core.notices import counted, note, progress
from rerank.core.threads import ordered_map

_SAMPLE = 300
_RECALL_GOAL = 0.86
_EFFORT_STEP = 1.5


class Neighbours(NamedTuple):
    """For each query, its neighbours and their cosines, best first. Places that stay empty have the cosine 0."""

    nearest: Array
    cosines: Array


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


def _search_all(searcher: Searcher, queries: Array, count: int, effort: int | None, what: str) -> Neighbours:
    """`queries` are in ascending order."""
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


def _recall(found: Neighbours, exact: Neighbours) -> float:
    """A neighbour that ties with the last true one is as good as that."""
    is_true = (found.cosines > 0) & (found.cosines >= exact.cosines[:, -1:] - 1e-7)
    return float(is_true.sum() / max((exact.cosines > 0).sum(), 1))


def _enough_effort(searcher: Searcher, sample: Array, count: int) -> int | None:
    """The least that reaches the goal on a sample, or None if an exact search would cost no more."""
    exact, effort = _search_all(searcher, sample, count, None, "Calibrating"), searcher.first_effort
    while searcher.cost(effort) < searcher.cost(None):
        if _recall(_search_all(searcher, sample, count, effort, "Calibrating"), exact) >= _RECALL_GOAL:
            return effort
        effort = math.ceil(effort * _EFFORT_STEP)
    return None


def find_neighbours(searcher: Searcher, queries: Array, count: int, exact: bool) -> Neighbours:
    """Say whether the result is exact, and if not, its recall on documents that had no part in the calibration."""
    drawn = np.random.default_rng(0).permutation(queries)
    calibration, check = np.sort(drawn[:_SAMPLE]), np.sort(drawn[_SAMPLE : 2 * _SAMPLE])
    effort = None
    if not exact and len(queries) > 4 * _SAMPLE and searcher.cost(None) * len(queries) > searcher.cheap_enough:
        effort = _enough_effort(searcher, calibration, count)
    found = _search_all(searcher, queries, count, effort, "Finding neighbours")
    if effort is None:
        note(f"The {count} nearest neighbours of {counted(len(queries), 'document')} are exact.")
        return found
    rows = np.searchsorted(queries, check)
    recall = _recall(
        Neighbours(found.nearest[rows], found.cosines[rows]), _search_all(searcher, check, count, None, "Checking")
    )
    note(
        f"The {count} nearest neighbours of {counted(len(queries), 'document')} are approximate: their recall is "
        f"{recall:.2f} on a sample of {len(check)}. --exact finds them all, and takes longer."
    )
    return found
