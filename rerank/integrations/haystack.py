"""A Haystack component."""

import os
import threading
from dataclasses import replace
from typing import Any

from rerank.core.errors import InputError, require
from rerank.integrations.library import REASON_KEY, Library, Parts

require("haystack", "haystack")
from haystack import Document, component, default_from_dict, default_to_dict  # noqa: E402
from haystack.utils import deserialize_component_inplace  # noqa: E402

_BUILDING = threading.Lock()


def _parts_of(document: Document) -> Parts:
    return Parts(document.id, document.content or "", document.meta)


@component
class GraphRanker:
    """Reranks a retriever's documents with the graphs among all those of a store, or among `documents`.

    top_k: keep this many. explain: put each document's reason into its meta.
    options: those of `rerank.Reranker`, such as {"model": "model.json"}.
    """

    def __init__(
        self,
        document_store: Any = None,
        *,
        documents: list[Document] | None = None,
        top_k: int | None = None,
        explain: bool = False,
        options: dict[str, Any] | None = None,
    ) -> None:
        if (document_store is None) == (documents is None):
            raise InputError("a GraphRanker needs its documents once", "Give either document_store or documents")
        self.document_store = document_store
        self.documents = documents
        self.top_k = top_k
        self.explain = explain
        self.options = options or {}
        self._library: Library[Document] | None = None

    def _current_library(self, hits: list[Document]) -> Library[Document]:
        """An unknown hit is a sign that the store has grown. Only then is the store asked."""
        library = self._library
        if library and (self.documents or all(map(library.key_of, hits))):
            return library
        with _BUILDING:
            if self._library is None or (
                self.documents is None and self.document_store.count_documents() != len(self._library)
            ):
                documents = self.documents if self.document_store is None else self.document_store.filter_documents()
                self._library = Library(documents or [], _parts_of, self.options)
            return self._library

    def warm_up(self) -> None:
        """Build the graphs. An empty store is left for the first query that has hits."""
        if self.document_store is None or self.document_store.count_documents():
            self._current_library([])

    @component.output_types(documents=list[Document])
    def run(self, query: str, documents: list[Document], top_k: int | None = None) -> dict[str, list[Document]]:
        if not documents:
            return {"documents": []}
        library = self._current_library(documents)
        top = self.top_k if top_k is None else top_k
        reranked = []
        for ranked in library.rerank(query, documents, [each.score for each in documents], top, self.explain):
            meta = dict(ranked.document.meta)
            if self.explain:
                meta[REASON_KEY] = ranked.reason
            reranked.append(replace(ranked.document, score=ranked.score, meta=meta))
        return {"documents": reranked}

    def to_dict(self) -> dict[str, Any]:
        options = {
            key: os.fspath(each) if isinstance(each, os.PathLike) else each for key, each in self.options.items()
        }
        for key, each in options.items():
            if not isinstance(each, str | int | None):
                raise InputError(f"the option {key} cannot be saved in a pipeline", "Write it to a file, and give that")
        return default_to_dict(
            self,
            document_store=None if self.document_store is None else self.document_store.to_dict(),
            documents=self.documents and [each.to_dict(flatten=False) for each in self.documents],
            top_k=self.top_k,
            explain=self.explain,
            options=options,
        )

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "GraphRanker":
        parameters = dict(data["init_parameters"])
        if parameters.get("document_store"):
            deserialize_component_inplace(parameters, key="document_store")
        if parameters.get("documents"):
            parameters["documents"] = [Document.from_dict(dict(each)) for each in parameters["documents"]]
        return default_from_dict(cls, {**data, "init_parameters": parameters})
