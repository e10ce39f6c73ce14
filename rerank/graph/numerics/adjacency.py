"""Rows of neighbours in compressed form, and the few operations that every method builds on."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rerank.core.errors import InputError
from rerank.core.ids import Array
from rerank.core.ragged import ranges, starts_of
from rerank.core.threads import at_once, ordered_map, thread_count

_PARALLEL_EDGES = 300_000
_MOST_COUNTERS = 4  # each takes 8 bytes a node


def frozen(array: Array) -> Array:
    """Read-only like a stored graph's arrays, so that one compiled version of a kernel serves both."""
    view = array.view()
    view.flags.writeable = False
    return view


def frozen_or_none(array: Array | None) -> Array | None:
    return None if array is None else frozen(np.ascontiguousarray(array, np.float64))


def balanced_blocks(starts: Array, count: int) -> list[tuple[int, int]]:
    """Ranges of rows with about equal numbers of edges; one range if threads would not pay."""
    if starts[-1] < _PARALLEL_EDGES:
        return [(0, len(starts) - 1)]
    cuts = np.searchsorted(starts, np.arange(1, count) * (starts[-1] // count))
    return list(pairwise([0, *cuts.tolist(), len(starts) - 1]))


def _starts_and_cursors(blocks: list[Array], size: int) -> tuple[Array, Array]:
    """For a counting sort of blocks of keys: where each row starts, and where each block's part of it does."""
    from rerank.graph.numerics import kernels

    starts, cursors = np.zeros(size + 1, np.int64), np.zeros((len(blocks), size), np.int64)
    at_once(*(partial(kernels.count_keys, keys, counts) for keys, counts in zip(blocks, cursors, strict=True)))
    kernels.counts_to_cursors(cursors, starts)
    return starts, cursors


class Links(NamedTuple):
    """An adjacency as a kernel takes it. No weights are an empty array, so that one compiled version serves both."""

    starts: Array
    neighbours: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class Adjacency:
    """Node i's neighbours are `neighbours[starts[i]:starts[i + 1]]`. The types are int64, uint32 and float64."""

    starts: Array
    neighbours: Array
    weights: Array | None = None

    @property
    def size(self) -> int:
        return len(self.starts) - 1

    def is_whole(self, size: int) -> bool:
        """Whether stored arrays fit together. Kernels do not check bounds, so nothing else may reach them."""
        starts = self.starts
        if len(starts) != size + 1 or starts[0] != 0 or not 0 < starts[-1] == len(self.neighbours):
            return False
        if self.weights is not None and len(self.weights) != len(self.neighbours):
            return False
        return bool((starts[1:] >= starts[:-1]).all() and self.neighbours.max() < size)

    def for_kernel(self) -> Links:
        return Links(self.starts, self.neighbours, frozen(np.empty(0)) if self.weights is None else self.weights)

    def counts(self) -> Array:
        return np.diff(self.starts)

    def degrees(self) -> Array:
        """Each row's number of neighbours, or its summed weight."""
        if self.weights is None:
            return np.subtract(self.starts[1:], self.starts[:-1], dtype=np.float64)
        return self.gather(np.ones(self.size))

    def rows(self) -> Array:
        """The row of each edge."""
        return np.repeat(np.arange(self.size, dtype=np.int32), self.counts())

    def edges_of(self, nodes: Array) -> tuple[Array, Array]:
        """For all edges of the given rows: the row's place in `nodes`, and the edge's number."""
        counts = self.starts[nodes + 1] - self.starts[nodes]
        return np.arange(len(nodes)).repeat(counts), ranges(self.starts[nodes], counts)

    def by_degree(self, nodes: Array) -> Array:
        """The nodes in an order that makes loops over their rows faster."""
        from rerank.graph.numerics import kernels

        order = np.empty_like(nodes)
        kernels.order_by_degree(nodes, self.starts, order, np.empty(64, np.int64))
        return order

    def renumbered(self, order: Array, labels: Array) -> "Adjacency":
        """The same with node `order[i]` as node i. `labels` is the inverse of `order`."""
        edges, starts = self.edges_of(order)[1], starts_of(self.counts()[order])
        neighbours = labels.astype(np.uint32)[self.neighbours[edges]]
        return Adjacency(
            frozen(starts), frozen(neighbours), None if self.weights is None else frozen(self.weights[edges])
        )

    def reweighted(self, weights: Array | None) -> "Adjacency":
        return Adjacency(self.starts, self.neighbours, frozen_or_none(weights))

    def gather(self, values: Array) -> Array:
        """The matrix times a vector: for each row, the weighted sum of its neighbours' values."""
        from rerank.graph.numerics import kernels

        sums = np.empty(self.size)
        arguments = (self.starts, self.neighbours, self.weights, frozen(values), sums)
        if len(self.neighbours) < _PARALLEL_EDGES:
            kernels.gather(*arguments, 0, self.size)
        else:
            list(ordered_map(lambda block: kernels.gather(*arguments, *block), balanced_blocks(self.starts, 8)))
        return sums

    def transposed(self) -> "Adjacency":
        """The same edges by their other end, with sorted rows. Each block of rows fills its own part of each."""
        from rerank.graph.numerics import kernels

        blocks = balanced_blocks(self.starts, min(thread_count(), _MOST_COUNTERS))
        keys = [self.neighbours[self.starts[begin] : self.starts[end]] for begin, end in blocks]
        starts, cursors = _starts_and_cursors(keys, self.size)
        neighbours = np.empty(len(self.neighbours), np.uint32)
        weights = np.empty(0 if self.weights is None else len(neighbours))
        fill = partial(kernels.transpose, self.starts, self.neighbours, self.weights)
        at_once(*(partial(fill, own, neighbours, weights, *block) for own, block in zip(cursors, blocks, strict=True)))
        return Adjacency(frozen(starts), frozen(neighbours), None if self.weights is None else frozen(weights))

    def to_scipy(self) -> Any:
        from scipy.sparse import csr_array

        data = np.ones(len(self.neighbours)) if self.weights is None else self.weights.copy()
        return csr_array((data, self.neighbours.astype(np.int32), self.starts.copy()), shape=(self.size, self.size))


@dataclass(frozen=True)
class Cleaning:
    """What was dropped in building an adjacency."""

    loops: int = 0
    repeats: int = 0
    conflicts: int = 0
    loops_kept: bool = False


def build_adjacency(
    size: int,
    sources: Array,
    targets: Array,
    weights: Array | None,
    keep_loops: bool = False,
    sum_repeats: bool = False,
) -> tuple[Adjacency, Cleaning]:
    """Rows by source. A repeated edge counts once, at its largest weight, unless `sum_repeats`."""
    from rerank.graph.numerics import kernels

    sources, targets = (frozen(np.ascontiguousarray(end, np.int32).view(np.uint32)) for end in (sources, targets))
    if sum_repeats and weights is None:
        weights = np.ones(len(sources))
    starts, (cursors,) = _starts_and_cursors([sources], size)
    neighbours = np.empty(len(sources), np.uint32)
    placed = np.empty(0 if weights is None else len(sources))
    kernels.bucket(sources, targets, frozen_or_none(weights), cursors, neighbours, placed)
    del cursors  # as long as the graph, and the next step needs the room
    loops, conflicts = kernels.drop_repeats(
        starts,
        neighbours,
        None if weights is None else placed,
        keep_loops,
        sum_repeats,
        np.full(size, -1, np.int64),
    )
    kept = int(starts[-1])
    adjacency = Adjacency(frozen(starts), frozen(neighbours[:kept]), None if weights is None else frozen(placed[:kept]))
    return adjacency, Cleaning(loops, len(sources) - kept - loops, conflicts, keep_loops)


def reciprocal(values: Array) -> Array:
    """1/x, and 0 where x is 0. No x is negative."""
    is_positive = values > 0
    result = np.add(values, ~is_positive, dtype=np.float64)  # a masked division takes twice as long
    with np.errstate(over="ignore"):
        np.divide(is_positive, result, out=result)
    if not (np.isfinite(result).all() and np.isfinite(values).all()):
        raise InputError("the edge weights are too large or too small to normalise", "Rescale them")
    return result
