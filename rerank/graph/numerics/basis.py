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

    v is stored at the norm `norms`, and the next at `onward`: the 2-norm on a symmetric matrix, else the 1-norm.
    """

    norms: Array
    back: Array
    own: Array
    onward: Array


class _Scratch(NamedTuple):
    """`carries` has a value for each column, and the others one for each place of a tile."""

    carries: Array
    shares: Array
    scales: Array
    partial_sums: Array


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
def _advance(
    links: Links, latest: Array, before: Array, symmetric: bool, is_lanczos: bool, step: Step, scratch: _Scratch
) -> None:
    """Write the next vectors over those `before`, and move `step` on."""
    lanes = len(step.norms)
    for lane in range(lanes):
        norm, norm_before = step.onward[lane], step.norms[lane]
        follows = is_lanczos and norm_before > 0
        step.norms[lane], step.back[lane] = norm, norm if follows else 0.0
        scratch.carries[lane] = -norm * norm / norm_before if follows else 0.0
    _multiply(links, latest, scratch.carries, before, scratch.partial_sums, step.own)
    for lane in range(lanes):
        scale = 1 / step.norms[lane] if step.norms[lane] > 0 else 0.0
        step.own[lane] = step.own[lane] * scale * scale if is_lanczos else 0.0
        for place in range(lane, len(scratch.shares), lanes):
            scratch.shares[place], scratch.scales[place] = step.own[lane], scale
    _subtract(latest, scratch.shares, scratch.scales, before, symmetric, scratch.partial_sums, step.onward)
    if symmetric:
        for lane in range(lanes):
            step.onward[lane] = np.sqrt(step.onward[lane])


@tight_kernel
def _copy_where(wanted: Array, vector: Array, into: Array) -> None:
    size = len(wanted)
    for tile in range(len(into) // size):
        new, old = _tile(into, tile, size), _tile(vector, tile, size)
        for place in range(size):
            if wanted[place]:
                new[place] = old[place]


class Basis:
    """The two latest vectors of each column, in the number type of the links' weights. Node i's are at i × `lanes`.

    `step` is about the vectors `before`, and leads to the `latest`.
    """

    def __init__(self, links: Links, symmetric: bool, columns: int) -> None:
        self._links, self._symmetric = links, symmetric
        self.lanes = 1 if columns == 1 else LANES
        kind, tile, tiles = links.weights.dtype.type, _TILE * self.lanes, -(-(len(links.starts) - 1) // _TILE)
        self.latest, self.before = aligned_zeros(tiles * tile, kind), aligned_zeros(tiles * tile, kind)
        self.step = Step(*np.zeros((4, self.lanes)))
        self._scratch = _Scratch(np.empty(self.lanes, kind), np.empty(tile, kind), np.empty(tile, kind), np.empty(tile))

    def start_after(self, nodes: Array, columns: Array, values: Array) -> None:
        """Start from the matrix times the given vectors."""
        self.latest[nodes * self.lanes + columns] = values
        self.step.onward[:] = 1
        self._advance(is_lanczos=False)
        self.step.norms[:] = 0  # the given vectors are no part of the basis

    def advance(self) -> None:
        self._advance(self._symmetric)

    def _advance(self, is_lanczos: bool) -> None:
        _advance(self._links, self.latest, self.before, self._symmetric, is_lanczos, self.step, self._scratch)
        self.latest, self.before = self.before, self.latest

    def take_over(self, other: "Basis", columns: Array) -> None:
        """Go on with those columns of another basis, from where they are now."""
        wanted = np.zeros((_TILE, self.lanes), bool)
        wanted[:, columns] = True
        _copy_where(wanted.ravel(), other.latest, self.latest)
        _copy_where(wanted.ravel(), other.before, self.before)
        for own, theirs in zip(self.step, other.step, strict=True):
            own[columns] = theirs[columns]
