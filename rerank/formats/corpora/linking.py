"""From a corpus's anchors to edges between its document ids."""

import tempfile
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import zip_longest
from typing import IO

import numpy as np

from rerank.core.edges import EdgeList
from rerank.core.ids import Array, Strings, as_strings
from rerank.core.notices import note, progress
from rerank.core.types import PathLike
from rerank.formats.corpora import urls
from rerank.formats.corpora.anchors import AnchorTexts
from rerank.formats.corpora.checking import DUPLICATES
from rerank.formats.corpora.document import CorpusOptions, Document, Reading
from rerank.formats.corpora.reading import FOLDER_SITE, read_corpus
from rerank.formats.text.source import Source

_MAX_REDIRECTS = 5
_OUTGOING, _INCOMING = ">", "<"


@dataclass(frozen=True)
class CorpusLinks:
    """The links between a corpus's documents. `addresses` holds each node's normalised URL, or an empty string."""

    edges: EdgeList
    addresses: list[str]

    def url_features(self) -> tuple[Strings, dict[str, Array]]:
        """URL length and depth of the documents that have a URL."""
        rows = [row for row, address in enumerate(self.addresses) if address]
        known = [self.addresses[row] for row in rows]
        return self.edges.ids.take(np.array(rows, np.int64)), {
            "url_length": np.array([len(address.removeprefix(FOLDER_SITE)) for address in known], float),
            "url_depth": np.array([urls.depth_of(address) for address in known], float),
        }


class _AddressBook:
    def __init__(self, addresses: list[str], redirects: dict[str, str]) -> None:
        known = [(address, node) for node, address in enumerate(addresses) if address][::-1]  # the first wins
        self._exact = dict(known)
        self._loose = {urls.loosen(address): node for address, node in known}
        self._redirects = {urls.normalise(old): urls.normalise(new) for old, new in redirects.items()}

    def find(self, address: str | None) -> int | None:
        for _ in range(_MAX_REDIRECTS):
            if not address or address in self._exact:
                return self._exact.get(address or "")
            if address not in self._redirects:
                break
            address = self._redirects[address]
        return self._loose.get(urls.loosen(address)) if address else None


class LinkCollector:
    """Links wait in the file `spool` until all ids and addresses are known, and no text is kept."""

    def __init__(self, spool: IO[str]) -> None:
        self._spool = spool
        self._nodes: dict[str, int] = {}
        self._addresses: list[str] = []
        self.dropped: Counter[str] = Counter()

    def add(self, document: Document) -> None:
        node = self._nodes[document.id] = len(self._nodes)
        own = document.url or document.id
        self._addresses.append((":" in own and urls.normalise(own)) or "")
        if not document.links and not document.linked_from:
            return
        for link, anchor in zip_longest(document.links, document.anchors, fillvalue=""):
            as_id = link if document.links_may_be_ids and link.isprintable() else ""
            address = urls.normalise(link, document.base or self._addresses[-1]) or ""
            self._spool.write(f"{node}\t{_OUTGOING}\t{as_id}\t{address}\t{anchor}\n")
        for other in filter(str.isprintable, document.linked_from):
            self._spool.write(f"{node}\t{_INCOMING}\t{other}\t\t\n")

    def references(self) -> Iterator[tuple[int, bool, list[str]]]:
        """Each link as it was written: its document, whether it is outgoing, and the id or address of its other end."""
        self._spool.seek(0)
        for line in self._spool:
            own, direction, as_id, address, _ = line[:-1].split("\t")
            yield int(own), direction == _OUTGOING, [as_id, address and urls.loosen(address)]

    def resolved(self, reading: Reading, anchors: AnchorTexts | None = None) -> CorpusLinks:
        """The links between the documents that were added. Those that lead elsewhere are counted in `dropped`."""
        sources, targets = array("i"), array("i")
        originals = {url: reading.digests[key] for url, key in reading.revisits.items() if key in reading.digests}
        book = _AddressBook(self._addresses if self._spool.tell() else [], originals | reading.redirects)
        self._spool.seek(0)
        for line in self._spool:
            own, direction, as_id, address, anchor = line[:-1].split("\t")
            other = self._nodes[as_id] if as_id in self._nodes else book.find(address)
            if other is None:
                self.dropped["outside the corpus" if as_id or address else "not web addresses"] += 1
                continue
            source, target = (int(own), other) if direction == _OUTGOING else (other, int(own))
            sources.append(source)
            targets.append(target)
            if anchors is not None and anchor and source != target:
                anchors.add(target, anchor)
        edges = EdgeList(as_strings(list(self._nodes)), np.array(sources, np.int32), np.array(targets, np.int32))
        return CorpusLinks(edges, self._addresses)


@contextmanager
def collecting_links() -> Iterator[LinkCollector]:
    with tempfile.TemporaryFile("w+", encoding="utf-8", errors="replace", newline="\n") as spool:
        yield LinkCollector(spool)


def extract_links(
    corpora: Iterable[PathLike | Source],
    options: CorpusOptions,
    anchors: AnchorTexts | None = None,
    link_field: str | None = None,
) -> CorpusLinks:
    """Find the links between a corpus's documents. Every document is a node."""
    reading = Reading(need_text=False, need_anchors=anchors is not None, options=options, link_field=link_field)
    with collecting_links() as collector, progress("Reading documents") as advance:
        for document in read_corpus(corpora, reading):
            collector.add(document)
            advance(1)
        links = collector.resolved(reading, anchors)
    resolved, dropped = len(links.edges.sources), collector.dropped
    reasons = "".join(f", {count:,} {reason}" for reason, count in dropped.items())
    note(
        f"{len(links.addresses):,} documents, {reading.skipped[DUPLICATES]:,} duplicate ids; "
        f"{resolved + dropped.total():,} links found, {resolved:,} resolved, {dropped.total():,} dropped{reasons}."
    )
    return links
