"""JSON objects that hold many records, as stores answer a request or save themselves."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from rerank.formats.corpora.fields import NODE_KEY, all_fields, is_text
from rerank.formats.corpora.frameworks import is_a_frameworks, record_of

# Qdrant's; Elasticsearch's; Pinecone's; OpenAlex's; Weaviate's; LlamaIndex's docstore and its test sets; Solr's.
_LIST_KEYS = (
    "result",
    "points",
    "hits",
    "vectors",
    "matches",
    "results",
    "objects",
    "docstore/data",
    "corpus",
    "response",
    "docs",
)
_CHROMAS_COLUMNS = {"ids": "id", "documents": "document", "metadatas": "metadata", "embeddings": "embedding"}


def _as_record(value: Any) -> Mapping[str, Any]:
    if isinstance(value, Mapping):
        return value
    return record_of(value) if is_a_frameworks(value) else {"text": value}


def keyed_records(data: Mapping[Any, Any]) -> list[Any]:
    """The records of `{id: text}` or `{id: record}`."""
    return [{**_as_record(own), "id": key} for key, own in data.items()]


def _chromas_records(columns: Mapping[str, Any]) -> list[Any] | None:
    """The records in a dump from Chroma. Chroma's `get()` gives a list for each field."""
    given = {name: columns[key] for key, name in _CHROMAS_COLUMNS.items() if columns.get(key) is not None}
    if not all(hasattr(column, "__len__") and len(column) == len(given["id"]) for column in given.values()):
        return None
    return [dict(zip(given, row, strict=True)) for row in zip(*given.values(), strict=True)]


def records_in(data: Mapping[str, Any]) -> list[Any] | None:
    """The records that an object without an id of its own holds, or None if it is no such container."""
    if isinstance(data.get("ids"), list) and "documents" in data:
        return _chromas_records(data)
    for key in _LIST_KEYS:
        inner = data.get(key)
        if isinstance(inner, list) and all(isinstance(each, Mapping) for each in inner):
            return inner
        if isinstance(inner, Mapping) and inner and "text" not in inner:
            return records_in(inner) or keyed_records(inner)
    return None


def with_node(record: Mapping[str, Any]) -> Mapping[str, Any]:
    """The record with the LlamaIndex node that a vector store keeps as JSON, if it has one."""
    content = all_fields(record).get("_node_content")
    if is_text(content):
        with suppress(ValueError, RecursionError):
            return {**record, NODE_KEY: json.loads(str(content))}
    return record
