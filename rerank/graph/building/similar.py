"""A graph for a collection without links: each document points to those most like it."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.edges import EdgeList
from rerank.core.errors import InputError, check_range, shown
from rerank.core.ids import Array, Strings
from rerank.core.matching import positions
from rerank.core.notices import counted, flag_of, note, unused, warn
from rerank.core.options import changed
from rerank.core.types import PathLike, RunLike, as_list
from rerank.formats.corpora.document import CorpusOptions, Document
from rerank.formats.embeddings.options import VectorOptions
from rerank.formats.embeddings.reading import Embeddings, vectors_or_texts
from rerank.formats.runs import load_run
from rerank.formats.text.source import is_path
from rerank.graph.building.similar_options import SimilarOptions
from rerank.graph.building.term_vectors import SparseVectors, vectors_of_counts, vectors_of_texts
from rerank.graph.graph import Graph
from rerank.graph.numerics.nearest import Searcher, find_neighbours
from rerank.graph.numerics.nearest_terms_plain import PlainTermSearch
from rerank.graph.numerics.term_search import Rows
from rerank.retrieval.lucene import is_index, term_vectors

_DIGITS = 6
_WORTH_COMPILING = 600_000  # postings, which some 15,000 passages have. Two runs then repay the compiling


def term_searcher(vectors: SparseVectors) -> Searcher:
    """A searcher of vectors that have unit length."""
    documents = Rows(vectors.starts, vectors.terms, vectors.weights)
    if len(vectors.terms) < _WORTH_COMPILING:
        return PlainTermSearch(documents)
    from rerank.graph.numerics.nearest_terms import CompiledTermSearch

    return CompiledTermSearch(documents)


def _searcher_of_terms(vectors: SparseVectors, name: str) -> tuple[Strings, Searcher]:
    if not len(vectors.terms):
        raise InputError("no document has any words", "Name the fields with --text-fields", name)
    return vectors.ids, term_searcher(vectors)


def _refuse_vector_options(options: SimilarOptions, name: str) -> None:
    for option in changed(options, *vars(VectorOptions())):
        raise InputError(f"{flag_of(option)} is for embeddings, and this has none", "Leave it out", name)


def _searcher_of_texts(documents: Iterable[Document], language: str, name: str) -> tuple[Strings, Searcher]:
    vectors = vectors_of_texts(documents, language)
    note(f"Comparing the text of {counted(len(vectors.ids), 'document')}, by the cosine of their tf-idf.")
    return _searcher_of_terms(vectors, name)


def _open_searcher(sources: list[Any], options: SimilarOptions, fields: CorpusOptions) -> tuple[Strings, Searcher]:
    first = sources[0]
    field_options = changed(fields, *vars(CorpusOptions()))
    if isinstance(first, Mapping):
        _refuse_vector_options(options, "the corpus")
        unused(field_options, "on a dict of texts")
        documents = (Document(str(identifier), text) for identifier, text in first.items())
        return _searcher_of_texts(documents, options.language, "the corpus")
    name = str(first)
    if is_path(first) and is_index(first):
        if len(sources) > 1:
            raise InputError("an index cannot be joined with other sources", "Give it alone", name)
        _refuse_vector_options(options, name)
        unused([*field_options, *changed(options, "language")], "on an index, whose text is analysed already")
        note(f"Comparing the text in the index {name}, by the cosine of its tf-idf.")
        return _searcher_of_terms(vectors_of_counts(term_vectors(first)), name)
    with ExitStack() as stack:
        found = vectors_or_texts(sources, options, fields, stack)
        if not isinstance(found, Embeddings):
            return _searcher_of_texts(found, options.language, name)
    unused(changed(options, "language"), "on embeddings", "To compare the text, name it with --text-fields")
    from rerank.graph.numerics.nearest_vectors import VectorSearch

    count, dimensions = found.vectors.shape
    note(f"Comparing {count:,} embeddings of {dimensions} dimensions by cosine: the vectors in {found.origin}.")
    return found.ids, VectorSearch(found.vectors)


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


def nearest_edges(
    searcher: Searcher, is_wanted: Array, neighbours: int, exact: bool, quick: bool = False
) -> tuple[Array, Array, Array]:
    """The sources, targets and cosines of the links from each wanted document to its nearest."""
    queries = np.flatnonzero(is_wanted & ~searcher.is_empty)
    found = find_neighbours(searcher, queries, max(min(neighbours, len(is_wanted) - 1), 1), exact, quick)
    weights = found.cosines.round(_DIGITS, out=found.cosines)
    np.minimum(weights, 1, out=weights)
    is_edge = weights > 0
    return queries.astype(np.int32).repeat(is_edge.sum(axis=1)), found.nearest[is_edge], weights[is_edge]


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
    sources, targets, weights = nearest_edges(searcher, is_wanted, neighbours, options.exact)
    del searcher
    if not len(sources):
        raise InputError("no two documents have anything in common", "Check the corpus, and --text-fields")
    is_node = is_wanted.copy()
    is_node[targets] = True
    numbers = np.cumsum(is_node, dtype=np.int32) - 1
    return EdgeList(ids.filter(is_node), numbers[sources], numbers[targets], weights)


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
    packed_bits: bool | None = None,
) -> Graph:
    """Link each document to its nearest neighbours, weighted by their cosine.

    Args:
        source: a corpus in any form, `{id: text}`, an Anserini index with term vectors, or embeddings.
        ids: the ids of an array's rows: a list, a table or the corpus.
        packed_bits: whether each byte of an embedding is eight bits, or one number.
        for_run: find neighbours only for this run's documents.
        exact: do not approximate, however large the corpus.
        language: the stemmer's, or "none".

    Returns:
        A graph for `apply` and `sweep`.

    Example:
        graph = rerank.similar_graph("docs.jsonl", 16)
    """
    options = SimilarOptions(ids, vector_field, packed_bits, for_run, exact, language)
    return Graph.from_edges(similar_edges(source, neighbours, options, CorpusOptions(id_field, text_fields)))
