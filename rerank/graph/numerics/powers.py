"""R − r for R = γPᵀR + r, for many reward vectors and several γ at once, over the whole graph.

Sixteen reward vectors are the columns of one sparse-times-dense product, and every γ sums the same powers of
the matrix with its own coefficients. On a symmetric graph the powers are Chebyshev polynomials, which need a
third as many steps. A column stops on its own error bound, so its values never depend on its companions.

Late steps add little, so they run in float32, at twice the speed. A column that this could spoil is done again.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rerank.core.candidates import starts_of
from rerank.core.compiled import aligned_zeros, inlined, tight_kernel
from rerank.core.ids import Array
from rerank.core.intrinsics import LANES, multiply_row
from rerank.graph.numerics.adjacency import Adjacency, Links, reciprocal

_ROUNDING = 1e-17  # no further step can change a float64
_SINGLE_ROUNDING = 3 * 2.0**-24  # of a float32 step, with what it grows to in the later ones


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


class _Sums(NamedTuple):
    """`values` are γ by wanted places. The others are γ by columns: whether more steps are needed, the mean value,
    and the most that these steps have added to any one place.
    """

    values: Array
    is_open: Array
    means: Array
    added: Array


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


@inlined
def _add_step(
    series: Series, step: int, columns: _Columns, goal: float, current: Array, lanes: int, sums: _Sums
) -> None:
    for column in range(len(columns.sizes)):
        begin, end = columns.starts[column], columns.starts[column + 1]
        for gamma in range(len(sums.values)):
            if not sums.is_open[gamma, column]:
                continue
            coefficient, own, total, largest = series.coefficients[gamma, step], sums.values[gamma], 0.0, 0.0
            for place in range(np.uint64(begin), np.uint64(end)):
                term = coefficient * current[np.uint64(columns.nodes[place] * lanes + column)]
                own[place] += term
                total += own[place]
                largest = max(largest, abs(term))
            mean = max(total, 0.0) / max(end - begin, 1)
            sums.means[gamma, column] = mean
            sums.added[gamma, column] += largest
            sums.is_open[gamma, column] = series.tails[gamma, step] * columns.sizes[column] > goal * mean


@tight_kernel
def _sum_powers(
    links: Links,
    carry: float,
    series: Series,
    steps: Array,
    columns: _Columns,
    goal: float,
    vectors: Array,
    sums: _Sums,
) -> None:
    """`vectors` has the powers of the even and of the odd steps. A symmetric matrix comes doubled, with carry -1."""
    lanes = vectors.shape[1] // (len(links.starts) - 1)
    for step in steps:
        current, other = vectors[step % 2], vectors[1 - step % 2]
        _add_step(series, step, columns, goal, current, lanes, sums)
        if not sums.is_open.any():
            return
        _multiply(links, current, carry, other, lanes)
        if carry and step == 0:  # T₁ = x, where every later step has 2x
            for place in range(len(other)):
                other[place] /= 2


class Powers:
    """The walk along `outgoing`, ready for products."""

    def __init__(self, outgoing: Adjacency, symmetric: bool) -> None:
        self._symmetric, self._degrees = symmetric, outgoing.degrees()
        incoming = outgoing if symmetric else outgoing.transposed()
        weights = reciprocal(self._degrees)[incoming.neighbours] * (2 if symmetric else 1)
        self._links = incoming.reweighted(
            weights if incoming.weights is None else weights * incoming.weights
        ).for_kernel()
        self._single_links = self._links._replace(weights=self._links.weights.astype(np.float32))
        # The same for every γ and column, so that none depends on another. It suits a γ of up to 0.85.
        self._double_steps = 15 if symmetric else 50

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
        sums = self._sums(columns, series, goal, self._double_steps)
        is_spoilt = sums.added * _SINGLE_ROUNDING > goal * sums.means
        values = sums.values
        if is_spoilt.any():
            again = self._sums(columns, series, goal, series.tails.shape[1])
            values = np.where(is_spoilt.repeat(np.diff(columns.starts), axis=1), again.values, values)
        return np.split(np.maximum(values, 0), columns.starts[1:-1], axis=1)

    def _sums(self, columns: _Columns, series: Series, goal: float, double_steps: int) -> _Sums:
        """Its `added` counts only the steps in float32."""
        count, (gammas, length) = len(columns.sizes), series.tails.shape
        lanes, carry, steps = 1 if count == 1 else LANES, -float(self._symmetric), np.arange(length)
        shape = (gammas, count)
        sums = _Sums(np.zeros((gammas, len(columns.nodes))), np.ones(shape, bool), np.zeros(shape), np.zeros(shape))
        vectors = aligned_zeros(2 * len(self._degrees) * lanes, np.float64).reshape(2, -1)
        vectors[0, columns.nodes * lanes + np.arange(count).repeat(np.diff(columns.starts))] = columns.rewards
        _sum_powers(self._links, carry, series, steps[:double_steps], columns, goal, vectors, sums)
        sums.added[:] = 0
        if sums.is_open.any():
            singles = aligned_zeros(vectors.size, np.float32).reshape(2, -1)
            singles[:] = vectors
            _sum_powers(
                self._single_links, np.float32(carry), series, steps[double_steps:], columns, goal, singles, sums
            )
        return sums
