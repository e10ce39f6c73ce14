"""Compiled loops over adjacency arrays.

A kernel gets `None` for weights where there are none, and numba then compiles those branches away.
Indices are unsigned, which spares a test for negative ones on every access.
"""

import numpy as np

from rerank.core.compiled import inlined, kernel
from rerank.core.ids import Array
from rerank.core.intrinsics import prefetch

_WINDOW = 2048
_DEGREE_CLASSES = 32
_AHEAD = np.uint64(128)  # edges


@inlined
def ahead_of(stop: np.uint64, edges: Array) -> np.uint64:
    """How far the edges before `stop` may look ahead, to load what later ones will need."""
    return min(_AHEAD, np.uint64(len(edges)) - stop)


@kernel
def count_keys(keys: Array, counts: Array) -> None:
    for edge in range(np.uint64(len(keys))):
        prefetch(counts, np.int64(keys[edge + ahead_of(edge + np.uint64(1), keys)]))
        counts[keys[edge]] += 1


@kernel
def counts_to_cursors(counts: Array, starts: Array) -> None:
    """Each block's count for each row becomes the place where its part of that row begins."""
    place = 0
    for row in range(counts.shape[1]):
        for block in range(len(counts)):
            counts[block, row], place = place, place + counts[block, row]
        starts[row + 1] = place


@kernel
def bucket(keys: Array, values: Array, weights: Array | None, cursors: Array, into: Array, into_weights: Array) -> None:
    """The placing half of a stable counting sort."""
    for edge in range(np.uint64(len(keys))):
        ahead = ahead_of(edge + np.uint64(1), keys)
        prefetch(cursors, np.int64(keys[edge + ahead]))
        prefetch(into, cursors[keys[edge + ahead // np.uint64(2)]])
        place = cursors[keys[edge]]
        cursors[keys[edge]] = place + 1
        into[place] = values[edge]
        if weights is not None:
            into_weights[place] = weights[edge]


@kernel
def drop_repeats(
    starts: Array, neighbours: Array, weights: Array | None, keep_loops: bool, add: bool, last_place: Array
) -> tuple[int, int]:
    """Compact rows in place. Return the number of loops, and of repeats whose weights disagreed."""
    kept = loops = conflicts = begin = 0
    for node in range(len(starts) - 1):
        row_start, ahead = kept, ahead_of(np.uint64(starts[node + 1]), neighbours)
        for edge in range(begin, starts[node + 1]):
            prefetch(last_place, np.int64(neighbours[np.uint64(edge) + ahead]))
            other = neighbours[edge]
            if other == node and not keep_loops:
                loops += 1
            elif last_place[other] < row_start:
                last_place[other] = kept
                neighbours[kept] = other
                if weights is not None:
                    weights[kept] = weights[edge]
                kept += 1
            elif weights is not None:
                first = last_place[other]
                if add:
                    weights[first] += weights[edge]
                elif weights[first] != weights[edge]:
                    conflicts += 1
                    weights[first] = max(weights[first], weights[edge])
        begin = starts[node + 1]
        starts[node + 1] = kept
    return loops, conflicts


@kernel
def transpose(
    starts: Array,
    neighbours: Array,
    weights: Array | None,
    cursors: Array,
    into: Array,
    into_weights: Array,
    begin: int,
    end: int,
) -> None:
    for node in range(begin, end):
        stop = np.uint64(starts[node + 1])
        ahead = ahead_of(stop, neighbours)
        for edge in range(np.uint64(starts[node]), stop):
            prefetch(cursors, np.int64(neighbours[edge + ahead]))
            prefetch(into, cursors[neighbours[edge + ahead // np.uint64(2)]])
            place = np.uint64(cursors[neighbours[edge]])
            cursors[neighbours[edge]] += 1
            into[place] = node
            if weights is not None:
                into_weights[place] = weights[edge]


@kernel
def gather(
    starts: Array, neighbours: Array, weights: Array | None, values: Array, sums: Array, begin: int, end: int
) -> None:
    """For each row, the weighted sum of its neighbours' values."""
    for node in range(begin, end):
        total, stop = 0.0, np.uint64(starts[node + 1])
        ahead = ahead_of(stop, neighbours)
        for edge in range(np.uint64(starts[node]), stop):
            prefetch(values, np.int64(neighbours[edge + ahead]))
            if weights is None:
                total += values[neighbours[edge]]
            else:
                total += weights[edge] * values[neighbours[edge]]
        sums[node] = total


@kernel
def order_by_degree(nodes: Array, starts: Array, ordered: Array, cursors: Array) -> None:
    """Sort nodes by degree inside small windows: neighbours stay near, and loop lengths become predictable."""
    for begin in range(0, len(nodes), _WINDOW):
        end = min(begin + _WINDOW, len(nodes))
        for degree in range(_DEGREE_CLASSES + 2):
            cursors[degree] = 0
        for index in range(begin, end):
            cursors[1 + min(starts[nodes[index] + 1] - starts[nodes[index]], _DEGREE_CLASSES)] += 1
        for degree in range(_DEGREE_CLASSES + 1):
            cursors[degree + 1] += cursors[degree]
        for index in range(begin, end):
            degree = min(starts[nodes[index] + 1] - starts[nodes[index]], _DEGREE_CLASSES)
            ordered[begin + cursors[degree]] = nodes[index]
            cursors[degree] += 1


@kernel
def label_nodes(order: Array, iterated: Array, starts: Array, labels: Array, new_starts: Array) -> None:
    """The iterated nodes come first, in their `order`, which `new_starts` follow too."""
    others = len(order)
    for node in range(len(labels)):
        labels[node] = others
        others += not iterated[node]
    for row in range(len(order)):
        labels[order[row]] = row
        new_starts[row + 1] = new_starts[row] + starts[order[row] + 1] - starts[order[row]]


@kernel
def relabel_block(
    starts: Array,
    neighbours: Array,
    order: Array,
    labels: Array,
    new_starts: Array,
    into: Array,
    begin: int,
    end: int,
) -> None:
    """Copy a block's rows with new labels. A neighbour in the same block is pointed at its live value."""
    for row in range(begin, end):
        prefetch(neighbours, starts[order[min(row + 16, end - 1)]])
        shift = np.uint64(new_starts[row] - starts[order[row]])
        for edge in range(np.uint64(starts[order[row]]), np.uint64(starts[order[row] + 1])):
            into[edge + shift] = neighbours[edge]
    live, copied = len(labels), into[new_starts[begin] : new_starts[end]]
    for edge in range(np.uint64(len(copied))):
        prefetch(labels, np.int64(copied[edge + ahead_of(edge + np.uint64(1), copied)]))
        label = np.int64(labels[copied[edge]])
        copied[edge] = label + live * ((label >= begin) & (label < end))


@kernel
def sweep_block(
    starts: Array, neighbours: Array, weights: Array | None, terms: Array, state: Array, live: Array, steps: Array,
    begin: int, end: int,
) -> tuple[float, float]:  # fmt: skip
    """One Gauss-Seidel pass over a block. Return the L1 change and the sum of the new values.

    `state` holds what each node sends along a link, and `live` is its part that this pass updates.
    `terms` holds each row's constant, its gain, and the factor from what it sends back to its value.
    """
    change = total = 0.0
    constants, gains, backs = terms[0], terms[1], terms[2]
    for row in range(np.uint64(begin), np.uint64(end)):
        edge, stop = np.uint64(starts[row]), np.uint64(starts[row + np.uint64(1)])
        ahead = ahead_of(stop, neighbours)
        even = odd = 0.0  # two sums halve the chain of dependent additions
        while edge + np.uint64(1) < stop:
            following = edge + np.uint64(1)
            prefetch(state, np.int64(neighbours[edge + ahead]))
            prefetch(state, np.int64(neighbours[following + ahead]))
            if weights is None:
                even += state[neighbours[edge]]
                odd += state[neighbours[following]]
            else:
                even += weights[edge] * state[neighbours[edge]]
                odd += weights[following] * state[neighbours[following]]
            edge += np.uint64(2)
        if edge < stop:
            prefetch(state, np.int64(neighbours[edge + ahead]))
            even += state[neighbours[edge]] if weights is None else weights[edge] * state[neighbours[edge]]
        sent = constants[row] + gains[row] * (even + odd)
        step = (sent - live[row]) * backs[row]
        live[row] = sent
        steps[row] = step
        change += abs(step)
        total += sent * backs[row]
    return change, total


@kernel
def gram(steps: Array, products: Array, begin: int, end: int) -> Array:
    """Add up the inner products of five steps. BLAS would let the thread count change the rounding."""
    s00 = s01 = s02 = s03 = s04 = s11 = s12 = s13 = s14 = s22 = s23 = s24 = s33 = s34 = s44 = 0.0
    for row in range(np.uint64(begin), np.uint64(end)):
        a, b, c = np.float64(steps[0, row]), np.float64(steps[1, row]), np.float64(steps[2, row])
        d, e = np.float64(steps[3, row]), np.float64(steps[4, row])
        s00, s01, s02, s03, s04 = s00 + a * a, s01 + a * b, s02 + a * c, s03 + a * d, s04 + a * e
        s11, s12, s13, s14, s22 = s11 + b * b, s12 + b * c, s13 + b * d, s14 + b * e, s22 + c * c
        s23, s24, s33, s34, s44 = s23 + c * d, s24 + c * e, s33 + d * d, s34 + d * e, s44 + e * e
    upper = (s00, s01, s02, s03, s04, s11, s12, s13, s14, s22, s23, s24, s33, s34, s44)
    index = 0
    for first in range(5):
        for second in range(first, 5):
            products[first, second] = products[second, first] = upper[index]
            index += 1
    return products


@kernel
def undo_steps(steps: Array, shares: Array, terms: Array, live: Array, begin: int, end: int) -> None:
    """Take back a share of each step. No solution is negative, so cutting at 0 only helps."""
    for row in range(np.uint64(begin), np.uint64(end)):
        undone = 0.0
        for step in range(1, 5):
            undone += shares[step] * steps[step, row]
        live[row] = max(live[row] - undone / terms[2, row], 0.0)


@kernel
def settle(
    starts: Array,
    neighbours: Array,
    weights: Array | None,
    terms: Array,
    state: Array,
    live: Array,
    rows: Array,
    passes: int,
) -> None:
    """Extra passes over a few rows, keeping their snapshots and live values in step."""
    for _ in range(passes):
        for row in rows:
            received = 0.0
            for edge in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                received += state[neighbours[edge]] if weights is None else weights[edge] * state[neighbours[edge]]
            state[row] = live[row] = terms[0, row] + terms[1, row] * received


@kernel
def count_linked_pairs(starts: Array, neighbours: Array, nodes: Array, marked: Array, places: Array) -> tuple[int, int]:
    """Among distinct nodes: the pairs with a link either way, and those of them in which both are marked.

    `places` has -1 for every node of the graph, before and after.
    """
    for index in range(len(nodes)):
        places[nodes[index]] = index
    linked = np.zeros((len(nodes), len(nodes)), np.bool_)
    pairs = marked_pairs = 0
    for index in range(len(nodes)):
        for edge in range(starts[nodes[index]], starts[nodes[index] + 1]):
            other = places[neighbours[edge]]
            if other >= 0 and other != index and not linked[other, index]:
                linked[index, other] = True
                pairs += 1
                marked_pairs += marked[index] & marked[other]
    for node in nodes:
        places[node] = -1
    return pairs, marked_pairs


@inlined
def insert(nearest: Array, cosines: Array, other: int, cosine: float) -> None:
    """Keep a list of neighbours in order: by cosine, then by the documents' own order."""
    place = len(nearest)
    while place > 0 and (cosine > cosines[place - 1] or (cosine == cosines[place - 1] and other < nearest[place - 1])):
        if place < len(nearest):
            nearest[place], cosines[place] = nearest[place - 1], cosines[place - 1]
        place -= 1
    if place < len(nearest):
        nearest[place], cosines[place] = other, cosine
