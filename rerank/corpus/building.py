"""Read a corpus once, and build its graphs."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rerank.core.edges import EdgeList
from rerank.core.notices import counted, progress
from rerank.core.options import pick
from rerank.core.spill_files import SpillFiles
from rerank.core.threads import at_once
from rerank.corpus.access import Access
from rerank.corpus.contents import Contents, Kind
from rerank.corpus.graphs import CorpusGraphs, UpdateIndex
from rerank.corpus.keys import within_partitions
from rerank.corpus.options import BuildOptions
from rerank.corpus.read import ReadCorpus
from rerank.formats.corpora.checking import checked
from rerank.formats.corpora.chunks import Chunk, ChunkReader
from rerank.formats.corpora.document import Document, Reading
from rerank.formats.corpora.reading import corpus_name, documents_of
from rerank.formats.text.source import is_path
from rerank.graph.graph import Graph
from rerank.graph.numerics.sparse_rows import directed_graph, matrix_of, two_way_graph
from rerank.retrieval.lucene import is_index
from rerank.retrieval.stored import stored_documents

_IN_MEMORY = SpillFiles()
_ONE_AT_A_TIME = 200_000  # documents; with more, two jobs at once take a fifth more memory and save little time
_UNUSED_VECTORS = (
    "The vectors are left unused. To add their neighbours, run `rerank graph --similar 16` and give --graph."
)


def options_of_building(contents: Contents) -> set[str]:
    """The names of the options that act while documents are read."""
    of_plugins = {option.name for each in contents.declarations if each.reads_documents for option in each.options}
    return of_plugins | set(vars(BuildOptions()))


def reading_options(options: Mapping[str, Any]) -> BuildOptions:
    return BuildOptions(**pick(BuildOptions, options))


def read_chunks(
    chunks: Iterable[Chunk],
    reading: Reading,
    options: BuildOptions,
    contents: Contents,
    may_change: bool = False,
    spill_files: SpillFiles = _IN_MEMORY,
) -> ReadCorpus:
    kinds = [kind for kind in contents.kinds if kind.name in contents.plugins]
    signals = [signal for signal in contents.signals if signal.reads_documents]
    return ReadCorpus(chunks, reading, options, kinds, signals, contents.keeps_texts, may_change, spill_files)


def chunks_of(corpora: Sequence[Any], reading: Reading, options: BuildOptions) -> Iterator[Chunk]:
    """Every document of some corpora, with its title and its place."""

    def documents_in(corpus: Any) -> Iterator[Document]:
        is_indexed = is_path(corpus) and is_index(corpus)
        return stored_documents(corpus, reading) if is_indexed else documents_of(corpus, reading)

    reader = ChunkReader(options, reading)
    yield from reader.chunks(checked(((corpus_name(each), documents_in(each)) for each in corpora), reading))
    is_empty = reading.may_be_empty and not reading.fields_seen
    if not reading.is_an_addition and not is_empty:
        reader.check_options_were_used(corpus_name(corpora[0]))


def read_whole(
    corpora: Sequence[Any],
    options: BuildOptions,
    contents: Contents,
    may_change: bool = False,
    spill_files: SpillFiles = _IN_MEMORY,
    **asked: Any,
) -> ReadCorpus:
    """Read some corpora. `asked` are further fields of their `Reading`."""
    reading = options.reading(**asked)
    return read_chunks(chunks_of(corpora, reading, options), reading, options, contents, may_change, spill_files)


def graph_of(edges: EdgeList, access: Access, both_ways: bool) -> Graph | None:
    """A graph of those edges that cross no partition, or None if there are none."""
    matrix = matrix_of(within_partitions(edges, access.partitions))
    ids = edges.ids
    del edges  # on a large corpus they take gigabytes
    if not matrix.nnz:
        return None
    return two_way_graph(ids, matrix) if both_ways else directed_graph(ids, matrix)


def graph_of_kind(corpus: ReadCorpus, kind: Kind, both_ways: bool) -> Graph | None:
    kind.find_keys(corpus)
    graph = graph_of(kind.edges(corpus), corpus.access, both_ways)
    return graph and Graph.from_rows(graph.ids, corpus.spill_files.arrays_of(graph.outgoing))


def sizes_of(documents: int, kinds: Sequence[Kind], graphs: Mapping[str, Graph]) -> str:
    """The line that says which graphs a corpus has."""
    sizes = []
    for kind in kinds:
        if kind.name in graphs:
            links = graphs[kind.name].edge_count // (1 if kind.directed else 2)
            sizes.append(f"{kind.name} ({counted(links, 'link')})")
    return f"Graphs in the {counted(documents, 'document')}: {', '.join(sizes) or 'none'}."


def _findings(corpus: ReadCorpus, kinds: Sequence[Kind], graphs: Mapping[str, Graph]) -> list[str]:
    """What was found, and what was not, in a few lines."""
    lines = []
    for kind in kinds:
        if kind.name in graphs:
            lines += kind.remarks(corpus)
        elif kind.is_expected:
            lines.append(f"No {kind.name} graph: {kind.why_not(corpus)}.")
    if corpus.has_vectors:
        lines.append(_UNUSED_VECTORS)
    return [sizes_of(len(corpus.ids), kinds, graphs), *lines]


def _all_graphs(corpus: ReadCorpus, kinds: Sequence[Kind]) -> dict[str, Graph]:
    """The graphs that the corpus has, in the order of their kinds."""
    found: dict[str, Graph | None] = {}
    with progress("Building graphs", len(kinds)) as advance:

        def build(are_slow: bool) -> None:
            for kind in kinds:
                if kind.is_slow_to_build == are_slow:
                    found[kind.name] = graph_of_kind(corpus, kind, both_ways=not kind.directed)
                    corpus.spill_files.unload()
                    advance(1)

        if len(corpus.ids) > _ONE_AT_A_TIME:
            build(are_slow=False)
            build(are_slow=True)
        else:  # both jobs have steps that use only one core, so running them together keeps the other busy
            at_once(partial(build, True), partial(build, False))
    return {kind.name: graph for kind in kinds if (graph := found[kind.name])}


def graphs_of(corpus: ReadCorpus, contents: Contents) -> CorpusGraphs:
    graphs = _all_graphs(corpus, contents.kinds)
    kinds = [kind.name for kind in contents.kinds]
    return CorpusGraphs(
        ids=corpus.ids,
        titles=corpus.titles,
        texts=corpus.texts,
        graphs=graphs,
        parents=corpus.order.parents,
        title_index=corpus.title_index,
        title_starts=corpus.by_title.starts,
        title_documents=corpus.by_title.documents,
        terms=corpus.terms,
        language=corpus.language,
        analysis=corpus.analysis,
        size=len(corpus.ids),
        findings=_findings(corpus, contents.kinds, graphs),
        fingerprint=str(corpus.fingerprint),
        text=corpus.text_index() if contents.needs_text or corpus.may_change else None,
        access=corpus.access,
        parent_names=corpus.parent_names,
        has_quoted_titles=corpus.has_quoted_titles,
        update_index=UpdateIndex(corpus.keys, corpus.order, corpus.word_cases, kinds) if corpus.may_change else None,
        places=corpus.order.places(),
        numbers={name: np.array(values) for name, values in corpus.numbers.items()},
        plugins=[each.name for each in contents.declarations if each.name in contents.plugins and each.reads_documents],
    )


def whole_graphs(
    corpora: Sequence[Any],
    options: Mapping[str, Any],
    contents: Contents,
    may_change: bool,
    spill_files: SpillFiles = _IN_MEMORY,
    **asked: Any,
) -> CorpusGraphs:
    """Read all of a corpus, and build its graphs. If it `may_change`, what a change needs is kept too."""
    graphs = graphs_of(
        read_whole(corpora, reading_options(options), contents, may_change, spill_files, **asked), contents
    )
    return replace(graphs, options={name: options[name] for name in options if name in options_of_building(contents)})
