"""Rerank the hits of your own Pyserini searcher."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import repeat
from typing import Any, Unpack

import numpy as np

from rerank.core.ids import as_strings
from rerank.core.types import PathLike
from rerank.fusion.features import FeaturesLike, GraphsLike, as_features
from rerank.fusion.model import Model
from rerank.fusion.options import ApplySettings
from rerank.graph.corpus.opening import CorpusLike
from rerank.integrations.live import LiveModel

_TOPIC = "the query"  # no document has this id
_TOPICS = as_strings([_TOPIC])


@dataclass(slots=True, unsafe_hash=True)  # a frozen one takes three times as long to make
class Hit:
    """`original` is the searcher's own hit, unchanged; an admitted neighbour has none."""

    docid: str
    score: float
    original: Any


class HitReranker:
    """Takes the arguments of `rerank.apply`, and keeps the features for any number of queries."""

    def __init__(
        self,
        features: FeaturesLike | None = None,
        *,
        corpus: CorpusLike | None = None,
        graph: GraphsLike | None = None,
        model: Model | PathLike | None = None,
        **settings: Unpack[ApplySettings],
    ) -> None:
        self._live = LiveModel(as_features(features, graph, corpus), model, settings)

    def __call__(self, hits: Iterable[Any], query: str | None = None) -> list[Hit]:
        """`hits` have docid and score. The `query` helps with a corpus, and topic_sensitive needs it."""
        hits = list(hits)
        if not hits:
            return []
        docs, scores = [hit.docid for hit in hits], np.array([hit.score for hit in hits], np.float64)
        result = self._live.rerank(_TOPICS, as_strings(docs), scores, None if query is None else {_TOPIC: query})
        reranked = list(map(object.__new__, repeat(Hit, len(result.rows))))  # a thousand calls of __init__ would show
        for hit, row, score in zip(reranked, result.rows.tolist(), result.scores.tolist(), strict=True):
            hit.docid, hit.score, hit.original = docs[row], score, hits[row]
        for place, doc in result.admitted.items():
            reranked[place] = Hit(doc, reranked[place].score, None)
        return reranked


def rerank_hits(
    hits: Iterable[Any], features: FeaturesLike | None = None, *, query: str | None = None, **settings: Any
) -> list[Hit]:
    """One call for one query. For many, make a `HitReranker` once."""
    return HitReranker(features, **settings)(hits, query)
