"""A corpus after its one pass, from which every graph is built."""

from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import compress
from typing import Any, TypeVar

import numpy as np

from rerank.analysis.pieces import Batch, PieceReader, WordCases
from rerank.analysis.stop_words import unindexed_words
from rerank.analysis.tokens import Analyser, Words
from rerank.core.errors import InputError, shown
from rerank.core.ids import Array, Strings, as_strings, joined
from rerank.core.matching import encode
from rerank.core.notices import progress
from rerank.core.ragged import starts_of
from rerank.core.threads import ordered_map
from rerank.corpus.access import OwnerCollector
from rerank.corpus.chunk_order import PlaceCollector
from rerank.corpus.graphs import DocumentTerms
from rerank.corpus.keys import KeyCollector, KeyIndex, index_of_ids
from rerank.corpus.options import BuildOptions
from rerank.corpus.origin import Fingerprint
from rerank.corpus.text.index import TextIndex, index_text
from rerank.corpus.titles import Matches, TitleHolders, TitleIndex, as_mentioned, documents_by_title, index_titles
from rerank.formats.corpora.chunks import Chunk
from rerank.formats.corpora.document import Document, Reading
from rerank.formats.corpora.linking import LinkCollector, collecting_links
from rerank.formats.corpora.urls import loosen
from rerank.formats.embeddings.fields import VECTOR_KEYS
from rerank.formats.tables.columnar import valid_text
from rerank.graph.building.term_vectors import SparseVectors, vectors_of_batches

Found = TypeVar("Found")
_BATCH_CHARACTERS = 2_000_000


def links_of(kind: str) -> str:
    """The name, among a corpus's `keys`, of the ids that a kind's documents link to."""
    return f"{kind}.to"


LINKS_TO, LINKED_FROM, ADDRESSES = links_of("links"), "links.from", "links.addresses"


class ReadCorpus:
    """The documents' ids, titles, places and links, and their text as numbered pieces.

    `kinds` and `signals` are the declarations that look at each document themselves. What the kinds said is in
    `keys`, and what the signals said is in `numbers`, by name. `may_change`: documents may be added or removed later.
    """

    def __init__(
        self,
        chunks: Iterable[Chunk],
        reading: Reading,
        options: BuildOptions,
        kinds: Sequence[Any],
        signals: Sequence[Any],
        may_change: bool,
    ) -> None:
        self.may_change = may_change
        self.language = options.language
        self.fingerprint = Fingerprint()
        self._places = PlaceCollector()
        self._owners = OwnerCollector(options.partition_field)
        self._keys: dict[str, KeyCollector] = defaultdict(KeyCollector)
        self.numbers = {signal.name: array("d") for signal in signals}
        self._kinds = kinds
        self._signals = signals
        self._reader = PieceReader(Analyser(self.language))
        self._texts: list[Batch] = []
        self._is_lower: list[Array] = []
        self._title_pieces: list[Batch] = []
        self._whole_titles: list[Batch] = []
        all_titles = []
        with collecting_links() as collector, progress("Reading documents") as advance:
            for titles, bodies in self._batches(chunks, collector):
                all_titles.append(as_strings(list(map(valid_text, titles))))
                self._add_titles(all_titles[-1])
                self._add_texts(titles, bodies)
                advance(len(titles))
            links = collector.resolved(reading)
            if may_change:
                self._note_references(collector, links.addresses)
        self._pieces = self._reader.finished()
        del self._reader
        self._firsts = starts_of(np.array(list(map(len, self._is_lower))))[:-1].tolist()
        self.links = links.edges
        self.ids = self.links.ids
        self.order = self._places.order()
        self.parent_names = self._places.parent_names()
        self.has_quoted_titles = bool(reading.has_quoted_titles)
        self.access = self._owners.access(len(self.ids))
        self.keys = {name: collected.index() for name, collected in self._keys.items()}
        for kind in kinds:
            self.keep_shared_keys(kind.name, self.keys[kind.name])
        del self._places, self._owners, self._keys
        self.titles = joined(all_titles)
        self.has_vectors = not reading.fields_seen.isdisjoint(VECTOR_KEYS)

    def keep_shared_keys(self, kind: str, keys: KeyIndex) -> None:
        """Keep the keys that link the documents which have them in common."""
        self.keys[kind] = keys.within(self.access.partitions)

    def _note_references(self, collector: LinkCollector, addresses: list[str]) -> None:
        """Keep what each link names. The document at its other end may be added later."""
        for node, is_outgoing, names in collector.references():
            self._keys[LINKS_TO if is_outgoing else LINKED_FROM].add(node, names)
        for node, address in compress(enumerate(addresses), addresses):
            self._keys[ADDRESSES].add(node, loosen(address))

    def _add_titles(self, titles: Strings) -> None:
        codes, distinct = encode(titles)
        whole = distinct.to_pylist()
        self._title_pieces.append(self._reader.add(list(map(as_mentioned, whole))).take(codes))
        self._whole_titles.append(self._reader.add(whole).take(codes))

    def _add_texts(self, titles: list[str], bodies: list[str]) -> None:
        """Add each text after its title. That is a sentence of its own, so that no name runs on into the text."""
        self._texts.append(self._reader.add([f"{title} . {body}" for title, body in zip(titles, bodies, strict=True)]))
        self._is_lower.append(np.array([body.islower() for body in bodies]))

    def _ask_the_plugins(self, node: int, document: Document) -> None:
        for kind in self._kinds:
            self._keys[kind.name].add(node, kind.keys(document))
            self._keys[links_of(kind.name)].add(node, kind.links(document))
        for signal in self._signals:
            value = signal.read(document)
            try:
                self.numbers[signal.name].append(np.nan if value is None else float(value))
            except (TypeError, ValueError) as error:
                cause = f"the signal {signal.name!r} reads {shown(value)} in {shown(document.id)}"
                raise InputError(cause, "Its method `read` must return a number, or None") from error

    def _batches(self, chunks: Iterable[Chunk], collector: LinkCollector) -> Iterator[tuple[list[str], list[str]]]:
        """Batches of titles, each with the texts without those titles."""
        titles: list[str] = []
        bodies: list[str] = []
        size = 0
        for node, (document, title, place, owners) in enumerate(chunks):
            collector.add(document)
            self._places.add(place, self._owners.partition_of(owners))
            self._owners.add(node, owners)
            self.fingerprint.add(document, title)
            if self._kinds or self._signals:
                self._ask_the_plugins(node, document)
            titles.append(title)
            bodies.append(document.text.removeprefix(title))
            size += len(document.text) + 100
            if size > _BATCH_CHARACTERS:
                yield titles, bodies
                titles, bodies, size = [], [], 0
        if titles:
            yield titles, bodies

    def in_each_batch(self, search: Callable[[Words, Array], Found]) -> list[tuple[int, Found]]:
        """What a search finds in each batch of texts, after the node of the batch's first text.

        The search gets the words, and a mark for each text that is all in lower case.
        """

        def of_batch(number: int) -> tuple[int, Found]:
            return self._firsts[number], search(self._pieces.words(self._texts[number]), self._is_lower[number])

        return list(ordered_map(of_batch, range(len(self._texts))))

    @cached_property
    def word_cases(self) -> WordCases:
        return self._pieces.word_cases(self._texts)

    @cached_property
    def id_keys(self) -> KeyIndex:
        return index_of_ids(self.ids)

    @cached_property
    def all_titles(self) -> TitleIndex:
        """The titles, before the texts have shown how far each can be trusted."""
        return index_titles(Words.joined(list(map(self._pieces.words, self._title_pieces))))

    @cached_property
    def title_matches(self) -> list[tuple[int, Matches]]:
        """The titles that each batch's texts contain."""
        if not len(self.all_titles.trust):
            return [(0, Matches(*[np.empty(0, np.int32)] * len(Matches._fields)))]
        return self.in_each_batch(self.all_titles.matches)

    @cached_property
    def title_index(self) -> TitleIndex:
        return self.all_titles.with_trust_from(self.title_matches)

    @cached_property
    def by_title(self) -> TitleHolders:
        return documents_by_title(self.title_index, self.order.places_in_parents, self.ids, self.access.partitions)

    @cached_property
    def vectors(self) -> SparseVectors:
        return vectors_of_batches(self.ids, self._pieces, self._texts)

    @cached_property
    def terms(self) -> DocumentTerms:
        hashes = self._pieces.terms.hashes
        holders = np.bincount(self.vectors.terms, minlength=len(hashes))
        idf = np.log((len(self.ids) + 1) / np.maximum(holders, 1))
        return DocumentTerms(self.vectors.starts, self.vectors.terms, hashes, idf)

    def text_index(self) -> TextIndex:
        stop_words = Analyser(self.language).pieces(unindexed_words(self.language)).tokens
        return index_text(self._pieces.tokens, self._texts, self._whole_titles, stop_words, self.terms.norms())
