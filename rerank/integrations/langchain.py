"""A LangChain document compressor."""

from collections.abc import Iterable, Sequence
from functools import partial
from numbers import Real
from typing import Any

from rerank.core.errors import InputError, require
from rerank.corpus.allow import Allow
from rerank.formats.corpora.frameworks import id_of
from rerank.integrations.adapters import FollowsChanges
from rerank.integrations.awaiting import in_a_thread
from rerank.integrations.catalogue import Parts
from rerank.integrations.known_documents import KnownDocuments, Request, Store
from rerank.integrations.langchain_retrievers import (
    UNSEEN,
    Search,
    enclosing_search,
    filters_of,
    has_conditions,
    is_set_by_each_call,
    parent_key_of,
)
from rerank.integrations.langchain_stores import ParentStore, filter_in, store_of, takes_documents
from rerank.integrations.limits import Filter, Limits

_documents = require("langchain_core.documents", "langchain")
_retrievers = require("langchain_core.retrievers", "langchain")
_SCORE_KEYS = ("relevance_score", "score", "distance")
_OWN_OPTIONS = ("top_n", "score_key", "explain", "filter", "allow")
_config = require("langchain_core.runnables.config", "langchain")
_LEFT_BEHIND = "a filter that only the store could apply"  # stands for that in a pickle


def _parts_of(document: Any) -> Parts:
    return Parts(id_of(document), document.page_content, document.metadata)


def _vary(scores: Sequence[float]) -> bool:
    return len(scores) < 2 or scores[0] != scores[-1]


class GraphCompressor(FollowsChanges, _documents.BaseDocumentCompressor):  # type: ignore[name-defined]
    """Reranks a retriever's documents with the graphs among all the chunks.

    Make one with `from_retriever`, `from_vectorstore` or `from_documents`. Each takes these, and the options of
    `rerank.Reranker`:

    top_n: keep this many. explain: put each document's reason into its metadata, beside its relevance_score.
    score_key: the metadata with the retriever's score. By default it is detected; without any, the order counts.
    filter: as the store takes it, and the store applies it. allow: the ids that may be seen.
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
        return cls(library=KnownDocuments(documents, _parts_of, options, store), **own)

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
        search = Search(retriever).unwrapped()
        inner = search.retriever
        if not hasattr(inner, "vectorstore"):
            raise InputError(f"a {type(inner).__name__} has no store", "Give its documents to from_documents")
        for name in search.other_limits:
            cause = f"the retriever's {name!r} may hide documents, and only its 'filter' can be followed"
            raise InputError(cause, "Use from_vectorstore, and give each call an allow that hides the same")
        listed = ParentStore(inner.docstore) if parent_key_of(inner) else store_of(inner.vectorstore)
        compressor = cls._of(listed.all(), listed, options)
        compressor._vectorstore = inner.vectorstore
        compressor._retriever = retriever
        return compressor

    def as_retriever(self, base_retriever: Any = None) -> "GraphRetriever":
        """A retriever followed by this compressor. Both get each call's `filter` and config."""
        base_retriever = base_retriever or self._retriever
        if base_retriever is None:
            raise InputError("there is no retriever to follow", "Give one, or use from_retriever")
        return GraphRetriever(base_retriever=base_retriever, base_compressor=self)

    def __getstate__(self) -> dict[str, Any]:
        """The store and the retriever cannot travel, but the retriever's filter must."""
        state = super().__getstate__()
        if self._retriever is not None and self._retrievers_filters(None):
            conditions = Search(self._retriever).unwrapped().arguments.get("filter")
            if self.filter is not None:
                raise InputError("a compressor with two filters cannot be copied", "Give the retriever both")
            can_travel = (
                callable(conditions) and takes_documents(self._vectorstore) and not self._retriever.config_specs
            )
            state["__dict__"] = state["__dict__"] | {"filter": conditions if can_travel else _LEFT_BEHIND}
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

    def _retrievers_filters(self, search: Search | None) -> list[Filter]:
        """The filters of the search that found the hits, or else of the retriever that this was built from."""
        if search is None and self._retriever is None:
            return []
        if search is None and is_set_by_each_call(self._retriever):
            return [UNSEEN]
        search = search or Search(self._retriever, _config.ensure_config())
        return filters_of(search, self._vectorstore, trusts_any_code=self._retriever is None)

    def _limits(self, search: Search | None, conditions: Any, allow: Allow | None) -> Limits:
        """One call's limits. Its own filter replaces the retriever's, and its `allow` an unseen one."""
        retriever = Search(self._retriever).unwrapped().retriever
        if self._vectorstore is None and search is not None:
            retriever = search.unwrapped().retriever
        store = getattr(retriever, "vectorstore", self._vectorstore)
        given = filter(has_conditions, (self.filter, conditions))
        of_the_retriever = self._retrievers_filters(search) if conditions is None else []
        if allow is not None and of_the_retriever == [UNSEEN]:
            of_the_retriever = []
        filters = [filter_in(store, each, parent_key_of(retriever)) for each in given]
        return Limits(filters, of_the_retriever, [self.allow, allow])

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
        return self._compressed(documents, query, self._limits(enclosing_search(), filter, allow))

    async def acompress_documents(
        self,
        documents: Sequence[Any],
        query: str,
        callbacks: Any = None,
        *,
        filter: Any = None,
        allow: Allow | None = None,
    ) -> Sequence[Any]:
        """`compress_documents`, for an application with an event loop."""
        limits = self._limits(enclosing_search(), filter, allow)
        return await in_a_thread(partial(self._compressed, documents, query, limits))

    def _compressed(self, documents: Sequence[Any], query: str, limits: Limits) -> list[Any]:
        request = Request(query, documents, self._scores_of(documents), self.top_n, self.explain, limits)
        compressed = []
        for ranked in self.library.rerank(request):
            metadata = {**ranked.document.metadata, "relevance_score": ranked.score, **ranked.metadata(self.explain)}
            compressed.append(ranked.document.model_copy(update={"metadata": metadata}))
        return compressed


class GraphRetriever(_retrievers.BaseRetriever):  # type: ignore[name-defined]
    """Like a ContextualCompressionRetriever, which however passes on no config, and takes no `allow`."""

    base_retriever: Any
    base_compressor: GraphCompressor

    @property
    def config_specs(self) -> list[Any]:
        return self.base_retriever.config_specs

    def invoke(self, input: str, config: Any = None, **kwargs: Any) -> list[Any]:
        return super().invoke(input, config, own_config=_config.ensure_config(config), **kwargs)

    async def ainvoke(self, input: str, config: Any = None, **kwargs: Any) -> list[Any]:
        return await super().ainvoke(input, config, own_config=_config.ensure_config(config), **kwargs)

    def _search(self, run_manager: Any, own_config: Any = None, **keywords: Any) -> Search:
        """The base retriever's call. Not every retriever takes keywords in `invoke`: some drop them without a word."""
        config = _config.patch_config(own_config, callbacks=run_manager.get_child())
        search = Search(self.base_retriever, config, keywords)
        inner = search.unwrapped()
        if not inner.keywords or getattr(inner.retriever, "_expects_other_args", False):
            return search
        if not hasattr(inner.retriever, "search_kwargs"):
            raise InputError(f"a {type(inner.retriever).__name__} takes no {min(inner.keywords)!r}", "Leave it out")
        return Search(inner.retriever.model_copy(update={"search_kwargs": inner.arguments}), inner.config)

    def _get_relevant_documents(self, query: str, *, run_manager: Any, allow: Any = None, **kwargs: Any) -> list[Any]:
        search = self._search(run_manager, **kwargs)
        hits = search.retriever.invoke(query, search.config, **search.keywords)
        return self.base_compressor._compressed(hits, query, self.base_compressor._limits(search, None, allow))

    async def _aget_relevant_documents(
        self, query: str, *, run_manager: Any, allow: Any = None, **kwargs: Any
    ) -> list[Any]:
        search = self._search(run_manager, **kwargs)
        hits = await search.retriever.ainvoke(query, search.config, **search.keywords)
        limits = self.base_compressor._limits(search, None, allow)
        return await in_a_thread(partial(self.base_compressor._compressed, hits, query, limits))
