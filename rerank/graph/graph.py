"""The Graph."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from rerank.core.edges import EdgeList
from rerank.core.ids import Array, Strings
from rerank.graph.numerics.adjacency import Adjacency, Cleaning, build_adjacency

Value = TypeVar("Value")


class Graph:
    """A directed graph with string ids and optional weights. Make one with `read_graph`."""

    def __init__(
        self,
        ids: Strings,
        outgoing: Callable[[], Adjacency],
        incoming: Callable[[], Adjacency] | None = None,
        cleaning: Cleaning | None = None,
    ) -> None:
        self.ids, self.cleaning = ids, cleaning
        self._outgoing, self._incoming = outgoing, incoming
        self._remembered: dict[str, tuple[Hashable, Any]] = {}

    @classmethod
    def from_edges(cls, edges: EdgeList, keep_loops: bool = False, sum_repeats: bool = False) -> "Graph":
        arcs = edges.as_arcs()
        rows, cleaning = build_adjacency(
            len(arcs.ids), arcs.sources, arcs.targets, arcs.weights, keep_loops, sum_repeats
        )
        return cls(edges.ids, lambda: rows, None, cleaning)

    @classmethod
    def from_rows(cls, ids: Strings, rows: Adjacency) -> "Graph":
        return cls(ids, lambda: rows)

    @property
    def node_count(self) -> int:
        return len(self.ids)

    @property
    def edge_count(self) -> int:
        return len(self.outgoing.neighbours)

    @cached_property
    def outgoing(self) -> Adjacency:
        return self._outgoing()

    @cached_property
    def incoming(self) -> Adjacency:
        return self._incoming() if self._incoming else self.outgoing.transposed()

    @cached_property
    def undirected(self) -> Adjacency:
        """Every link both ways. A mutual pair counts once, at the larger weight."""
        return Graph.from_edges(replace(self.to_edges(), directed=False), keep_loops=True).outgoing

    @cached_property
    def has_loops(self) -> bool:
        if self.cleaning is not None and not self.cleaning.loops_kept:
            return False
        return bool((self.outgoing.rows() == self.outgoing.neighbours).any())

    def reversed(self) -> "Graph":
        return self.remember("reversed", None, lambda: Graph(self.ids, lambda: self.incoming, lambda: self.outgoing))

    def to_edges(self) -> EdgeList:
        return EdgeList(self.ids, self.outgoing.rows(), self.outgoing.neighbours.view(np.int32), self.outgoing.weights)

    def subgraph(self, nodes: Array) -> "Graph":
        """The links among sorted, distinct nodes. The cost follows their degrees, not the graph."""
        sources, edges = self.outgoing.edges_of(nodes)
        ends = self.outgoing.neighbours[edges]
        targets = np.minimum(np.searchsorted(nodes, ends), len(nodes) - 1)
        inside = nodes[targets] == ends
        weights = None if self.outgoing.weights is None else self.outgoing.weights[edges[inside]]
        return Graph.from_edges(
            EdgeList(self.ids.take(nodes), sources[inside], targets[inside], weights), keep_loops=True
        )

    def remember(self, what: str, key: Hashable, compute: Callable[[], Value]) -> Value:
        """Keep the latest result of each kind, since a grid asks for the same one many times in a row."""
        if what not in self._remembered or self._remembered[what][0] != key:
            self._remembered.pop(what, None)
            self._remembered[what] = key, compute()
        return self._remembered[what][1]

    def statistics(self) -> dict[str, int]:
        outgoing, incoming = self.outgoing.counts(), self.incoming.counts()
        cleaning = self.cleaning or Cleaning()
        return {
            "nodes": self.node_count,
            "edges": self.edge_count,
            "sinks": int((outgoing == 0).sum()),
            "nodes without links": int((outgoing + incoming == 0).sum()),
            "largest in-degree": int(incoming.max()),
            "largest out-degree": int(outgoing.max()),
            "loops dropped": cleaning.loops,
            "repeated edges merged": cleaning.repeats,
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return Graph.from_edges, (self.to_edges(), True)

    def __repr__(self) -> str:
        return f"Graph({self.node_count:,} nodes, {self.edge_count:,} edges)"
