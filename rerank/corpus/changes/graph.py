"""A graph whose links can be changed."""

from dataclasses import dataclass

import numpy as np

from rerank.core.growing import GrowingLists
from rerank.core.ids import Array, Strings
from rerank.core.ragged import starts_of
from rerank.corpus.changes.change import Change
from rerank.corpus.contents import Kind
from rerank.corpus.keys import edges_where, within_partitions
from rerank.corpus.network import Degrees, Links
from rerank.graph.graph import Graph
from rerank.graph.numerics.adjacency import Adjacency, frozen
from rerank.graph.numerics.sparse_rows import matrix_of


@dataclass(frozen=True, eq=False)
class LiveGraph:
    """A graph to which nodes and links can be added.

    `rows` has each node's targets and weights, and then one list that stays empty.
    """

    kind: Kind
    rows: GrowingLists
    degrees: Degrees

    @classmethod
    def of(cls, kind: Kind, graph: Graph | None, size: int) -> "LiveGraph":
        own = graph.outgoing if graph else Adjacency(np.zeros(size + 1, np.int64), np.empty(0, np.uint32), np.empty(0))
        assert own.weights is not None
        rows = GrowingLists.of(own.starts, own.neighbours, own.weights).with_new_lists(np.array([size]))
        return cls(kind, rows, Degrees.of(own, kind.directed))

    @property
    def is_empty(self) -> bool:
        return not self.degrees.outgoing.any()

    def links(self) -> Links:
        targets, weights = self.rows.columns
        return Links(self.rows.firsts, self.rows.ends, targets, weights, *self.kind.damping(self.degrees))

    def _linking_to(self, nodes: Array) -> Array:
        """The nodes with a link to any of some nodes."""
        targets = self.rows.columns[0]
        if not self.kind.directed:
            return targets[self.rows.entries(nodes)[1]]
        if not self.degrees.incoming[nodes].any():
            return nodes[:0]
        sources, places = self.rows.entries(np.arange(len(self.rows)))
        return sources[np.isin(targets[places], nodes, kind="table")]

    def _new_links(self, change: Change) -> tuple[Array, Array, Array, Array]:
        """The sources, targets and weights to put in, and marks for the nodes between which they replace the old."""
        edges, among = self.kind.relinked(change)
        among = change.marks(change.added[:0]) if among is None else among
        is_added = change.marks(change.added)
        is_wanted = is_added[edges.sources] | is_added[edges.targets] | (among[edges.sources] & among[edges.targets])
        matrix = matrix_of(within_partitions(edges_where(edges, is_wanted), change.corpus.access.partitions))
        links = (matrix if self.kind.directed else matrix.maximum(matrix.T)).tocoo()
        return links.row, links.col, links.data, among

    def changed(self, change: Change, removed: Array) -> "LiveGraph":
        """Write the rows again that gain or lose a link."""
        size = len(change.ids)
        new_sources, new_targets, new_weights, among = self._new_links(change)
        is_touched = among | change.marks(np.concatenate([removed, self._linking_to(removed), new_sources]))
        (touched,) = is_touched.nonzero()

        rows = self.rows.with_new_lists(np.full(len(change.added), len(self.rows)))
        old_sources, places = rows.entries(touched)
        old_targets, old_weights = (column[places] for column in rows.columns)
        stays = change.is_present[old_sources] & change.is_present[old_targets]
        stays &= ~(among[old_sources] & among[old_targets])
        sources = np.concatenate([old_sources[stays], new_sources])
        targets = np.concatenate([old_targets[stays], new_targets])
        weights = np.concatenate([old_weights[stays], new_weights])
        order = np.argsort(sources << 32 | targets, kind="stable")
        rows = rows.emptied(touched).appended(sources[order], targets[order], weights[order])

        before = Degrees(*(np.pad(each, (0, len(change.added))) for each in self.degrees))
        outgoing = (rows.ends - rows.firsts)[:size]
        outgoing_weight = np.where(is_touched, np.bincount(sources, weights, size), before.outgoing_weight)
        incoming = before.incoming + np.bincount(targets, minlength=size) - np.bincount(old_targets, minlength=size)
        gained = np.bincount(targets, weights, size) - np.bincount(old_targets, old_weights, size)
        return LiveGraph(self.kind, rows, Degrees(outgoing, outgoing_weight, incoming, before.incoming_weight + gained))

    def compacted(self, ids: Strings, present: Array, new_nodes: Array) -> Graph:
        """The graph over the `present` nodes alone. `new_nodes` has each one's new number."""
        _, places = self.rows.entries(present)
        targets, weights = (column[places] for column in self.rows.columns)
        starts = starts_of(self.degrees.outgoing[present])
        return Graph.from_rows(ids, Adjacency(*map(frozen, (starts, new_nodes[targets].astype(np.uint32), weights))))
