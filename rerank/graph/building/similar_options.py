"""How to make a graph of nearest neighbours."""

from dataclasses import dataclass
from typing import Any

from rerank.core.options import option
from rerank.formats.embeddings.options import VectorOptions


@dataclass(frozen=True)
class SimilarOptions(VectorOptions):
    for_run: Any = option(None, "Find neighbours only for this run's documents.", "RUN")
    exact: bool = option(False, "Find the exact neighbours on a large corpus too.")
    language: str = option("en", "The language to stem, such as de, or none.", "CODE")
