"""A few steps outward from a topic's best documents. The cost follows their neighbourhood, not the graph.

A link that goes both ways counts once, at its larger weight. The kernels merge a node's two rows as they go,
since a second copy of a large graph would double its memory.

Later steps keep only the nodes with the highest values. The next value is subtracted from each, so that scores change
smoothly when a node enters or leaves that set.
"""

from typing import NamedTuple

import numpy as np

from rerank.core.compiled import inlined, kernel, tight_kernel
from rerank.core.hashing import MULTIPLIER
from rerank.core.ids import Array
from rerank.core.intrinsics import prefetch
from rerank.core.threads import ordered_map
from rerank.graph.numerics.adjacency import Adjacency, Links, balanced_blocks, frozen, reciprocal

WIDTH = 200  # nodes that pass their value on in each later step
_FREE = -1
_LEAST_ROOM = 200  # a roomy table seldom has a chain to follow
_ROWS_AT_ONCE = 200


class _Table(NamedTuple):
    """The nodes that were reached, in order, behind an open hash table whose `slots` hold their places."""

    slots: Array
    nodes: Array


class _Both(NamedTuple):
    """The rows to follow. For one direction, `second` has no rows."""

    first: Links
    second: Links


class _Merged(NamedTuple):
    """Row i of some nodes' distinct neighbours is at `starts[i]:starts[i + 1]`."""

    starts: Array
    targets: Array
    weights: Array


class _Flow(NamedTuple):
    """`sending` and `receiving` are each node's degree^−½ at that end of a link."""

    rows: _Both
    sending: Array
    receiving: Array


@inlined
def _hash(node: int, mask: int) -> np.uint64:
    return np.uint64(node) * MULTIPLIER >> np.uint64(32) & np.uint64(mask)


@inlined
def _slot_of(table: _Table, node: int, mask: int) -> np.uint64:
    """Where a node is, or where it would go."""
    slot = _hash(node, mask)
    while table.slots[slot] != _FREE and table.nodes[np.uint64(table.slots[slot])] != node:
        slot = (slot + np.uint64(1)) & np.uint64(mask)
    return slot


@inlined
def _weight(links: Links, edge: np.uint64) -> float:
    return links.weights[edge] if len(links.weights) else 1.0


@inlined
def _mask_for(count: int) -> int:
    mask = 15
    while mask < 4 * count:
        mask = 2 * mask + 1
    return mask


@inlined
def _row_length(rows: _Both, node: int) -> int:
    length = rows.first.starts[node + 1] - rows.first.starts[node]
    if len(rows.second.starts):
        length += rows.second.starts[node + 1] - rows.second.starts[node]
    return length


@inlined
def _prefetch_row(links: Links, node: int) -> None:
    if len(links.starts):
        begin = links.starts[node]
        for edge in range(begin, min(links.starts[node + 1], begin + 32) + 7, 8):
            prefetch(links.neighbours, edge)
            prefetch(links.weights, edge)


@tight_kernel
def _merge_into(rows: _Both, nodes: Array, merged: _Merged, latest: Array, earlier: Array) -> None:
    """`latest` has the last place of each hash, and `earlier` chains it back. No row needs to clear them."""
    (first, second), (starts, targets, weights) = rows, merged
    mask, count = len(latest) - 1, 0
    for index, node in enumerate(nodes):
        for edge in range(np.uint64(first.starts[node]), np.uint64(first.starts[node + 1])):
            new, slot = np.uint64(count), _hash(first.neighbours[edge], mask)
            targets[new], weights[new] = first.neighbours[edge], _weight(first, edge)
            earlier[new], latest[slot] = latest[slot], count
            count += 1
        if len(second.starts):
            for edge in range(np.uint64(second.starts[node]), np.uint64(second.starts[node + 1])):
                place = latest[_hash(second.neighbours[edge], mask)]
                while place >= starts[index] and targets[place] != second.neighbours[edge]:
                    place = earlier[place]
                if place >= starts[index]:
                    weights[place] = max(weights[place], _weight(second, edge))
                    continue
                targets[np.uint64(count)], weights[np.uint64(count)] = second.neighbours[edge], _weight(second, edge)
                count += 1
        starts[index + 1] = count


@kernel
def _merged_rows(rows: _Both, nodes: Array) -> _Merged:
    longest = total = 0
    for node in nodes:
        prefetch(rows.first.starts, node)
        prefetch(rows.second.starts, node)
    for node in nodes:
        longest, total = max(longest, _row_length(rows, node)), total + _row_length(rows, node)
        _prefetch_row(rows.first, node)
        _prefetch_row(rows.second, node)
    merged = _Merged(np.zeros(len(nodes) + 1, np.int64), np.empty(total, np.int64), np.empty(total))
    latest = np.full(_mask_for(max(longest, _LEAST_ROOM)) + 1, _FREE, np.int64)
    _merge_into(rows, nodes, merged, latest, np.empty(total, np.int64))
    count = merged.starts[-1]
    return _Merged(merged.starts, merged.targets[:count], merged.weights[:count])


@kernel
def _add_up_rows(rows: _Both, begin: int, end: int, sums: Array) -> None:
    for first in range(begin, end, _ROWS_AT_ONCE):
        starts, _, weights = _merged_rows(rows, np.arange(first, min(first + _ROWS_AT_ONCE, end)))
        for index in range(len(starts) - 1):
            for place in range(starts[index], starts[index + 1]):
                sums[first + index] += weights[place]


@tight_kernel
def _add_into(table: _Table, targets: Array, amounts: Array, wanted: Array, sums: Array, found: Array) -> int:
    mask, count = len(table.slots) - 1, 0
    for index in range(len(targets)):
        slot = _slot_of(table, targets[index], mask)
        if table.slots[slot] == _FREE:
            table.slots[slot], table.nodes[count] = count, targets[index]
            count += 1
        sums[table.slots[slot]] += amounts[index]
    for index in range(len(wanted)):
        place = table.slots[_slot_of(table, wanted[index], mask)]
        if place != _FREE:
            found[index] = sums[place]
    return count


@kernel
def _add_up(targets: Array, amounts: Array, wanted: Array) -> tuple[Array, Array, Array]:
    """The distinct targets, each one's sum, and the sums at the wanted nodes."""
    table = _Table(np.full(_mask_for(len(targets)) + 1, _FREE, np.int32), np.empty(len(targets), np.int64))
    sums, found = np.zeros(len(targets)), np.zeros(len(wanted))
    count = _add_into(table, targets, amounts, wanted, sums, found)
    return table.nodes[:count], sums[:count], found


@inlined
def _next_after_the_leaders(values: Array) -> float:
    """The value in place WIDTH + 1, or 0. Each round keeps the side of a pivot that holds it, without a branch."""
    if len(values) <= WIDTH:
        return 0.0
    left, count, place = values.copy(), len(values), WIDTH
    while True:
        pivot, above, equal = left[count // 2], 0, 0
        for index in range(count):
            above += left[index] > pivot
            equal += left[index] == pivot
        if above <= place < above + equal or not equal:  # NaN equals nothing
            return pivot
        is_above, kept = place < above, 0
        place -= 0 if is_above else above + equal
        for index in range(count):
            value = left[np.uint64(index)]
            left[np.uint64(kept)] = value
            kept += value > pivot if is_above else value < pivot
        count = kept


@kernel
def _step(flow: _Flow, nodes: Array, values: Array, floor: float, wanted: Array) -> tuple[Array, Array, Array]:
    """Nodes send what they have above the floor. Return `_add_up`'s result, not yet damped at the receiving end."""
    senders, sent, count = np.empty(len(nodes), np.int64), np.empty(len(nodes)), 0
    for index in range(len(nodes)):
        if values[index] > floor:
            senders[count], sent[count] = nodes[index], (values[index] - floor) * flow.sending[nodes[index]]
            count += 1
    starts, targets, amounts = _merged_rows(flow.rows, senders[:count])
    for index in range(count):
        for place in range(np.uint64(starts[index]), np.uint64(starts[index + 1])):
            amounts[place] *= sent[index]
    return _add_up(targets, amounts, wanted)


@kernel
def _arrive(flow: _Flow, nodes: Array, values: Array) -> float:
    """Damp the values, and return the next step's floor.

    Only the WIDTH largest pass anything on, less the next one's value: so no tie and no rounding decides who does.
    """
    for index in range(len(nodes)):
        prefetch(flow.receiving, nodes[min(index + 128, len(nodes) - 1)])
        values[index] *= flow.receiving[nodes[index]]
    return _next_after_the_leaders(values)


@kernel
def _received(flow: _Flow, wanted: Array, rewards: Array, gamma: float, steps: int) -> Array:
    nodes, values, floor, total = wanted, rewards, 0.0, np.zeros(len(wanted))
    for step in range(steps):
        if step:
            floor = _arrive(flow, nodes, values)
        nodes, values, found = _step(flow, nodes, values, floor, wanted)
        for index in range(len(wanted)):
            total[index] += gamma**step * found[index]
    for index in range(len(wanted)):
        if total[index]:  # most receive nothing, and each look-up is a wait for memory
            total[index] *= flow.receiving[wanted[index]]
    return total


class Stepper:
    """The flow D^−½·A·D^−½ along `first`, or along both `first` and `second`."""

    def __init__(self, first: Adjacency, second: Adjacency | None, arriving: Adjacency | None) -> None:
        """`arriving` gives the degrees at the receiving end, where those differ."""
        nothing = Adjacency(frozen(np.empty(0, np.int64)), frozen(np.empty(0, np.uint32)))
        rows = _Both(first.for_kernel(), (second or nothing).for_kernel())
        degrees = np.zeros(first.size)
        list(ordered_map(lambda block: _add_up_rows(rows, *block, degrees), balanced_blocks(first.starts, 64)))
        sending = np.sqrt(reciprocal(degrees))
        self._flow = _Flow(rows, sending, sending if arriving is None else np.sqrt(reciprocal(arriving.degrees())))

    def received(self, nodes: Array, rewards: Array, gamma: float, steps: int) -> Array:
        """What distinct nodes receive of their own rewards, with each step worth γ of the one before."""
        return _received(self._flow, nodes.astype(np.int64), rewards, float(gamma), steps)

    def reached(self, nodes: Array, rewards: Array, gamma: float, steps: int) -> tuple[Array, Array]:
        """The same for every node that receives anything."""
        nodes, values, floor = nodes.astype(np.int64), rewards, 0.0
        nowhere, targets, amounts = np.empty(0, np.int64), [], []
        for step in range(steps):
            nodes, values, _ = _step(self._flow, nodes, values, floor, nowhere)
            floor = _arrive(self._flow, nodes, values)
            targets.append(nodes)
            amounts.append(gamma**step * values)
        return _add_up(np.concatenate(targets), np.concatenate(amounts), nowhere)[:2]
