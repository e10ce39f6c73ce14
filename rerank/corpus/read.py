"""A corpus after its one pass, from which every graph is built."""

from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import compress
from typing import Any, TypeVar

import numpy as np

from rerank.core.analysis.pieces import Batch, PieceReader, WordCases
from rerank.core.analysis.terms import unindexed_words
from rerank.core.analysis.tokens import ANALYSIS, Analyser, Words
from rerank.core.errors import InputError, shown
from rerank.core.ids import Array, Strings, as_strings, joined, valid_text
from rerank.core.matching import encode, positions
from rerank.core.notices import progress
from rerank.core.ragged import starts_of, sums_by
from rerank.core.spill_files import SpillFiles
from rerank.core.threads import ordered_map
from rerank.corpus.access import OwnerCollector
from rerank.corpus.chunk_order import PlaceCollector
from rerank.corpus.graphs import DocumentTerms
from rerank.corpus.keys import NO_KEYS, KeyCollector, KeyIndex, index_of_ids
from rerank.corpus.options import BuildOptions
from rerank.corpus.origin import Fingerprint
from rerank.corpus.text_index import TextIndex, index_text
from rerank.corpus.titles import Matches, TitleHolders, TitleIndex, as_mentioned, documents_by_title, index_titles
from rerank.formats.corpora.chunks import Chunk
from rerank.formats.corpora.document import Document, Reading
from rerank.formats.corpora.linking import LinkCollector, collecting_links
from rerank.formats.corpora.urls import loosen
from rerank.formats.embeddings.fields import VECTOR_KEYS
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
    The text waits on the `spill_files`.
    """

    def __init__(
        self,
        chunks: Iterable[Chunk],
        reading: Reading,
        options: BuildOptions,
        kinds: Sequence[Any],
        signals: Sequence[Any],
        keeps_texts: bool,
        may_change: bool,
        spill_files: SpillFiles,
    ) -> None:
        self.spill_files = spill_files
        self.may_change = may_change
        self.language = options.language
        self.analysis = reading.analysis or ANALYSIS
        self.fingerprint = Fingerprint()
        self._places = PlaceCollector()
        self._owners = OwnerCollector(options.partition_field)
        self._keys: dict[str, KeyCollector] = defaultdict(KeyCollector)
        self.numbers = {signal.name: array("d") for signal in signals}
        self._kinds = kinds
        self._signals = signals
        analyser = Analyser(self.language, self.analysis)
        self._reader = PieceReader(analyser)
        self._texts: list[Batch] = spill_files.new_list()
        self._is_lower: list[Array] = spill_files.new_list()
        self._title_pieces: list[Batch] = spill_files.new_list()
        self._whole_titles: list[Batch] = spill_files.new_list()
        self._whole_texts: list[str] | None = [] if keeps_texts else None
        all_titles = []
        with collecting_links() as collector, progress("Reading documents") as advance:
            for titles in ordered_map(self._add_batch, self._batches(chunks, collector), in_turn=True):
                all_titles.append(titles)
                advance(len(titles))
            links = collector.resolved(reading)
            if may_change:
                self._note_references(collector, links.addresses)
        self._pieces = self._reader.finished()
        self._first_tokens = analyser.first_tokens() if may_change else None
        del self._reader, analyser, collector
        self._firsts = starts_of(np.array(list(map(len, self._is_lower))))[:-1].tolist()
        self.links = links.edges
        self.ids = self.links.ids
        self.order = spill_files.arrays_of(self._places.order())
        self.parent_names = self._places.parent_names()
        self.has_quoted_titles = bool(reading.has_quoted_titles)
        self.access = self._owners.access(len(self.ids))
        self._check_duplicates(reading.duplicates, options.partition_field)
        self.keys = {name: collected.index() for name, collected in self._keys.items()}
        for kind in kinds:
            self.keep_shared_keys(kind.name, self.keys.get(kind.name, NO_KEYS))
        del self._places, self._owners, self._keys
        self.titles = joined(all_titles)
        self.texts = None if self._whole_texts is None else as_strings(self._whole_texts)
        del self._whole_texts
        self.has_vectors = not reading.fields_seen.isdisjoint(VECTOR_KEYS)

    def _check_duplicates(self, duplicates: Sequence[tuple[str, Mapping[str, str]]], field: str | None) -> None:
        """Of two records with one id the first counts, but not if they are two tenants'."""
        if not duplicates:
            return
        claims = OwnerCollector(field)
        for number, (_, owners) in enumerate(duplicates):
            claims.add(number, owners)
        ids = as_strings([identifier for identifier, _ in duplicates])
        self.access.check_ids_are_not_taken(positions(ids, self.ids), ids, claims.access(len(ids)))

    def keep_shared_keys(self, kind: str, keys: KeyIndex) -> None:
        """Keep the keys that link the documents which have them in common."""
        self.keys[kind] = self.spill_files.arrays_of(keys.within(self.access.partitions))

    def _note_references(self, collector: LinkCollector, addresses: list[str]) -> None:
        """Keep what each link names. The document at its other end may be added later."""
        for node, is_outgoing, names in collector.references():
            self._keys[LINKS_TO if is_outgoing else LINKED_FROM].add(node, names)
        for node, address in compress(enumerate(addresses), addresses):
            self._keys[ADDRESSES].add(node, loosen(address))

    def _add_batch(self, read: tuple[list[str], list[str]]) -> Strings:
        """Number the pieces of some texts and their titles, and return the titles.

        Each text comes after its title. That is a sentence of its own, so that no name runs on into the text.
        """
        titles, bodies = read
        valid_titles = as_strings(list(map(valid_text, titles)))
        codes, distinct = encode(valid_titles)
        whole = distinct.to_pylist()
        texts = [f"{title} . {body}" for title, body in zip(titles, bodies, strict=True)]
        batch = self._reader.add([*texts, *whole, *map(as_mentioned, whole)])
        self._texts.append(batch.first(len(texts)))
        self._whole_titles.append(batch.take(len(texts) + codes))
        self._title_pieces.append(batch.take(len(texts) + len(whole) + codes))
        self._is_lower.append(np.array([body.islower() for body in bodies], bool))
        return valid_titles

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
            if self._whole_texts is not None:
                self._whole_texts.append(valid_text(document.text))
            if self._kinds or self._signals:
                self._ask_the_plugins(node, document)
            titles.append(title)
            bodies.append(document.text.removeprefix(title))
            size += len(document.text) + 100
            if size > _BATCH_CHARACTERS:
                yield titles, bodies
                titles, bodies, size = [], [], 0
        if titles or not self.fingerprint.count:
            yield titles, bodies

    def in_each_batch(self, search: Callable[[Words, Array], Found]) -> Sequence[tuple[int, Found]]:
        """What a search finds in each batch of texts, after the node of the batch's first text.

        The search gets the words, and a mark for each text that is all in lower case.
        """

        def of_batch(number: int) -> tuple[int, Found]:
            return self._firsts[number], search(self._pieces.words(self._texts[number]), self._is_lower[number])

        found = self.spill_files.new_list()
        for each in ordered_map(of_batch, range(len(self._texts))):
            found.append(each)
        return found

    @cached_property
    def word_cases(self) -> WordCases:
        return self._pieces.word_cases(self._texts, self._first_tokens)

    @cached_property
    def id_keys(self) -> KeyIndex:
        return self.spill_files.arrays_of(index_of_ids(self.ids))

    @cached_property
    def all_titles(self) -> TitleIndex:
        """The titles, before the texts have shown how far each can be trusted."""
        titles = Words.joined(list(map(self._pieces.words, self._title_pieces)))
        return self.spill_files.arrays_of(index_titles(titles))

    @cached_property
    def title_matches(self) -> Sequence[tuple[int, Matches]]:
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
        holders = sums_by(self.vectors.terms, len(hashes))
        idf = np.log((len(self.ids) + 1) / np.maximum(holders, 1))
        return DocumentTerms(self.vectors.starts, self.vectors.terms, hashes, idf)

    def drop_vectors(self) -> None:
        """Free the memory of the `vectors`, which are large. Only their `terms` are needed from here on."""
        self.terms = self.spill_files.arrays_of(self.terms)
        del self.vectors

    def text_index(self) -> TextIndex:
        stop_words = Analyser(self.language, self.analysis).pieces(unindexed_words(self.language)).tokens
        index = index_text(self._pieces.tokens, self._texts, self._whole_titles, stop_words, self.terms.norms())
        return self.spill_files.arrays_of(index)
