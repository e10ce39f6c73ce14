"""A Haystack component."""

import threading
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

from rerank.core.errors import InputError, require
from rerank.integrations.adapters import FollowsChanges, storable
from rerank.integrations.catalogue import Parts
from rerank.integrations.haystack_stores import store_of
from rerank.integrations.known_documents import KnownDocuments, Request
from rerank.integrations.limits import NO_STORE, Filter, Limits, by_id, callers, unusable

require("haystack", "haystack")
from haystack import Document, component, default_from_dict, default_to_dict  # noqa: E402
from haystack.core.serialization import import_class_by_name  # noqa: E402
from haystack.document_stores.types import apply_filter_policy  # noqa: E402

_BUILDING = threading.Lock()
_UNSEEN = unusable("the retriever gets its filters from another component. Connect that to the ranker's filters too")


def _parts_of(document: Document) -> Parts:
    return Parts(document.id, document.content or "", document.meta)


def _filters_of(retriever: Any, given: Any) -> Any:
    """The filters with which a retriever searches, if it is `given` some in a call."""
    settings = {name.lstrip("_"): value for name, value in vars(retriever).items()}  # each store has its own spelling
    own = settings.get("filters")
    if own and given and "filter_policy" in settings:
        return apply_filter_policy(settings["filter_policy"], deepcopy(own), deepcopy(given))  # it changes both
    return given or own


@component
class GraphRanker(FollowsChanges):
    """Reranks a retriever's documents with the graphs among all those of a store, or among `documents`.

    top_k: keep this many. explain: put each document's reason into its meta.
    filters: as the store takes them, and the store applies them. Those that `run` gets must hold too.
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
        self._library: KnownDocuments | None = None

    def _library_now(self) -> KnownDocuments:
        if self._library is None:
            with _BUILDING:
                store = None if self.document_store is None else store_of(self.document_store)
                if self._library is None:
                    documents = store.all() if store else self.documents or []
                    self._library = KnownDocuments(documents, _parts_of, self.options, store)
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

    def _retrievers(self) -> dict[str, Any]:
        """The pipeline's nodes for the components before this one that take filters, by their names."""
        pipeline = getattr(self, "__haystack_added_to_pipeline__", None)
        if pipeline is None:
            return {}
        from networkx import ancestors

        names = ancestors(pipeline.graph, pipeline.get_component_name(self))
        nodes = pipeline.graph.nodes
        return {name: nodes[name] for name in names if "filters" in nodes[name]["input_sockets"]}

    def _filter(self, filters: Any) -> Filter:
        if self.document_store is None:
            return NO_STORE
        return by_id(partial(store_of(self.document_store).passing, filters))

    def _limits(self, filters: Any, allow: Any) -> Limits:
        given = [each for each in (self.filters, filters) if each]
        runs = (variables for variables in callers("run") if hasattr(variables.get("self"), "graph"))
        inputs = next(runs, {}).get("data", {})
        of_the_retriever = []
        for name, node in self._retrievers().items():
            used = _filters_of(node["instance"], inputs.get(name, {}).get("filters") or filters)
            if used and used not in given:
                of_the_retriever.append(self._filter(used))
            if node["input_sockets"]["filters"].senders and not filters and allow is None:
                of_the_retriever.append(_UNSEEN)
        return Limits(list(map(self._filter, given)), of_the_retriever, [allow])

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
        limits = self._limits(filters, allow)
        top = self.top_k if top_k is None else top_k
        scores = [each.score for each in documents]
        reranked = []
        for ranked in library.rerank(Request(query, documents, scores, top, self.explain, limits)):
            meta = {**ranked.document.meta, **ranked.metadata(self.explain)}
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
