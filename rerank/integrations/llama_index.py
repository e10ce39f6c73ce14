"""A LlamaIndex node postprocessor."""

import inspect
from collections.abc import Iterable
from typing import Any

from rerank.core.errors import InputError, require
from rerank.corpus.access import Allow
from rerank.integrations.adapters import FollowsChanges, storable
from rerank.integrations.catalogue import Parts
from rerank.integrations.filters import Test, comparison, joined_tests
from rerank.integrations.library import REASON_KEY, Library, Ranked, Request, Store

_schema = require("llama_index.core.schema", "llamaindex")
_postprocessors = require("llama_index.core.postprocessor.types", "llamaindex")
_pydantic = require("llama_index.core.bridge.pydantic", "llamaindex")
_storage = require("llama_index.core.storage.docstore.utils", "llamaindex")
_vector_stores = require("llama_index.core.vector_stores.types", "llamaindex")
_OWN_OPTIONS = ("top_n", "explain", "filters", "allow")
_EVERY_NODE = 2**31 - 1


def _parts_of(node: Any) -> Parts:
    place = {"ref_doc_id": node.ref_doc_id, "start_char_idx": getattr(node, "start_char_idx", None)}
    return Parts(node.node_id, node.get_content(), node.metadata, place)


def _test_of(filters: Any) -> Test:
    """MetadataFilters, or one MetadataFilter, as a test of a node's metadata."""
    if hasattr(filters, "filters"):
        return joined_tests(
            filters.condition.value if filters.condition else "and", list(map(_test_of, filters.filters))
        )
    return comparison(filters.key, filters.operator.value, filters.value)


class _Docstore:
    def __init__(self, docstore: Any) -> None:
        self._docstore = docstore

    def all(self) -> Iterable[Any]:
        return self._docstore.docs.values()

    def get(self, ids: list[str]) -> Iterable[Any]:
        found = (self._docstore.get_document(each, raise_error=False) for each in ids)
        return [node for node in found if node is not None]


class _IndexedNodes(_Docstore):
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


class _VectorStore:
    """A vector store that keeps the text itself, as Chroma and Qdrant do."""

    def __init__(self, store: Any) -> None:
        self._store = store

    def _nodes(self, ids: list[str] | None) -> list[Any]:
        has_limit = "limit" in inspect.signature(self._store.get_nodes).parameters  # Qdrant stops at 9,999 otherwise
        try:
            return self._store.get_nodes(ids, **({"limit": _EVERY_NODE} if has_limit else {}))
        except NotImplementedError as error:
            raise InputError(f"a {type(self._store).__name__} cannot list its nodes", "Use from_nodes") from error

    def all(self) -> Iterable[Any]:
        return self._nodes(None)

    def get(self, ids: list[str]) -> Iterable[Any]:
        return self._nodes(ids) if ids else []


def _store_of(index: Any) -> Store:
    if getattr(getattr(index, "vector_store", None), "stores_text", False):
        return _VectorStore(index.vector_store)
    if any(hasattr(index.index_struct, name) for name in ("nodes_dict", "node_ids", "nodes")):
        return _IndexedNodes(index)
    return _Docstore(index.docstore)


class GraphPostprocessor(FollowsChanges, _postprocessors.BaseNodePostprocessor):  # type: ignore[name-defined]
    """Reranks a retriever's nodes with the graphs among all the nodes.

    Make one with `from_index`, `from_docstore` or `from_nodes`. Each takes these, and the options of `rerank.Reranker`:

    top_n: keep this many. explain: put each node's reason into its metadata, hidden from the LLM and the embedding.
    filters: the retriever's MetadataFilters. allow: the ids that may be seen. See `limited_to` for one query's.
    """

    library: Any = _pydantic.Field(exclude=True)
    top_n: int | None = None
    explain: bool = False
    filters: Any = _pydantic.Field(None, exclude=True)
    allow: Any = _pydantic.Field(None, exclude=True)

    @classmethod
    def class_name(cls) -> str:
        return "GraphPostprocessor"

    @classmethod
    def _of(cls, nodes: Iterable[Any], store: Store | None, options: dict[str, Any]) -> "GraphPostprocessor":
        own = {name: options.pop(name) for name in _OWN_OPTIONS if name in options}
        return cls(library=Library(nodes, _parts_of, options, store), **own)

    @classmethod
    def from_nodes(
        cls, nodes: Iterable[Any], *, top_n: int | None = None, explain: bool = False, **options: Any
    ) -> "GraphPostprocessor":
        """From all the nodes that the retriever searches."""
        return cls._of(nodes, None, {"top_n": top_n, "explain": explain, **options})

    @classmethod
    def from_docstore(cls, docstore: Any, **options: Any) -> "GraphPostprocessor":
        """From every node of a docstore."""
        store = _Docstore(docstore)
        if not (nodes := store.all()):
            raise InputError("the docstore is empty, as when a vector store keeps the text", "Use from_index")
        return cls._of(nodes, store, options)

    @classmethod
    def from_index(cls, index: Any, **options: Any) -> "GraphPostprocessor":
        """From the nodes that an index searches."""
        store = _store_of(index)
        return cls._of(store.all(), store, options)

    def limited_to(self, filters: Any = None, *, allow: Allow | None = None) -> "GraphPostprocessor":
        """A light copy for one user's query engine. It shares the graphs, and sees their later changes."""
        if self.allow is not None and allow is not None:
            raise InputError("this postprocessor has an allow already", "Give one, with the ids that both have")
        if self.filters is not None and filters is not None:
            filters = _vector_stores.MetadataFilters(filters=[self.filters, filters])
        limits = {"filters": filters, "allow": allow}
        return self.model_copy(update={name: own for name, own in limits.items() if own is not None})

    def to_dict(self, **kwargs: Any) -> dict[str, Any]:
        """All that `from_dict` needs, with the nodes. A store cannot be saved, so the copy has none."""
        if callable(self.allow):
            raise InputError("an allow that is a function cannot be saved", "Give a set of ids")
        return super().to_dict(**kwargs) | {
            "nodes": list(map(_storage.doc_to_json, self.library.documents)),
            "options": storable(self.library.options),
            "filters": self.filters and self.filters.model_dump(mode="json"),
            "allow": None if self.allow is None else sorted(self.allow),
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any], **kwargs: Any) -> "GraphPostprocessor":
        data = data | kwargs
        own = {name: data[name] for name in _OWN_OPTIONS if data.get(name) is not None}
        if "filters" in own:
            own["filters"] = _vector_stores.MetadataFilters.model_validate(own["filters"])
        return cls.from_nodes(map(_storage.json_to_doc, data["nodes"]), **data["options"], **own)

    def _node_of(self, ranked: Ranked) -> Any:
        """A copy, since later postprocessors change their nodes in place."""
        node = ranked.document
        changes = {"metadata": dict(node.metadata)}
        if self.explain:
            changes["metadata"][REASON_KEY] = ranked.reason
            for hidden in ("excluded_llm_metadata_keys", "excluded_embed_metadata_keys"):
                changes[hidden] = [*getattr(node, hidden), REASON_KEY]  # type: ignore[assignment]
        return _schema.NodeWithScore(node=node.model_copy(update=changes), score=ranked.score)

    def _postprocess_nodes(self, nodes: list[Any], query_bundle: Any = None) -> list[Any]:
        query = query_bundle.query_str if query_bundle else None
        hits = [each.node for each in nodes]
        scores = [each.score for each in nodes]
        test = None if self.filters is None else _test_of(self.filters)
        filters = [lambda node: test(node.metadata)] if test else []
        request = Request(query, hits, scores, self.top_n, self.explain, filters, [self.allow])
        return list(map(self._node_of, self.library.rerank(request)))
