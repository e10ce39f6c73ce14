"""LangChain's stores, which have no common way to list their documents, or to say which of them pass a filter."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any
from uuid import UUID

from rerank.core.errors import InputError, require
from rerank.integrations.awaiting import awaited
from rerank.integrations.limits import NO_STORE, CannotFilter, Filter, by_id, unusable

_Document = require("langchain_core.documents", "langchain").Document
_PAGE = 1000  # documents that are fetched at once


class VectorStore:
    """An InMemoryVectorStore. Subclasses serve other stores."""

    def __init__(self, store: Any) -> None:
        self.store = store

    def all(self) -> Iterator[Any]:
        yield from self.get(list(self.store.store))

    def get(self, ids: list[str]) -> list[Any]:
        return self.store.get_by_ids(ids)

    def _passes(self, conditions: Any, document: Any) -> bool:
        if not callable(conditions):
            raise InputError(f"the filter is a {type(conditions).__name__}", "This store takes a function")
        return conditions(document)

    def passing(self, conditions: Any, ids: list[str]) -> Iterable[str]:
        """Those of some ids whose documents pass a filter."""
        return [each.id for each in self.get(ids) if self._passes(conditions, each)]

    def passing_parents(self, conditions: Any, key: str, parents: list[str]) -> Iterable[str]:
        """Those of some parents that have a chunk which passes a filter. A chunk has its parent in the field `key`."""
        wanted = set(parents)
        chunks = (each for each in self.all() if each.metadata.get(key) in wanted)
        return [each.metadata[key] for each in chunks if self._passes(conditions, each)]


class _Faiss(VectorStore):
    def all(self) -> Iterator[Any]:
        yield from self.get(list(self.store.index_to_docstore_id.values()))

    def get(self, ids: list[str]) -> list[Any]:
        found = ((each, self.store.docstore.search(each)) for each in ids)
        return [document.model_copy(update={"id": each}) for each, document in found if not isinstance(document, str)]

    def _passes(self, conditions: Any, document: Any) -> bool:
        if not hasattr(self.store, "_create_filter_func"):
            raise CannotFilter("this version of FAISS cannot be asked about a filter. Give allow")
        return self.store._create_filter_func(conditions)(document.metadata)


class _Chroma(VectorStore):
    def _fetched(self, **which: Any) -> list[Any]:
        found = self.store.get(include=["documents", "metadatas"], **which)
        rows = zip(found["ids"], found["documents"], found["metadatas"], strict=True)
        return [_Document(text or "", id=each, metadata=metadata or {}) for each, text, metadata in rows]

    def all(self) -> Iterator[Any]:
        offset = 0
        while page := self._fetched(limit=_PAGE, offset=offset):
            yield from page
            offset += len(page)

    def get(self, ids: list[str]) -> list[Any]:
        return self._fetched(ids=list(dict.fromkeys(ids))) if ids else []

    def passing(self, conditions: Any, ids: list[str]) -> Iterable[str]:
        return self.store.get(ids=list(dict.fromkeys(ids)), where=conditions, include=[])["ids"]

    def passing_parents(self, conditions: Any, key: str, parents: list[str]) -> Iterable[str]:
        found = self.store.get(where={"$and": [conditions, {key: {"$in": parents}}]}, include=["metadatas"])
        return [metadata[key] for metadata in found["metadatas"]]


def _point_ids(ids: list[str]) -> list[Any]:
    """Those of some ids that Qdrant can have: numbers and UUIDs."""
    points: list[int | str] = []
    for each in ids:
        if each.isdecimal() and len(each) < 32:
            points.append(int(each))
            continue
        with suppress(ValueError):
            UUID(each)
            points.append(each)
    return points


class _Qdrant(VectorStore):
    def _points(self, **which: Any) -> Iterator[Any]:
        offset = None
        while True:
            page = self.store.client.scroll(self.store.collection_name, limit=_PAGE, offset=offset, **which)
            points, offset = awaited(page)
            yield from points
            if offset is None:
                return

    def _document(self, point: Any) -> Any:
        metadata = dict(point.payload.get(self.store.metadata_payload_key) or {})
        metadata |= {"_id": point.id, "_collection_name": self.store.collection_name}
        return _Document(point.payload.get(self.store.content_payload_key, ""), metadata=metadata)

    def all(self) -> Iterator[Any]:
        return map(self._document, self._points())

    def get(self, ids: list[str]) -> list[Any]:
        points = awaited(self.store.client.retrieve(self.store.collection_name, _point_ids(ids)))
        return list(map(self._document, points))

    def _both(self, conditions: Any, more: Any) -> Any:
        from qdrant_client import models

        if isinstance(conditions, Mapping) and hasattr(self.store, "_qdrant_filter_from_dict"):  # the older class
            conditions = self.store._qdrant_filter_from_dict(conditions)
        return models.Filter(must=[models.Filter.model_validate(conditions), more])

    def passing(self, conditions: Any, ids: list[str]) -> Iterable[str]:
        from qdrant_client import models

        wanted = self._both(conditions, models.HasIdCondition(has_id=_point_ids(ids)))
        return [str(point.id) for point in self._points(scroll_filter=wanted, with_payload=False)]

    def passing_parents(self, conditions: Any, key: str, parents: list[str]) -> Iterable[str]:
        from qdrant_client import models

        field = f"{self.store.metadata_payload_key}.{key}"
        wanted = self._both(conditions, models.FieldCondition(key=field, match=models.MatchAny(any=parents)))
        return [self._document(point).metadata[key] for point in self._points(scroll_filter=wanted)]


class ParentStore(VectorStore):
    """The docstore of a ParentDocumentRetriever. A parent's id is its key there."""

    def all(self) -> Iterator[Any]:
        yield from self.get(list(self.store.yield_keys()))

    def get(self, ids: list[str]) -> list[Any]:
        found = zip(ids, self.store.mget(ids), strict=True)
        return [document.model_copy(update={"id": each}) for each, document in found if document is not None]


def _known_store(store: Any) -> VectorStore | None:
    if isinstance(getattr(store, "store", None), dict):
        return VectorStore(store)
    if hasattr(store, "index_to_docstore_id"):
        return _Faiss(store)
    if hasattr(store, "_collection") and hasattr(store, "get"):
        return _Chroma(store)
    if hasattr(getattr(store, "client", None), "scroll") and hasattr(store, "content_payload_key"):
        return _Qdrant(store)
    return None


def store_of(store: Any) -> VectorStore:
    known = _known_store(store)
    if known is None:
        cause = f"the documents of a {type(store).__name__} cannot be listed"
        raise InputError(cause, "Give the chunks to GraphCompressor.from_documents")
    return known


def takes_documents(store: Any) -> bool:
    """Whether a store's filter is a function of a document, which can as well be called without the store."""
    return store is None or type(_known_store(store)) is VectorStore


def filter_in(store: Any, conditions: Any, parent_key: str | None = None) -> Filter:
    """A filter as a vector store applies it. With a `parent_key`, the documents are the parents of the store's."""
    known = _known_store(store)
    if store is None and callable(conditions):
        return lambda candidates: [conditions(each.document) for each in candidates]
    if store is None:
        return NO_STORE
    if known is None:
        return unusable(f"a {type(store).__name__} cannot be asked which documents pass its filter. Give allow")
    if parent_key:
        return by_id(partial(known.passing_parents, conditions, parent_key))
    return by_id(partial(known.passing, conditions))
