"""A LlamaIndex node postprocessor."""

from collections.abc import Iterable
from typing import Any

from rerank.core.errors import InputError, require
from rerank.integrations.library import REASON_KEY, Library, Parts, Ranked

_schema = require("llama_index.core.schema", "llamaindex")
_postprocessors = require("llama_index.core.postprocessor.types", "llamaindex")
_pydantic = require("llama_index.core.bridge.pydantic", "llamaindex")


def _parts_of(node: Any) -> Parts:
    return Parts(node.node_id, node.get_content(), node.metadata)


def _place_of(node: Any) -> dict[str, Any]:
    return {"ref_doc_id": node.ref_doc_id, "start_char_idx": getattr(node, "start_char_idx", None)}


class GraphPostprocessor(_postprocessors.BaseNodePostprocessor):  # type: ignore[name-defined]
    """Reranks a retriever's nodes with the graphs among all the nodes. Make one with `from_nodes` or `from_index`.

    top_n: keep this many. explain: put each node's reason into its metadata, hidden from the LLM and the embedding.
    """

    library: Any = _pydantic.Field(exclude=True)
    top_n: int | None = None
    explain: bool = False

    @classmethod
    def class_name(cls) -> str:
        return "GraphPostprocessor"

    @classmethod
    def from_nodes(
        cls, nodes: Iterable[Any], *, top_n: int | None = None, explain: bool = False, **options: Any
    ) -> "GraphPostprocessor":
        """`nodes` are all those that the retriever searches. `options` are those of `rerank.Reranker`."""
        return cls(library=Library(nodes, _parts_of, options, _place_of), top_n=top_n, explain=explain)

    @classmethod
    def from_docstore(cls, docstore: Any, **options: Any) -> "GraphPostprocessor":
        nodes = docstore.docs
        if not nodes:
            raise InputError("the docstore is empty, as when a vector store keeps the text", "Use from_nodes")
        return cls.from_nodes(nodes.values(), **options)

    @classmethod
    def from_index(cls, index: Any, **options: Any) -> "GraphPostprocessor":
        return cls.from_docstore(index.docstore, **options)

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
        return list(map(self._node_of, self.library.rerank(query, hits, scores, self.top_n, self.explain)))
