"""Local push for R = γPᵀR + r with few rewards: the cost follows the neighbourhood, not the graph.

A node's residual is what it has received and not yet passed on. All that is still to arrive anywhere
sums to at most γ/(1−γ)·Σresidual. On a symmetric graph, what is still to arrive at v is also at most
γ/(1−γ)·degree(v)·max(residual/degree), which is far tighter once the mass has spread.
"""

from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import NamedTuple

import numpy as np

from rerank.core.compiled import inlined, kernel
from rerank.core.ids import Array
from rerank.core.intrinsics import prefetch
from rerank.graph.numerics.adjacency import Adjacency, Links

_RESIDUAL, _DEGREE = 0, 1  # side by side, so that one cache line serves both
_VISITED = 1e-300  # left in place of 0, which marks a node that was never reached
_NODE_COST = 4  # handling a node costs about as much as this many edges


class _Scratch(NamedTuple):
    """Arrays of the graph's size. `reached` lists the nodes to clean up, and `queue` is a ring."""

    state: Array
    passed: Array
    reached: Array
    queue: Array


class _Limits(NamedTuple):
    """Stop when the bound is at most `goal`, or after `effort` edge visits. `volume` is the seeds' total degree."""

    goal: float
    effort: int
    volume: float


@inlined
def _survey_seeds(seeds: Array, rewards: Array, state: Array) -> tuple[float, float]:
    """The rewards that are still to be passed on, and their largest share of a degree."""
    total = peak = 0.0
    for index in range(len(seeds)):
        degree = state[2 * seeds[index] + _DEGREE]
        if degree < np.inf:
            total += rewards[index]
        peak = max(peak, rewards[index] / degree)
    return total, peak


@inlined
def _queue_residuals(scratch: _Scratch, count: int, threshold: float, total: float) -> tuple[int, float, float]:
    """Queue the reached nodes above the threshold. Return their number, and the residuals' total and peak."""
    state, _, reached, queue = scratch
    tail, peak = 0, 0.0
    for index in range(count):
        prefetch(state, 2 * np.int64(reached[min(index + 16, count - 1)]))
        node = np.int64(reached[index])
        residual, degree = state[2 * node + _RESIDUAL], state[2 * node + _DEGREE]
        total += residual if degree < np.inf else 0.0
        peak = max(peak, residual / degree)
        queue[tail] = node
        tail += residual > threshold * degree
    return tail, total, peak


@inlined
def _pass_on(
    links: Links, node: int, amount: float, threshold: float, scratch: _Scratch, count: int, tail: int
) -> tuple[int, int]:
    """Give each neighbour `amount` times the link's weight. Return the new ends of `reached` and of the queue."""
    starts, neighbours, weights = links
    state, _, reached, queue = scratch
    for edge in range(starts[node], starts[node + 1]):
        prefetch(state, 2 * np.int64(neighbours[min(edge + 8, len(neighbours) - 1)]))
        other = np.uint64(neighbours[edge])
        place = other + other
        before, limit = state[place], threshold * state[place + np.uint64(_DEGREE)]
        after = before + (amount * weights[edge] if len(weights) else amount)
        state[place] = after
        # Written always and kept only if it counts: these tests are unpredictable, so branches cost more.
        reached[np.uint64(count)] = queue[np.uint64(tail)] = other
        count += (before == 0) & (after > 0)
        tail += (before <= limit) & (after > limit)
        tail = tail if tail < len(queue) else 0
    return count, tail


@kernel
def _push(
    links: Links, seeds: Array, rewards: Array, gamma: float, limits: _Limits, scratch: _Scratch
) -> tuple[int, float]:
    """Push in rounds of falling threshold. Return how many nodes were reached, and the bound's last factor."""
    state, passed, _, queue = scratch
    count = work = 0
    threshold = _survey_seeds(seeds, rewards, state)[1]
    while True:
        threshold /= 4
        unpassed, seed_peak = _survey_seeds(seeds, rewards, state)
        tail, total, peak = _queue_residuals(scratch, count, threshold, unpassed)
        work += count // _NODE_COST + 1
        bound = min(total, limits.volume * (peak + seed_peak)) if total > 0 else 0.0
        if bound <= limits.goal or work >= limits.effort:
            return count, bound
        head = next_seed = 0
        while work < limits.effort and (next_seed < len(seeds) or head != tail):
            if next_seed < len(seeds):
                node, amount = seeds[next_seed], rewards[next_seed]
                next_seed += 1
                if not amount > threshold * state[2 * node + _DEGREE]:
                    continue
                rewards[next_seed - 1] = 0.0
            else:
                node = np.int64(queue[head])
                head = head + 1 if head + 1 < len(queue) else 0
                prefetch(links.starts, np.int64(queue[min(head + 6, len(queue) - 1)]))
                prefetch(links.neighbours, links.starts[queue[min(head + 2, len(queue) - 1)]])
                amount = state[2 * node + _RESIDUAL]
                passed[node] += amount
                state[2 * node + _RESIDUAL] = _VISITED
            amount *= gamma / state[2 * node + _DEGREE]
            work += links.starts[node + 1] - links.starts[node] + _NODE_COST
            count, tail = _pass_on(links, node, amount, threshold, scratch, count, tail)


@kernel
def _clean(scratch: _Scratch, count: int) -> None:
    for node in scratch.reached[:count]:
        if scratch.passed[node] != 0:
            scratch.passed[node] = 0.0
        scratch.state[2 * np.int64(node) + _RESIDUAL] = 0.0


class Pusher:
    """Holds scratch arrays of the graph's size, so that a topic pays only for the entries it touches."""

    def __init__(self, links: Adjacency, symmetric: bool) -> None:
        self._links, self._symmetric = links, symmetric
        self._degrees = links.degrees()
        self._spare: SimpleQueue[_Scratch] = SimpleQueue()

    def _scratch(self) -> _Scratch:
        with suppress(Empty):
            return self._spare.get_nowait()
        size = self._links.size
        state = np.zeros(2 * size)
        state[_DEGREE::2] = np.where(self._degrees > 0, self._degrees, np.inf)  # a sink never pushes
        return _Scratch(state, np.zeros(size), np.zeros(size + 1, np.uint32), np.zeros(size + 2, np.uint32))

    def received(self, seeds: Array, rewards: Array, gamma: float, tol: float, effort: int) -> tuple[Array, float]:
        """R − r at distinct seeds, and a bound on its L1 error there as a share of the total reward."""
        total, seeds = float(rewards.sum()), seeds.astype(np.int64)
        if not total or not gamma:
            return np.zeros(len(seeds)), 0.0
        factor = gamma / (1 - gamma) / total
        volume = float(self._degrees[seeds].sum()) if self._symmetric else np.inf
        scratch, stopping = self._scratch(), _Limits(tol / factor, effort, volume)
        count, bound = _push(self._links.for_kernel(), seeds, rewards.copy(), gamma, stopping, scratch)
        received = scratch.passed[seeds] + scratch.state[2 * seeds + _RESIDUAL]
        _clean(scratch, count)
        self._spare.put(scratch)
        return received, bound * factor
