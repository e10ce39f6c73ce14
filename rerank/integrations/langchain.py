"""A LangChain document compressor."""

from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

from rerank.core.errors import InputError, require
from rerank.integrations.library import REASON_KEY, Library, Parts

_documents = require("langchain_core.documents", "langchain")
_SCORE_KEYS = ("relevance_score", "score", "distance")


def _parts_of(document: Any) -> Parts:
    return Parts(document.id, document.page_content, document.metadata)


def _documents_in(store: Any) -> list[Any]:
    """LangChain has no common way to list a store, so the usual ones are tried."""
    if isinstance(getattr(store, "store", None), dict):  # InMemoryVectorStore
        return store.get_by_ids(list(store.store))
    if hasattr(store, "index_to_docstore_id"):  # FAISS
        return [store.docstore.search(each) for each in store.index_to_docstore_id.values()]
    cause = f"the documents of a {type(store).__name__} cannot be listed"
    raise InputError(cause, "Give the chunks to GraphCompressor.from_documents")


class GraphCompressor(_documents.BaseDocumentCompressor):  # type: ignore[name-defined]
    """Reranks a retriever's documents with the graphs among all the chunks. Make one with `from_documents`.

    top_n: keep this many. explain: put each document's reason into its metadata, beside its relevance_score.
    score_key: the metadata with the retriever's score. By default it is detected; without any, the order counts.
    """

    library: Any
    top_n: int | None = None
    score_key: str | None = None
    explain: bool = False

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
        """`documents` are all the chunks that the retriever searches. `options` are those of `rerank.Reranker`."""
        return cls(library=Library(documents, _parts_of, options), top_n=top_n, score_key=score_key, explain=explain)

    @classmethod
    def from_vectorstore(cls, store: Any, **options: Any) -> "GraphCompressor":
        """From an InMemoryVectorStore or a FAISS store, with the options of `from_documents`."""
        return cls.from_documents(_documents_in(store), **options)

    def _scores_of(self, documents: Sequence[Any]) -> list[float | None]:
        if self.score_key:
            if not all(self.score_key in each.metadata for each in documents):
                raise InputError(f"a document has no metadata {self.score_key!r}", "Check score_key")
            return [each.metadata[self.score_key] for each in documents]
        for key in _SCORE_KEYS:
            scores = [each.metadata.get(key) for each in documents]
            # A chunk may have a `score` of its own, such as a post's votes. The retriever's follow its order.
            if all(isinstance(score, Real) for score in scores) and sorted(scores) in (scores, scores[::-1]):
                return scores
        return [None] * len(documents)

    def compress_documents(self, documents: Sequence[Any], query: str, callbacks: Any = None) -> Sequence[Any]:
        compressed = []
        for ranked in self.library.rerank(query, documents, self._scores_of(documents), self.top_n, self.explain):
            metadata = {**ranked.document.metadata, "relevance_score": ranked.score}
            if self.explain:
                metadata[REASON_KEY] = ranked.reason
            compressed.append(ranked.document.model_copy(update={"metadata": metadata}))
        return compressed
