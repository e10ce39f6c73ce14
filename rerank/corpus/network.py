"""A corpus's graphs and the user's own, over one numbering of the documents and ready to be followed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rerank.core.edges import EdgeList
from rerank.core.ids import Array, Strings, joined
from rerank.core.matching import FEW_IDS, IdTable, encode
from rerank.core.ragged import places_in, ranges
from rerank.corpus.access import View
from rerank.corpus.allow import Gate
from rerank.corpus.graphs import CorpusGraphs
from rerank.corpus.keys import edges_where, hashes_of, within_partitions
from rerank.graph.graph import Graph
from rerank.graph.numerics.adjacency import Adjacency


class Degrees(NamedTuple):
    """For each node of a graph: how many links start there and their summed weight, and the same for those that end."""

    outgoing: Array
    outgoing_weight: Array
    incoming: Array
    incoming_weight: Array

    @classmethod
    def of(cls, rows: Adjacency, directed: bool) -> "Degrees":
        counts = rows.counts()
        weight = counts.astype(np.float64)
        if rows.weights is not None:
            weight[counts > 0] = np.add.reduceat(rows.weights, rows.starts[:-1][counts > 0])
        if not directed:
            return cls(counts, weight, counts, weight)
        incoming = np.bincount(rows.neighbours, minlength=rows.size)
        return cls(counts, weight, incoming, np.bincount(rows.neighbours, rows.weights, rows.size))


class Links(NamedTuple):
    """One graph. Node i links to `targets[firsts[i]:ends[i]]`. The last range is empty, and serves any node beyond.

    sending, receiving: the factor by which each node's links are damped.
    """

    firsts: Array
    ends: Array
    targets: Array
    strengths: Array | None
    sending: Array
    receiving: Array

    @classmethod
    def of(cls, rows: Adjacency, kind: Any) -> "Links":
        damping = kind.damping(Degrees.of(rows, kind.directed))
        return cls(rows.starts, rows.starts[1:], rows.neighbours, rows.weights, *damping)

    def edges_from(self, nodes: Array) -> tuple[Array, Array]:
        """Every link that starts at some nodes: the node's place among them, and the link's number."""
        firsts = self.firsts.take(nodes, mode="clip")
        counts = self.ends.take(nodes, mode="clip") - firsts
        return np.arange(len(nodes)).repeat(counts), ranges(firsts, counts)

    def counts(self, nodes: Array) -> Array:
        """How many links start at each of some nodes."""
        return self.ends.take(nodes, mode="clip") - self.firsts.take(nodes, mode="clip")

    def weights(self, edges: Array) -> Array:
        return np.ones(len(edges)) if self.strengths is None else self.strengths[edges]

    def damped(self, edges: Array, sources: Array, targets: Array) -> Array:
        """The weights of some links, lowered where either end has many links."""
        return self.weights(edges) * self.sending[sources] * self.receiving[targets]


@dataclass(frozen=True, eq=False)
class Network:
    """All the graphs of a job, over one numbering of the documents.

    A *node* is a document's place in `ids`. The corpus's documents come first, and then any other of a graph.

    table: finds the nodes of ids, once the corpus has changed. A removed document keeps its place in `ids`.
    """

    ids: Strings
    links: Mapping[str, Links]
    corpus: CorpusGraphs | None
    table: IdTable | None = None

    @cached_property
    def size(self) -> int:
        return len(self.ids)

    @property
    def collection_size(self) -> int:
        """The number of documents, also of those that were left unread."""
        if self.corpus and self.size == len(self.corpus.ids):
            return self.corpus.size
        return max(self.size, self.corpus.size if self.corpus else 0)

    @cached_property
    def nodes(self) -> IdTable:
        """Finds the nodes of ids."""
        return self.table or IdTable(self.ids)

    @cached_property
    def _few_ids(self) -> list[str] | None:
        """The ids as a list, if they are few. To take some from Arrow has a fixed cost that a live query feels."""
        return self.ids.to_pylist() if self.size <= FEW_IDS and self.table is None else None

    def ids_of(self, nodes: Array) -> list[str]:
        if self._few_ids is None:
            return self.ids.take(nodes).to_pylist()
        return list(map(self._few_ids.__getitem__, nodes.tolist()))

    def view(self, hits: Array, gate: Gate | None) -> View | None:
        """What a query with some hits may see, or None if that is everything."""
        limits = self.corpus.access.limits(hits) if self.corpus else []
        return View(self.size, self.ids_of, limits, gate) if limits or gate else None


def _without_barred_links(edges: EdgeList, corpus: CorpusGraphs) -> EdgeList:
    """Drop the links that cross partitions, and those of documents that were removed from the corpus."""
    others = edges.ids[len(corpus.ids) :]
    if len(corpus.removed):
        is_removed = np.pad(places_in(corpus.removed, hashes_of(others.to_pylist())) >= 0, (len(corpus.ids), 0))
        edges = edges_where(edges, ~is_removed[edges.sources] & ~is_removed[edges.targets])
    partitions = corpus.access.partitions
    return within_partitions(edges, None if partitions is None else np.pad(partitions, (0, len(others))))


def _two_way_rows(graph: Graph, ids: Strings, nodes: Array, corpus: CorpusGraphs | None) -> Adjacency:
    """A graph of the user's on the network's nodes."""
    edges = graph.to_edges()
    edges = replace(edges, ids=ids, sources=nodes[edges.sources], targets=nodes[edges.targets], directed=False)
    if edges.weights is not None:  # the strongest link then counts as much as one of the corpus's can
        edges = replace(edges, weights=edges.weights / edges.weights.max())
    if corpus:
        edges = _without_barred_links(edges, corpus)
    if not (edges.sources != edges.targets).any():
        return Adjacency(np.zeros(len(ids) + 1, np.int64), np.empty(0, np.uint32))
    return Graph.from_edges(edges).outgoing


def network_of(corpus: CorpusGraphs | None, kinds: Sequence[Any], given: Mapping[Any, Graph]) -> Network:
    """Join those of the `kinds` of graph that the corpus has with the `given` graphs, each under its kind."""
    own_ids = [corpus.ids] if corpus else []
    rows = {kind: corpus.graphs[kind.name].outgoing for kind in kinds if corpus and kind.name in corpus.graphs}
    if given:
        nodes, ids = encode(joined([*own_ids, *(graph.ids for graph in given.values())]))
        first = sum(map(len, own_ids))
        for kind, graph in given.items():
            rows[kind] = _two_way_rows(graph, ids, nodes[first : first + graph.node_count], corpus)
            first += graph.node_count
    else:
        (ids,) = own_ids
    return Network(ids, {kind.name: Links.of(own, kind) for kind, own in rows.items()}, corpus)
