"""From what a user calls a corpus to its graphs: built now, or read from a built folder."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, TypeAlias

from rerank.core.errors import InputError
from rerank.core.notices import unused
from rerank.core.options import check_keywords, options_of
from rerank.core.types import PathLike
from rerank.formats.text.source import is_path
from rerank.graph.corpus.graphs import CorpusGraphs
from rerank.graph.corpus.options import BuildOptions
from rerank.graph.corpus.origin import source_files
from rerank.graph.corpus.store import is_store, new_store, read_store, write_store

CorpusLike: TypeAlias = PathLike | CorpusGraphs | Mapping[str, Any] | Iterable[Any]


class Corpora(list):
    """The parts of one corpus. Each is a path, built graphs, or records in memory."""


def as_corpora(corpus: Any) -> Corpora:
    if isinstance(corpus, Corpora):
        return corpus
    if isinstance(corpus, Iterator):  # it may be needed twice
        corpus = list(corpus)
    if isinstance(corpus, list | tuple) and corpus and all(map(is_path, corpus)):
        return Corpora(corpus)
    return Corpora([corpus])


def is_built(corpus: Any) -> bool:
    return isinstance(corpus, CorpusGraphs) or is_store(corpus)


def built_graphs(corpora: Sequence[Any], options: Mapping[str, Any]) -> CorpusGraphs | None:
    """The graphs, if they were built already."""
    check_keywords("corpus_graphs", options, options_of(BuildOptions))
    built = list(filter(is_built, corpora))
    if not built:
        return None
    if len(corpora) > 1:
        raise InputError("built graphs cannot be joined with another corpus", "Build them together with `graph --all`")
    unused(options, "on graphs that are built already", "Give it to `rerank graph --all`")
    return built[0] if isinstance(built[0], CorpusGraphs) else read_store(built[0])


def corpus_graphs(corpus: CorpusLike, output: PathLike | None = None, **options: Any) -> CorpusGraphs:
    """Find every graph in a corpus: mentions, names, sequence, similar and its own links.

    Args:
        corpus: a file or a folder in any form of docs/formats.md, or a list of them; records in memory, such as dicts
            or `{id: text}`; or a folder that was built before.
        output: a folder to write them to, as `rerank graph --all` does.
        options: id_field, text_fields, title_field, parent_field, position_field, chunk_separator, link_field and
            language, as on the command line.

    Returns:
        A `CorpusGraphs`, which `apply`, `sweep` and `Reranker` take as their corpus.

    Example:
        graphs = rerank.corpus_graphs("docs.jsonl", "graphs")
    """
    from rerank.graph.corpus.building import graphs_of, read_whole

    corpora = as_corpora(corpus)
    with new_store(output) if output is not None else nullcontext() as scratch:
        graphs = built_graphs(corpora, options)
        if graphs is None:
            sources = source_files(corpora) if scratch else []  # before reading, so that no change can go unseen
            graphs = replace(graphs_of(read_whole(corpora, BuildOptions(**options))), sources=sources)
        if scratch:
            write_store(graphs, scratch)
    return graphs
