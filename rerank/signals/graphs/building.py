"""Build a corpus's graphs without a run: all of them, as `graph --all` does, or one."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from rerank.core.edges import EdgeList
from rerank.core.errors import InputError
from rerank.core.notices import note, unused
from rerank.core.spill_files import SpillFiles
from rerank.core.types import PathLike, as_list
from rerank.corpus.building import graph_of_kind, read_whole, reading_options, whole_graphs
from rerank.corpus.graphs import CorpusGraphs
from rerank.corpus.opening import CorpusLike, as_corpora, built_graphs, refuse_options_of_building
from rerank.corpus.options import HISTORY_OPTIONS, SCORER_OPTIONS, with_fields_as_text
from rerank.corpus.origin import source_files
from rerank.corpus.store import new_store, write_store
from rerank.formats.corpora.reading import corpus_name
from rerank.signals.signal_set import SignalSet


def corpus_graphs(
    corpus: CorpusLike, output: PathLike | None = None, *, store_text: bool = False, **options: Any
) -> CorpusGraphs:
    """Find every graph in a corpus: mentions, names, sequence, similar and its own links.

    Args:
        corpus: a file or a folder in any form of docs/formats.md, or a list of them; records in memory, such as dicts
            or `{id: text}`; or a folder that was built before.
        output: a folder to write them to, as `rerank graph --all` does.
        store_text: also keep the documents' text, which a scorer needs.
        options: id_field, text_fields, title_field, parent_field, position_field, chunk_separator, link_field,
            partition_field and language, as on the command line. `without` names kinds of graph to leave out.
            `plugins` are your own kinds and signals, as classes or Python files; their options may follow.

    Returns:
        A `CorpusGraphs`, which `apply`, `sweep` and `Reranker` take as their corpus.

    Example:
        graphs = rerank.corpus_graphs("docs.jsonl", "graphs")
    """
    corpora = as_corpora(corpus)
    options = with_fields_as_text(options)
    of_ranking = [each.name for each in (*HISTORY_OPTIONS, *SCORER_OPTIONS) if each.name in options]
    unused(of_ranking, "on building", "Give it when you rerank")
    signal_set = SignalSet.built_in({**options, "store_text": store_text})
    everything = signal_set.with_the_unused(options)
    stored = {*everything.plugins, *(kind.name for kind in everything.kinds)}
    signals = [f"--without {name!r}" for name in as_list(options.get("without")) if name not in stored]
    unused(signals, "on building", "Give it when you rerank")
    with new_store(output) if output is not None else nullcontext() as scratch:
        graphs = built_graphs(corpora, options, signal_set, may_change=True)
        if graphs is None:
            sources = source_files(corpora) if scratch else []  # before reading, so that no change can go unseen
            spill_files = SpillFiles(scratch.parent if scratch else None)
            graphs = replace(
                whole_graphs(corpora, options, signal_set, may_change=True, spill_files=spill_files), sources=sources
            )
        else:
            if store_text and graphs.texts is None:
                raise InputError("built graphs do not hold the text to store", "Give the documents themselves")
            refuse_options_of_building(options, signal_set, graphs)
            graphs = graphs.without(as_list(options.get("without")))
        if scratch:
            write_store(graphs, scratch)
    return graphs


def single_graph(corpora: Sequence[Any], name: str, options: Mapping[str, Any]) -> EdgeList:
    """One kind of graph by itself, for `rerank graph --mentions` and the like. Its links keep their direction."""
    signal_set = SignalSet.built_in(options).only(name)
    (kind,) = signal_set.kinds
    unused([option for option in options if option in (*kind.idle_options, "without")], f"on the {name} graph")
    need_text = "text_fields" not in kind.idle_options
    corpus = read_whole(corpora, reading_options(options), signal_set, need_text=need_text)
    graph = graph_of_kind(corpus, kind, both_ways=False)
    if graph is None:
        raise InputError(f"there is no {name} graph: {kind.why_not(corpus)}", file=corpus_name(corpora[0]))
    for remark in kind.remarks(corpus):
        note(remark)
    return graph.to_edges()
