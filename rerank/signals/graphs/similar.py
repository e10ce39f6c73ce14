"""The graph of similar texts: each document's nearest neighbours by the cosine of its tf-idf.

Unlike `graph --similar`, it splits identifiers into words, and spends a fixed effort on each document of a large
corpus. Where documents tie for the last place, their order in the file decides.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from rerank.core.edges import EdgeList
from rerank.core.ids import Array
from rerank.core.ragged import distinct, places_in, ranges
from rerank.core.threads import ordered_map
from rerank.corpus.changes.change import Change, Relinking
from rerank.corpus.graphs import CorpusGraphs
from rerank.corpus.keys import joined_edges
from rerank.corpus.read import ReadCorpus
from rerank.graph.building.term_vectors import SparseVectors, tf_idf
from rerank.graph.numerics.term_search import scale_to_unit_length
from rerank.signals.graphs.kind import GraphKind
from rerank.signals.signal import NO_NODES

NEIGHBOURS = 16
_SMALL = 3000  # documents; up to here, all their pairs are compared
_ROWS_AT_ONCE = 250
_POSITIONS_SEARCHED = 5000  # for one added document
_COMPARED = 64  # of the documents that this finds


def _of_all_pairs(vectors: SparseVectors) -> tuple[Array, Array, Array]:
    from scipy.sparse import csr_array

    size = len(vectors.ids)
    owners = np.arange(size).repeat(np.diff(vectors.starts))
    lengths = np.sqrt(np.bincount(owners, vectors.weights**2, size))
    matrix = csr_array((vectors.weights / lengths[owners], vectors.terms.astype(np.int32), vectors.starts))
    by_term = matrix.T.tocsr()
    count = min(NEIGHBOURS, size)

    def of_rows(first: int) -> tuple[Array, Array]:
        cosines = (matrix[first : first + _ROWS_AT_ONCE] @ by_term).toarray()
        np.fill_diagonal(cosines[:, first:], 0)
        nearest = np.argpartition(-cosines, count - 1)[:, :count]
        return nearest.ravel(), np.take_along_axis(cosines, nearest, axis=1).ravel()

    found: Any = zip(*ordered_map(of_rows, range(0, size, _ROWS_AT_ONCE)), strict=True)
    targets, cosines = map(np.concatenate, found)
    is_edge = cosines > 0
    return np.arange(size).repeat(count)[is_edge], targets[is_edge], cosines[is_edge]


def _by_search(vectors: SparseVectors) -> tuple[Array, Array, Array]:
    from rerank.graph.building.similar import nearest_edges, term_searcher

    scale_to_unit_length(vectors.starts, vectors.weights)
    return nearest_edges(term_searcher(vectors), np.ones(len(vectors.ids), bool), NEIGHBOURS, exact=False, quick=True)


def _apart(vectors: SparseVectors, partitions: Array) -> SparseVectors:
    """The vectors with separate terms for each partition, so that no document finds a neighbour in another."""
    _, numbers = np.unique(partitions, return_inverse=True)
    _, terms = np.unique(numbers.repeat(np.diff(vectors.starts)) << 32 | vectors.terms, return_inverse=True)
    return replace(vectors, terms=terms.astype(np.uint32))


def _nearest_edges(vectors: SparseVectors, partitions: Array | None) -> EdgeList:
    if not len(vectors.terms):
        return EdgeList(vectors.ids, np.empty(0, np.int32), np.empty(0, np.int32))
    if partitions is not None:
        vectors = _apart(vectors, partitions)
    find = _of_all_pairs if len(vectors.ids) <= _SMALL else _by_search
    sources, targets, cosines = find(vectors)
    return EdgeList(vectors.ids, sources.astype(np.int32, copy=False), targets.astype(np.int32, copy=False), cosines)


def _vectors_in(corpus: CorpusGraphs) -> SparseVectors:
    """The documents' tf-idf, from the positions of their tokens."""
    text = corpus.text
    assert text is not None
    terms = places_in(corpus.terms.hashes, text.hashes).repeat(np.diff(text.starts))
    pairs, counts = np.unique((text.nodes_at(text.positions) << 32 | terms)[terms >= 0], return_counts=True)
    lengths = np.bincount(pairs >> 32, minlength=text.size)
    return tf_idf(corpus.ids, lengths, pairs.astype(np.uint32), counts.astype(np.float32))


def _nearest_to(node: int, corpus: CorpusGraphs, is_present: Array) -> tuple[Array, Array]:
    """An added document's neighbours and their cosines, found through its rarest terms. Repeats do not count here."""
    text, terms, partitions = corpus.text, corpus.terms, corpus.access.partitions
    assert text is not None
    own = terms.numbers[terms.starts[node] : terms.starts[node + 1]]
    tokens = text.hashes.searchsorted(terms.hashes[own])
    counts = text.ends[tokens] - text.starts[tokens]
    rarest_first = np.argsort(counts, kind="stable")
    searched = rarest_first[: counts[rarest_first].cumsum().searchsorted(_POSITIONS_SEARCHED) + 1]
    counts = np.minimum(counts[searched], _POSITIONS_SEARCHED)
    holders = text.nodes_at(text.positions[ranges(text.ends[tokens[searched]] - counts, counts)])
    is_wanted = is_present[holders] & (holders != node)
    if partitions is not None:
        is_wanted &= partitions[holders] == partitions[node]
    pairs = distinct((holders << 32 | searched.repeat(counts))[is_wanted])
    others, of_pairs = np.unique(pairs >> 32, return_inverse=True)
    squares = terms.idf[own] ** 2
    estimates = np.bincount(of_pairs, squares[pairs & 0xFFFFFFFF], len(others)) / np.maximum(text.norms[others], 1e-9)
    others = others[np.argsort(-estimates, kind="stable")[:_COMPARED]]
    cosines = terms.held_by(others, own) @ squares / np.maximum(text.norms[others] * text.norms[node], 1e-9)
    nearest = np.argsort(-cosines, kind="stable")[: min(NEIGHBOURS, np.count_nonzero(cosines))]
    return others[nearest], cosines[nearest]


class Similar(GraphKind):
    """Links each document to its 16 nearest, with their cosine as the weight."""

    name = "similar"
    phrase = "similar to"
    is_likeness = True
    shares_a_subject = True
    is_slow_to_build = True
    is_expected = False

    def edges(self, corpus: ReadCorpus) -> EdgeList:
        edges = _nearest_edges(corpus.vectors, corpus.access.partitions)
        corpus.drop_vectors()
        return edges

    def settled(self, corpus: CorpusGraphs) -> EdgeList:
        """An added document links to its nearest, but the older ones keep theirs. So they are all found again."""
        return _nearest_edges(_vectors_in(corpus), corpus.access.partitions)

    def relinked(self, change: Change) -> Relinking:
        parts = [EdgeList(change.ids, NO_NODES, NO_NODES)]
        for node in [] if change.will_settle else change.added.tolist():
            others, cosines = _nearest_to(node, change.corpus, change.is_present)
            parts.append(EdgeList(change.ids, np.full(len(others), node), others, cosines))
        return Relinking(joined_edges(change.ids, parts))

    def why_not(self, corpus: ReadCorpus) -> str:
        return "no two documents have a word in common"
