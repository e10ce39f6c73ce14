"""How to read embeddings."""

from dataclasses import dataclass
from typing import Any

from rerank.core.options import option


@dataclass(frozen=True)
class VectorOptions:
    ids: Any = option(None, "The ids of an array's rows: a list, a table or the corpus.", "FILE")
    vector_field: str | None = option(None, "The field with the embeddings. Default: detected.", "NAME")
    packed_bits: bool | None = option(
        None, "Whether each byte of an embedding is eight bits, or one number.", None, "--packed-bits/--no-packed-bits"
    )
