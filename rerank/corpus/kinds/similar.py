"""The graph of similar texts: each document's nearest neighbours by the cosine of its tf-idf."""

from typing import Any

import numpy as np

from rerank.core.edges import EdgeList
from rerank.core.ids import Array
from rerank.core.threads import ordered_map
from rerank.corpus.kinds.kind import GraphKind
from rerank.corpus.read import ReadCorpus
from rerank.graph.building.term_vectors import SparseVectors

NEIGHBOURS = 16
_SMALL = 3000  # documents; to compare all their pairs takes less time than to load the compiled search
_ROWS_AT_ONCE = 250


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
    from rerank.graph.building.similar import nearest_edges
    from rerank.graph.numerics.nearest_terms import TermSearch, scale_to_unit_length

    scale_to_unit_length(vectors.starts, vectors.weights)
    searcher = TermSearch(vectors.starts, vectors.terms, vectors.weights)
    return nearest_edges(searcher, np.ones(len(vectors.ids), bool), NEIGHBOURS, exact=False, quick=True)


class Similar(GraphKind):
    """Links each document to its 16 nearest, with their cosine as the weight."""

    name = "similar"
    phrase = "similar to"
    is_likeness = True
    shares_a_subject = True
    is_slow_to_build = True
    is_expected = False

    def edges(self, corpus: ReadCorpus) -> EdgeList:
        vectors = corpus.vectors
        if not len(vectors.terms):
            return EdgeList(vectors.ids, np.empty(0, np.int32), np.empty(0, np.int32))
        find = _of_all_pairs if len(vectors.ids) <= _SMALL else _by_search
        sources, targets, cosines = find(vectors)
        return EdgeList(vectors.ids, sources.astype(np.int32), targets.astype(np.int32), cosines)

    def why_not(self, corpus: ReadCorpus) -> str:
        return "no two documents have a word in common"
