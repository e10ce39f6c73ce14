"""Graphs made with scipy, which needs no compiling. A first small job then starts at once."""

from typing import Any

import numpy as np

from rerank.core.edges import EdgeList
from rerank.core.ids import Array, Strings
from rerank.graph.graph import Graph
from rerank.graph.numerics.adjacency import Adjacency, frozen


def csr_of(starts: Array, columns: Array, values: Array, width: int) -> Any:
    """A sparse matrix that shares these arrays. scipy would copy the columns if the starts had a wider type."""
    from scipy.sparse import csr_array

    if columns.dtype == np.uint32:
        columns = columns.view(np.int32)
    if starts[-1] < 2**31:
        starts, columns = starts.astype(np.int32, copy=False), columns.astype(np.int32, copy=False)
    return csr_array((values, columns, starts), shape=(len(starts) - 1, width))


def matrix_of(edges: EdgeList) -> Any:
    """The links without their loops. The weights of a repeated link are added up, to 1 at most."""
    from scipy.sparse import csr_array

    kept = edges.sources != edges.targets
    weights = np.ones(len(kept), np.float32) if edges.weights is None else edges.weights.astype(np.float32, copy=False)
    matrix = csr_array((weights[kept], (edges.sources[kept], edges.targets[kept])), shape=(len(edges.ids),) * 2)
    np.minimum(matrix.data, 1, out=matrix.data)
    return matrix


def _adjacency_of(matrix: Any) -> Adjacency:
    starts = matrix.indptr.astype(np.int64)
    neighbours = matrix.indices.astype(np.uint32)
    return Adjacency(frozen(starts), frozen(neighbours), frozen(matrix.data.astype(np.float64)))


def directed_graph(ids: Strings, matrix: Any) -> Graph:
    return Graph.from_rows(ids, _adjacency_of(matrix))


def two_way_graph(ids: Strings, matrix: Any) -> Graph:
    """Every link both ways. A mutual pair counts once, at the larger weight."""
    return directed_graph(ids, matrix.maximum(matrix.T).tocsr())
