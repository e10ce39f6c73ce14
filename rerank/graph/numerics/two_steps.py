"""The documents within two steps of each, in a graph of nearest neighbours that is not yet right."""

import numpy as np

from rerank.core.compiled import inlined, kernel
from rerank.core.ids import Array

_MOST_FOLLOWED = 8  # of a document's nearest, and of those that found it
_MOST_PASSED_ON = 16  # of each of their nearest
_SEEN_SLOTS = 4096


@inlined
def insert(nearest: Array, cosines: Array, other: int, cosine: float) -> None:
    """Keep a list of neighbours in order: by cosine, then by the documents' own order."""
    place = len(nearest)
    while place > 0 and (cosine > cosines[place - 1] or (cosine == cosines[place - 1] and other < nearest[place - 1])):
        if place < len(nearest):
            nearest[place], cosines[place] = nearest[place - 1], cosines[place - 1]
        place -= 1
    if place < len(nearest):
        nearest[place], cosines[place] = other, cosine


@kernel
def _fill_finders(queries: Array, nearest: Array, cosines: Array, finders: Array, closeness: Array) -> None:
    for row in range(len(queries)):
        for place in range(nearest.shape[1]):
            if cosines[row, place] > 0:
                found = nearest[row, place]
                insert(finders[found], closeness[found], queries[row], cosines[row, place])


@inlined
def _add_new(others: Array, seen: Array, candidates: Array, begin: int, end: int) -> int:
    """`seen` has the place of the last candidate with each hash. Only after a clash is the list searched."""
    for other in others:
        if other < 0:
            continue
        slot = other & (_SEEN_SLOTS - 1)
        place = seen[slot]
        while place >= begin and candidates[place] != other:
            place -= 1
        if place < begin:
            seen[slot] = end
            candidates[end] = other
            end += 1
    return end


@kernel
def _collect(nearest: Array, finders: Array, queries: Array, seen: Array, starts: Array, candidates: Array) -> None:
    for row in range(len(queries)):
        begin = end = starts[row]
        for near in (nearest[queries[row]], finders[queries[row]]):
            end = _add_new(near, seen, candidates, begin, end)
            for other in near[:_MOST_FOLLOWED]:
                if other >= 0:
                    end = _add_new(nearest[other, :_MOST_PASSED_ON], seen, candidates, begin, end)
        starts[row + 1] = end


class TwoSteps:
    """Row i of `nearest` and `cosines` belongs to `queries[i]`. They are copied, and so may change afterwards."""

    def __init__(self, size: int, queries: Array, nearest: Array, cosines: Array) -> None:
        self._nearest = np.full((size, nearest.shape[1]), -1, np.int32)
        self._nearest[queries] = np.where(cosines > 0, nearest, -1)
        self._finders = np.full((size, 2 * _MOST_FOLLOWED), -1, np.int32)
        _fill_finders(queries, nearest, cosines, self._finders, np.zeros(self._finders.shape, np.float32))

    def of(self, queries: Array) -> tuple[Array, Array]:
        """Where each query's distinct candidates start, and those candidates."""
        most = self._nearest.shape[1] + self._finders.shape[1] + 2 * _MOST_FOLLOWED * _MOST_PASSED_ON
        starts = np.zeros(len(queries) + 1, np.int64)
        candidates = np.empty(most * len(queries), np.uint32)
        _collect(self._nearest, self._finders, queries, np.full(_SEEN_SLOTS, -1), starts, candidates)
        return starts, candidates
