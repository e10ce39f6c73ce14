"""What the adapters for LangChain, LlamaIndex and Haystack share: a `Reranker` over a framework's own documents."""

import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from rerank.core.errors import InputError, check_range
from rerank.core.notices import warn
from rerank.corpus.access import Allow, as_test
from rerank.integrations.catalogue import Catalogue, Entry, Parts, key_for
from rerank.integrations.reranker import Reranker, are_rising

REASON_KEY = "rerank_reason"
_NO_HIT_IS_KNOWN = (
    "No hit of a query is among the reranker's documents, so they keep their order. If they are new, call sync or add. "
    "Otherwise build the reranker from the documents that the retriever returns."
)


class Store(Protocol):
    """Where a framework keeps its documents."""

    def all(self) -> Iterable[Any]: ...

    def get(self, ids: list[str]) -> Iterable[Any]:
        """The documents with these ids that are still there."""


@dataclass(frozen=True)
class Request:
    """One query. A document may be seen if it passes all the `filters`, and each of the `allows` that is not None."""

    query: str | None
    hits: Sequence[Any]
    scores: Sequence[float | None]
    top: int | None = None
    explain: bool = False
    filters: Sequence[Callable[[Any], bool]] = ()
    allows: Sequence[Allow | None] = ()

    @cached_property
    def _tests_of_ids(self) -> list[Callable[[str], bool]]:
        return [as_test(each) for each in self.allows if each is not None]

    @property
    def is_limited(self) -> bool:
        return bool(self.filters or self._tests_of_ids)

    def may_see(self, document: Any, identifier: str | None) -> bool:
        is_allowed = all(identifier is not None and test(identifier) for test in self._tests_of_ids)
        return is_allowed and all(test(document) for test in self.filters)


class Ranked(NamedTuple):
    """One reranked hit.

    `document` is the retriever's own hit, or the stored document if it missed this one. It must not be changed.
    """

    document: Any
    score: float | None
    reason: str


class _Version(NamedTuple):
    """The documents, and their reranker if there are any. `removed` has the keys that the user has removed."""

    catalogue: Catalogue
    reranker: Reranker | None
    removed: frozenset[str] = frozenset()


def _higher_is_better(scores: Sequence[float | None], are_distances: bool) -> list[float]:
    """Hits without a score follow the others, in their order. LlamaIndex adds a hit's neighbours in that way."""
    if len(scores) > 1 and len(set(scores)) == 1:  # equal scores say nothing, so the order counts
        scores = [None] * len(scores)
    known = [-score if are_distances else score for score in scores if score is not None]
    lowest = min(known, default=0)
    step = (max(known, default=0) - lowest) / max(len(known), 1) or 1
    unscored = (lowest - step * number for number in range(1, len(scores) + 1))
    in_order = iter(known)
    return [next(unscored if score is None else in_order) for score in scores]


class Library:
    """A framework's documents with their reranker. `parts_of` takes a document apart.

    `options` are those of `Reranker`. With a `store`, each document that is brought in is checked against it.
    """

    def __init__(
        self,
        documents: Iterable[Any],
        parts_of: Callable[[Any], Parts],
        options: Mapping[str, Any],
        store: Store | None = None,
    ) -> None:
        self._parts_of = parts_of
        self._store = store
        self.options = dict(options)
        self._changing = threading.RLock()
        self._version = _Version(Catalogue(options.get("partition_field")), None)
        self.add(documents)
        if not len(self):
            raise InputError("there are no documents", "Add them to the store first")

    def __len__(self) -> int:
        return len(self._version.catalogue.entries)

    @property
    def reranker(self) -> Reranker | None:
        return self._version.reranker

    @property
    def documents(self) -> list[Any]:
        return [entry.document for entry in self._version.catalogue.entries.values()]

    def knows(self, hit: Any) -> bool:
        return self._version.catalogue.find(self._parts_of(hit)) is not None

    def _entries_for(self, documents: Iterable[Any]) -> list[Entry]:
        return self._version.catalogue.entries_for((each, self._parts_of(each)) for each in documents)

    def _change(self, added: list[Entry], gone: list[str], removed: frozenset[str]) -> None:
        """Publish the next version whole. A large change is quicker to build anew."""
        catalogue = self._version.catalogue.changed(added, gone)
        reranker = self._version.reranker
        if not catalogue.entries:
            reranker = None
        elif reranker is None or 4 * (len(added) + len(gone)) > len(catalogue.entries):
            options = {name: own for name, own in self.options.items() if name not in ("lower_is_better", "keep_scale")}
            reranker = Reranker([entry.record() for entry in catalogue.entries.values()], **options)
        else:
            reranker = reranker.successor()
            reranker.remove(gone)
            reranker.add([entry.record() for entry in added])
        self._version = _Version(catalogue, reranker, removed.difference(entry.key for entry in added))

    def add(self, documents: Iterable[Any]) -> None:
        with self._changing:
            self._change(self._entries_for(documents), [], self._version.removed)

    def remove(self, documents: Iterable[Any] | str) -> None:
        """Remove documents, which are given by their ids or as themselves."""
        with self._changing:
            keys = []
            for each in [documents] if isinstance(documents, str) else documents:
                if isinstance(each, str):
                    keys.append(key_for(each))
                elif entry := self._version.catalogue.find(self._parts_of(each)):
                    keys.append(entry.key)
            self._change([], keys, self._version.removed.union(keys))

    def sync(self) -> None:
        """List the store, and take over what was added, changed or deleted there."""
        if self._store is None:
            raise InputError("this was built from a list of documents, and has no store", "Call add and remove")
        with self._changing:
            known = self._version.catalogue.entries
            listed = self._entries_for(self._store.all())
            added = [each for each in listed if each.key not in known or not known[each.key].parts.is_same(each.parts)]
            gone = sorted(known.keys() - {each.key for each in listed})
            if added or gone:
                self._change(added, gone, self._version.removed)

    def _current(self, entries: Sequence[Entry], catalogue: Catalogue) -> dict[str, Any]:
        """By key, the store's version of those entries that it still has, with the same text and the same owners."""
        if self._store is None or not entries:
            return {entry.key: entry.document for entry in entries}
        by_id = {entry.parts.id: entry for entry in entries if entry.parts.id}
        current = {}
        for document in self._store.get(list(by_id)):
            parts = self._parts_of(document)
            entry = by_id.get(parts.id or "")
            if entry and parts.text == entry.parts.text and catalogue.owners(parts) == entry.owners:
                current[entry.key] = document
        return current

    def _find(self, hit: Parts, catalogue: Catalogue) -> Entry | None:
        """The entry of a hit, unless that is out of date.

        A hit with another text than its entry was either edited by an earlier stage, or overwritten in the store.
        """
        entry = catalogue.find(hit)
        if entry and entry.parts.text != hit.text and not self._current([entry], catalogue):
            return None
        return entry

    def rerank(self, request: Request) -> list[Ranked]:
        """A hit that is given twice counts where it comes first. One that is unknown keeps its rank."""
        if request.top is not None:
            check_range("the number of hits to keep", request.top, 1)
        catalogue, reranker, removed = self._version
        places: dict[str, int] = {}  # of the hits that count, by their keys
        are_chunks = False
        for place, hit in enumerate(request.hits):
            parts = self._parts_of(hit)
            entry = self._find(parts, catalogue)
            is_removed = self._store is None and key_for(parts.id or "") in removed
            if not is_removed and request.may_see(hit, parts.id or (entry.parts.id if entry else None)):
                places.setdefault(entry.key if entry else f"@unknown-{place}", place)
                are_chunks |= entry is not None and not catalogue.may_be_a_parent(parts, entry)
        if not places:
            return []
        hits = {key: request.hits[place] for key, place in places.items()}
        scores, own_scale = self._scales([request.scores[place] for place in places.values()])
        if reranker and are_chunks:
            ranked = self._reranked(request, reranker, catalogue, hits, scores)
        else:
            warn(_NO_HIT_IS_KNOWN)
            ranked = [Ranked(hit, score, "") for hit, score in zip(hits.values(), scores, strict=True)]
        if self.options.get("keep_scale"):
            ranked = [each._replace(score=score) for each, score in zip(ranked, own_scale, strict=False)]
        return ranked[: request.top]

    def _scales(self, given: Sequence[float | None]) -> tuple[list[float], list[float | None]]:
        """The hits' scores such that higher is better, and the retriever's own from the best to the worst."""
        known = [score for score in given if score is not None]
        if self.options.get("keep_scale") and not known:
            raise InputError(
                "keep_scale needs the retriever's scores, and the hits have none", "Give them their scores"
            )
        are_distances = self.options.get("lower_is_better")
        if are_distances is None:  # a retriever lists its best hit first, so scores that rise are distances
            is_the_retrievers_order = len(known) == len(given)  # a stage that adds hits may also sort them anew
            are_distances = is_the_retrievers_order and are_rising(np.array(known, np.float64))
        unscored = [None] * (len(given) - len(known))
        return _higher_is_better(given, are_distances), [*sorted(known, reverse=not are_distances), *unscored]

    def _reranked(
        self,
        request: Request,
        reranker: Reranker,
        catalogue: Catalogue,
        hits: Mapping[str, Any],
        scores: list[float],
    ) -> list[Ranked]:
        """Rerank the hits, and check what is brought in.

        Only the returned documents are checked against the store. If one is stale, all the candidates are.
        """
        entries = catalogue.entries
        sign = -1 if reranker.model.policy.lower_is_better else 1
        pairs = [(key, sign * score) for key, score in zip(hits, scores, strict=True)]

        def is_allowed(key: str) -> bool:
            return key in hits or (key in entries and request.may_see(entries[key].document, entries[key].parts.id))

        def confirmed(keys: Iterable[str]) -> dict[str, Any]:
            current = self._current([entries[key] for key in keys if key in entries], catalogue)
            return {key: each for key, each in current.items() if request.may_see(each, entries[key].parts.id)}

        ranked = reranker.ranked(request.query, pairs, allow=is_allowed if request.is_limited else None)
        # A reason may name any candidate.
        needed = (
            ranked.considered() if request.explain else [key for key in ranked.ids[: request.top] if key not in hits]
        )
        documents = confirmed(needed)
        if len(documents) < len(needed):
            documents = confirmed(ranked.considered())
            ranked = reranker.ranked(request.query, pairs, allow={*hits, *documents})
        documents |= hits
        reasons = ranked.explain() if request.explain else [""] * len(ranked.ids)
        rows = zip(ranked.ids[: request.top], ranked.scores, reasons, strict=False)
        return [Ranked(documents[key], score, reason) for key, score, reason in rows]

    def __getstate__(self) -> dict[str, Any]:
        """A store is a connection, and cannot travel."""
        if self._store is not None:
            warn(
                "A copy of this reranker has no store to check documents against. Keep it current with add and remove."
            )
        return vars(self) | {"_store": None, "_changing": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _changing=threading.RLock())
