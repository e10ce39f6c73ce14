"""The order and the blocks in which the solver visits nodes."""

from dataclasses import dataclass

import numpy as np

from rerank.core.ids import Array
from rerank.core.threads import ordered_map
from rerank.graph.numerics.adjacency import Adjacency, balanced_blocks, frozen

# Fixed, not one for each core: the blocks shape the arithmetic, and results must not depend on the machine.
_BLOCKS = 2
_MANY_BLOCKS, _MANY_EDGES = 8, 50_000_000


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
