"""How to make a graph of nearest neighbours."""

from dataclasses import dataclass
from typing import Any

from rerank.core.options import option


@dataclass(frozen=True)
class SimilarOptions:
    ids: Any = option(None, "The ids of the rows of a .npy array, one a line.", "FILE")
    vector_field: str | None = option(None, "The field with the embeddings. Default: detected.", "NAME")
    for_run: Any = option(None, "Find neighbours only for this run's documents.", "RUN")
    exact: bool = option(False, "Find the exact neighbours on a large corpus too.")
    language: str = option("en", "The language to stem, such as de, or none.", "CODE")
