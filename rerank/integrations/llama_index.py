"""A LlamaIndex node postprocessor."""

from collections.abc import Iterable
from functools import partial
from itertools import compress
from typing import Any

from rerank.core.errors import InputError, require
from rerank.core.notices import warn
from rerank.core.types import as_list
from rerank.corpus.allow import Allow, gate_of
from rerank.integrations.adapters import FollowsChanges, storable
from rerank.integrations.awaiting import in_a_thread
from rerank.integrations.catalogue import Parts
from rerank.integrations.known_documents import KnownDocuments, Ranked, Request, Store
from rerank.integrations.limits import Filter, Limits, callers, unusable
from rerank.integrations.llama_index_stores import SIMPLE, Docstore, filters_in, is_simple, store_of

_schema = require("llama_index.core.schema", "llamaindex")
_postprocessors = require("llama_index.core.postprocessor.types", "llamaindex")
_pydantic = require("llama_index.core.bridge.pydantic", "llamaindex")
_storage = require("llama_index.core.storage.docstore.utils", "llamaindex")
_vector_stores = require("llama_index.core.vector_stores.types", "llamaindex")
_OWN_OPTIONS = ("top_n", "explain", "filters", "allow", "has_a_simple_store")
_ENGINES_STEPS = ("_apply_node_postprocessors", "_async_apply_node_postprocessors", "_get_nodes", "_aget_nodes")
_HIDE_NOTHING = {"mmr_threshold", "mmr_prefetch_factor", "mmr_prefetch_k", "search_params"}
_UNSEEN = unusable("the retriever has limits that cannot be followed. Give limited_to an allow that hides the same")


def _parts_of(node: Any) -> Parts:
    place = {"ref_doc_id": node.ref_doc_id, "start_char_idx": getattr(node, "start_char_idx", None)}
    return Parts(node.node_id, node.get_content(), node.metadata, place)


def _enclosing_retrievers() -> list[Any]:
    """The retrievers of the query engine or chat engine that is running this postprocessor, if one is."""
    engines = [variables["self"] for variables in callers(*_ENGINES_STEPS) if "self" in variables]
    retrievers = [engine._retriever for engine in engines if hasattr(engine, "_retriever")][:1]
    for retriever in retrievers:  # those that fuse or merge have others inside, which join the list
        retrievers += getattr(retriever, "_retrievers", None) or as_list(getattr(retriever, "_vector_retriever", None))
    return retrievers


def _among(node_ids: list[str]) -> Filter:
    listed = set(node_ids)
    return lambda candidates: [each.id in listed for each in candidates]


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
    has_a_simple_store: bool = False  # a copy, which has no store, can then still apply filters as the original did

    @classmethod
    def class_name(cls) -> str:
        return "GraphPostprocessor"

    @classmethod
    def _of(cls, nodes: Iterable[Any], store: Store | None, options: dict[str, Any]) -> "GraphPostprocessor":
        own = {name: options.pop(name) for name in _OWN_OPTIONS if name in options}
        own.setdefault("has_a_simple_store", is_simple(store))
        return cls(library=KnownDocuments(nodes, _parts_of, options, store), **own)

    @classmethod
    def from_nodes(
        cls, nodes: Iterable[Any], *, top_n: int | None = None, explain: bool = False, **options: Any
    ) -> "GraphPostprocessor":
        """From all the nodes that the retriever searches."""
        return cls._of(nodes, None, {"top_n": top_n, "explain": explain, **options})

    @classmethod
    def from_docstore(cls, docstore: Any, **options: Any) -> "GraphPostprocessor":
        """From every node of a docstore."""
        store = Docstore(docstore)
        if not (nodes := store.all()):
            warn("The docstore is empty. If a vector store keeps the text, use from_index.")
        return cls._of(nodes, store, options)

    @classmethod
    def from_index(cls, index: Any, **options: Any) -> "GraphPostprocessor":
        """From the nodes that an index searches."""
        store = store_of(index)
        return cls._of(store.all(), store, options)

    @classmethod
    async def afrom_index(cls, index: Any, **options: Any) -> "GraphPostprocessor":
        """`from_index`, for an application with an event loop."""
        return await in_a_thread(partial(cls.from_index, index, **options))

    def limited_to(self, filters: Any = None, *, allow: Allow | None = None) -> "GraphPostprocessor":
        """A light copy for one user's query engine. It shares the graphs, and sees their later changes."""
        if self.allow is not None and allow is not None:
            raise InputError("this postprocessor has an allow already", "Give one, with the ids that both have")
        if self.filters is not None and filters is not None:
            filters = _vector_stores.MetadataFilters(filters=[self.filters, filters])
        if allow is not None:
            gate_of(allow)  # refuses a doubtful one now
        limits = {"filters": filters, "allow": allow}
        return self.model_copy(update={name: own for name, own in limits.items() if own is not None})

    def to_dict(self, **kwargs: Any) -> dict[str, Any]:
        """All that `from_dict` needs, with the nodes. A store cannot be saved, so the copy has none."""
        if callable(self.allow):
            raise InputError("an allow that is a function cannot be saved", "Give a set of ids")
        ids = sorted(map(str, self.allow)) if self.allow is not None else []
        return super().to_dict(**kwargs) | {
            "nodes": list(map(_storage.doc_to_json, self.library.documents)),
            "options": storable(self.library.options),
            "filters": self.filters and self.filters.model_dump(mode="json"),
            "allow": None if self.allow is None else list(compress(ids, gate_of(self.allow)(ids))),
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
        added = ranked.metadata(self.explain)
        changes: dict[str, Any] = {"metadata": {**node.metadata, **added}}
        if added:
            for hidden in ("excluded_llm_metadata_keys", "excluded_embed_metadata_keys"):
                changes[hidden] = [*getattr(node, hidden), *added]
        return _schema.NodeWithScore(node=node.model_copy(update=changes), score=ranked.score)

    def _limits(self) -> Limits:
        store = self.library.store
        if store is None and getattr(self, "has_a_simple_store", False):
            store = SIMPLE
        of_the_retriever = []
        for retriever in _enclosing_retrievers():
            if (filters := getattr(retriever, "_filters", None)) != self.filters:
                of_the_retriever += filters_in(store, filters)
            if node_ids := getattr(retriever, "_node_ids", None):
                of_the_retriever.append(_among(node_ids))
            has_others = (
                getattr(retriever, "_doc_ids", None) or getattr(retriever, "_kwargs", {}).keys() - _HIDE_NOTHING
            )
            if (has_others or hasattr(retriever, "_vector_store_info")) and self.allow is None:
                of_the_retriever.append(_UNSEEN)
        return Limits(filters_in(store, self.filters), of_the_retriever, [self.allow])

    def _reranked(self, nodes: list[Any], query_bundle: Any, limits: Limits) -> list[Any]:
        query = query_bundle.query_str if query_bundle else None
        hits = [each.node for each in nodes]
        scores = [each.score for each in nodes]
        request = Request(query, hits, scores, self.top_n, self.explain, limits)
        return list(map(self._node_of, self.library.rerank(request)))

    def _postprocess_nodes(self, nodes: list[Any], query_bundle: Any = None) -> list[Any]:
        return self._reranked(nodes, query_bundle, self._limits())

    async def _apostprocess_nodes(self, nodes: list[Any], query_bundle: Any = None) -> list[Any]:
        return await in_a_thread(partial(self._reranked, nodes, query_bundle, self._limits()))
