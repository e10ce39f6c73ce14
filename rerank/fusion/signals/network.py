"""A corpus's graphs and the user's own, over one numbering of the documents."""

import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from rerank.core.ids import Array, Strings, joined
from rerank.core.matching import encode, lasting_positions
from rerank.graph.corpus.graphs import CorpusGraphs
from rerank.graph.graph import Graph
from rerank.graph.numerics.adjacency import Adjacency, reciprocal

MENTIONS = "mentions"


def name_of_graph(number: int) -> str:
    """What the user's first, second, ... graph is called in a model."""
    return "graph" if number == 1 else f"graph {number}"


def _damping(links: Adjacency) -> Array:
    """Each node's degree^−½."""
    degrees = links.counts().astype(np.float64)
    if links.weights is not None:
        is_linked = degrees > 0
        degrees[is_linked] = np.add.reduceat(links.weights, links.starts[:-1][is_linked])
    return np.sqrt(reciprocal(degrees))


def _grown(links: Adjacency, size: int) -> Adjacency:
    """The same with more nodes, which have no links."""
    if links.size == size:
        return links
    return replace(links, starts=np.pad(links.starts, (0, size - links.size), "edge"))


@dataclass(frozen=True, eq=False)
class Network:
    """A node is a place in `ids`. The corpus's documents come first.

    links: each graph's rows. Those of mentions lead to what a document mentions; all others go both ways.
    """

    ids: Strings
    links: Mapping[str, Adjacency]
    corpus: CorpusGraphs | None
    _of_threads: threading.local = field(default_factory=threading.local, repr=False)

    @property
    def collection_size(self) -> int:
        """The number of documents, also of those that were left unread."""
        return max(len(self.ids), self.corpus.size if self.corpus else 0)

    @cached_property
    def places(self) -> Any:
        """A function from ids to their nodes, or -1."""
        return lasting_positions(self.ids)

    @cached_property
    def damping(self) -> dict[str, tuple[Array, Array]]:
        """For each graph, the factor of each node as it sends and as it receives. Hubs count for less."""
        factors = {name: (_damping(links),) * 2 for name, links in self.links.items() if name != MENTIONS}
        if MENTIONS in self.links:
            links = self.links[MENTIONS]
            mentioned = np.bincount(links.neighbours, minlength=links.size)
            factors[MENTIONS] = np.maximum(links.counts(), 1) ** -0.15, np.maximum(mentioned, 1) ** -0.25
        return factors

    @cached_property
    def family_sizes(self) -> Array:
        """Each parent's number of chunks."""
        assert self.corpus is not None
        return np.bincount(self.corpus.parents[self.corpus.parents >= 0])

    @contextmanager
    def rows_by_node(self, nodes: Array) -> Iterator[Array]:
        """A table from any node to its place in `nodes`, or -1. It is kept for reuse, since it is as long as `ids`."""
        table = vars(self._of_threads).pop("table", None)
        if table is None:
            table = np.full(len(self.ids), -1, np.int32)
        (known,) = (nodes < len(table)).nonzero()
        table[nodes[known]] = known
        yield table
        table[nodes[known]] = -1
        self._of_threads.table = table


def network_of(corpus: CorpusGraphs | None, graphs: Sequence[Graph]) -> Network:
    own_ids = [] if corpus is None else [corpus.ids]
    links = {} if corpus is None else {kind: graph.outgoing for kind, graph in corpus.graphs.items()}
    if not graphs:
        return Network(own_ids[0], links, corpus)
    nodes, ids = encode(joined([*own_ids, *(graph.ids for graph in graphs)]))
    links = {kind: _grown(rows, len(ids)) for kind, rows in links.items()}
    first = sum(map(len, own_ids))
    for number, graph in enumerate(graphs, 1):
        own_nodes = nodes[first : first + graph.node_count]
        first += graph.node_count
        edges = graph.to_edges()
        edges = replace(edges, ids=ids, sources=own_nodes[edges.sources], targets=own_nodes[edges.targets])
        if edges.weights is not None:  # the strongest link then counts as much as one of the corpus's can
            edges = replace(edges, weights=edges.weights / edges.weights.max())
        links[name_of_graph(number)] = Graph.from_edges(replace(edges, directed=False)).outgoing
    return Network(ids, links, corpus)
