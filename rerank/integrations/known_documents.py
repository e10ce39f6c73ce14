"""What the adapters for LangChain, LlamaIndex and Haystack share: a `Reranker` over a framework's own documents."""

import threading
from collections.abc import Callable, Collection, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from rerank.core.errors import InputError, check_range, shown
from rerank.core.ids import as_id
from rerank.core.notices import warn
from rerank.core.types import as_list
from rerank.corpus.allow import AllowMany
from rerank.corpus.options import with_fields_as_text
from rerank.formats.corpora.frameworks import is_a_frameworks
from rerank.integrations.catalogue import Catalogue, Entry, Parts, Removed, content_of, key_for
from rerank.integrations.limits import Candidate, Judge, Limits
from rerank.ranking.live.changing import as_ids
from rerank.ranking.live.hits import are_rising
from rerank.ranking.reranker import Reranker

REASON_KEY, RELEVANCE_KEY = "rerank_reason", "rerank_relevance"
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
    """One query, with its hits."""

    query: str | None
    hits: Sequence[Any]
    scores: Sequence[float | None]
    top: int | None = None
    explain: bool = False
    limits: Limits = field(default_factory=Limits)


class Ranked(NamedTuple):
    """One reranked hit.

    `document` is the retriever's own hit, or the stored document if it missed this one. It must not be changed.
    """

    document: Any
    score: float | None
    reason: str
    relevance: float | None = None

    def metadata(self, explain: bool) -> dict[str, Any]:
        """What an adapter adds to its copy's metadata."""
        added: dict[str, Any] = {REASON_KEY: self.reason} if explain else {}
        if self.relevance is not None:
            added[RELEVANCE_KEY] = self.relevance
        return added


class _Version(NamedTuple):
    """The documents and their reranker, as one query sees them."""

    catalogue: Catalogue
    reranker: Reranker
    removed: Removed


class _Found(NamedTuple):
    """A hit: its place among the retriever's, its parts, and its entry if it is known."""

    place: int
    parts: Parts
    entry: Entry | None


def _allow_of(
    judge: Judge, hits: Iterable[str], catalogue: Catalogue, current: Callable[[list[Entry]], Container[str]] | None
) -> AllowMany:
    """What one query may see, by the keys of the documents. The judge is asked about each only once.

    `current` gives the keys of those entries that are still in the store, if that is to be asked too.
    """
    verdicts = dict.fromkeys(hits, True)

    def gate(keys: list[str]) -> list[bool]:
        entries = [catalogue.entries[key] for key in keys if key not in verdicts and key in catalogue.entries]
        verdicts.update({entry.key: False for entry in entries})
        if current:
            stored = current(entries)
            entries = [entry for entry in entries if entry.key in stored]
        for place in judge.admitted([Candidate(entry.parts.id, entry.document) for entry in entries]):
            verdicts[entries[place].key] = True
        return [verdicts.get(key, False) for key in keys]

    return AllowMany(gate)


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


class KnownDocuments:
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
        self.store = store
        self.options = dict(options)
        self._changing = threading.RLock()
        self._said: set[str] = set()
        empty = Catalogue(with_fields_as_text(options).get("partition_field"))
        entries = empty.entries_for((each, parts_of(each)) for each in documents)
        self._version = _Version(empty.changed(entries, ()), self._new_reranker(entries), Removed())

    def _new_reranker(self, entries: Sequence[Entry]) -> Reranker:
        options = {name: own for name, own in self.options.items() if name not in ("lower_is_better", "keep_scale")}
        return Reranker([entry.record() for entry in entries], **options)

    def __len__(self) -> int:
        return len(self._version.catalogue.entries)

    @property
    def reranker(self) -> Reranker:
        return self._version.reranker

    @property
    def documents(self) -> list[Any]:
        return [entry.document for entry in self._version.catalogue.entries.values()]

    @property
    def ids(self) -> list[str]:
        return [entry.parts.id for entry in self._version.catalogue.entries.values() if entry.parts.id]

    def knows(self, hit: Any) -> bool:
        """Whether a hit is one of the documents, or one that was removed."""
        catalogue, _, removed = self._version
        parts = self._parts_of(hit)
        if catalogue.find(parts):
            return True
        return removed.is_unchanged(key_for(parts.id or ""), content_of(parts, catalogue.owners(parts)))

    def key_of(self, item: Any) -> str:
        """The key of a document that is given as itself or by its id."""
        if not is_a_frameworks(item):
            return key_for(as_id(item, "Give the documents, or their ids"))
        parts = self._parts_of(getattr(item, "node", item))  # LlamaIndex's hits wrap their nodes
        entry = self._version.catalogue.find(parts)
        return entry.key if entry else key_for(parts.id or "")

    def _entries_for(self, documents: Iterable[Any]) -> list[Entry]:
        if is_a_frameworks(documents):
            raise InputError("this takes several documents", "Put the one document in a list")
        return self._version.catalogue.entries_for((each, self._parts_of(each)) for each in documents)

    def _publish(self, reranker: Reranker, added: list[Entry], gone: list[str]) -> list[str]:
        """Make the next version visible, whole, after a change by the user. Returns the ids that went."""
        catalogue, _, removed = self._version
        removed = removed.plus(gone, catalogue).without(entry.key for entry in added)
        self._version = _Version(catalogue.changed(added, gone), reranker, removed)
        return [catalogue.entries[key].parts.id or key for key in gone if key in catalogue.entries]

    def add(self, documents: Iterable[Any]) -> None:
        with self._changing:
            added = self._entries_for(documents)
            reranker = self.reranker.successor()
            reranker.add([entry.record() for entry in added])
            self._publish(reranker, added, [])

    def _split_from(self, sources: Collection[str]) -> list[Entry]:
        """The nodes of some of LlamaIndex's documents. Their parent in the corpus may be the file of several such."""
        entries = self._version.catalogue.entries.values()
        return [entry for entry in entries if entry.parts.place.get("ref_doc_id") in sources]

    def _chunks_split_from(self, source: str, partition: str | None) -> list[str]:
        entries = self._split_from([source])
        if partition is not None:
            return [entry.key for entry in entries if partition in entry.owners.values()]
        if any(entry.owners != entries[0].owners for entry in entries):
            raise InputError(f"several tenants have a parent {shown(source)}", "Say whose is meant, with partition=")
        return [entry.key for entry in entries]

    def remove(self, documents: Any, parents: Any, partition: str | None) -> list[str]:
        if documents is None and parents is None:
            raise InputError("nothing to remove is named", "Give documents, their ids, or parents=")
        with self._changing:
            is_several = isinstance(documents, Iterable) and not isinstance(documents, str | bytes | Mapping)
            items = documents if is_several and not is_a_frameworks(documents) else as_list(documents)
            gone = list(filter(None, map(self.key_of, items)))
            reranker = self.reranker.successor()
            for parent in as_ids(parents, "the parents' names"):
                gone += self._chunks_split_from(parent, partition)
                gone += reranker.remove(parents={parent, key_for(parent)}, partition=partition)
            reranker.remove(gone)
            return self._publish(reranker, [], list(dict.fromkeys(gone)))

    def replace(self, parent: str, documents: Iterable[Any], partition: str | None) -> list[str]:
        with self._changing:
            added = self._entries_for(documents)
            if not added:
                return self.remove(None, [parent], partition)
            reranker = self.reranker.successor()
            records = [entry.record() for entry in added]
            if all(entry.parts.place.get("ref_doc_id") == parent for entry in added):
                new_keys, owners = {entry.key for entry in added}, [entry.owners for entry in added]
                old = (entry for entry in self._split_from([parent]) if entry.owners in owners)
                gone = reranker.remove([entry.key for entry in old if entry.key not in new_keys])
                reranker.add(records)
            else:
                gone = reranker.replace(parent, records, partition=partition)
                added = [entry._replace(parent=parent) for entry in added]
            return self._publish(reranker, added, gone)

    def sync(self) -> None:
        """List the store, and take over what was added, changed or deleted there.

        A document that the user has removed stays out for as long as the store has it unchanged.
        """
        if self.store is None:
            raise InputError("this was built from a list of documents, and has no store", "Call add and remove")
        with self._changing:
            catalogue, reranker, removed = self._version
            listed = self._entries_for(self.store.all())
            hidden = {
                each.key for each in listed if removed.is_unchanged(each.key, content_of(each.parts, each.owners))
            }
            listed = [each for each in listed if each.key not in hidden]
            known = catalogue.entries
            added = [each for each in listed if each.key not in known or not known[each.key].parts.is_same(each.parts)]
            gone = sorted(known.keys() - {each.key for each in listed})
            catalogue = catalogue.changed(added, gone)
            if 4 * (len(added) + len(gone)) > len(listed):  # it is quicker to empty the reranker, and build anew
                gone, added = list(known), list(catalogue.entries.values())
            moved = [each.key for each in added if each.key in known and known[each.key].owners != each.owners]
            reranker = reranker.successor()
            reranker.remove([*gone, *moved])
            reranker.add([entry.record() for entry in added])
            self._version = _Version(catalogue, reranker, removed.without(removed.contents.keys() - hidden))

    def _current(self, entries: Sequence[Entry], catalogue: Catalogue) -> dict[str, Any]:
        """By key, the store's version of those entries that it still has, with the same text and the same owners."""
        if self.store is None or not entries:
            return {entry.key: entry.document for entry in entries}
        by_id = {entry.parts.id: entry for entry in entries if entry.parts.id}
        current = {}
        for document in self.store.get(list(by_id)):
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

    def _are_stored(self, candidates: list[Candidate]) -> list[bool]:
        if self.store is None or not candidates:
            return [True] * len(candidates)
        stored = {self._parts_of(each).id for each in self.store.get([each.id for each in candidates if each.id])}
        return [each.id is None or each.id in stored for each in candidates]

    def _hits_that_stay(self, hits: Sequence[Any], judge: Judge, version: _Version) -> list[_Found]:
        catalogue, _, removed = version
        found = []
        for place, hit in enumerate(hits):
            parts = self._parts_of(hit)
            entry = self._find(parts, catalogue)
            if not removed.hides(parts, entry, catalogue):
                found.append(_Found(place, parts, entry))
        if not judge.is_needed:
            return found
        candidates = [
            Candidate(parts.id or (entry.parts.id if entry else None), hits[at]) for at, parts, entry in found
        ]
        return [found[place] for place in judge.hits(candidates, self._are_stored)]

    def _say_once(self, problem: str) -> None:
        if problem not in self._said:
            self._said.add(problem)
            warn(f"The hits are only reordered, and no other document is brought in: {problem}.")

    def rerank(self, request: Request) -> list[Ranked]:
        """A hit that is given twice counts where it comes first. One that is unknown keeps its rank."""
        if request.top is not None:
            check_range("the number of hits to keep", request.top, 1)
        catalogue, reranker, _ = version = self._version
        judge = Judge(request.limits)
        places: dict[str, int] = {}  # of the hits that count, by their keys
        are_chunks = False
        for place, parts, entry in self._hits_that_stay(request.hits, judge, version):
            places.setdefault(entry.key if entry else f"@unknown-{place}", place)
            are_chunks |= entry is not None and not catalogue.may_be_a_parent(parts, entry)
        if not places:
            return []
        hits = {key: request.hits[place] for key, place in places.items()}
        scores, own_scale = self._scales([request.scores[place] for place in places.values()])
        if are_chunks:
            # A scorer must not read a document that has left the store, so that is asked first and not last.
            current = partial(self._current, catalogue=catalogue) if reranker.has_a_scorer and self.store else None
            allow = _allow_of(judge, hits, catalogue, current) if judge.is_needed or current else None
            ranked = self._reranked(request, allow, reranker, catalogue, hits, scores)
        else:
            warn(_NO_HIT_IS_KNOWN)
            ranked = [Ranked(hit, score, "") for hit, score in zip(hits.values(), scores, strict=True)]
            if self.options.get("min_score"):  # no scorer has vouched for them
                ranked = []
        if judge.problem:
            self._say_once(judge.problem)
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
        allow: AllowMany | None,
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

        def confirmed(keys: Iterable[str]) -> dict[str, Any]:
            return self._current([entries[key] for key in keys if key in entries], catalogue)

        ranked = reranker.ranked(request.query, pairs, allow=allow)
        # A reason may name any candidate.
        needed = (
            ranked.considered() if request.explain else [key for key in ranked.ids[: request.top] if key not in hits]
        )
        documents = confirmed(needed)
        if len(documents) < len(needed) and reranker.has_a_scorer:  # it left just now, and the budget is spent
            rows = zip(ranked.ids, ranked.scores, ranked.relevances, strict=True)
            documents |= hits
            return [Ranked(documents[key], score, "", relevance) for key, score, relevance in rows if key in documents]
        if len(documents) < len(needed):
            documents = confirmed(ranked.considered())
            ranked = reranker.ranked(request.query, pairs, allow={*hits, *documents})
        documents |= hits
        reasons = ranked.explain() if request.explain else [""] * len(ranked.ids)
        returned = map(documents.__getitem__, ranked.ids[: request.top])
        return list(map(Ranked, returned, ranked.scores, reasons, ranked.relevances))

    def __getstate__(self) -> dict[str, Any]:
        """A store is a connection, and cannot travel."""
        if self.store is not None:
            warn(
                "A copy of this reranker has no store to check documents against. Keep it current with add and remove."
            )
        return vars(self) | {"store": None, "_changing": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _changing=threading.RLock(), _said=set(), store=None)
        catalogue, reranker, removed = state["_version"]
        if not isinstance(removed, Removed):  # as version 0.4 wrote it
            self._version = _Version(catalogue, reranker or self._new_reranker([]), Removed(dict.fromkeys(removed)))
