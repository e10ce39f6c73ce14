"""Where LlamaIndex keeps its nodes, and how each such store is asked which of them pass a filter."""

import inspect
import uuid
from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from typing import Any

from rerank.core.errors import InputError, require
from rerank.core.types import as_list
from rerank.integrations.awaiting import awaited
from rerank.integrations.known_documents import Store
from rerank.integrations.limits import NO_STORE, Candidate, CannotFilter, Filter, by_id

_simple = require("llama_index.core.vector_stores.simple", "llamaindex")
_types = require("llama_index.core.vector_stores.types", "llamaindex")
_utils = require("llama_index.core.vector_stores.utils", "llamaindex")
_EVERY_NODE = 2**31 - 1
SIMPLE = object()  # stands for the simple store that a saved postprocessor has left behind


class Docstore:
    def __init__(self, docstore: Any) -> None:
        self._docstore = docstore

    def all(self) -> Iterable[Any]:
        return self._docstore.docs.values()

    def get(self, ids: list[str]) -> Iterable[Any]:
        found = (self._docstore.get_document(each, raise_error=False) for each in ids)
        return [node for node in found if node is not None]


class _IndexedNodes(Docstore):
    """The nodes that an index can return. Its docstore also has deleted ones, inner ones, and other indexes'."""

    def __init__(self, index: Any) -> None:
        super().__init__(index.docstore)
        self._index = index

    def _searched(self, ids: Iterable[str] | None) -> list[str]:
        """The ids that the index searches, among the given ones or in all."""
        structure = self._index.index_struct
        if not hasattr(structure, "nodes_dict"):
            listed = getattr(structure, "node_ids", None) or getattr(structure, "nodes", [])
        elif hasattr(self._index.vector_store, "data"):  # the simple store, in which `delete_nodes` alone acts
            vectors = self._index.vector_store.data.embedding_dict
            return [
                each for each in (vectors if ids is None else ids) if each in vectors and each in structure.nodes_dict
            ]
        else:
            listed = structure.nodes_dict.values()
        return list(listed if ids is None else set(ids).intersection(listed))

    def all(self) -> Iterable[Any]:
        return super().get(self._searched(None))

    def get(self, ids: list[str]) -> Iterable[Any]:
        return super().get(self._searched(ids))

    def passing(self, filters: Any, ids: list[str]) -> Iterable[str]:
        """Those of some ids that pass a filter."""
        if not is_simple(self):
            raise CannotFilter("this index cannot be asked which nodes pass a filter. Give allow")
        stored = self._index.vector_store.data.metadata_dict
        return _passing_in_a_simple_store(filters, {each: stored[each] for each in ids if each in stored})


def is_simple(store: Any) -> bool:
    """Whether a store is an index over LlamaIndex's own SimpleVectorStore."""
    vector_store = getattr(store._index, "vector_store", None) if isinstance(store, _IndexedNodes) else None
    return isinstance(vector_store, _simple.SimpleVectorStore)


def _passing_in_a_simple_store(filters: Any, metadata: dict[str, Any]) -> list[str]:
    """Search a simple store of only some nodes, which is much quicker than to search all."""
    data = _simple.SimpleVectorStoreData({each: [1.0] for each in metadata}, metadata_dict=metadata)
    query = _types.VectorStoreQuery([1.0], similarity_top_k=len(metadata), filters=filters)
    return _simple.SimpleVectorStore(data).query(query).ids


def _as_a_simple_store(filters: Any, candidates: Sequence[Candidate]) -> list[bool]:
    metadata = {str(each.id): _utils.node_to_metadata_dict(each.document, remove_text=True) for each in candidates}
    passed = set(_passing_in_a_simple_store(filters, metadata))
    return [each.id in passed for each in candidates]


class _VectorStore:
    """A vector store that keeps the text itself, as Chroma and Qdrant do."""

    def __init__(self, store: Any) -> None:
        self._store = store
        self._heeds_filters = False

    @cached_property
    def _get_nodes(self) -> Any:
        has_only_an_async_client = getattr(self._store, "_aclient", None) is not None and self._store.client is None
        method = self._store.aget_nodes if has_only_an_async_client else self._store.get_nodes
        has_limit = "limit" in inspect.signature(method).parameters  # Qdrant stops at 9,999 otherwise
        return partial(method, limit=_EVERY_NODE) if has_limit else method

    def _exists(self) -> bool:
        """Qdrant makes its collection only for the first nodes."""
        if getattr(self._store, "_collection_initialized", True):
            return True
        return awaited((self._store.client or self._store._aclient).collection_exists(self._store.collection_name))

    def _nodes(self, ids: list[str] | None, filters: Any = None) -> list[Any]:
        try:
            return awaited(self._get_nodes(ids, filters))
        except NotImplementedError as error:
            if filters:
                raise CannotFilter(f"the store cannot apply this filter ({error}). Give allow") from error
            raise InputError(f"a {type(self._store).__name__} cannot list its nodes", "Use from_nodes") from error

    def passing(self, filters: Any, ids: list[str]) -> Iterable[str]:
        """Those of some ids that pass a filter."""
        ids = list(dict.fromkeys(ids))
        if filters.condition == _types.FilterCondition.OR:  # Qdrant would take the ids for one more alternative
            filters = _types.MetadataFilters(filters=[filters])
        found = [node.node_id for node in self._nodes(ids, filters)]
        if found and not self._heeds_filters:
            self._check_filters_are_heeded(filters, found)
        return found

    def _check_filters_are_heeded(self, filters: Any, ids: list[str]) -> None:
        """Some stores drop the filter when they are given ids. So ask once with one that no node can pass."""
        while hasattr(filters, "filters"):
            filters = filters.filters[0]
        is_text = isinstance(as_list(filters.value or "")[0], str)
        impossible = _types.MetadataFilter(key=filters.key, value=uuid.uuid4().hex if is_text else -_EVERY_NODE)
        if self._nodes(ids, _types.MetadataFilters(filters=[impossible])):
            raise CannotFilter(f"a {type(self._store).__name__} does not filter the nodes that it lists. Give allow")
        self._heeds_filters = True

    def all(self) -> Iterable[Any]:
        return self._nodes(None) if self._exists() else []

    def get(self, ids: list[str]) -> Iterable[Any]:
        return self._nodes(list(dict.fromkeys(ids))) if ids else []


def store_of(index: Any) -> Store:
    if getattr(getattr(index, "vector_store", None), "stores_text", False):
        return _VectorStore(index.vector_store)
    if any(hasattr(index.index_struct, name) for name in ("nodes_dict", "node_ids", "nodes")):
        return _IndexedNodes(index)
    return Docstore(index.docstore)


def _parts(filters: Any) -> list[Any]:
    """Filters that must all hold, one by one. `limited_to` joins two, and not every store takes them nested."""
    if not hasattr(filters, "filters"):
        return [_types.MetadataFilters(filters=[filters])]
    is_conjunction = filters.condition in (None, _types.FilterCondition.AND)
    if is_conjunction and all(hasattr(each, "filters") for each in filters.filters):
        return [part for each in filters.filters for part in _parts(each)]
    return [filters] if filters.filters else []


def filters_in(store: Any, filters: Any) -> list[Filter]:
    """MetadataFilters, or one MetadataFilter, as a store applies them."""
    parts = [] if filters is None else _parts(filters)
    if store is SIMPLE:
        return [partial(_as_a_simple_store, each) for each in parts]
    if not hasattr(store, "passing"):
        return [NO_STORE] if parts else []
    return [by_id(partial(store.passing, each)) for each in parts]
