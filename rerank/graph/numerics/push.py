"""Local push for R = γPᵀR + r with few rewards: the cost follows the neighbourhood, not the graph.

A node's residual is what it has received and not yet passed on. All that is still to arrive anywhere
sums to at most γ/(1−γ)·Σresidual. On a symmetric graph, what is still to arrive at v is also at most
γ/(1−γ)·degree(v)·max(residual/degree), which is far tighter once the mass has spread.
"""

from queue import Empty, SimpleQueue

import numpy as np

from rerank.core.compiled import kernel, prefetch
from rerank.core.ids import Array
from rerank.graph.numerics.adjacency import Adjacency, frozen

_RESIDUAL, _DEGREE = 0, 1  # side by side, so that one cache line serves both
_VISITED = 1e-300  # left in place of 0, which marks a node that was never reached
_NO_WEIGHTS = frozen(np.empty(0))
_NODE_COST = 4  # handling a node costs about as much as this many edges


@kernel
def _push(
    starts: Array, neighbours: Array, weights: Array, seeds: Array, rewards: Array, gamma: float, goal: float,
    effort: int, volume: float, state: Array, passed: Array, reached: Array, queue: Array, received: Array,
) -> float:  # fmt: skip
    """Push in rounds of falling threshold. Fill `received`, clean up, and return the bound's last factor."""
    weighted = len(weights) > 0  # not None, as elsewhere: a default sweep would then compile this twice
    count = work = 0
    threshold = bound = np.inf
    while True:
        total = peak = seed_peak = 0.0
        head = tail = 0
        for index in range(len(seeds)):
            degree = state[2 * seeds[index] + _DEGREE]
            total += rewards[index] if degree < np.inf else 0.0
            seed_peak = max(seed_peak, rewards[index] / degree)
        threshold = seed_peak / 4 if threshold == np.inf else threshold / 4
        for index in range(count):
            prefetch(state, 2 * np.int64(reached[min(index + 16, count - 1)]))
            node = np.int64(reached[index])
            residual, degree = state[2 * node + _RESIDUAL], state[2 * node + _DEGREE]
            total += residual if degree < np.inf else 0.0
            peak = max(peak, residual / degree)
            queue[tail] = node
            tail += residual > threshold * degree
        work += count // _NODE_COST + 1
        bound = min(total, volume * (peak + seed_peak)) if total > 0 else 0.0
        if bound <= goal or work >= effort:
            break
        next_seed = 0
        while work < effort and (next_seed < len(seeds) or head != tail):
            if next_seed < len(seeds):
                node, amount = seeds[next_seed], rewards[next_seed]
                next_seed += 1
                if not amount > threshold * state[2 * node + _DEGREE]:
                    continue
                rewards[next_seed - 1] = 0.0
            else:
                node = np.int64(queue[head])
                head = head + 1 if head + 1 < len(queue) else 0
                prefetch(starts, np.int64(queue[min(head + 6, len(queue) - 1)]))
                prefetch(neighbours, starts[queue[min(head + 2, len(queue) - 1)]])
                amount = state[2 * node + _RESIDUAL]
                passed[node] += amount
                state[2 * node + _RESIDUAL] = _VISITED
            amount *= gamma / state[2 * node + _DEGREE]
            work += starts[node + 1] - starts[node] + _NODE_COST
            for edge in range(starts[node], starts[node + 1]):
                prefetch(state, 2 * np.int64(neighbours[min(edge + 8, len(neighbours) - 1)]))
                other = np.uint64(neighbours[edge])
                place = other + other
                before, limit = state[place], threshold * state[place + np.uint64(_DEGREE)]
                after = before + (amount * weights[edge] if weighted else amount)
                state[place] = after
                # Written always and kept only if it counts: these tests are unpredictable, so branches cost more.
                reached[np.uint64(count)] = queue[np.uint64(tail)] = other
                count += (before == 0) & (after > 0)
                tail += (before <= limit) & (after > limit)
                tail = tail if tail < len(queue) else 0
    for index in range(len(seeds)):
        received[index] = passed[seeds[index]] + state[2 * seeds[index] + _RESIDUAL]
    for index in range(count):
        if passed[reached[index]] != 0:
            passed[reached[index]] = 0.0
        state[2 * np.int64(reached[index]) + _RESIDUAL] = 0.0
    return bound


class Pusher:
    """Holds scratch arrays of the graph's size, so that a topic pays only for the entries it touches."""

    def __init__(self, links: Adjacency, symmetric: bool) -> None:
        self._links, self._symmetric = links, symmetric
        self._degrees = links.degrees()
        self._spare: SimpleQueue[tuple[Array, ...]] = SimpleQueue()

    def _scratch(self) -> tuple[Array, ...]:
        try:
            return self._spare.get_nowait()
        except Empty:
            size = self._links.size
            state = np.zeros(2 * size)
            state[_DEGREE::2] = np.where(self._degrees > 0, self._degrees, np.inf)  # a sink never pushes
            return state, np.zeros(size), np.zeros(size + 1, np.uint32), np.zeros(size + 2, np.uint32)

    def received(self, seeds: Array, rewards: Array, gamma: float, tol: float, effort: int) -> tuple[Array, float]:
        """R − r at distinct seeds, and a bound on its L1 error there as a share of the total reward."""
        received, total = np.zeros(len(seeds)), float(rewards.sum())
        if not total or not gamma:
            return received, 0.0
        factor = gamma / (1 - gamma) / total
        volume = float(self._degrees[seeds].sum()) if self._symmetric else np.inf
        links, scratch = self._links, self._scratch()
        arguments = (
            seeds.astype(np.int64),
            rewards.copy(),
            gamma,
            tol / factor,
            effort,
            volume,
            *scratch,
            received,
        )
        bound = _push(
            links.starts, links.neighbours, _NO_WEIGHTS if links.weights is None else links.weights, *arguments
        )
        self._spare.put(scratch)
        return received, bound * factor
