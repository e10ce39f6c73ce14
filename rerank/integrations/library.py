"""What the adapters for LangChain, LlamaIndex and Haystack share: a `Reranker` over a framework's own documents."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Generic, NamedTuple, TypeVar
from urllib.parse import quote

import numpy as np

from rerank.core.errors import InputError, check_range, shown
from rerank.integrations.reranker import Reranker, are_rising

Doc = TypeVar("Doc")
REASON_KEY = "rerank_reason"


class Parts(NamedTuple):
    """A framework's document."""

    id: str | None
    text: str
    metadata: Mapping[str, Any]


class Ranked(NamedTuple):
    """`document` is the retriever's own hit, or the stored document if it missed this one. It must not be changed."""

    document: Any
    score: float
    reason: str


def _holds(metadata: Mapping[str, Any], wanted: Mapping[str, Any]) -> bool:
    return all(key in metadata and np.array_equal(metadata[key], value) for key, value in wanted.items())


class Library(Generic[Doc]):
    """Finds each hit among the documents: by its id, or else by its text, since stores often make up their own ids.

    `options` are those of `Reranker`. `place_of` gives a parent and a position that are kept outside the metadata.
    """

    def __init__(
        self,
        documents: Iterable[Doc],
        parts_of: Callable[[Doc], Parts],
        options: Mapping[str, Any],
        place_of: Callable[[Doc], Mapping[str, Any]] | None = None,
    ) -> None:
        self._parts_of = parts_of
        self._documents: dict[str, Doc] = {}
        self._keys_by_id: dict[str | None, str] = {}
        self._keys_by_text: dict[str, list[str]] = {}
        records = [
            self._add(number, document, place_of(document) if place_of else {})
            for number, document in enumerate(documents)
        ]
        if not records:
            raise InputError("there are no documents", "Add them to the store first")
        options = dict(options)
        self._lower_is_better = options.pop("lower_is_better", None)
        self.reranker = Reranker(records, **options)

    def __len__(self) -> int:
        return len(self._documents)

    def _add(self, number: int, document: Doc, place: Mapping[str, Any]) -> dict[str, Any]:
        parts = self._parts_of(document)
        key = f"@{number}"
        if parts.id:
            if parts.id in self._keys_by_id:
                raise InputError(f"two documents have the id {shown(parts.id)}", "Give each chunk its own, or none")
            key = self._keys_by_id[parts.id] = _without_spaces(parts.id)
        self._documents[key] = document
        self._keys_by_text.setdefault(parts.text, []).append(key)
        place = {name: _without_spaces(each) if isinstance(each, str) else each for name, each in place.items()}
        return {"id": key, "text": parts.text, "metadata": dict(parts.metadata), **place}

    def key_of(self, hit: Doc) -> str | None:
        parts = self._parts_of(hit)
        if parts.id in self._keys_by_id:
            return self._keys_by_id[parts.id]
        keys = self._keys_by_text.get(parts.text, [])
        if len(keys) > 1:  # several chunks have this text, so the metadata decides
            for key in keys:
                if _holds(parts.metadata, self._parts_of(self._documents[key]).metadata):
                    return key
        return keys[0] if keys else None

    def _for_reranker(self, scores: Sequence[float | None]) -> Sequence[float | None]:
        """A retriever lists its best hit first, so scores that rise are distances."""
        if any(score is None for score in scores):
            return scores
        values = np.array(scores, np.float64)
        are_distances = are_rising(values) if self._lower_is_better is None else self._lower_is_better
        return (values if are_distances == self.reranker.model.policy.lower_is_better else -values).tolist()

    def rerank(
        self, query: str | None, hits: Sequence[Doc], scores: Sequence[float | None], top: int | None, explain: bool
    ) -> list[Ranked]:
        """A hit that is given twice counts where it comes first. One that is unknown keeps its own standing."""
        if top is not None:
            check_range("the number of hits to keep", top, 1)
        if not hits:
            return []
        keys = list(map(self.key_of, hits))
        if not any(keys):
            cause = (
                f"no hit is among the documents, by id or by text; the first is {shown(self._parts_of(hits[0]).text)}"
            )
            raise InputError(cause, "Build the reranker from the chunks that the retriever searches")
        places: dict[str, int] = {}
        for place, key in enumerate(keys):
            places.setdefault(key or f"@unknown-{place}", place)
        kept = self._for_reranker([scores[place] for place in places.values()])
        reranked = self.reranker(query, zip(places, kept, strict=True), explain=explain)[:top]
        return [
            Ranked(
                self._documents[hit.doc_id] if hit.place is None else hits[places[hit.doc_id]], hit.score, hit.reason
            )
            for hit in reranked
        ]


def _without_spaces(identifier: str) -> str:
    """A framework's id may hold any character, and a corpus's may not."""
    return quote(identifier, safe="#:/", errors="replace")
