"""The one solver, for x = γ·Pᵀx + r."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from rerank.core.errors import ConvergenceError, InputError, check_range
from rerank.core.ids import Array
from rerank.core.threads import at_once, ordered_map, thread_count
from rerank.graph.numerics.adjacency import Adjacency, balanced_blocks, frozen, frozen_or_none
from rerank.graph.walk import Walk

# Fixed, not one for each core: the blocks shape the arithmetic, and results must not depend on the machine.
_BLOCKS = 2
_MANY_BLOCKS, _MANY_EDGES = 8, 50_000_000
_CYCLE = 5  # sweeps between extrapolations
_SLOW_FACTOR = 30  # a slow row moves this many times the mean
_SLOW_DEGREE = 1000  # and has at most this many in-links


@dataclass(frozen=True, eq=False)
class Schedule:
    """Only nodes that both receive and send are iterated: a source is constant, and nothing depends on a sink.

    Row i of `rows` is node `order[i]`. Its neighbours index a state vector: first a snapshot of all
    nodes by `labels`, then the iterated nodes' live values. A block reads its own live values and the
    others' snapshots, so blocks can run at once in any timing.
    """

    order: Array
    labels: Array
    rows: Adjacency
    blocks: list[tuple[int, int]]


def make_schedule(incoming: Adjacency, sends: Array) -> Schedule:
    from rerank.graph.numerics import kernels

    iterated = sends & (incoming.starts[1:] > incoming.starts[:-1])
    order = incoming.by_degree(np.flatnonzero(iterated))
    labels, starts = np.empty(incoming.size, np.uint32), np.zeros(len(order) + 1, np.int64)
    kernels.label_nodes(order, iterated, incoming.starts, labels, starts)
    blocks = balanced_blocks(starts, _BLOCKS if starts[-1] < _MANY_EDGES else _MANY_BLOCKS)
    neighbours = np.empty(starts[-1], np.uint32)
    arguments = (incoming.starts, incoming.neighbours, order, labels, starts, neighbours)
    list(ordered_map(lambda block: kernels.relabel_block(*arguments, *block), blocks))
    return Schedule(order, labels, Adjacency(frozen(starts), frozen(neighbours)), blocks)


@dataclass(frozen=True, eq=False)
class Solution:
    """`error` is the L1 error as a share of the total: a true bound, unless `estimated`.

    `approximation` is for a method that stopped short of its tolerance: how far its values may be off on average.
    `complete` says that a query-dependent method's values also hold for documents that the graph lacks.
    """

    values: Array
    iterations: int = 0
    error: float | None = None
    estimated: bool = False
    approximation: float = 0.0
    complete: bool = False

    def describe(self) -> str:
        if self.error is None:
            return f"{self.iterations} iterations, as asked" if self.iterations else "exact"
        error = f"{'estimated error' if self.estimated else 'error bound'} {self.error:.1e}"
        return f"{self.iterations} iterations, {error}" if self.iterations else error


def error_bound(gamma: float, change: float, total: float) -> float:
    """The stopping rule of both engines: after a pass that changed x by Δ, ‖x − x*‖₁ ≤ γ/(1−γ)·‖Δ‖₁."""
    return gamma / (1 - gamma) * change / total


def estimated_error(changes: list[float]) -> float:
    """For eigenvector iterations, which have no bound: the rest of the geometric series of changes."""
    if changes[-1] < 1e-15:
        return changes[-1]
    span = min(len(changes) - 1, 10)
    ratio = (changes[-1] / changes[-1 - span]) ** (1 / span) if span >= 3 else 1.0
    return max(changes[-3:]) * max(1.0, ratio / (1 - ratio)) if ratio < 1 else float("inf")


@dataclass(frozen=True, eq=False)
class Solver:
    """When to stop and where to start. `start` has NaN for nodes without an earlier value."""

    tol: float = 1e-9
    max_iterations: int = 50_000
    start: Array | None = None

    def __post_init__(self) -> None:
        check_range("tol", self.tol, 1e-14, 1, below=True)
        check_range("max-iterations", self.max_iterations, 1)

    def solve(self, walk: Walk, gamma: float, rewards: Array) -> Solution:
        """The solution for rewards of 0 or more."""
        return self._solve(walk, gamma, rewards, None if self.start is None else self._filled(self.start, rewards))

    def stationary(self, walk: Walk, alpha: float, teleport: Array | None = None) -> Solution:
        """PageRank on a walk: sinks jump by the teleport vector, and the result sums to 1."""
        check_range("alpha", alpha, 0, 1, below=True)
        rewards = np.ones(walk.graph.node_count) if teleport is None else teleport
        start = None
        if self.start is not None:
            start = self._filled(self.start, np.nanmin(self.start))
            # Earlier scores sum to 1. The solution's scale follows from its balance: Σx = Σr + α·Σ(x of non-sinks).
            start = start * (rewards.sum() / (start.sum() - alpha * start[walk.share > 0].sum()))
        # Scaling to sum 1 can double the error.
        solved = self._solve(walk, alpha, rewards, start, 2.0)
        return replace(solved, values=np.divide(solved.values, solved.values.sum(), out=solved.values))

    @staticmethod
    def _filled(start: Array, default: Array | float) -> Array:
        return np.where(np.isnan(start), default, start)

    def _solve(self, walk: Walk, gamma: float, rewards: Array, start: Array | None, margin: float = 1.0) -> Solution:
        unit = rewards.mean()
        if not 0 < unit < np.inf:
            raise InputError("the rewards or teleport values sum to 0, or overflow", "Give some node a positive value")
        if unit != 1:  # steps are kept in float32, so the scale matters
            rewards, start = rewards / unit, None if start is None else start / unit
        sweeps = _Sweeps(walk, gamma, rewards, start)
        error, best_change = np.inf, np.inf
        with ThreadPoolExecutor(min(thread_count(), len(sweeps.schedule.blocks))) as pool:
            for iteration in range(1, self.max_iterations + 1):
                change, total = sweeps.sweep(pool, (iteration - 1) % _CYCLE)
                error = margin * error_bound(gamma, change, total)
                if error <= self.tol:
                    values = sweeps.finish()
                    return Solution(values if unit == 1 else values * unit, iteration, error)
                if iteration % _CYCLE == 0:
                    # Plain sweeps are sure to converge, so acceleration goes on only while it beats their rate.
                    if change <= best_change * gamma**_CYCLE:
                        sweeps.accelerate(pool, change)
                    best_change = min(best_change, change)
        raise ConvergenceError(self.max_iterations, error, self.tol)

    def eigenvector(self, multiply: Callable[[Array], Array], size: int) -> Solution:
        """Power iteration from all ones, scaled to sum 1."""
        values, changes = np.full(size, 1 / size), []
        for iteration in range(1, self.max_iterations + 1):
            product = multiply(values)
            if not (total := product.sum()):
                return Solution(product)
            product /= total
            changes.append(float(np.abs(product - values).sum()))
            values = product
            if (error := estimated_error(changes)) <= self.tol:
                return Solution(values, iteration, error, estimated=True)
        raise ConvergenceError(self.max_iterations, error, self.tol)


class _Sweeps:
    """Block Gauss-Seidel, with reduced-rank extrapolation over the last few steps."""

    def __init__(self, walk: Walk, gamma: float, rewards: Array, start: Array | None) -> None:
        self._walk, self._gamma, self._rewards = walk, gamma, rewards
        sends = walk.share > 0
        # A walk's own weights change neither the rows nor their order, so a grid shares one schedule.
        self.schedule: Schedule = walk.graph.remember(
            "schedule", sends.tobytes(), lambda: make_schedule(walk.graph.incoming, sends)
        )
        order, size = self.schedule.order, len(rewards)
        self._weights = None
        if walk.incoming.weights is not None:
            self._weights = frozen_or_none(walk.incoming.weights[walk.incoming.edges_of(order)[1]])
        self._terms, self._state = np.empty((3, len(order))), np.empty(size + len(order))
        self._snapshot, self._live = self._state[: len(order)], self._state[size:]
        if len(self.schedule.blocks) > 1:
            self._other_rewards, _ = at_once(self._fill_terms, self._fill_state)
        else:  # on a small graph, starting threads costs more than this work
            self._other_rewards = self._fill_terms()
            self._fill_state()
        self._live[:] = self._terms[0] if start is None else start[order] / self._terms[2]
        self._steps = np.empty((_CYCLE, len(order)), np.float32)
        self._slow = np.empty(0, np.int64)
        rows = self.schedule.rows
        self._system = (rows.starts, rows.neighbours, self._weights, self._terms, self._state, self._live)

    def _fill_terms(self) -> float:
        """Return the rewards of the nodes that are not iterated."""
        walk, order = self._walk, self.schedule.order
        constant, gain, back = self._terms
        np.take(walk.share, order, out=gain, mode="clip")
        np.take(self._rewards, order, out=constant, mode="clip")
        other_rewards = float(self._rewards.sum() - constant.sum())
        constant *= gain
        np.divide(1.0, gain, out=back)
        gain *= self._gamma if walk.attraction is None else self._gamma * walk.attraction[order]
        return other_rewards

    def _fill_state(self) -> None:
        self._state[self.schedule.labels] = self._rewards * self._walk.share

    def _each_block(self, pool: ThreadPoolExecutor, work: Callable[[int, int], object]) -> list:
        blocks = self.schedule.blocks
        return [work(*blocks[0])] if len(blocks) == 1 else list(pool.map(lambda block: work(*block), blocks))

    def sweep(self, pool: ThreadPoolExecutor, slot: int) -> tuple[float, float]:
        """The L1 change, and a total that leaves out what sinks receive and so errs low."""
        from rerank.graph.numerics import kernels

        arguments = (*self._system, self._steps[slot])
        if len(self.schedule.blocks) > 1:
            self._each_block(pool, lambda begin, end: np.copyto(self._snapshot[begin:end], self._live[begin:end]))
        changes, totals = zip(
            *self._each_block(pool, lambda *block: kernels.sweep_block(*arguments, *block)), strict=True
        )
        return sum(changes), sum(totals) + self._other_rewards

    def accelerate(self, pool: ThreadPoolExecutor, change: float) -> None:
        """Small closed loops converge slowest and would steer the extrapolation, so they are settled apart."""
        from rerank.graph.numerics import kernels

        rows = self.schedule.rows
        moving = np.flatnonzero(np.abs(self._steps[-1]) > _SLOW_FACTOR * change / len(self._live))
        self._slow = np.union1d(self._slow, moving[rows.starts[moving + 1] - rows.starts[moving] <= _SLOW_DEGREE])
        volume = int((rows.starts[self._slow + 1] - rows.starts[self._slow]).sum())
        if 20 * volume > len(rows.neighbours):
            self._slow = self._slow[:0]
        self._steps[:, self._slow] = 0
        self._extrapolate(pool)
        self._snapshot[:] = self._live
        passes = min(30, len(rows.neighbours) // (4 * volume + 1))
        kernels.settle(*self._system, self._slow, passes)

    def _extrapolate(self, pool: ThreadPoolExecutor) -> None:
        """Move to the mix of the last iterates whose next step would be smallest."""
        from rerank.graph.numerics import kernels

        grams = self._each_block(pool, lambda *block: kernels.gram(self._steps, np.zeros((_CYCLE, _CYCLE)), *block))
        gram = sum(grams)
        lengths = np.sqrt(np.diag(gram))
        if not (lengths > 0).all() or not np.isfinite(gram).all():
            return
        mix = np.linalg.solve(gram / np.outer(lengths, lengths) + 1e-10 * np.eye(_CYCLE), 1 / lengths) / lengths
        undo = np.concatenate([[0], np.cumsum(mix / mix.sum())[:-1]])
        self._each_block(pool, lambda *block: kernels.undo_steps(self._steps, undo, self._terms, self._live, *block))

    def finish(self) -> Array:
        """One plain pass fills in the sinks, and gives nodes with the same in-links exactly the same value."""
        self._snapshot[:] = self._live
        values = self._walk.incoming.gather(self._state[self.schedule.labels])
        values *= self._gamma if self._walk.attraction is None else self._gamma * self._walk.attraction
        values += self._rewards
        return values
