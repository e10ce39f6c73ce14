"""A graph for a collection without links: each document points to those most like it."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from itertools import chain
from typing import Any

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.edges import EdgeList
from rerank.core.errors import InputError, check_range, shown
from rerank.core.ids import Array, Strings
from rerank.core.matching import positions
from rerank.core.notices import counted, note, warn
from rerank.core.types import PathLike, RunLike, as_list
from rerank.formats import irds
from rerank.formats.corpora.document import CorpusOptions, Document, Reading
from rerank.formats.corpora.reading import read_corpus
from rerank.formats.embeddings import holds_embeddings, read_embeddings
from rerank.formats.runs import load_run
from rerank.formats.text.source import Source, is_path, open_source
from rerank.graph.building.similar_options import SimilarOptions
from rerank.graph.building.term_vectors import SparseVectors, vectors_of_counts, vectors_of_texts
from rerank.graph.graph import Graph
from rerank.graph.numerics.nearest import Searcher, find_neighbours
from rerank.graph.numerics.nearest_vectors import VectorSearch
from rerank.retrieval.lucene import is_index, term_vectors

_DIGITS = 6


def _searcher_of_terms(vectors: SparseVectors, name: str) -> tuple[Strings, Searcher]:
    from rerank.graph.numerics.nearest_terms import TermSearch

    if not len(vectors.terms):
        raise InputError("no document has any words", "Name the fields with --text-fields", name)
    return vectors.ids, TermSearch(vectors.starts, vectors.terms, vectors.weights)


def _open_searcher(sources: list[Any], options: SimilarOptions, fields: CorpusOptions) -> tuple[Strings, Searcher]:
    first, name = sources[0], str(sources[0])
    if isinstance(first, Mapping):
        documents = (Document(str(identifier), text) for identifier, text in first.items())
        return _searcher_of_terms(vectors_of_texts(documents, options.language), "the corpus")
    if is_path(first) and is_index(first):
        if len(sources) > 1:
            raise InputError("an index cannot be joined with other sources", "Give it alone", name)
        return _searcher_of_terms(vectors_of_counts(term_vectors(first)), name)
    with ExitStack() as stack:
        if is_path(first) and not os.path.isdir(first) and not irds.is_dataset_id(first):
            first = stack.enter_context(open_source(first))
        may_be_vectors = isinstance(first, Source) and not fields.text_fields
        if isinstance(first, np.ndarray) or (may_be_vectors and (options.vector_field or holds_embeddings(first))):
            others = (stack.enter_context(open_source(each)) if is_path(each) else each for each in sources[1:])
            ids, vectors = read_embeddings(chain([first], others), options.ids, fields, options.vector_field)
            note(f"Comparing {len(ids):,} embeddings of {vectors.shape[1]} dimensions by cosine.")
            return ids, VectorSearch(vectors)
        if options.ids is not None:
            raise InputError("--ids names the rows of a .npy array, and this is a corpus", "Leave it out", name)
        corpus = read_corpus([first, *sources[1:]], Reading(options=fields))
        return _searcher_of_terms(vectors_of_texts(corpus, options.language), name)


def _documents_of_run(run: Candidates, ids: Strings) -> Array:
    """Marks them among the corpus's."""
    places = positions(run.doc_ids, ids)
    if (places < 0).all():
        cause = (
            f"no document is in the corpus: it has {shown(run.doc_ids[0].as_py())}, the corpus {shown(ids[0].as_py())}"
        )
        raise InputError(cause, "Give the corpus that the run was made from", run.name)
    if (places < 0).any():
        warn(f"The corpus lacks {counted(int((places < 0).sum()), 'document')} of {run.name}.")
    return np.isin(np.arange(len(ids)), places)


def similar_edges(source: Any, neighbours: int, options: SimilarOptions, fields: CorpusOptions) -> EdgeList:
    check_range("the number of neighbours", neighbours, 1, 10_000)
    run = None if options.for_run is None else load_run(options.for_run)
    ids, searcher = _open_searcher(as_list(source), options, fields)
    is_wanted = np.ones(len(ids), bool) if run is None else _documents_of_run(run, ids)
    empty = np.flatnonzero(is_wanted & searcher.is_empty)
    if len(empty):
        warn(
            f"{counted(len(empty), 'empty document')}, such as {shown(ids[empty[0]].as_py())}, cannot have neighbours."
        )
    queries = np.flatnonzero(is_wanted & ~searcher.is_empty)
    found = find_neighbours(searcher, queries, max(min(neighbours, len(ids) - 1), 1), options.exact)
    del searcher
    weights = np.minimum(found.cosines.round(_DIGITS), 1)
    is_edge = weights > 0
    if not is_edge.any():
        raise InputError("no two documents have anything in common", "Check the corpus, and --text-fields")
    sources, targets = np.repeat(queries, is_edge.sum(axis=1)), found.nearest[is_edge]
    is_node = is_wanted.copy()
    is_node[targets] = True
    numbers = np.cumsum(is_node, dtype=np.int32) - 1
    return EdgeList(ids.filter(is_node), numbers[sources], numbers[targets], weights[is_edge])


def similar_graph(
    source: "PathLike | Sequence[PathLike] | Mapping[str, str] | Array",
    neighbours: int = 16,
    *,
    ids: PathLike | Iterable[str] | None = None,
    for_run: RunLike | None = None,
    exact: bool = False,
    language: str = "en",
    id_field: str | None = None,
    text_fields: str | None = None,
    vector_field: str | None = None,
) -> Graph:
    """Link each document to its nearest neighbours, weighted by their cosine.

    Args:
        source: a corpus in any form, `{id: text}`, an Anserini index with term vectors, or embeddings.
        ids: the ids of an array's rows.
        for_run: find neighbours only for this run's documents.
        exact: do not approximate, however large the corpus.
        language: the stemmer's, or "none".

    Returns:
        A graph for `apply` and `sweep`.

    Example:
        graph = rerank.similar_graph("docs.jsonl", 16)
    """
    options = SimilarOptions(ids, vector_field, for_run, exact, language)
    return Graph.from_edges(similar_edges(source, neighbours, options, CorpusOptions(id_field, text_fields)))
