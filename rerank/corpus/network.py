"""A corpus's graphs and the user's own, over one numbering of the documents and ready to be followed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rerank.core.ids import Array, Strings, joined
from rerank.core.matching import IdTable, encode
from rerank.core.ragged import ranges
from rerank.corpus.graphs import CorpusGraphs
from rerank.graph.graph import Graph
from rerank.graph.numerics.adjacency import Adjacency


class Links(NamedTuple):
    """One graph's rows, with the factor by which each node's links are damped as it sends and as it receives."""

    rows: Adjacency
    sending: Array
    receiving: Array

    def edges_from(self, nodes: Array) -> tuple[Array, Array]:
        """Every link that starts at some nodes: the node's place among them, and the link's number.

        A node beyond the graph has none.
        """
        firsts = self.rows.starts.take(nodes, mode="clip")
        counts = self.rows.starts.take(nodes + 1, mode="clip") - firsts
        return np.arange(len(nodes)).repeat(counts), ranges(firsts, counts)

    def counts(self, nodes: Array) -> Array:
        """How many links start at each of some nodes."""
        return self.rows.starts.take(nodes + 1, mode="clip") - self.rows.starts.take(nodes, mode="clip")

    def weights(self, edges: Array) -> Array:
        return np.ones(len(edges)) if self.rows.weights is None else self.rows.weights[edges]

    def damped(self, edges: Array, sources: Array, targets: Array) -> Array:
        """The weights of some links, lowered where either end has many links."""
        return self.weights(edges) * self.sending[sources] * self.receiving[targets]


@dataclass(frozen=True, eq=False)
class Network:
    """A *node* is a document's place in `ids`. The corpus's documents come first, and then any other of a graph."""

    ids: Strings
    links: Mapping[str, Links]
    corpus: CorpusGraphs | None

    @cached_property
    def size(self) -> int:
        return len(self.ids)

    @property
    def collection_size(self) -> int:
        """The number of documents, also of those that were left unread."""
        return max(self.size, self.corpus.size if self.corpus else 0)

    @cached_property
    def nodes(self) -> IdTable:
        """Finds the nodes of ids."""
        return IdTable(self.ids)


def _two_way_rows(graph: Graph, ids: Strings, nodes: Array) -> Adjacency:
    """A graph of the user's on the network's nodes."""
    edges = graph.to_edges()
    edges = replace(edges, ids=ids, sources=nodes[edges.sources], targets=nodes[edges.targets], directed=False)
    if edges.weights is not None:  # the strongest link then counts as much as one of the corpus's can
        edges = replace(edges, weights=edges.weights / edges.weights.max())
    return Graph.from_edges(edges).outgoing


def network_of(corpus: CorpusGraphs | None, kinds: Sequence[Any], given: Mapping[Any, Graph]) -> Network:
    """Join those of the `kinds` of graph that the corpus has with the `given` graphs, each under its kind."""
    own_ids = [corpus.ids] if corpus else []
    rows = {kind: corpus.graphs[kind.name].outgoing for kind in kinds if corpus and kind.name in corpus.graphs}
    if given:
        nodes, ids = encode(joined([*own_ids, *(graph.ids for graph in given.values())]))
        first = sum(map(len, own_ids))
        for kind, graph in given.items():
            rows[kind] = _two_way_rows(graph, ids, nodes[first : first + graph.node_count])
            first += graph.node_count
    else:
        (ids,) = own_ids
    return Network(ids, {kind.name: Links(own, *kind.damping(own)) for kind, own in rows.items()}, corpus)
