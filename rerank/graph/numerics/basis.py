"""Vectors that span the powers of a matrix on a start vector, for sixteen start vectors in one product.

On a symmetric matrix they are Lanczos vectors, each at right angles to those before. Otherwise they are the powers
themselves. Every sum is made in the same order for one column as for sixteen, so companions change nothing.
"""

from typing import NamedTuple

import numpy as np

from rerank.core.compiled import aligned_zeros, inlined, tight_kernel
from rerank.core.ids import Array
from rerank.core.intrinsics import LANES, multiply_row
from rerank.graph.numerics.adjacency import Links

_TILE = 16  # nodes whose columns are handled as one flat stretch, which the compiler vectorises


class Step(NamedTuple):
    """For each column's vector v at norm 1: matrix × v = `back` × the v before + `own` × v + `onward` × the next.

    `norms` are those of the stored vectors, by the 2-norm on a symmetric matrix and the 1-norm otherwise.
    """

    norms: Array
    back: Array
    own: Array
    onward: Array


@inlined
def _tile(vector: Array, number: int, size: int) -> Array:
    return vector[number * size : (number + 1) * size]


@inlined
def _add_up(partial_sums: Array, totals: Array) -> None:
    totals[:] = 0
    for place in range(len(partial_sums)):
        totals[place % len(totals)] += partial_sums[place]


@tight_kernel
def _multiply(links: Links, current: Array, carries: Array, into: Array, partial_sums: Array, dots: Array) -> None:
    """`into` becomes the matrix times `current`, plus `carries` times itself. `dots` gets that times `current`."""
    starts, neighbours, weights = links
    size = len(partial_sums)
    partial_sums[:] = 0
    for tile in range(len(into) // size):
        for node in range(tile * _TILE, min((tile + 1) * _TILE, len(starts) - 1)):
            if len(carries) == LANES:
                multiply_row(current, neighbours, weights, starts[node], starts[node + 1], carries, into, node)
                continue
            total = into[node] * carries[0]
            for edge in range(starts[node], starts[node + 1]):
                total += current[neighbours[edge]] * weights[edge]
            into[node] = total
        new, old = _tile(into, tile, size), _tile(current, tile, size)
        for place in range(size):
            partial_sums[place] += new[place] * old[place]
    _add_up(partial_sums, dots)


@tight_kernel
def _subtract(
    current: Array, shares: Array, scales: Array, into: Array, squared: bool, partial_sums: Array, totals: Array
) -> None:
    """`into` becomes (itself − `shares` × `current`) × `scales`. `totals` sums its values or their squares."""
    size = len(partial_sums)
    partial_sums[:] = 0
    for tile in range(len(into) // size):
        new, old = _tile(into, tile, size), _tile(current, tile, size)
        for place in range(size):
            value = (new[place] - shares[place] * old[place]) * scales[place]
            new[place] = value
            partial_sums[place] += value * value if squared else value
    _add_up(partial_sums, totals)


@tight_kernel
def _copy_where(wanted: Array, vector: Array, into: Array) -> None:
    size = len(wanted)
    for tile in range(len(into) // size):
        new, old = _tile(into, tile, size), _tile(vector, tile, size)
        for place in range(size):
            if wanted[place]:
                new[place] = old[place]


def _inverse(values: Array) -> Array:
    return np.divide(1.0, values, out=np.zeros(len(values)), where=values > 0)


class Basis:
    """The two latest vectors of each column, in the number type of the links' weights. Node i's are at i × `lanes`."""

    def __init__(self, links: Links, symmetric: bool, columns: int) -> None:
        self._links, self._symmetric, self._type = links, symmetric, links.weights.dtype.type
        self.lanes = 1 if columns == 1 else LANES
        self._lane_of_place = np.arange(_TILE * self.lanes) % self.lanes
        self._partial_sums = aligned_zeros(_TILE * self.lanes, np.float64)
        tiles = -(-(len(links.starts) - 1) // _TILE)
        self.latest, self.before = (aligned_zeros(tiles * _TILE * self.lanes, self._type) for _ in range(2))
        self.norms, self._norms_before = np.ones(self.lanes), np.zeros(self.lanes)

    def _on_tile(self, values: Array) -> Array:
        return values.astype(self._type)[self._lane_of_place]

    def start_after(self, nodes: Array, columns: Array, values: Array) -> None:
        """Start from the matrix times the given vectors."""
        self.latest[nodes * self.lanes + columns] = values
        self._advance(is_lanczos=False)
        self._norms_before[:] = 0

    def advance(self) -> Step:
        """Make the next vectors. The step is about those that were the latest, and are now `before`."""
        return self._advance(self._symmetric)

    def _advance(self, is_lanczos: bool) -> Step:
        norms, scales = self.norms, _inverse(self.norms)
        back = np.where(is_lanczos & (self._norms_before > 0), norms, 0.0)
        carries = (-back * norms * _inverse(self._norms_before)).astype(self._type)
        dots, totals = np.empty((2, self.lanes))
        _multiply(self._links, self.latest, carries, self.before, self._partial_sums, dots)
        own = dots * scales * scales * is_lanczos
        factors = self._on_tile(own), self._on_tile(scales)
        _subtract(self.latest, *factors, self.before, self._symmetric, self._partial_sums, totals)
        self.latest, self.before = self.before, self.latest
        self.norms, self._norms_before = np.sqrt(totals) if self._symmetric else totals, norms
        return Step(norms, back, own, self.norms)

    def take_over(self, other: "Basis", lanes: Array) -> None:
        """Go on with the marked columns of another basis, from where they are now."""
        _copy_where(lanes[self._lane_of_place], other.latest, self.latest)
        _copy_where(lanes[self._lane_of_place], other.before, self.before)
        self.norms[lanes], self._norms_before[lanes] = other.norms[lanes], other._norms_before[lanes]
