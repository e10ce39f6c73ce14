"""The graphs around a run's documents, from a corpus that is too large to build whole.

A first pass finds the run's documents. A second finds the chunks beside the best hits, and what those hits and the
queries mention. From an index the documents are fetched by their ids instead.
"""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any

from rerank.core.candidates import Candidates
from rerank.core.errors import InputError, shown
from rerank.core.gaps import HEAD
from rerank.core.ids import as_strings, valid_text
from rerank.core.notices import counted
from rerank.corpus.building import graphs_of, read_chunks
from rerank.corpus.contents import Contents
from rerank.corpus.graphs import CorpusGraphs
from rerank.corpus.options import BuildOptions
from rerank.corpus.partial import wanted
from rerank.corpus.partial.families import REACH, Family, FirstOfATitle
from rerank.formats import irds
from rerank.formats.corpora.checking import checked
from rerank.formats.corpora.chunks import Chunk, ChunkReader
from rerank.formats.corpora.document import Document
from rerank.formats.corpora.fields import field_of, name_in
from rerank.formats.corpora.reading import corpus_name, visible_files
from rerank.formats.corpora.scanning import Sieve, paths_to, scan
from rerank.formats.text.source import is_path, open_source
from rerank.retrieval.lucene import is_index
from rerank.retrieval.stored import document_count, stored_documents

LARGE_BYTES = 500_000_000  # about a million passages
_LARGE_COUNT = 1_000_000
_COMPRESSION = 3
_MENTIONING = 20  # each topic's best hits, whose mentions and links are followed
_EXAMPLES = 2000  # documents that show which fields hold a title and a parent


def _size_of(corpus: Any) -> float:
    """About how many bytes of text there are. What can be read only once counts as nothing."""
    if irds.is_dataset_id(corpus):
        return irds.document_count(corpus) * LARGE_BYTES / _LARGE_COUNT
    if not is_path(corpus) or not (os.path.isdir(corpus) or os.path.isfile(corpus)):
        return 0
    if is_index(corpus):
        return document_count(corpus) * LARGE_BYTES / _LARGE_COUNT
    files = [Path(corpus, file) for file in visible_files(corpus)] if os.path.isdir(corpus) else [Path(corpus)]
    total = sum(file.stat().st_size for file in files)
    if total * _COMPRESSION <= LARGE_BYTES:
        return total
    with open_source(max(files, key=lambda file: file.stat().st_size)) as largest:
        return total if largest.plain_file and not largest.is_parquet else total * _COMPRESSION


def is_large(corpora: Sequence[Any]) -> bool:
    return sum(map(_size_of, corpora)) > LARGE_BYTES


def _best_ids(runs: Sequence[Candidates], count: int) -> set[str]:
    return {doc for run in runs for doc in run.doc_ids.take(run.docs[run.ranks() <= count]).to_pylist()}


def _as_written(chunk: Chunk) -> str:
    """A chunk's parent as its record has it. The parent itself may also have a folder, or a row."""
    if chunk.place is None:
        return ""
    field = chunk.place.parent_field
    return (name_in(field_of(chunk.document.record, field)) if field else None) or chunk.place.parent


class _Gathering:
    """The documents that a partial reading keeps.

    `chunks` has what is kept so far, by id. `parents` has the parents of those that lose their place.
    """

    def __init__(self, corpora: Sequence[Any], options: BuildOptions, runs: Sequence[Candidates]) -> None:
        self._corpora = corpora
        self._index = corpora[0] if len(corpora) == 1 and is_path(corpora[0]) and is_index(corpora[0]) else None
        self.reading = options.reading()
        self._reader = ChunkReader(options, self.reading)
        self.chunks = self._of_the_runs(runs)
        self.parents: dict[str, str] = {}
        self._leaders = self._among(_best_ids(runs, _MENTIONING))
        self._heads = self._among(_best_ids(runs, HEAD))

    def _among(self, ids: set[str]) -> list[Chunk]:
        return [chunk for identifier, chunk in self.chunks.items() if identifier in ids]

    def _of_the_runs(self, runs: Sequence[Candidates]) -> dict[str, Chunk]:
        ids = {doc for run in runs for doc in run.doc_ids.to_pylist()}
        name = corpus_name(self._corpora[0])
        if self._index:
            found = list(stored_documents(self._index, self.reading, sorted(ids)))
        else:
            found = list(scan(self._corpora, self.reading, Sieve(wanted.is_among(ids)), "Finding the run's documents"))
        if not found:
            cause = f"no document of {runs[0].name} is there; that has ids like {shown(min(ids))}"
            raise InputError(cause, "Give the corpus of this run", name)
        chunks = {each.document.id: each for each in self._reader.chunks(checked([(name, found)], self.reading))}
        self._reader.check_options_were_used(name)
        return chunks

    def _fetched(self, linked: set[str]) -> Iterator[Document]:
        """From an index, which can only be asked by id. So the neighbours of doc#3 are guessed: doc#2 and doc#4."""
        ids = set(linked)
        for document, *_ in self._heads:
            if place := self._reader.place_in_id(document.id):
                start = document.id.rstrip("0123456789")
                digits = len(document.id) - len(start)
                numbers = range(max(int(place.number) - REACH, 0), int(place.number) + REACH + 1)
                ids.update(f"{start}{number:0{width}}" for number in numbers for width in (1, digits))
        yield from (chunk.document for chunk in list(self.chunks.values()))
        yield from stored_documents(str(self._index), self.reading, sorted(ids - self.chunks.keys()))

    def _scanned(self, linked: set[str], parents: set[str], is_mentioned: wanted.MentionedIn) -> Iterator[Document]:
        examples = list(self.chunks.values())
        examples = examples[:: len(examples) // _EXAMPLES + 1]
        fields = wanted.title_tests(examples, is_mentioned)
        holding = {
            path for each in examples if each.place for path in paths_to(_as_written(each), each.document.record)
        }
        written = parents | set(map(_as_written, self._heads))
        fields += [(path, wanted.is_among(written - {""})) for path in sorted(holding)]
        in_ids = {
            each.place.parent for each in self._heads if each.place and self._reader.place_in_id(each.document.id)
        }
        if not fields and not linked and not in_ids:
            return iter([])
        is_listed = wanted.is_among(linked | parents)
        is_a_sibling = wanted.has_a_parent_among(in_ids)
        sieve = Sieve(lambda ids: is_listed(ids) | is_a_sibling(ids), fields)
        return scan(self._corpora, self.reading, sieve, "Finding their neighbours")

    def add_neighbours(self, queries: Sequence[str]) -> None:
        linked = {link for each in self._leaders for link in (*each.document.links, *each.document.linked_from)}
        is_mentioned = wanted.MentionedIn([*queries, *(each.document.text for each in self._leaders)])
        by_parent: dict[str, list[Chunk]] = {}
        for chunk in self._heads:
            if chunk.place:
                by_parent.setdefault(chunk.place.parent, []).append(chunk)
        families = {parent: Family(hits) for parent, hits in by_parent.items()}

        found = self._fetched(linked) if self._index else self._scanned(linked, set(families), is_mentioned)
        by_title: dict[str, FirstOfATitle] = defaultdict(FirstOfATitle)
        for chunk in map(self._reader.chunk, found):
            if chunk.place and chunk.place.parent in families:
                families[chunk.place.parent].add(chunk)
            if chunk.document.id in linked or chunk.document.id in families:
                self.chunks.setdefault(chunk.document.id, chunk)
            elif chunk.title:
                by_title[chunk.title].add(chunk)
        titled = [chunk for first in by_title.values() for chunk in first.kept()]
        if titled:
            marks = is_mentioned(as_strings([valid_text(chunk.title) for chunk in titled]))
            self.chunks = {chunk.document.id: chunk for chunk in compress(titled, marks)} | self.chunks
        # Only the best hits' neighbours were read. Other chunks lose their place, or distant ones would seem adjacent.
        self.parents = {key: chunk.place.parent for key, chunk in self.chunks.items() if chunk.place}
        self.chunks = {key: chunk._replace(place=None) for key, chunk in self.chunks.items()}
        self.chunks |= {chunk.document.id: chunk for family in families.values() for chunk in family.kept()}

    def drained(self) -> Iterator[Chunk]:
        """The chunks in order of their ids. Each is let go, to make room for the graphs."""
        self._leaders = self._heads = []
        return map(self.chunks.pop, sorted(self.chunks))


def partial_graphs(
    corpora: Sequence[Any],
    options: BuildOptions,
    contents: Contents,
    runs: Sequence[Candidates],
    queries: Sequence[str],
) -> CorpusGraphs:
    for corpus in filter(is_path, corpora):
        if corpus == "-" or (os.path.exists(corpus) and not os.path.isfile(corpus) and not os.path.isdir(corpus)):
            raise InputError("a pipe cannot be read twice", "Leave out --partial", corpus_name(corpus))
    gathering = _Gathering(corpora, options, runs)
    gathering.add_neighbours(queries)
    graphs = graphs_of(read_chunks(gathering.drained(), gathering.reading, options, contents), contents)
    notice = (
        f"Only {counted(len(graphs.ids), 'document')} were read: the run's, the chunks beside its best hits, and what "
        "those mention. So a topic's ranking depends a little on the other topics. To use the whole corpus, build it "
        "once with `rerank graph CORPUS --all -o FOLDER`."
    )
    size = _LARGE_COUNT if is_large(corpora) else graphs.size
    return replace(
        graphs, findings=[notice, *graphs.findings], size=size, fingerprint=None, unlinked_parents=gathering.parents
    )
