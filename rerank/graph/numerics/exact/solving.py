"""Sums a `Basis` into the flow for each γ, until each column is at its goal. The package's docstring has the method."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rerank.core.compiled import inlined, tight_kernel
from rerank.core.ids import Array
from rerank.core.intrinsics import prefetch
from rerank.core.ragged import starts_of
from rerank.graph.numerics.adjacency import Adjacency, reciprocal
from rerank.graph.numerics.exact.basis import Basis, Matrix, Step

_ROUNDING = 1e-17  # no further step can change a float64
_SINGLE_ROUNDING = 8 * 2.0**-24  # what steps in float32 may get wrong, as a share of the error that they start from
_PILOT_GAMMA = 0.85  # it decides when float32 begins, whichever γ are asked for; larger ones stay in float64


class Rewarded(NamedTuple):
    """Distinct nodes with their rewards, among a number of `candidates`. The others receive nothing."""

    nodes: Array
    rewards: Array
    candidates: int


class _Columns(NamedTuple):
    """Column c is wanted at `nodes[starts[c]:starts[c + 1]]`, where a stored vector times `scales` is a flow.

    Times a vector's norm, `reaches[c]` bounds any one flow there, `later_reaches[c]` the same after one or
    more steps, and `total_reaches[c]` the flows' sum. A mean is over `counts[c]` values.
    """

    starts: Array
    nodes: Array
    scales: Array
    rewards: Array
    reaches: Array
    later_reaches: Array
    total_reaches: Array
    counts: Array


class _Sums(NamedTuple):
    """The solution of x = γ·matrix·x + matrix·r so far. The first two are γ by places; the rest, γ by columns."""

    values: Array
    directions: Array
    peaks: Array
    means: Array
    direction_means: Array
    pivots: Array
    residuals: Array


@inlined
def _largest(values: Array) -> float:
    largest = 0.0
    for value in values:
        largest = max(largest, value)
    return largest


@tight_kernel
def _add_step(
    step: Step, vector: Array, columns: _Columns, gammas: Array, is_open: Array, sums: _Sums, flows: Array
) -> None:
    """Add the newest basis vector to the open sums: one more row in eliminating the steps' tridiagonal system."""
    lanes = len(step.norms)
    for column in range(len(columns.reaches)):
        if not is_open[:, column].any():
            continue
        begin, end = np.uint64(columns.starts[column]), np.uint64(columns.starts[column + 1])
        to_unit = 1 / step.norms[column]
        total = 0.0
        for place in range(begin, end):
            prefetch(vector, columns.nodes[place] * lanes + column)
        for place in range(begin, end):
            flows[place] = vector[np.uint64(columns.nodes[place] * lanes + column)] * columns.scales[place] * to_unit
            total += flows[place]
        mean = total / columns.counts[column]
        for row, gamma in enumerate(gammas):
            if not is_open[row, column]:
                continue
            kept = gamma * step.back[column] / sums.pivots[row, column]
            pivot = 1 - gamma * (step.own[column] + kept * step.back[column])
            length = sums.residuals[row, column] / pivot
            values, directions = sums.values[row], sums.directions[row]
            for place in range(begin, end):
                directions[place] = flows[place] + kept * directions[place]
                values[place] += length * directions[place]
            sums.peaks[row, column] = _largest(values[begin:end])
            sums.direction_means[row, column] = mean + kept * sums.direction_means[row, column]
            sums.means[row, column] += length * sums.direction_means[row, column]
            sums.pivots[row, column] = pivot
            sums.residuals[row, column] = gamma * step.onward[column] * length


class _Solving:
    """One block of columns on its way to the goal."""

    def __init__(self, columns: _Columns, gammas: Sequence[float], goal: float, first_residuals: Array) -> None:
        self._columns = columns
        self._gammas = np.array(gammas, np.float64)
        self._goal = goal
        by_place = (len(gammas), len(columns.nodes))
        by_column = (len(gammas), len(first_residuals))
        residuals = np.tile(first_residuals, (len(gammas), 1))
        self.sums = _Sums(
            values=np.zeros(by_place),
            directions=np.zeros(by_place),
            peaks=np.zeros(by_column),
            means=np.zeros(by_column),
            direction_means=np.zeros(by_column),
            pivots=np.ones(by_column),
            residuals=residuals,
        )
        self._flows = np.empty(len(columns.nodes))
        factors = self._gammas[:, None]
        self._error_of_one = columns.reaches + factors / (1 - factors) * columns.later_reaches  # for a residual of 1
        self._error_of_mean = columns.total_reaches / columns.counts / (1 - factors)
        self._least_residuals = _ROUNDING * residuals

    def is_short_of(self, slack: float = 1.0) -> Array:
        """For each γ and column, whether a value over the mean may be off by more than `slack` times the goal.

        That is the value's own error, plus the mean's error times their ratio; here both are times the mean squared.
        """
        sums = self.sums
        errors = sums.residuals * (self._error_of_one * sums.means + self._error_of_mean * sums.peaks)
        is_near = (sums.means > 0) & (errors <= slack * self._goal * sums.means**2)
        return ~is_near & (sums.residuals > self._least_residuals)

    def step(self, basis: Basis, is_open: Array) -> None:
        basis.advance()
        _add_step(basis.step, basis.before, self._columns, self._gammas, is_open, self.sums, self._flows)

    def finish(self, basis: Basis, is_open: Array) -> Array:
        """Step until the marked sums are at the goal, and return the values."""
        while is_open.any():
            self.step(basis, is_open)
            is_open = is_open & self.is_short_of()
        return self.sums.values


class ExactFlow:
    """The walk along `outgoing`, where a step to j weighs `attraction[j]`. A symmetric one is held as D^−½·A·D^−½."""

    def __init__(self, outgoing: Adjacency, attraction: Array, symmetric: bool) -> None:
        incoming = outgoing if symmetric else outgoing.transposed()
        order = incoming.by_degree(np.arange(incoming.size))
        self._labels = np.argsort(order)
        incoming = incoming.renumbered(order, self._labels)
        sent = outgoing.gather(attraction)[order]
        self._passes_on = sent > 0
        sent[~self._passes_on] = 1
        gains = attraction[order] * reciprocal(sent)
        units = np.sqrt(reciprocal(gains)) if symmetric else sent
        self._reaches = sent / units
        self._matrix = Matrix(incoming.starts, incoming.neighbours, incoming.weights, gains, units, symmetric)
        if incoming.weights is not None:
            self._matrix = self._matrix.folded()
        self._later_reaches = self._reaches * self._matrix.row_norms() if symmetric else self._reaches
        self._single_matrix = self._matrix.in_float32()

    def _columns(self, sources: Sequence[Rewarded]) -> tuple[_Columns, Array]:
        """Return the columns with their largest reward scaled to 1, and each place's factor back to its own size.

        At their own size, the rewards' squares might underflow.
        """
        labelled = [self._labels[source.nodes] for source in sources]
        rewards = [source.rewards * self._passes_on[own] for source, own in zip(sources, labelled, strict=True)]
        reaches = [self._reaches[own] for own in labelled]
        nodes = np.concatenate(labelled)
        lengths = np.array(list(map(len, labelled)))
        sizes = np.repeat([own.max(initial=0) or 1 for own in rewards], lengths)
        columns = _Columns(
            starts=starts_of(lengths),
            nodes=nodes,
            scales=self._reaches[nodes] * self._matrix.units[nodes],
            rewards=np.concatenate(rewards) / sizes,
            reaches=np.array([own.max(initial=0) for own in reaches]),
            later_reaches=np.array([self._later_reaches[own].max(initial=0) for own in labelled]),
            total_reaches=np.array([math.sqrt((own**2).sum()) if self._matrix.symmetric else 1.0 for own in reaches]),
            counts=np.array([source.candidates for source in sources]),
        )
        return columns, sizes

    def received(self, sources: Sequence[Rewarded], gammas: Sequence[float], goal: float) -> list[Array]:
        """For each of up to sixteen sources: γ by its nodes. Over the candidates' mean, each is within `goal`."""
        columns, sizes = self._columns(sources)
        factors = np.array(gammas, np.float64)
        values = np.empty((len(gammas), len(columns.nodes)))
        is_large = factors > _PILOT_GAMMA
        if is_large.any():
            values[is_large] = self._in_doubles(columns, factors[is_large].tolist(), goal)
        if not is_large.all():
            values[~is_large] = self._in_doubles_then_singles(columns, factors[~is_large].tolist(), goal)
        return np.split(np.maximum(values, 0) * factors[:, None] * sizes, columns.starts[1:-1], axis=1)

    def _start(self, columns: _Columns, gammas: Sequence[float], goal: float) -> tuple[Basis, _Solving]:
        counts = np.diff(columns.starts)
        basis = Basis(self._matrix, len(counts))
        values = columns.rewards / columns.scales
        basis.start_after(columns.nodes, np.arange(len(counts)).repeat(counts), values)
        return basis, _Solving(columns, gammas, goal, basis.step.onward[: len(counts)])

    def _in_doubles(self, columns: _Columns, gammas: Sequence[float], goal: float) -> Array:
        basis, solving = self._start(columns, gammas, goal)
        return solving.finish(basis, solving.is_short_of())

    def _in_doubles_then_singles(self, columns: _Columns, gammas: Sequence[float], goal: float) -> Array:
        """Each column changes over at its own step, and waits there for the others. The last row is the pilot's."""
        doubles, solving = self._start(columns, [*gammas, _PILOT_GAMMA], goal)
        singles = Basis(self._single_matrix, len(columns.reaches))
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
        return solving.finish(singles, is_open)[:-1]
