"""Where a corpus keeps its titles, parents and positions."""

from dataclasses import dataclass

from rerank.core.options import option


@dataclass(frozen=True)
class ChunkOptions:
    title_field: str | None = option(
        None, "The field with a document's title. Of several, the first that it has. Default: detected.", "A,B"
    )
    parent_field: str | None = option(None, "The field that names a chunk's document. Default: detected.", "NAME")
    position_field: str | None = option(
        None, "The field that gives a chunk's position in its document. Default: detected.", "NAME"
    )
    chunk_separator: str | None = option(None, "With '_', the id doc_3 is chunk 3 of doc. '#' is detected.", "TEXT")
    partition_field: str | None = option(
        None,
        "The field with a document's tenant. No link crosses tenants. With none, no field is taken for one.",
        "NAME",
    )
