"""LangChain's stores, which have no common way to list their documents or to filter them."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from rerank.core.errors import InputError, require
from rerank.integrations.filters import where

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


class _Faiss(VectorStore):
    def all(self) -> Iterator[Any]:
        yield from self.get(list(self.store.index_to_docstore_id.values()))

    def get(self, ids: list[str]) -> list[Any]:
        found = ((each, self.store.docstore.search(each)) for each in ids)
        return [document.model_copy(update={"id": each}) for each, document in found if not isinstance(document, str)]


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
        return self._fetched(ids=ids) if ids else []


class _Qdrant(VectorStore):
    def all(self) -> Iterator[Any]:
        offset = None
        while True:
            points, offset = self.store.client.scroll(
                self.store.collection_name, limit=_PAGE, offset=offset, with_payload=False
            )
            yield from self.store.get_by_ids([point.id for point in points])
            if offset is None:
                return

    def get(self, ids: list[str]) -> list[Any]:
        return self.store.get_by_ids([int(each) if each.isdigit() and len(each) < 32 else each for each in ids])


class ParentStore(VectorStore):
    """The docstore of a ParentDocumentRetriever. A parent's id is its key there."""

    def all(self) -> Iterator[Any]:
        yield from self.get(list(self.store.yield_keys()))

    def get(self, ids: list[str]) -> list[Any]:
        found = zip(ids, self.store.mget(ids), strict=True)
        return [document.model_copy(update={"id": each}) for each, document in found if document is not None]


def store_of(store: Any) -> VectorStore:
    if isinstance(getattr(store, "store", None), dict):
        return VectorStore(store)
    if hasattr(store, "index_to_docstore_id"):
        return _Faiss(store)
    if hasattr(store, "_collection") and hasattr(store, "get"):
        return _Chroma(store)
    if hasattr(getattr(store, "client", None), "scroll") and hasattr(store, "content_payload_key"):
        return _Qdrant(store)
    cause = f"the documents of a {type(store).__name__} cannot be listed"
    raise InputError(cause, "Give the chunks to GraphCompressor.from_documents")


def id_of(document: Any) -> str | None:
    """A document's id in its store. Qdrant's documents have their ids in the metadata."""
    if "_collection_name" in document.metadata and "_id" in document.metadata:
        return str(document.metadata["_id"])
    return document.id


def _qdrant_test(conditions: Any, store: Any) -> Callable[[Any], bool]:
    from qdrant_client.local.payload_filters import check_filter

    text_key = getattr(store, "content_payload_key", "page_content")
    metadata_key = getattr(store, "metadata_payload_key", "metadata")

    def test(document: Any) -> bool:
        payload = {text_key: document.page_content, metadata_key: document.metadata}
        return check_filter(conditions, payload, document.metadata.get("_id", document.id), {})

    return test


def filter_test(conditions: Any, store: Any) -> Callable[[Any], bool]:
    """A store's `filter` as a test of a document. FAISS gives a function the metadata, and others the document."""
    if isinstance(conditions, Mapping):
        test = where(conditions)
        return lambda document: test(document.metadata)
    if type(conditions).__module__.startswith("qdrant_client"):
        return _qdrant_test(conditions, store)
    if not callable(conditions):
        raise InputError(f"a filter that is a {type(conditions).__name__} cannot be read", "Give a dict or a function")
    if hasattr(store, "index_to_docstore_id"):
        return lambda document: conditions(document.metadata)
    return conditions
