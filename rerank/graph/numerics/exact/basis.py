"""Vectors that span the powers of a matrix on a start vector, for sixteen start vectors in one product.

On a symmetric matrix they are Lanczos vectors, each at right angles to those before. Otherwise they are the powers
themselves. Each column has its own lane in the arithmetic, so companions change nothing.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from rerank.core.compiled import aligned_zeros, inlined, tight_kernel
from rerank.core.ids import Array
from rerank.core.intrinsics import LANES
from rerank.graph.numerics.exact.lanes import in_type_of, load_row, prefetch_row, store_row, zero_row
from rerank.graph.numerics.kernels import ahead_of

_PIECE = np.uint64(32)  # edges summed in one go; in float32, the error of a hub's many equal terms would pile up

Lanes: TypeAlias = tuple[int, ...]


class Matrix(NamedTuple):
    """It takes a stored vector to `gains` times each row's weighted sum. A stored vector times `units` is the true one.

    These two factors spare a graph without weights a number for each edge.
    """

    starts: Array
    neighbours: Array
    weights: Array | None
    gains: Array
    units: Array
    symmetric: bool

    def in_float32(self) -> "Matrix":
        weights = None if self.weights is None else self.weights.astype(np.float32)
        return self._replace(weights=weights, gains=self.gains.astype(np.float32), units=self.units.astype(np.float32))

    def _entries(self) -> Array:
        entries = np.repeat(self.gains * self.units, np.diff(self.starts))
        if self.weights is not None:
            entries *= self.weights
        return entries / self.units[self.neighbours]

    def row_norms(self) -> Array:
        rows = np.repeat(np.arange(len(self.units)), np.diff(self.starts))
        return np.sqrt(np.bincount(rows, self._entries() ** 2, len(self.units)))

    def folded(self) -> "Matrix":
        """The same with both factors in the weights. These are then at most 1, which float32 can hold."""
        ones = np.ones(len(self.units))
        return self._replace(weights=self._entries(), gains=ones, units=ones)


class Step(NamedTuple):
    """For each column's vector v at norm 1: matrix × v = `back` × the v before + `own` × v + `onward` × the next.

    v is stored at the norm `norms`, and the next at `onward`: the 2-norm on a symmetric matrix, else the 1-norm.
    """

    norms: Array
    back: Array
    own: Array
    onward: Array


@inlined
def _sum_piece(
    neighbours: Array, weights: Array | None, current: Array, begin: np.uint64, end: np.uint64, lanes: Lanes
) -> Any:
    total, ahead = zero_row(current, lanes), ahead_of(end, neighbours)
    for edge in range(begin, end):
        prefetch_row(current, neighbours[edge + ahead], lanes)
        sent = load_row(current, neighbours[edge], lanes)
        total += sent if weights is None else sent * weights[edge]
    return total


@tight_kernel
def _multiply(
    matrix: Matrix, weights: Array | None, current: Array, into: Array, carries: Array, dots: Array, lanes: Lanes
) -> None:
    """`into` becomes the matrix times `current`, plus `carries` times itself. `dots` gets that times `current`."""
    starts, neighbours = matrix.starts, matrix.neighbours
    carry, dot = load_row(carries, 0, lanes), zero_row(current, lanes)
    for node in range(np.uint64(len(matrix.gains))):
        begin, end = np.uint64(starts[node]), np.uint64(starts[node + np.uint64(1)])
        if end - begin <= _PIECE:
            total = _sum_piece(neighbours, weights, current, begin, end, lanes)
        else:
            in_doubles = zero_row(dots, lanes)
            for first in range(begin, end, _PIECE):
                in_doubles += _sum_piece(neighbours, weights, current, first, min(first + _PIECE, end), lanes)
            total = in_type_of(current, in_doubles)
        new, unit = total * matrix.gains[node] + load_row(into, node, lanes) * carry, matrix.units[node]
        store_row(into, node, new)
        dot += new * unit * (load_row(current, node, lanes) * unit)
    store_row(dots, 0, dot)


@tight_kernel
def _combine(
    matrix: Matrix, current: Array, into: Array, shares: Array, scales: Array, totals: Array, lanes: Lanes
) -> None:
    """`into` becomes (itself + `shares` × `current`) × `scales`. `totals` sums its values or their squares."""
    share, scale, total = load_row(shares, 0, lanes), load_row(scales, 0, lanes), zero_row(into, lanes)
    for node in range(np.uint64(len(matrix.units))):
        new = (load_row(into, node, lanes) + load_row(current, node, lanes) * share) * scale
        store_row(into, node, new)
        value = new * matrix.units[node]
        total += value * value if matrix.symmetric else value
    store_row(totals, 0, total)


@tight_kernel
def _advance(
    matrix: Matrix,
    weights: Array | None,
    latest: Array,
    before: Array,
    is_lanczos: bool,
    step: Step,
    factors: Array,
    lanes: Lanes,
) -> None:
    """Write the next vectors over those `before`, and move `step` on. `factors` is room for three rows.

    The matrix's `weights` come apart, since numba drops the test for None only on an argument.
    """
    carries, shares, scales = factors[0], factors[1], factors[2]
    for lane in lanes:
        norm, norm_before = step.onward[lane], step.norms[lane]
        follows = is_lanczos and norm_before > 0
        step.norms[lane], step.back[lane] = norm, norm if follows else 0.0
        carries[lane] = -norm * norm / norm_before if follows else 0.0
    _multiply(matrix, weights, latest, before, carries, step.own, lanes)
    for lane in lanes:
        scale = 1 / step.norms[lane] if step.norms[lane] > 0 else 0.0
        step.own[lane] = step.own[lane] * scale * scale if is_lanczos else 0.0
        shares[lane], scales[lane] = -step.own[lane], scale
    _combine(matrix, latest, before, shares, scales, step.onward, lanes)
    if matrix.symmetric:
        for lane in lanes:
            step.onward[lane] = np.sqrt(step.onward[lane])


@tight_kernel
def _blend(kept: Array, taken: Array, vector: Array, into: Array, lanes: Lanes) -> None:
    """`into` becomes `kept` × itself + `taken` × `vector`."""
    keep, take = load_row(kept, 0, lanes), load_row(taken, 0, lanes)
    for node in range(len(into) // len(lanes)):
        store_row(into, node, load_row(into, node, lanes) * keep + load_row(vector, node, lanes) * take)


class Basis:
    """The two latest vectors of each column, in the matrix's number type. `step` leads from `before` to `latest`."""

    def __init__(self, matrix: Matrix, columns: int) -> None:
        self._matrix, self.lanes = matrix, tuple(range(1 if columns == 1 else LANES))
        size, kind = len(matrix.units) * len(self.lanes), matrix.units.dtype.type
        self.latest, self.before = aligned_zeros(size, kind), aligned_zeros(size, kind)
        self.step = Step(*np.zeros((4, len(self.lanes))))
        self._factors: Array = np.empty((3, len(self.lanes)), kind)

    def start_after(self, nodes: Array, columns: Array, values: Array) -> None:
        """Start from the matrix times the given vectors."""
        self.latest[nodes * len(self.lanes) + columns] = values
        self.step.onward[:] = 1
        self._advance(is_lanczos=False)
        self.step.norms[:] = 0  # the given vectors are no part of the basis

    def advance(self) -> None:
        self._advance(self._matrix.symmetric)

    def _advance(self, is_lanczos: bool) -> None:
        matrix = self._matrix
        _advance(matrix, matrix.weights, self.latest, self.before, is_lanczos, self.step, self._factors, self.lanes)
        self.latest, self.before = self.before, self.latest

    def take_over(self, other: "Basis", columns: Array) -> None:
        """Go on with those columns of another basis, from where they are now."""
        kept, taken = np.ones(len(self.lanes)), np.zeros(len(self.lanes))
        kept[columns], taken[columns] = 0, 1
        _blend(kept, taken, other.latest, self.latest, self.lanes)
        taken[columns] /= other.step.norms[columns]  # the first vector has the rewards' size, which may not fit
        _blend(kept, taken, other.before, self.before, self.lanes)
        self.step.norms[columns], self.step.onward[columns] = 1, other.step.onward[columns]
