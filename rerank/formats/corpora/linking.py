"""From a corpus's anchors to edges between its document ids."""

import tempfile
from array import array
from collections import Counter
from collections.abc import Iterable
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
from rerank.formats.corpora.document import CorpusOptions, Document, Reading
from rerank.formats.corpora.reading import DUPLICATES, FOLDER_SITE, read_corpus
from rerank.formats.text.source import Source

_MAX_REDIRECTS = 5
_OUTGOING, _INCOMING = ">", "<"


@dataclass(frozen=True)
class CorpusLinks:
    """`addresses` holds each node's normalised URL, or an empty string."""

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


def _spool_links(documents: Iterable[Document], spool: IO[str]) -> tuple[dict[str, int], list[str]]:
    """Write a line for each link, and return each id's node and each node's address."""
    nodes: dict[str, int] = {}
    addresses: list[str] = []
    with progress("Reading documents") as advance:
        for node, document in enumerate(documents):
            nodes[document.id] = node
            addresses.append(urls.normalise(document.url or document.id) or "")
            for link, anchor in zip_longest(document.links, document.anchors, fillvalue=""):
                as_id = link if document.links_may_be_ids and link.isprintable() else ""
                address = urls.normalise(link, document.base or addresses[-1]) or ""
                spool.write(f"{node}\t{_OUTGOING}\t{as_id}\t{address}\t{anchor}\n")
            for other in filter(str.isprintable, document.linked_from):
                spool.write(f"{node}\t{_INCOMING}\t{other}\t\t\n")
            advance(1)
    return nodes, addresses


def extract_links(
    corpora: Iterable[PathLike | Source],
    options: CorpusOptions,
    anchors: AnchorTexts | None = None,
    link_field: str | None = None,
) -> CorpusLinks:
    """Every document is a node. Links wait on disk until all addresses are known, and no text is kept."""
    reading = Reading(need_text=False, need_anchors=anchors is not None, options=options, link_field=link_field)
    sources, targets = array("i"), array("i")
    dropped: Counter[str] = Counter()
    with tempfile.TemporaryFile("w+", encoding="utf-8", errors="replace", newline="\n") as spool:
        nodes, addresses = _spool_links(read_corpus(corpora, reading), spool)
        originals = {url: reading.digests[key] for url, key in reading.revisits.items() if key in reading.digests}
        book = _AddressBook(addresses, originals | reading.redirects)
        spool.seek(0)
        for line in spool:
            own, direction, as_id, address, anchor = line[:-1].split("\t")
            other = nodes[as_id] if as_id in nodes else book.find(address)
            if other is None:
                dropped["outside the corpus" if as_id or address else "not web addresses"] += 1
                continue
            source, target = (int(own), other) if direction == _OUTGOING else (other, int(own))
            sources.append(source)
            targets.append(target)
            if anchors is not None and anchor and source != target:
                anchors.add(target, anchor)
    reasons = "".join(f", {count:,} {reason}" for reason, count in dropped.items())
    note(
        f"{len(nodes):,} documents, {reading.skipped[DUPLICATES]:,} duplicate ids; "
        f"{len(sources) + dropped.total():,} links found, {len(sources):,} resolved, "
        f"{dropped.total():,} dropped{reasons}."
    )
    edges = EdgeList(as_strings(list(nodes)), np.array(sources, np.int32), np.array(targets, np.int32))
    return CorpusLinks(edges, addresses)
