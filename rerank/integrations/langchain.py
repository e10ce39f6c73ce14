"""A LangChain document compressor."""

import asyncio
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any

from rerank.core.errors import InputError, require
from rerank.corpus.access import Allow
from rerank.integrations.adapters import FollowsChanges
from rerank.integrations.catalogue import Parts
from rerank.integrations.langchain_stores import ParentStore, filter_test, id_of, store_of
from rerank.integrations.library import REASON_KEY, Library, Request, Store

_documents = require("langchain_core.documents", "langchain")
_retrievers = require("langchain_core.retrievers", "langchain")
_SCORE_KEYS = ("relevance_score", "score", "distance")
_OWN_OPTIONS = ("top_n", "score_key", "explain", "filter", "allow")
_HIDE_NOTHING = {"k", "fetch_k", "lambda_mult", "score_threshold", "search_params", "offset", "consistency"}


def _parts_of(document: Any) -> Parts:
    return Parts(id_of(document), document.page_content, document.metadata)


def _vary(scores: Sequence[float]) -> bool:
    return len(scores) < 2 or scores[0] != scores[-1]


def _filter_in(search_kwargs: Mapping[str, Any]) -> Any:
    """The filter of a search. Any other argument that may hide documents is refused, since we could not follow it."""
    for name in sorted(search_kwargs.keys() - _HIDE_NOTHING - {"filter"}):
        cause = f"the retriever's {name!r} may hide documents, and only its 'filter' can be followed"
        raise InputError(cause, "Use from_vectorstore, and give the compressor a filter or allow that hides the same")
    return search_kwargs.get("filter")


class GraphCompressor(FollowsChanges, _documents.BaseDocumentCompressor):  # type: ignore[name-defined]
    """Reranks a retriever's documents with the graphs among all the chunks.

    Make one with `from_retriever`, `from_vectorstore` or `from_documents`. Each takes these, and the options of
    `rerank.Reranker`:

    top_n: keep this many. explain: put each document's reason into its metadata, beside its relevance_score.
    score_key: the metadata with the retriever's score. By default it is detected; without any, the order counts.
    filter: as the store takes it. allow: the ids that may be seen. No other document is returned or passes anything on.
    """

    library: Any
    top_n: int | None = None
    score_key: str | None = None
    explain: bool = False
    filter: Any = None
    allow: Any = None
    _vectorstore: Any = None
    _retriever: Any = None

    @classmethod
    def _of(cls, documents: Iterable[Any], store: Store | None, options: dict[str, Any]) -> "GraphCompressor":
        own = {name: options.pop(name) for name in _OWN_OPTIONS if name in options}
        return cls(library=Library(documents, _parts_of, options, store), **own)

    @classmethod
    def from_documents(
        cls,
        documents: Iterable[Any],
        *,
        top_n: int | None = None,
        score_key: str | None = None,
        explain: bool = False,
        **options: Any,
    ) -> "GraphCompressor":
        """From all the documents that the retriever can return."""
        return cls._of(documents, None, {"top_n": top_n, "score_key": score_key, "explain": explain, **options})

    @classmethod
    def from_vectorstore(cls, store: Any, **options: Any) -> "GraphCompressor":
        """From a Chroma, Qdrant, FAISS or in-memory store."""
        listed = store_of(store)
        compressor = cls._of(listed.all(), listed, options)
        compressor._vectorstore = store
        return compressor

    @classmethod
    def from_retriever(cls, retriever: Any, **options: Any) -> "GraphCompressor":
        """From what a store's retriever returns, under its filter. A ParentDocumentRetriever returns parents."""
        if not hasattr(retriever, "vectorstore"):
            raise InputError(f"a {type(retriever).__name__} has no store", "Give its documents to from_documents")
        _filter_in(retriever.search_kwargs)
        has_parents = hasattr(retriever, "docstore")
        listed = ParentStore(retriever.docstore) if has_parents else store_of(retriever.vectorstore)
        compressor = cls._of(listed.all(), listed, options)
        compressor._vectorstore = retriever.vectorstore
        compressor._retriever = retriever
        return compressor

    def as_retriever(self, base_retriever: Any = None) -> "GraphRetriever":
        """A retriever followed by this compressor. Both get the `filter` of each call of `invoke`."""
        base_retriever = base_retriever or self._retriever
        if base_retriever is None:
            raise InputError("there is no retriever to follow", "Give one, or use from_retriever")
        return GraphRetriever(base_retriever=base_retriever, base_compressor=self)

    def __getstate__(self) -> dict[str, Any]:
        """The store and the retriever cannot travel, but the retriever's filter must."""
        state = super().__getstate__()
        if self._retriever is not None and (conditions := _filter_in(self._retriever.search_kwargs)) is not None:
            if self.filter is not None:
                raise InputError("a compressor with two filters cannot be copied", "Give the retriever both")
            state["__dict__"] = state["__dict__"] | {"filter": conditions}
        return state | {"__pydantic_private__": {"_vectorstore": None, "_retriever": None}}

    def _scores_of(self, documents: Sequence[Any]) -> list[float | None]:
        """The retriever's scores, or None for each if there are none."""
        if self.score_key and not all(self.score_key in each.metadata for each in documents):
            raise InputError(f"a document has no metadata {self.score_key!r}", "Check score_key")
        for key in [self.score_key] if self.score_key else _SCORE_KEYS:
            scores = [each.metadata.get(key) for each in documents]
            # A chunk may have a `score` of its own, such as a post's votes. The retriever's follow its order.
            are_numbers = all(isinstance(score, Real) for score in scores)
            if self.score_key or (are_numbers and sorted(scores) in (scores, scores[::-1]) and _vary(scores)):
                return scores
        return [None] * len(documents)

    def compress_documents(
        self,
        documents: Sequence[Any],
        query: str,
        callbacks: Any = None,
        *,
        filter: Any = None,
        allow: Allow | None = None,
    ) -> Sequence[Any]:
        """Rerank one query's documents.

        `filter` and `allow` limit this one query. The filter takes the place of the retriever's own.
        """
        if filter is None and self._retriever is not None:
            filter = _filter_in(self._retriever.search_kwargs)
        tests = [filter_test(each, self._vectorstore) for each in (self.filter, filter) if each is not None]
        request = Request(
            query, documents, self._scores_of(documents), self.top_n, self.explain, tests, [self.allow, allow]
        )
        compressed = []
        for ranked in self.library.rerank(request):
            metadata = {**ranked.document.metadata, "relevance_score": ranked.score}
            if self.explain:
                metadata[REASON_KEY] = ranked.reason
            compressed.append(ranked.document.model_copy(update={"metadata": metadata}))
        return compressed


class GraphRetriever(_retrievers.BaseRetriever):  # type: ignore[name-defined]
    """Like a ContextualCompressionRetriever, which however tells its compressor nothing of the filter."""

    base_retriever: Any
    base_compressor: GraphCompressor

    def _limited(self, kwargs: Mapping[str, Any]) -> Any:
        """The base retriever with one call's arguments. Not every retriever takes them in `invoke`."""
        if not kwargs:
            return self.base_retriever
        if not hasattr(self.base_retriever, "search_kwargs"):
            raise InputError(f"a {type(self.base_retriever).__name__} takes no {min(kwargs)!r}", "Leave it out")
        return self.base_retriever.model_copy(update={"search_kwargs": {**self.base_retriever.search_kwargs, **kwargs}})

    def _get_relevant_documents(self, query: str, *, run_manager: Any, allow: Any = None, **kwargs: Any) -> list[Any]:
        retriever = self._limited(kwargs)
        conditions = _filter_in(getattr(retriever, "search_kwargs", {}))
        hits = retriever.invoke(query, {"callbacks": run_manager.get_child()})
        return list(self.base_compressor.compress_documents(hits, query, filter=conditions, allow=allow))

    async def _aget_relevant_documents(self, query: str, *, run_manager: Any, **kwargs: Any) -> list[Any]:
        search = partial(self._get_relevant_documents, query, run_manager=run_manager.get_sync(), **kwargs)
        return await asyncio.to_thread(search)
