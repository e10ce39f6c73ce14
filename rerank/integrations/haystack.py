"""A Haystack component."""

import threading
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from rerank.core.errors import InputError, require
from rerank.integrations.adapters import FollowsChanges, storable
from rerank.integrations.catalogue import Parts
from rerank.integrations.library import REASON_KEY, Library, Request

require("haystack", "haystack")
from haystack import Document, component, default_from_dict, default_to_dict  # noqa: E402
from haystack.core.serialization import import_class_by_name  # noqa: E402
from haystack.utils.filters import document_matches_filter  # noqa: E402

_BUILDING = threading.Lock()


def _parts_of(document: Document) -> Parts:
    return Parts(document.id, document.content or "", document.meta)


class _DocumentStore:
    def __init__(self, store: Any) -> None:
        self._store = store

    def all(self) -> Iterable[Document]:
        return self._store.filter_documents()

    def get(self, ids: list[str]) -> Iterable[Document]:
        if isinstance(getattr(self._store, "storage", None), dict):  # the in-memory store would test every document
            return filter(None, map(self._store.storage.get, ids))
        if hasattr(self._store, "get_documents_by_id"):
            return self._store.get_documents_by_id(ids)
        if type(self._store).__name__.startswith("Chroma"):  # it compares an id with == alone
            by_id = ({"field": "id", "operator": "==", "value": each} for each in ids)
            return [found for each in by_id for found in self._store.filter_documents(each)]
        return self._store.filter_documents({"field": "id", "operator": "in", "value": ids})


@component
class GraphRanker(FollowsChanges):
    """Reranks a retriever's documents with the graphs among all those of a store, or among `documents`.

    top_k: keep this many. explain: put each document's reason into its meta.
    filters: no document is returned that fails them. Those that `run` gets must hold too.
    options: those of `rerank.Reranker`, such as {"model": "model.json"}.
    """

    def __init__(
        self,
        document_store: Any = None,
        *,
        documents: list[Document] | None = None,
        top_k: int | None = None,
        explain: bool = False,
        filters: dict[str, Any] | None = None,
        options: dict[str, Any] | None = None,
    ) -> None:
        if (document_store is None) == (documents is None):
            raise InputError("a GraphRanker needs its documents once", "Give either document_store or documents")
        self.document_store = document_store
        self.documents = documents
        self.top_k = top_k
        self.explain = explain
        self.options = options or {}
        self.filters = filters
        self._library: Library | None = None

    def _library_now(self) -> Library:
        if self._library is None:
            with _BUILDING:
                store = None if self.document_store is None else _DocumentStore(self.document_store)
                if self._library is None:
                    documents = store.all() if store else self.documents or []
                    self._library = Library(documents, _parts_of, self.options, store)
        return self._library

    def _has_documents(self) -> bool:
        return self._library is not None or self.document_store is None or self.document_store.count_documents() > 0

    def warm_up(self) -> None:
        """Build the graphs. An empty store is left for the first query that has hits."""
        if self._has_documents():
            self._library_now()

    def sync(self) -> None:
        """Take over what was added, changed or deleted in the store. Call it after you have written there."""
        if self._has_documents():
            self._library_now().sync()

    @component.output_types(documents=list[Document])
    def run(
        self,
        query: str,
        documents: list[Document],
        top_k: int | None = None,
        filters: dict[str, Any] | None = None,
        allow: Any = None,
    ) -> dict[str, list[Document]]:
        """Rerank one query's documents.

        `filters` are those of the retriever. `allow` has the ids that this query may see, or is a test of an id.
        """
        if not documents or not self._has_documents():
            return {"documents": []}
        library = self._library_now()
        may_have_grown = self.document_store is not None and not all(map(library.knows, documents))
        if may_have_grown and self.document_store.count_documents() != len(library):
            library.sync()
        tests = [partial(document_matches_filter, each) for each in (self.filters, filters) if each]
        top = self.top_k if top_k is None else top_k
        scores = [each.score for each in documents]
        reranked = []
        for ranked in library.rerank(Request(query, documents, scores, top, self.explain, tests, [allow])):
            meta = dict(ranked.document.meta)
            if self.explain:
                meta[REASON_KEY] = ranked.reason
            reranked.append(replace(ranked.document, score=ranked.score, meta=meta))
        return {"documents": reranked}

    def to_dict(self) -> dict[str, Any]:
        documents = self._library.documents if self.documents and self._library is not None else self.documents
        return default_to_dict(
            self,
            document_store=None if self.document_store is None else self.document_store.to_dict(),
            documents=documents and [each.to_dict(flatten=False) for each in documents],
            top_k=self.top_k,
            explain=self.explain,
            filters=self.filters,
            options=storable(self.options),
        )

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "GraphRanker":
        parameters = dict(data["init_parameters"])
        if store := parameters.get("document_store"):
            parameters["document_store"] = import_class_by_name(store["type"]).from_dict(store)
        if parameters.get("documents"):
            parameters["documents"] = [Document.from_dict(dict(each)) for each in parameters["documents"]]
        return default_from_dict(cls, {**data, "init_parameters": parameters})
