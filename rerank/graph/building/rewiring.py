"""Placebo graphs: the same nodes and degrees, with the links dealt out at random."""

import numpy as np

from rerank.core.compiled import inlined, kernel
from rerank.core.hashing import MULTIPLIER
from rerank.core.ids import Array
from rerank.graph.graph import Graph
from rerank.graph.numerics.adjacency import Adjacency, frozen

_SWAPS_FOR_A_LINK = 10
_SWAPS_AT_ONCE = 1_000_000
_FREE = -1


@inlined
def _pair(one: int, other: int) -> np.int64:
    return min(np.int64(one), np.int64(other)) << 32 | max(np.int64(one), np.int64(other))


@inlined
def _home(pairs: Array, pair: int) -> np.int64:
    return np.int64(np.uint64(pair) * MULTIPLIER >> np.uint64(30)) & (len(pairs) - 1)


@inlined
def _slot_of(pairs: Array, pair: int) -> int:
    slot = _home(pairs, pair)
    while pairs[slot] != _FREE and pairs[slot] != pair:
        slot = (slot + 1) & (len(pairs) - 1)
    return slot


@inlined
def _remove(pairs: Array, pair: int) -> None:
    """Later entries move up into the hole, if their search passes it."""
    mask = len(pairs) - 1
    hole = _slot_of(pairs, pair)
    slot = (hole + 1) & mask
    while pairs[slot] != _FREE:
        if (slot - _home(pairs, pairs[slot])) & mask >= (slot - hole) & mask:
            pairs[hole], hole = pairs[slot], slot
        slot = (slot + 1) & mask
    pairs[hole] = _FREE


@kernel
def _fill(pairs: Array, sources: Array, targets: Array) -> None:
    for edge in range(len(sources)):
        pair = _pair(sources[edge], targets[edge])
        pairs[_slot_of(pairs, pair)] = pair


@kernel
def _swap(pairs: Array, sources: Array, targets: Array, partners: Array, draws: Array) -> None:
    """For each drawn a→b and c→d, make a→d and c→b, unless that gives a loop or joins a pair twice."""
    for index in range(len(draws)):
        one, other = draws[index, 0], draws[index, 1]
        a, b, c, d = sources[one], targets[one], sources[other], targets[other]
        if a == d or c == b:
            continue
        if pairs[_slot_of(pairs, _pair(a, d))] != _FREE or pairs[_slot_of(pairs, _pair(c, b))] != _FREE:
            continue
        _remove(pairs, _pair(a, b))
        _remove(pairs, _pair(c, d))
        pairs[_slot_of(pairs, _pair(a, d))] = _pair(a, d)
        pairs[_slot_of(pairs, _pair(c, b))] = _pair(c, b)
        targets[one], targets[other] = d, b
        from_b, from_d = partners[one], partners[other]
        if from_b >= 0:  # both are two-way links, whose way back must follow
            targets[from_b], targets[from_d] = c, a
            partners[one], partners[from_d] = from_d, one
            partners[other], partners[from_b] = from_b, other


def _partners(sources: Array, targets: Array) -> Array:
    """For each edge, the edge that leads back, or -1."""
    keys, back = sources << 32 | targets, targets << 32 | sources
    order = np.argsort(keys)
    found = order[np.minimum(np.searchsorted(keys[order], back), len(keys) - 1)]
    return np.where(keys[found] == back, found, -1)


def rewired(graph: Graph, random: np.random.Generator) -> Graph:
    """Every node keeps its in-degree, its out-degree and its number of two-way links.

    Edge i keeps its source and its weight, so whatever is known of the edges by their order still applies.
    """
    outgoing = graph.outgoing
    sources, targets = outgoing.rows().astype(np.int64), outgoing.neighbours.astype(np.int64)
    partners = _partners(sources, targets)
    pairs = np.full(1 << (2 * len(sources)).bit_length(), _FREE, np.int64)
    _fill(pairs, sources, targets)
    one_way, two_way = partners < 0, (partners >= 0) & (sources != targets)
    for edges in (np.flatnonzero(one_way), np.flatnonzero(two_way)):
        swaps = _SWAPS_FOR_A_LINK * len(edges)
        for done in range(0, swaps, _SWAPS_AT_ONCE):
            draws = edges[random.integers(len(edges), size=(min(swaps - done, _SWAPS_AT_ONCE), 2))]
            _swap(pairs, sources, targets, partners, draws)
    rows = Adjacency(outgoing.starts, frozen(targets.astype(np.uint32)), outgoing.weights)
    return Graph(graph.ids, lambda: rows)
