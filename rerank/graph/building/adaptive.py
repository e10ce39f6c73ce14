"""A graph as a CorpusGraph, which drives pyterrier-adaptive's GAR."""

import numpy as np

from rerank.core.errors import check_range
from rerank.core.notices import counted, warn
from rerank.core.types import PathLike
from rerank.formats.graphs.corpus_graph import write_tables
from rerank.graph.graph import Graph

_MOST_BY_DEFAULT = 128


def write_corpus_graph(graph: Graph, folder: PathLike, k: int | None = None) -> None:
    """Write a graph for `pyterrier_adaptive.NpTopKCorpusGraph`. This needs the extra `pyterrier`.

    Args:
        k: how many links each document keeps, the heaviest first. By default all, up to 128. As in that library,
            a shorter list is padded with the document itself.

    Example:
        rerank.write_corpus_graph(rerank.similar_graph("docs.jsonl", 16), "gar-graph")
    """
    links = graph.outgoing
    if k is None:
        k = int(np.clip(links.counts().max(), 1, _MOST_BY_DEFAULT))
        if (cut := int((links.counts() > k).sum())) > 0:
            warn(f"Only the {k} heaviest links are kept for {counted(cut, 'document')}.")
    check_range("k", k, 1)
    sources = links.rows()
    weights = np.ones(len(sources)) if links.weights is None else links.weights
    if weights.max() > np.finfo(np.float16).max:
        warn("The weights are divided by the largest, since the format has only 16 bits for each.")
        weights = weights / weights.max()
    heaviest_first = np.lexsort((-weights, sources))
    places = np.arange(len(sources)) - links.starts[sources]
    is_kept = places < k
    cells = sources[is_kept], places[is_kept]

    neighbours = np.arange(links.size, dtype=np.uint32)[:, None].repeat(k, axis=1)
    neighbours[cells] = links.neighbours[heaviest_first[is_kept]]
    table = np.zeros(neighbours.shape, np.float16)
    table[cells] = weights[heaviest_first[is_kept]]
    write_tables(graph.ids, neighbours, table, folder)
