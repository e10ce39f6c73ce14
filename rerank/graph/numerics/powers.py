"""R − r for R = γPᵀR + r, for many reward vectors and several γ at once, over the whole graph.

Sixteen reward vectors are the columns of one sparse-times-dense product, and every γ sums the same powers of
the matrix with its own coefficients. On a symmetric graph the powers are Chebyshev polynomials, which need a
third as many steps. A column stops on its own error bound, so its values never depend on its companions.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rerank.core.candidates import starts_of
from rerank.core.compiled import aligned_zeros, inlined, kernel
from rerank.core.ids import Array
from rerank.core.intrinsics import LANES, multiply_row
from rerank.graph.numerics.adjacency import Adjacency, Links, reciprocal

_ROUNDING = 1e-17  # no further step can change a float64


class Series(NamedTuple):
    """For each γ and step: the step's coefficient, and the sum of all later ones."""

    coefficients: Array
    tails: Array


class _Columns(NamedTuple):
    """Column c is wanted at `nodes[starts[c]:starts[c + 1]]`. A tail times `sizes[c]` bounds its error there."""

    starts: Array
    nodes: Array
    rewards: Array
    sizes: Array


def _rate(gamma: float, symmetric: bool) -> float:
    """What one more step leaves of the error."""
    return gamma / (1 + math.sqrt(1 - gamma**2)) if symmetric else gamma


def steps_needed(gamma: float, symmetric: bool, accuracy: float) -> int:
    if not gamma:
        return 1
    return math.ceil(math.log(accuracy * (1 - gamma)) / math.log(_rate(gamma, symmetric))) + 2


def make_series(gammas: Sequence[float], symmetric: bool) -> Series:
    """The expansions of γx/(1 − γx)."""
    lasts = [steps_needed(gamma, symmetric, _ROUNDING) for gamma in gammas]
    steps = np.arange(max(lasts) + 1)
    coefficients, tails = np.zeros((2, len(gammas), len(steps)))
    for row, (gamma, last) in enumerate(zip(gammas, lasts, strict=True)):
        rate, root = _rate(gamma, symmetric), math.sqrt(1 - gamma**2)
        coefficients[row] = rate**steps * (2 / root if symmetric else 1)
        tails[row, :last] = coefficients[row, :last] * rate / (1 - rate)
        coefficients[row, 0] = gamma**2 / (root * (1 + root)) if symmetric else 0
    return Series(coefficients, tails)


@inlined
def _multiply(links: Links, current: Array, carry: float, into: Array, lanes: int) -> None:
    """`into` becomes the matrix times `current`, plus `carry` times itself. Both ways round alike."""
    starts, neighbours, weights = links
    for node in range(len(starts) - 1):
        if lanes == LANES:
            multiply_row(current, neighbours, weights, starts[node], starts[node + 1], carry, into, node)
            continue
        total = into[node] * carry
        for edge in range(starts[node], starts[node + 1]):
            total += current[neighbours[edge]] * weights[edge]
        into[node] = total


@kernel
def _sum_powers(
    links: Links, symmetric: bool, series: Series, columns: _Columns, goal: float, vectors: Array, sums: Array
) -> None:
    """Fill `sums` (γ by wanted places). `vectors` has two rows of zeros. A symmetric matrix comes doubled."""
    current, other = vectors[0], vectors[1]
    lanes, count = len(current) // (len(links.starts) - 1), len(columns.sizes)
    for column in range(count):
        for place in range(columns.starts[column], columns.starts[column + 1]):
            current[columns.nodes[place] * lanes + column] = columns.rewards[place]
    is_open = np.ones((len(sums), count), np.bool_)
    for step in range(series.tails.shape[1]):
        for column in range(count):
            begin, end = columns.starts[column], columns.starts[column + 1]
            for gamma in range(len(sums)):
                if not is_open[gamma, column]:
                    continue
                coefficient, own, total = series.coefficients[gamma, step], sums[gamma], 0.0
                for place in range(np.uint64(begin), np.uint64(end)):
                    own[place] += coefficient * current[np.uint64(columns.nodes[place] * lanes + column)]
                    total += own[place]
                error = series.tails[gamma, step] * columns.sizes[column]
                is_open[gamma, column] = error * (end - begin) > goal * max(total, 0.0)
        if not is_open.any():
            return
        _multiply(links, current, -1.0 if symmetric else 0.0, other, lanes)
        if symmetric and step == 0:  # T₁ = x, where every later step has 2x
            other *= 0.5
        current, other = other, current


class Powers:
    """The walk along `outgoing`, ready for products."""

    def __init__(self, outgoing: Adjacency, symmetric: bool) -> None:
        self._symmetric, self._degrees = symmetric, outgoing.degrees()
        incoming = outgoing if symmetric else outgoing.transposed()
        weights = reciprocal(self._degrees)[incoming.neighbours] * (2 if symmetric else 1)
        self._links = incoming.reweighted(weights if incoming.weights is None else weights * incoming.weights)

    def _size(self, nodes: Array, rewards: Array) -> float:
        """A bound on any step's value at the nodes. On a symmetric graph, steps keep the norm of r/√degree."""
        if not self._symmetric:
            return float(rewards.sum())
        degrees = self._degrees[nodes]
        return math.sqrt(degrees.max(initial=0) * float((rewards**2 / np.where(degrees > 0, degrees, 1)).sum()))

    def received(self, wanted: Sequence[tuple[Array, Array]], series: Series, goal: float) -> list[Array]:
        """For up to sixteen pairs of distinct nodes and their rewards: γ by nodes, within `goal` of their mean."""
        nodes = [own for own, _ in wanted]
        rewards = [np.where(self._degrees[own] > 0, given, 0) for own, given in wanted]  # a sink passes nothing on
        columns = _Columns(
            starts_of(np.array([len(own) for own in nodes])),
            np.concatenate(nodes).astype(np.int64),
            np.concatenate(rewards),
            np.array(list(map(self._size, nodes, rewards))),
        )
        lanes = 1 if len(wanted) == 1 else LANES
        vectors = aligned_zeros(2 * self._links.size * lanes, np.float64).reshape(2, -1)
        sums = np.zeros((len(series.tails), len(columns.nodes)))
        _sum_powers(self._links.for_kernel(), self._symmetric, series, columns, goal, vectors, sums)
        return np.split(np.maximum(sums, 0), columns.starts[1:-1], axis=1)
