"""The scale of an engine's BM25."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

from rerank.core.errors import check_range
from rerank.core.options import check_choices, option

Engine: TypeAlias = Literal["elasticsearch", "opensearch", "terrier"]
Bm25Scale: TypeAlias = Literal["anserini", "elasticsearch", "opensearch2", "opensearch3", "terrier"]


@dataclass(frozen=True)
class Bm25:
    """A model's weights are in the units of the run that it was tuned on, which is taken to be Anserini's BM25."""

    bm25_scale: Bm25Scale | None = option(None, "Carry the weights to this engine's scale of BM25.")
    k1: float = option(0.9, "The k1 of the run that the model was tuned on.", None, "--k1")
    b: float = option(0.4, "The b of that run.", None, "--b")

    def __post_init__(self) -> None:
        check_choices(self)
        check_range("k1", self.k1, 0, 1e6)
        check_range("b", self.b, 0, 1)

    @property
    def factor(self) -> float:
        """Elasticsearch, and OpenSearch before 3.0, keep the k1 + 1 that Lucene 8 dropped. So does Terrier, whose
        logarithms are to base 2 as well.
        """
        legacy = self.k1 + 1
        factors = {"elasticsearch": legacy, "opensearch2": legacy, "terrier": legacy / math.log(2)}
        return factors.get(self.bm25_scale or "anserini", 1.0)
