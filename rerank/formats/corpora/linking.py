"""From a corpus's anchors to edges between its document ids."""

import tempfile
from array import array
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rerank.core.edges import EdgeList
from rerank.core.ids import Array, Strings, as_strings
from rerank.core.notices import note, progress
from rerank.formats.corpora import urls
from rerank.formats.corpora.document import Reading
from rerank.formats.corpora.reading import DUPLICATES, FOLDER_SITE, read_corpus
from rerank.formats.text.source import PathLike, Source

_MAX_REDIRECTS = 5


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


def extract_links(corpora: Iterable[PathLike | Source]) -> CorpusLinks:
    """Every document is a node. Links wait on disk until all addresses are known, and no text is kept."""
    reading = Reading(need_text=False)
    nodes: dict[str, int] = {}
    addresses: list[str] = []
    sources, targets = array("i"), array("i")
    dropped: Counter[str] = Counter()
    with tempfile.TemporaryFile("w+", encoding="utf-8", errors="replace", newline="\n") as spool:
        with progress("Reading documents") as advance:
            for node, document in enumerate(read_corpus(corpora, reading)):
                nodes[document.id] = node
                addresses.append(urls.normalise(document.url or document.id) or "")
                for link in document.links:
                    as_id = link if document.links_may_be_ids and link.isprintable() else ""
                    address = urls.normalise(link, document.base or addresses[-1]) or ""
                    spool.write(f"{node}\t{as_id}\t{address}\n")
                advance(1)
        book = _AddressBook(addresses, reading.redirects)
        spool.seek(0)
        for line in spool:
            source, as_id, address = line[:-1].split("\t")
            target = nodes[as_id] if as_id in nodes else book.find(address)
            if target is None:
                dropped["outside the corpus" if as_id or address else "not web addresses"] += 1
            else:
                sources.append(int(source))
                targets.append(target)
    reasons = "".join(f", {count:,} {reason}" for reason, count in dropped.items())
    note(
        f"{len(nodes):,} documents, {reading.skipped[DUPLICATES]:,} duplicate ids; "
        f"{len(sources) + dropped.total():,} links found, {len(sources):,} resolved, "
        f"{dropped.total():,} dropped{reasons}."
    )
    edges = EdgeList(as_strings(list(nodes)), np.array(sources, np.int32), np.array(targets, np.int32))
    return CorpusLinks(edges, addresses)
