"""One change to a live corpus, as a kind of graph sees it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rerank.core.edges import EdgeList
from rerank.core.ids import Array, Strings
from rerank.corpus.graphs import CorpusGraphs, UpdateIndex
from rerank.corpus.keys import NO_KEYS, KeyIndex, joined_edges, matching_edges
from rerank.corpus.titles import Mentioned

IDS = "ids.all"  # among a live corpus's keys, those of the documents' own ids


class Relinking(NamedTuple):
    """A graph's new links. Those of removed documents go anyway.

    The `edges` that have an added document at one end are put in. Between the nodes that `among` marks, the
    `edges` replace all the links.
    """

    edges: EdgeList
    among: Array | None = None


@dataclass(frozen=True, eq=False)
class Change:
    """The `corpus` after a change, complete but for its graphs. A replaced document gets a new node.

    before: the update index before the change. added: the new nodes, which are the last.
    is_present: marks those not removed.
    siblings: all the chunks of every parent that the change touches.
    mentions: those in the added documents, and the other documents' mentions of the added documents' titles.
    will_settle: so much has changed that each kind's `settled` is called next.
    """

    corpus: CorpusGraphs
    before: UpdateIndex
    added: Array
    is_present: Array
    siblings: Array
    mentions: Mentioned
    will_settle: bool

    @property
    def ids(self) -> Strings:
        return self.corpus.ids

    @property
    def update_index(self) -> UpdateIndex:
        assert self.corpus.update_index is not None
        return self.corpus.update_index

    def marks(self, nodes: Array) -> Array:
        marks = np.zeros(len(self.ids), bool)
        marks[nodes] = True
        return marks

    def keys(self, name: str) -> KeyIndex:
        return self.update_index.keys.get(name, NO_KEYS)

    def keys_before(self, name: str) -> KeyIndex:
        return self.before.keys.get(name, NO_KEYS)

    def added_keys(self, name: str) -> KeyIndex:
        return self.keys(name).where(self.marks(self.added))

    def removed_keys(self, name: str) -> Array:
        return self.keys_before(name).where(~self.is_present).keys

    def references(self, wanting: str, having: str, among: Array | None = None) -> EdgeList:
        """The edges from documents that want a key to those that have it, where an end is new or both are `among`."""
        is_asked = self.marks(self.added) if among is None else among | self.marks(self.added)
        outgoing = matching_edges(self.ids, self.keys(wanting).where(is_asked), self.keys(having))
        incoming = matching_edges(self.ids, self.added_keys(having), self.keys(wanting).where(~is_asked))
        return joined_edges(self.ids, [outgoing, incoming.reversed()])
