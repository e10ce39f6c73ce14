"""Read a corpus once, and build its graphs."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from rerank.analysis.pieces import Batch, PieceReader
from rerank.analysis.tokens import Words
from rerank.core.edges import EdgeList
from rerank.core.ids import Array, Strings, as_strings, joined
from rerank.core.matching import encode
from rerank.core.notices import counted, progress
from rerank.core.ragged import KeyTable, starts_of
from rerank.core.threads import at_once, ordered_map
from rerank.formats.corpora.chunks import Chunk, ChunkReader
from rerank.formats.corpora.document import Document, Reading
from rerank.formats.corpora.linking import LinkCollector, collecting_links
from rerank.formats.corpora.reading import checked, corpus_name, documents_of
from rerank.formats.embeddings.fields import VECTOR_KEYS
from rerank.formats.tables.columnar import valid_text
from rerank.formats.text.source import is_path
from rerank.graph.building.term_vectors import SparseVectors, counted_terms, tf_idf_vectors
from rerank.graph.corpus.graphs import CorpusGraphs, DocumentTerms
from rerank.graph.corpus.mentions import documents_by_title, mention_edges
from rerank.graph.corpus.names import name_edges, names_in
from rerank.graph.corpus.neighbours import neighbour_edges
from rerank.graph.corpus.options import KINDS, BuildOptions
from rerank.graph.corpus.origin import Fingerprint
from rerank.graph.corpus.sequence import ChunkOrder
from rerank.graph.corpus.titles import Matches, TitleIndex, as_mentioned, index_titles
from rerank.graph.graph import Graph
from rerank.graph.numerics.sparse_rows import directed_graph, matrix_of, two_way_graph
from rerank.retrieval.lucene import is_index
from rerank.retrieval.stored import stored_documents

_BATCH_CHARACTERS = 2_000_000

FILE_ORDER = "Chunks without a position are taken in the file's order within their parent; see --position-field."
WHY_NOT = {
    "mentions": "no document contains another's title",
    "names": "no documents share a rare, capitalised name",
    "sequence": "no two chunks are known to follow each other; see --parent-field and --chunk-separator",
}


class ReadCorpus:
    """A corpus after its one pass: ids, titles, places and links, and the text as numbered pieces."""

    def __init__(self, chunks: Iterable[Chunk], reading: Reading, language: str) -> None:
        self.language = language
        self.sequence = ChunkOrder()
        self.fingerprint = Fingerprint()
        self._reader = PieceReader(language)
        self._texts: list[Batch] = []
        self._is_lower: list[Array] = []
        self._title_pieces: list[Batch] = []
        all_titles = []
        with collecting_links() as collector, progress("Reading documents") as advance:
            for titles, bodies in self._batches(chunks, collector):
                all_titles.append(as_strings(list(map(valid_text, titles))))
                self._add_titles(all_titles[-1])
                self._add_texts(titles, bodies)
                advance(len(titles))
            self._links = collector.resolved(reading).edges
        self._pieces = self._reader.finished()
        del self._reader
        self._firsts = starts_of(np.array(list(map(len, self._is_lower))))[:-1].tolist()
        self.ids = self._links.ids
        self.titles = joined(all_titles)
        self.has_vectors = not reading.fields_seen.isdisjoint(VECTOR_KEYS)

    def _add_titles(self, titles: Strings) -> None:
        codes, distinct = encode(titles)
        self._title_pieces.append(self._reader.add(list(map(as_mentioned, distinct.to_pylist()))).take(codes))

    def _add_texts(self, titles: list[str], bodies: list[str]) -> None:
        """A title goes before its text as a sentence of its own, so that no name runs from one into the other."""
        self._texts.append(self._reader.add([f"{title} . {body}" for title, body in zip(titles, bodies, strict=True)]))
        self._is_lower.append(np.array([body.islower() for body in bodies]))

    def _batches(self, chunks: Iterable[Chunk], collector: LinkCollector) -> Iterator[tuple[list[str], list[str]]]:
        """Titles, and the texts without them."""
        titles: list[str] = []
        bodies: list[str] = []
        size = 0
        for document, title, place in chunks:
            collector.add(document)
            self.sequence.add(place)
            self.fingerprint.add(document, title)
            titles.append(title)
            bodies.append(document.text.removeprefix(title))
            size += len(document.text) + 100
            if size > _BATCH_CHARACTERS:
                yield titles, bodies
                titles, bodies, size = [], [], 0
        if titles:
            yield titles, bodies

    @cached_property
    def _all_titles(self) -> TitleIndex:
        return index_titles(Words.joined(list(map(self._pieces.words, self._title_pieces))))

    @cached_property
    def _found_in_words(self) -> tuple[list[tuple[int, Matches]], list[tuple[int, tuple[Array, Array]]]]:
        """The titles and the names in each batch, after its first document's number."""
        index = self._all_titles
        common = KeyTable(self._pieces.common_words(self._texts))

        def search(number: int) -> tuple[Any, Any]:
            words = self._pieces.words(self._texts[number])
            first = self._firsts[number]
            return (first, index.matches(words, self._is_lower[number])), (first, names_in(words, common))

        found = list(ordered_map(search, range(len(self._texts))))
        return [matches for matches, _ in found], [names for _, names in found]

    @cached_property
    def title_index(self) -> TitleIndex:
        return self._all_titles.with_trust_from(self._found_in_words[0])

    @cached_property
    def by_title(self) -> tuple[Array, Array]:
        return documents_by_title(self.title_index, self.sequence.places_in_parents, self.ids)

    @cached_property
    def _vectors(self) -> SparseVectors:
        def count(batch: Batch) -> tuple[Array, Array, Array]:
            starts, terms = self._pieces.terms(batch)
            return counted_terms(terms, np.arange(len(starts) - 1).repeat(np.diff(starts)), len(starts) - 1)

        return tf_idf_vectors(self.ids, *map(np.concatenate, zip(*ordered_map(count, self._texts), strict=True)))

    def terms(self) -> DocumentTerms:
        hashes = self._pieces.term_hashes
        holders = np.bincount(self._vectors.terms, minlength=len(hashes))
        idf = np.log((len(self.ids) + 1) / np.maximum(holders, 1))
        return DocumentTerms(self._vectors.starts, self._vectors.terms, hashes, idf)

    def _edges(self, kind: str) -> EdgeList:
        if kind == "mentions":
            return mention_edges(self.ids, self.title_index, self.by_title, self._found_in_words[0])
        if kind == "names":
            return name_edges(self.ids, self._found_in_words[1])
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


def read_whole(corpora: Sequence[Any], options: BuildOptions, need_text: bool = True) -> ReadCorpus:
    reading = Reading(need_text=need_text, options=options, link_field=options.link_field)
    reader = ChunkReader(options)

    def documents_in(corpus: Any) -> Iterator[Document]:
        is_indexed = is_path(corpus) and is_index(corpus)
        return stored_documents(corpus, reading) if is_indexed else documents_of(corpus, reading)

    documents = checked(((corpus_name(each), documents_in(each)) for each in corpora), reading)
    corpus = ReadCorpus(map(reader.chunk, documents), reading, options.language)
    reader.check_options_were_used(corpus_name(corpora[0]))
    return corpus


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


def graphs_of(corpus: ReadCorpus) -> CorpusGraphs:
    def build(*kinds: str) -> dict[str, Graph | None]:
        return {kind: corpus.graph(kind, both_ways=kind != "mentions") for kind in kinds}

    # Both jobs have steps that use only one core, so running them together keeps the other busy.
    similar, others = at_once(partial(build, "similar"), partial(build, "mentions", "names", "sequence", "links"))
    graphs = {kind: graph for kind in KINDS if (graph := (similar | others)[kind])}
    return CorpusGraphs(
        ids=corpus.ids,
        titles=corpus.titles,
        graphs=graphs,
        parents=corpus.sequence.parents,
        title_index=corpus.title_index,
        title_starts=corpus.by_title[0],
        title_documents=corpus.by_title[1],
        terms=corpus.terms(),
        language=corpus.language,
        size=len(corpus.ids),
        findings=_findings(corpus, graphs),
        fingerprint=str(corpus.fingerprint),
    )
