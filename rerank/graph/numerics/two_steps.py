"""The documents within two steps of each, in a graph of nearest neighbours that is not yet right."""

import numpy as np

from rerank.core.ids import Array
from rerank.core.ragged import places_within, ranges, starts_of
from rerank.graph.numerics.sparse_rows import csr_of

_MOST_FINDERS = 16  # of the documents that found one, the nearest
_MOST_FOLLOWED = 8  # of a document's nearest, and of those that found it
_MOST_PASSED_ON = 16  # of each of their nearest


class TwoSteps:
    """Row i of `nearest` and `cosines` belongs to `queries[i]`. They are copied, and so may change afterwards."""

    def __init__(self, size: int, queries: Array, nearest: Array, cosines: Array) -> None:
        count = nearest.shape[1]
        self._nearest = np.full((size + 1, count), -1, np.int32)  # the last row is that of -1, which is no document
        self._nearest[queries] = np.where(cosines > 0, nearest, -1)
        targets = np.where(cosines > 0, nearest, size)
        links = csr_of(np.arange(len(queries) + 1) * count, targets.ravel(), cosines.ravel(), size + 1)
        self._incoming = links.tocsc()
        self._queries = queries

    def _finders(self, nodes: Array) -> Array:
        """For each document, the nearest of those that have it as a neighbour, and then -1."""
        firsts = self._incoming.indptr[nodes]
        counts = self._incoming.indptr[nodes + 1] - firsts
        rows, places = np.arange(len(nodes)).repeat(counts), ranges(firsts, counts)
        finders, cosines = self._queries[self._incoming.indices[places]], self._incoming.data[places]
        rounded = cosines.astype(np.float32)
        among_ties = np.where(cosines > rounded, -1 - finders, finders)  # released graphs depend on this order
        finders = finders[np.lexsort((among_ties, -rounded, rows))]
        ranks = places_within(rows)
        is_kept = ranks < _MOST_FINDERS
        table = np.full((len(nodes), _MOST_FINDERS), -1, np.int32)
        table[rows[is_kept], ranks[is_kept]] = finders[is_kept]
        return table

    def of(self, queries: Array) -> tuple[Array, Array]:
        """Where each query's distinct candidates start, and those candidates."""
        nearest, finders = self._nearest[queries], self._finders(queries)
        followed = np.hstack([nearest[:, :_MOST_FOLLOWED], finders[:, :_MOST_FOLLOWED]])
        passed_on = self._nearest[followed, :_MOST_PASSED_ON].reshape(len(queries), -1)
        table = np.hstack([nearest, finders, passed_on])
        table.sort()
        is_new = table >= 0
        is_new[:, 1:] &= table[:, 1:] != table[:, :-1]
        return starts_of(is_new.sum(axis=1)), table[is_new].view(np.uint32)
