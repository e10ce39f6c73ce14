"""The graph of adjacent chunks."""

import numpy as np

from rerank.core.edges import EdgeList
from rerank.core.gaps import HEAD
from rerank.core.ids import Array, Strings
from rerank.core.notices import counted
from rerank.core.ragged import numbered
from rerank.corpus.access import Access
from rerank.corpus.changes.change import IDS, Change, Relinking
from rerank.corpus.chunk_order import ChunkOrder
from rerank.corpus.keys import NO_KEYS, KeyIndex
from rerank.corpus.read import ReadCorpus
from rerank.signals.graphs.kind import GraphKind, GraphSignal
from rerank.signals.signal import Signal
from rerank.signals.topic import Topic


def _edges(ids: Strings, order: ChunkOrder, chunks: Array, id_keys: KeyIndex, access: Access) -> EdgeList:
    """The links of all the chunks of some parents."""
    earlier, later = order.of(chunks).neighbours()
    names = order.parent_keys[order.parents[chunks]]
    if access.partitions is not None:
        names = names ^ access.partitions[chunks]
    parts, wholes = id_keys.holders(names)
    sources = chunks[np.concatenate([earlier, parts])]
    targets = np.concatenate([chunks[later], wholes])
    return EdgeList(ids, sources.astype(np.int32), targets.astype(np.int32))


class Sequence(GraphKind):
    """Links a chunk to the next one of its parent, and to the parent itself if the corpus holds that too."""

    name = "sequence"
    phrase = "next to"
    far_phrase = "a few chunks from the top hits"
    idle_options = ("link_field", "language", "title_field", "text_fields")

    def edges(self, corpus: ReadCorpus) -> EdgeList:
        (chunks,) = (corpus.order.parents >= 0).nonzero()
        id_keys = corpus.id_keys if len(chunks) else NO_KEYS
        return _edges(corpus.ids, corpus.order, chunks, id_keys, corpus.access)

    def relinked(self, change: Change) -> Relinking:
        edges = _edges(change.ids, change.update_index.order, change.siblings, change.keys(IDS), change.corpus.access)
        return Relinking(edges, change.marks(change.siblings))

    def why_not(self, corpus: ReadCorpus) -> str:
        if corpus.order.is_shuffled:
            return "the chunks' positions repeat, and the file seems shuffled; number them, and give --position-field"
        return "no two chunks are known to follow each other; see --parent-field and --chunk-separator"

    def remarks(self, corpus: ReadCorpus) -> list[str]:
        order = corpus.order
        remarks = []
        if order.has_no_position.any():
            remarks.append(
                "Chunks without a position are taken in the file's order within their parent; see --position-field."
            )
        if order.is_unclear.any():
            parents = counted(len(np.unique(order.parents[order.is_unclear])), "parent")
            what = "the file's order is used there"
            if order.is_shuffled:
                what = "the file seems shuffled, so few are linked. Number them, and give --position-field"
            remarks.append(f"In {parents}, positions repeat or are missing, as after splitting twice: {what}.")
        return remarks

    def signals(self) -> list[Signal]:
        return [*super().signals(), Parent(self)]


class Parent(GraphSignal):
    """The rewards of all the chunks of a candidate's parent, with a large parent counting for less."""

    word = "parent"

    def values(self, topic: Topic) -> Array:
        of_candidates = topic.of_documents(topic.corpus.parents, -1)
        (rows,) = (of_candidates >= 0).nonzero()
        parents, of_rows = numbered(of_candidates[rows])
        sums = np.bincount(of_rows, topic.reward[rows]) / np.sqrt(topic.corpus.family_sizes[parents])
        values = topic.reward.copy()  # a document without a parent keeps its own reward
        values[rows] = sums[of_rows] / (sums.max(initial=0) or 1)
        return np.sqrt(values)

    def reason(self, topic: Topic, row: int) -> str:
        parents = topic.of_documents(topic.corpus.parents, -1)
        hits = topic.best_rows(HEAD, but=row)
        siblings = hits[parents[hits] == parents[row]]
        if parents[row] < 0:
            return ""
        if not len(siblings):
            return "part of a document that matches well"
        return f"in the same document as {topic.name_of(siblings[0], beside=row)}"
