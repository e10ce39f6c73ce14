"""A few steps outward from a topic's best documents. The cost follows their neighbourhood, not the graph.

A link that goes both ways counts once, at its larger weight. The kernels merge a node's two rows as they go,
since a second copy of a large graph would double its memory.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rerank.core.compiled import inlined, kernel
from rerank.core.ids import Array
from rerank.core.intrinsics import prefetch
from rerank.core.threads import ordered_map
from rerank.graph.numerics.adjacency import Adjacency, Links, balanced_blocks, frozen, reciprocal

WIDTH = 200  # nodes that pass their value on in each later step
_SPREAD = np.uint64(0x9E3779B97F4A7C15)
_FREE = -1


class _Table(NamedTuple):
    """The nodes that were reached, in order, behind an open hash table whose `slots` hold their places."""

    slots: Array
    nodes: Array


class _Both(NamedTuple):
    """The rows to follow. For one direction, `second` has no rows."""

    first: Links
    second: Links


@inlined
def _slot_of(table: _Table, node: int, mask: int) -> np.int64:
    """Where a node is, or where it would go."""
    slot = np.int64(np.uint64(node) * _SPREAD >> np.uint64(32)) & mask
    while table.slots[slot] != _FREE and table.nodes[table.slots[slot]] != node:
        slot = (slot + 1) & mask
    return slot


@inlined
def _weight(links: Links, edge: int) -> float:
    return links.weights[edge] if len(links.weights) else 1.0


@inlined
def _mask_for(count: int) -> int:
    mask = 15
    while mask < 2 * count:
        mask = 2 * mask + 1
    return mask


@inlined
def _row_length(rows: _Both, node: int) -> int:
    length = rows.first.starts[node + 1] - rows.first.starts[node]
    if len(rows.second.starts):
        length += rows.second.starts[node + 1] - rows.second.starts[node]
    return length


@inlined
def _merge_row(rows: _Both, node: int, table: _Table, weights: Array) -> int:
    """Put a node's distinct neighbours into `table.nodes`, and their weights beside them. Return their number."""
    first, second = rows
    mask = _mask_for(2 * _row_length(rows, node))
    for slot in range(mask + 1):
        table.slots[slot] = _FREE
    count = 0
    for edge in range(first.starts[node], first.starts[node + 1]):
        table.slots[_slot_of(table, first.neighbours[edge], mask)] = count
        table.nodes[count], weights[count] = first.neighbours[edge], _weight(first, edge)
        count += 1
    if len(second.starts):
        for edge in range(second.starts[node], second.starts[node + 1]):
            place = table.slots[_slot_of(table, second.neighbours[edge], mask)]
            if place == _FREE:
                table.nodes[count], weights[count] = second.neighbours[edge], _weight(second, edge)
                count += 1
            else:
                weights[place] = max(weights[place], _weight(second, edge))
    return count


@kernel
def _merged_rows(rows: _Both, nodes: Array, factors: Array, sums: Array, keep: bool) -> tuple[Array, Array]:
    """Add up each node's weights in `sums`. If `keep`, also return all its neighbours and weights × `factors`."""
    longest = total = 0
    for node in nodes:
        longest, total = max(longest, _row_length(rows, node)), total + _row_length(rows, node)
        prefetch(rows.first.neighbours, rows.first.starts[node])
        prefetch(rows.first.weights, rows.first.starts[node])
    table = _Table(np.empty(_mask_for(2 * longest) + 1, np.int32), np.empty(longest, np.int64))
    weights = np.empty(longest)
    targets, amounts = np.empty(total * keep, np.int64), np.empty(total * keep)
    filled = 0
    for index in range(len(nodes)):
        count = _merge_row(rows, nodes[index], table, weights)
        for place in range(count):
            sums[index] += weights[place]
            if keep:
                targets[filled], amounts[filled] = table.nodes[place], weights[place] * factors[index]
                filled += 1
    return targets[:filled], amounts[:filled]


@kernel
def _add_up(targets: Array, amounts: Array, wanted: Array) -> tuple[Array, Array, Array]:
    """The distinct targets, each one's sum, and the sums at the wanted nodes."""
    mask = _mask_for(len(targets))
    table = _Table(np.full(mask + 1, _FREE, np.int32), np.empty(len(targets), np.int64))
    sums, count = np.zeros(len(targets)), 0
    for index in range(len(targets)):
        slot = _slot_of(table, targets[index], mask)
        if table.slots[slot] == _FREE:
            table.slots[slot], table.nodes[count] = count, targets[index]
            count += 1
        sums[table.slots[slot]] += amounts[index]
    found = np.zeros(len(wanted))
    for index in range(len(wanted)):
        place = table.slots[_slot_of(table, wanted[index], mask)]
        if place != _FREE:
            found[index] = sums[place]
    return table.nodes[:count], sums[:count], found


def _leaders(nodes: Array, values: Array) -> tuple[Array, Array]:
    """The WIDTH largest, less the next one's value: so no tie and no rounding decides who passes anything on."""
    floor = np.partition(values, -WIDTH - 1)[-WIDTH - 1] if len(values) > WIDTH else 0.0
    above = np.flatnonzero(values > floor)
    return nodes[above], values[above] - floor


class Stepper:
    """The flow D^−½·A·D^−½ along `first`, or along both `first` and `second`."""

    def __init__(self, first: Adjacency, second: Adjacency | None, arriving: Adjacency | None) -> None:
        """`arriving` gives the degrees at the receiving end, where those differ."""
        nothing = Adjacency(frozen(np.empty(0, np.int64)), frozen(np.empty(0, np.uint32)))
        self._rows = _Both(first.for_kernel(), (second or nothing).for_kernel())
        degrees = np.zeros(first.size)

        def add_weights(block: tuple[int, int]) -> None:
            _merged_rows(self._rows, np.arange(*block), np.empty(0), degrees[slice(*block)], False)

        list(ordered_map(add_weights, balanced_blocks(first.starts, 64)))
        self._sending = np.sqrt(reciprocal(degrees))
        self._receiving = self._sending if arriving is None else np.sqrt(reciprocal(arriving.degrees()))

    def _steps(self, nodes: Array, values: Array, count: int, wanted: Array) -> Iterator[tuple[Array, Array, Array]]:
        """For each step: the nodes that it reaches, what they get, and what the wanted nodes get."""
        for step in range(count):
            if step:
                nodes, values = _leaders(nodes, values)
            sent = _merged_rows(self._rows, nodes, values * self._sending[nodes], np.zeros(len(nodes)), True)
            nodes, values, found = _add_up(*sent, wanted)
            if step < count - 1 or not len(wanted):
                values = values * self._receiving[nodes]
            yield nodes, values, found

    def received(self, nodes: Array, rewards: Array, gamma: float, steps: int) -> Array:
        """What distinct nodes receive of their own rewards, with each step worth γ of the one before."""
        nodes, total = nodes.astype(np.int64), np.zeros(len(nodes))
        for step, (_, _, found) in enumerate(self._steps(nodes[rewards > 0], rewards[rewards > 0], steps, nodes)):
            total += gamma**step * found
        return total * self._receiving[nodes]

    def reached(self, nodes: Array, rewards: Array, gamma: float, steps: int) -> tuple[Array, Array]:
        """The same for every node that receives anything."""
        nowhere = np.empty(0, np.int64)
        parts = list(self._steps(nodes[rewards > 0].astype(np.int64), rewards[rewards > 0], steps, nowhere))
        amounts = [gamma**step * values for step, (_, values, _) in enumerate(parts)]
        return _add_up(np.concatenate([part[0] for part in parts]), np.concatenate(amounts), nowhere)[:2]
