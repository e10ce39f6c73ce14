"""The document objects of LangChain, LlamaIndex and Haystack. They are told by their shape, so none is imported."""

from typing import Any


def is_a_frameworks(item: Any) -> bool:
    """Whether something is a framework's document."""
    is_haystacks = hasattr(item, "content") and hasattr(item, "meta")
    return hasattr(item, "page_content") or hasattr(item, "node_id") or is_haystacks


def id_of(document: Any) -> str | None:
    """A document's id in its store. LangChain's documents from Qdrant have theirs in the metadata."""
    if hasattr(document, "node_id"):
        return document.node_id
    metadata = getattr(document, "metadata", {})
    if "_collection_name" in metadata and "_id" in metadata:
        return str(metadata["_id"])
    return getattr(document, "id", None)


def record_of(document: Any) -> dict[str, Any]:
    """A framework's document as a record of a corpus."""
    record: dict[str, Any]
    if hasattr(document, "page_content"):
        record = {"text": document.page_content, "metadata": document.metadata}
    elif hasattr(document, "node_id"):
        record = {"text": document.get_content(), "metadata": document.metadata}
        record |= {name: getattr(document, name, None) for name in ("ref_doc_id", "start_char_idx")}
    else:
        record = {"text": document.content or "", "metadata": document.meta}
    identifier = id_of(document)
    return {"id": identifier, **record} if identifier else record
