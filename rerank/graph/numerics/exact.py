"""R − r for R = γPᵀR + r, for many reward vectors and several γ at once, over the whole graph.

Every γ sums the same vectors of a `Basis` with its own coefficients. On a symmetric graph that is the method of
conjugate gradients, and otherwise the power series. A column stops on a bound from its own residual, so its values
never depend on its companions. Once it is so near that rounding cannot matter, it goes on in float32, which is faster.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rerank.core.candidates import starts_of
from rerank.core.compiled import tight_kernel
from rerank.core.ids import Array
from rerank.graph.numerics.adjacency import Adjacency, reciprocal
from rerank.graph.numerics.basis import Basis, Step

_ROUNDING = 1e-17  # no further step can change a float64
_SINGLE_ROUNDING = 8 * 2.0**-24  # what steps in float32 may get wrong, as a share of the error that they start from
_PILOT_GAMMA = 0.85  # it decides when float32 begins, whichever γ are asked for; larger ones stay in float64


class _Columns(NamedTuple):
    """Column c is wanted at `nodes[starts[c]:starts[c + 1]]`, where a vector times `scales` is a flow."""

    starts: Array
    nodes: Array
    scales: Array
    rewards: Array


class _Sums(NamedTuple):
    """The solution of x = γ·matrix·x + matrix·r so far. The first two are γ by places; the rest, γ by columns."""

    values: Array
    directions: Array
    pivots: Array
    residuals: Array
    means: Array


def steps_needed(gamma: float, symmetric: bool, accuracy: float) -> int:
    """At worst."""
    if not gamma:
        return 1
    rate = gamma / (1 + math.sqrt(1 - gamma**2)) if symmetric else gamma
    return math.ceil(math.log(accuracy * (1 - gamma)) / math.log(rate)) + 2


@tight_kernel
def _add_step(step: Step, vector: Array, columns: _Columns, gammas: Array, is_open: Array, sums: _Sums) -> None:
    """One more row in the elimination of the small tridiagonal system that the steps make."""
    lanes = len(step.norms)
    for column in range(len(columns.starts) - 1):
        begin, end = columns.starts[column], columns.starts[column + 1]
        for row, gamma in enumerate(gammas):
            if not is_open[row, column]:
                continue
            kept = gamma * step.back[column] / sums.pivots[row, column]
            pivot = 1 - gamma * (step.own[column] + kept * step.back[column])
            length, to_unit = sums.residuals[row, column] / pivot, 1 / step.norms[column]
            values, directions, total = sums.values[row], sums.directions[row], 0.0
            for place in range(np.uint64(begin), np.uint64(end)):
                flow = vector[np.uint64(columns.nodes[place] * lanes + column)] * columns.scales[place]
                directions[place] = flow * to_unit + kept * directions[place]
                values[place] += length * directions[place]
                total += values[place]
            sums.pivots[row, column] = pivot
            sums.residuals[row, column] = gamma * step.onward[column] * length
            sums.means[row, column] = total / max(end - begin, 1)


class _Solving:
    """One block of columns on its way to the goal."""

    def __init__(self, columns: _Columns, gammas: Sequence[float], goal: float, first_residuals: Array) -> None:
        self._columns, self._gammas, self._goal = columns, np.array(gammas, np.float64), goal
        places, shape = (len(gammas), len(columns.nodes)), (len(gammas), len(first_residuals))
        residuals = np.tile(first_residuals, (len(gammas), 1))
        self.sums = _Sums(np.zeros(places), np.zeros(places), np.ones(shape), residuals, np.zeros(shape))
        largest_scales = [own.max(initial=0) for own in np.split(columns.scales, columns.starts[1:-1])]
        self._error_of_residual = np.outer(1 / (1 - self._gammas), largest_scales)
        self._least_error = _ROUNDING * residuals * self._error_of_residual

    def is_short_of(self, slack: float = 1.0) -> Array:
        """For each γ and column, whether the error may be above `slack` times the goal."""
        errors = self.sums.residuals * self._error_of_residual
        return (errors > slack * self._goal * self.sums.means) & (errors > self._least_error)

    def step(self, basis: Basis, is_open: Array) -> None:
        basis.advance()
        _add_step(basis.step, basis.before, self._columns, self._gammas, is_open, self.sums)


class ExactFlow:
    """The walk along `outgoing`, ready for products. A symmetric one is held as D^−½·A·D^−½."""

    def __init__(self, outgoing: Adjacency, symmetric: bool) -> None:
        self._symmetric, degrees = symmetric, outgoing.degrees()
        incoming = outgoing if symmetric else outgoing.transposed()
        self._passes_on = degrees > 0
        self._scales = np.sqrt(degrees / degrees.max()) if symmetric else np.ones(len(degrees))
        weights = (reciprocal(degrees) * self._scales)[incoming.neighbours]
        if incoming.weights is not None:
            weights *= incoming.weights
        weights *= np.repeat(reciprocal(self._scales), incoming.counts())
        self._links = incoming.reweighted(weights).for_kernel()
        self._single_links = self._links._replace(weights=weights.astype(np.float32))

    def received(self, wanted: Sequence[tuple[Array, Array]], gammas: Sequence[float], goal: float) -> list[Array]:
        """For up to sixteen pairs of distinct nodes and their rewards: γ by nodes, within `goal` of their mean."""
        nodes = np.concatenate([own for own, _ in wanted]).astype(np.int64)
        rewards = np.concatenate([given for _, given in wanted]) * self._passes_on[nodes]
        columns = _Columns(starts_of(np.array([len(own) for own, _ in wanted])), nodes, self._scales[nodes], rewards)
        factors = np.array(gammas, np.float64)
        values, is_large = np.empty((len(gammas), len(nodes))), factors > _PILOT_GAMMA
        if is_large.any():
            values[is_large] = self._in_doubles(columns, factors[is_large].tolist(), goal)
        if not is_large.all():
            values[~is_large] = self._in_doubles_then_singles(columns, factors[~is_large].tolist(), goal)
        return np.split(np.maximum(values, 0) * factors[:, None], columns.starts[1:-1], axis=1)

    def _start(self, columns: _Columns, gammas: Sequence[float], goal: float) -> tuple[Basis, _Solving]:
        counts = np.diff(columns.starts)
        basis = Basis(self._links, self._symmetric, len(counts))
        values = columns.rewards * reciprocal(columns.scales)
        basis.start_after(columns.nodes, np.arange(len(counts)).repeat(counts), values)
        return basis, _Solving(columns, gammas, goal, basis.step.onward[: len(counts)])

    def _in_doubles(self, columns: _Columns, gammas: Sequence[float], goal: float) -> Array:
        basis, solving = self._start(columns, gammas, goal)
        is_open = solving.is_short_of()
        while is_open.any():
            solving.step(basis, is_open)
            is_open &= solving.is_short_of()
        return solving.sums.values

    def _in_doubles_then_singles(self, columns: _Columns, gammas: Sequence[float], goal: float) -> Array:
        """Each column changes over at its own step, and waits there for the others. The last row is the pilot's."""
        doubles, solving = self._start(columns, [*gammas, _PILOT_GAMMA], goal)
        singles = Basis(self._single_links, self._symmetric, len(columns.starts) - 1)
        is_open = solving.is_short_of()
        in_doubles = is_open[-1].copy()
        while (is_open[:-1] & in_doubles).any():
            solving.step(doubles, is_open & in_doubles)
            is_open &= solving.is_short_of()
            is_near = in_doubles & ~solving.is_short_of(1 / _SINGLE_ROUNDING)[-1]
            if is_near.any():
                singles.take_over(doubles, np.flatnonzero(is_near))
                in_doubles &= ~is_near
        is_open[-1] = False
        while is_open.any():
            solving.step(singles, is_open)
            is_open &= solving.is_short_of()
        return solving.sums.values[:-1]
