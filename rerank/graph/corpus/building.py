"""Read a corpus once, and build its graphs."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from rerank.analysis.tokens import Batch, Pieces, Words
from rerank.core.edges import EdgeList
from rerank.core.ids import Array, as_strings, joined
from rerank.core.notices import counted, progress
from rerank.core.ragged import starts_of
from rerank.core.threads import ordered_map
from rerank.formats.corpora.chunks import ChunkReader
from rerank.formats.corpora.document import Document, Reading
from rerank.formats.corpora.linking import collecting_links
from rerank.formats.corpora.reading import corpus_name, read_corpus
from rerank.formats.embeddings.fields import VECTOR_KEYS
from rerank.formats.tables.columnar import valid_text
from rerank.graph.building.term_vectors import SparseVectors, counted_terms, tf_idf_vectors
from rerank.graph.corpus.graphs import CorpusGraphs, DocumentTerms
from rerank.graph.corpus.mentions import documents_by_title, mention_edges
from rerank.graph.corpus.names import name_edges
from rerank.graph.corpus.neighbours import neighbour_edges
from rerank.graph.corpus.options import KINDS, BuildOptions
from rerank.graph.corpus.sequence import ChunkOrder
from rerank.graph.corpus.titles import TitleIndex, as_mentioned, index_titles
from rerank.graph.graph import Graph
from rerank.graph.numerics.sparse_rows import directed_graph, matrix_of, two_way_graph

_BATCH_CHARACTERS = 2_000_000

FILE_ORDER = "Chunks without a position are taken in the file's order within their parent; see --position-field."
WHY_NOT = {
    "mentions": "no document contains another's title",
    "names": "no documents share a rare, capitalised name",
    "sequence": "no two chunks are known to follow each other; see --parent-field and --chunk-separator",
    "similar": "no two documents have a word in common",
    "links": "the documents have no links to each other",
}


class ReadCorpus:
    """A corpus after its one pass: ids, titles, places and links, and the text as numbered pieces."""

    def __init__(self, corpora: Sequence[Any], options: BuildOptions, need_text: bool = True) -> None:
        self.name = corpus_name(corpora[0])
        self.language = options.language
        self.sequence = ChunkOrder()
        self._pieces = Pieces(options.language)
        self._texts: list[Batch] = []
        self._is_lower: list[Array] = []
        self._titles: list[Any] = []
        self._title_pieces: list[Batch] = []
        reading = Reading(need_text=need_text, options=options, link_field=options.link_field)
        chunks = ChunkReader(options)
        with collecting_links() as collector, progress("Reading documents") as advance:
            for documents in _batches(read_corpus(corpora, reading)):
                for document in documents:
                    collector.add(document)
                    self.sequence.add(chunks.place(document))
                self._add_texts(documents, [chunks.title(document) for document in documents])
                advance(len(documents))
            self._links = collector.resolved(reading).edges
        chunks.check_options_were_used(self.name)
        self.ids = self._links.ids
        self.titles = joined(self._titles)
        self.has_vectors = not reading.fields_seen.isdisjoint(VECTOR_KEYS)

    def _add_texts(self, documents: Sequence[Document], titles: list[str]) -> None:
        """A title is put before its text as a sentence of its own, so that no name runs from one into the other."""
        bodies = [document.text.removeprefix(title) for document, title in zip(documents, titles, strict=True)]
        self._texts.append(self._pieces.add([f"{title} . {body}" for title, body in zip(titles, bodies, strict=True)]))
        self._is_lower.append(np.array([body.islower() for body in bodies]))
        self._titles.append(as_strings(list(map(valid_text, titles))))
        self._title_pieces.append(self._pieces.add(list(map(as_mentioned, titles))))

    def _words(self) -> Iterator[tuple[int, Words, Array]]:
        """For each batch: its first document's number, its words, and which of its texts are all in lower case."""
        firsts = starts_of(np.array(list(map(len, self._is_lower)))).tolist()
        return zip(firsts, ordered_map(self._pieces.words, self._texts), self._is_lower, strict=False)

    @cached_property
    def title_index(self) -> TitleIndex:
        parts = list(map(self._pieces.words, self._title_pieces))
        starts = starts_of(np.concatenate([np.diff(part.starts) for part in parts]))
        hashes = np.concatenate([part.hashes for part in parts])
        index = index_titles(Words(starts, hashes, np.concatenate([part.marks for part in parts])))
        return index.with_trust_from(self._words()) if len(index.trust) else index

    @cached_property
    def by_title(self) -> tuple[Array, Array]:
        return documents_by_title(self.title_index, self.sequence.positions)

    @cached_property
    def _vectors(self) -> SparseVectors:
        def count(batch: Batch) -> tuple[Array, Array, Array]:
            starts, terms = self._pieces.terms(batch)
            return counted_terms(terms, np.arange(len(starts) - 1).repeat(np.diff(starts)), len(starts) - 1)

        return tf_idf_vectors(self.ids, *map(np.concatenate, zip(*ordered_map(count, self._texts), strict=True)))

    def terms(self) -> DocumentTerms:
        hashes = np.fromiter(self._pieces.term_numbers, np.uint64)
        order = np.argsort(hashes)
        numbers = np.argsort(order).astype(np.uint32)[self._vectors.terms]
        holders = np.bincount(numbers, minlength=len(hashes))
        idf = np.log((len(self.ids) + 1) / np.maximum(holders, 1))
        return DocumentTerms(self._vectors.starts, numbers, hashes[order], idf)

    def _edges(self, kind: str) -> EdgeList:
        if kind == "mentions":
            words = self._words() if len(self.title_index.trust) else iter([])
            return mention_edges(self.ids, self.title_index, self.by_title, words)
        if kind == "names":
            return name_edges(self.ids, self._words(), self._pieces.common_words(self._texts))
        if kind == "sequence":
            return self.sequence.edges(self.ids)
        if kind == "similar":
            return neighbour_edges(self._vectors)
        return self._links

    def graph(self, kind: str, both_ways: bool = False) -> Graph | None:
        """One of the `KINDS`, or None if the corpus does not support it."""
        matrix = matrix_of(self._edges(kind))
        if not matrix.nnz:
            return None
        return two_way_graph(self.ids, matrix) if both_ways else directed_graph(self.ids, matrix)

    def why_not(self, kind: str) -> str:
        if kind == "mentions" and not len(self.title_index.trust):
            return "the documents have no titles; see --title-field"
        return WHY_NOT[kind]


def _batches(documents: Iterator[Document]) -> Iterator[list[Document]]:
    batch: list[Document] = []
    size = 0
    for document in documents:
        batch.append(document)
        size += len(document.text) + 100
        if size > _BATCH_CHARACTERS:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _findings(corpus: ReadCorpus, graphs: Mapping[str, Graph]) -> list[str]:
    sizes = {kind: graph.edge_count // (1 if kind == "mentions" else 2) for kind, graph in graphs.items()}
    found = ", ".join(f"{kind} ({counted(size, 'link')})" for kind, size in sizes.items())
    lines = [f"Graphs in the {counted(len(corpus.ids), 'document')}: {found or 'none'}."]
    lines += [f"No {kind} graph: {corpus.why_not(kind)}." for kind in ("mentions", "sequence") if kind not in graphs]
    if "sequence" in graphs and corpus.sequence.uses_file_order:
        lines.append(FILE_ORDER)
    if corpus.has_vectors:
        lines.append(
            "The vectors are left unused. To add their neighbours, run `rerank graph --similar 16` and give --graph."
        )
    return lines


def build_corpus_graphs(corpora: Sequence[Any], options: BuildOptions) -> CorpusGraphs:
    corpus = ReadCorpus(corpora, options)
    graphs = {kind: graph for kind in KINDS if (graph := corpus.graph(kind, both_ways=kind != "mentions"))}
    return CorpusGraphs(
        ids=corpus.ids,
        titles=corpus.titles,
        graphs=graphs,
        parents=corpus.sequence.parents,
        title_index=corpus.title_index,
        title_starts=corpus.by_title[0],
        title_documents=corpus.by_title[1],
        terms=corpus.terms(),
        language=options.language,
        size=len(corpus.ids),
        findings=_findings(corpus, graphs),
    )
