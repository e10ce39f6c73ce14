"""Read a corpus once, and build its graphs."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from rerank.core.edges import EdgeList
from rerank.core.errors import InputError
from rerank.core.notices import counted, note, unused
from rerank.core.options import pick
from rerank.core.threads import at_once
from rerank.corpus.evidence import Evidence
from rerank.corpus.graphs import CorpusGraphs
from rerank.corpus.kinds import GraphKind
from rerank.corpus.options import BuildOptions
from rerank.corpus.read import ReadCorpus
from rerank.formats.corpora.chunks import Chunk, ChunkReader
from rerank.formats.corpora.document import Document, Reading
from rerank.formats.corpora.reading import checked, corpus_name, documents_of
from rerank.formats.text.source import is_path
from rerank.graph.graph import Graph
from rerank.graph.numerics.sparse_rows import directed_graph, matrix_of, two_way_graph
from rerank.retrieval.lucene import is_index
from rerank.retrieval.stored import stored_documents

_UNUSED_VECTORS = (
    "The vectors are left unused. To add their neighbours, run `rerank graph --similar 16` and give --graph."
)


def read_chunks(chunks: Iterable[Chunk], reading: Reading, language: str, evidence: Evidence) -> ReadCorpus:
    kinds = [kind for kind in evidence.kinds if kind.name in evidence.plugins]
    signals = [signal for signal in evidence.signals if signal.reads_documents]
    return ReadCorpus(chunks, reading, language, kinds, signals)


def read_whole(corpora: Sequence[Any], options: BuildOptions, evidence: Evidence, need_text: bool = True) -> ReadCorpus:
    reading = Reading(need_text=need_text, options=options, link_field=options.link_field)
    reader = ChunkReader(options)

    def documents_in(corpus: Any) -> Iterator[Document]:
        is_indexed = is_path(corpus) and is_index(corpus)
        return stored_documents(corpus, reading) if is_indexed else documents_of(corpus, reading)

    documents = checked(((corpus_name(each), documents_in(each)) for each in corpora), reading)
    corpus = read_chunks(map(reader.chunk, documents), reading, options.language, evidence)
    reader.check_options_were_used(corpus_name(corpora[0]))
    return corpus


def _graph(corpus: ReadCorpus, kind: GraphKind, both_ways: bool) -> Graph | None:
    """A kind's graph, or None if the corpus has no such links."""
    matrix = matrix_of(kind.edges(corpus))
    if not matrix.nnz:
        return None
    return two_way_graph(corpus.ids, matrix) if both_ways else directed_graph(corpus.ids, matrix)


def _findings(corpus: ReadCorpus, kinds: Sequence[GraphKind], graphs: Mapping[str, Graph]) -> list[str]:
    """What was found, and what was not, in a few lines."""
    sizes = []
    lines = []
    for kind in kinds:
        if kind.name in graphs:
            links = graphs[kind.name].edge_count // (1 if kind.directed else 2)
            sizes.append(f"{kind.name} ({counted(links, 'link')})")
            lines += kind.remarks(corpus)
        elif kind.is_expected:
            lines.append(f"No {kind.name} graph: {kind.why_not(corpus)}.")
    if corpus.has_vectors:
        lines.append(_UNUSED_VECTORS)
    return [f"Graphs in the {counted(len(corpus.ids), 'document')}: {', '.join(sizes) or 'none'}.", *lines]


def graphs_of(corpus: ReadCorpus, evidence: Evidence) -> CorpusGraphs:
    def build(are_slow: bool) -> dict[str, Graph | None]:
        kinds = (kind for kind in evidence.kinds if kind.is_slow_to_build == are_slow)
        return {kind.name: _graph(corpus, kind, both_ways=not kind.directed) for kind in kinds}

    # Both jobs have steps that use only one core, so running them together keeps the other busy.
    slow, others = at_once(partial(build, True), partial(build, False))
    graphs = {kind.name: graph for kind in evidence.kinds if (graph := (slow | others)[kind.name])}
    return CorpusGraphs(
        ids=corpus.ids,
        titles=corpus.titles,
        graphs=graphs,
        parents=corpus.order.parents,
        title_index=corpus.title_index,
        title_starts=corpus.by_title[0],
        title_documents=corpus.by_title[1],
        terms=corpus.terms,
        language=corpus.language,
        size=len(corpus.ids),
        findings=_findings(corpus, evidence.kinds, graphs),
        fingerprint=str(corpus.fingerprint),
        text=corpus.text_index() if evidence.needs_text else None,
        places=corpus.order.places(),
        numbers={name: np.array(values) for name, values in corpus.numbers.items()},
        plugins=[each.name for each in evidence.declarations if each.name in evidence.plugins and each.reads_documents],
    )


def single_graph(corpora: Sequence[Any], name: str, options: Mapping[str, Any]) -> EdgeList:
    """One kind of graph by itself, for `rerank graph --mentions` and the like. Its links keep their direction."""
    evidence = Evidence.built_in(options).only(name)
    (kind,) = evidence.kinds
    unused([option for option in options if option in (*kind.idle_options, "without")], f"on the {name} graph")
    need_text = "text_fields" not in kind.idle_options
    corpus = read_whole(corpora, BuildOptions(**pick(BuildOptions, options)), evidence, need_text)
    graph = _graph(corpus, kind, both_ways=False)
    if graph is None:
        raise InputError(f"there is no {name} graph: {kind.why_not(corpus)}", file=corpus_name(corpora[0]))
    for remark in kind.remarks(corpus):
        note(remark)
    return graph.to_edges()
