"""Haystack's document stores, and how each is asked which documents pass a filter."""

from collections.abc import Iterable
from typing import Any

from rerank.core.errors import require

_filters = require("haystack.utils.filters", "haystack")


class KnownDocuments:
    """Any store, through the methods that all have. Subclasses serve those that need or offer another way."""

    def __init__(self, store: Any) -> None:
        self._store = store

    def all(self) -> Iterable[Any]:
        return self._store.filter_documents()

    def get(self, ids: list[str]) -> Iterable[Any]:
        if hasattr(self._store, "get_documents_by_id"):
            return self._store.get_documents_by_id(ids)
        return self._store.filter_documents({"field": "id", "operator": "in", "value": ids})

    def passing(self, filters: Any, ids: list[str]) -> Iterable[str]:
        """Those of some ids whose documents pass a filter. It may give other ids that pass, too."""
        both = {"operator": "AND", "conditions": [filters, {"field": "id", "operator": "in", "value": ids}]}
        return [each.id for each in self._store.filter_documents(both)]


class _InMemory(KnownDocuments):
    """Its own methods would test every document."""

    def get(self, ids: list[str]) -> Iterable[Any]:
        return filter(None, map(self._store.storage.get, ids))

    def passing(self, filters: Any, ids: list[str]) -> Iterable[str]:
        options = {name: own for name, own in vars(self._store).items() if name == "strict_datetime_comparison"}
        return [each.id for each in self.get(ids) if _filters.document_matches_filter(filters, each, **options)]


class _Chroma(KnownDocuments):
    """It compares an id with == alone, and not beside other conditions."""

    def get(self, ids: list[str]) -> Iterable[Any]:
        by_id = ({"field": "id", "operator": "==", "value": each} for each in ids)
        return [found for each in by_id for found in self._store.filter_documents(each)]

    def passing(self, filters: Any, ids: list[str]) -> Iterable[str]:
        if not hasattr(self._store, "_prepare_get_kwargs") or self._store._collection is None:
            return [each.id for each in self._store.filter_documents(filters)]
        request = {"ids": list(dict.fromkeys(ids)), **self._store._prepare_get_kwargs(filters), "include": []}
        return self._store._collection.get(**request)["ids"]


class _Qdrant(KnownDocuments):
    """It would search the ids as text, and it also takes Qdrant's own filters."""

    def passing(self, filters: Any, ids: list[str]) -> Iterable[str]:
        from haystack_integrations.document_stores.qdrant.converters import convert_id
        from haystack_integrations.document_stores.qdrant.filters import convert_filters_to_qdrant
        from qdrant_client import models

        conditions = [models.HasIdCondition(has_id=list(map(convert_id, ids))), convert_filters_to_qdrant(filters)]
        return [each.id for each in self._store.filter_documents(models.Filter(must=list(filter(None, conditions))))]


def store_of(store: Any) -> KnownDocuments:
    kinds = {"InMemoryDocumentStore": _InMemory, "ChromaDocumentStore": _Chroma, "QdrantDocumentStore": _Qdrant}
    kind = next((kinds[each.__name__] for each in type(store).__mro__ if each.__name__ in kinds), KnownDocuments)
    return kind(store)
