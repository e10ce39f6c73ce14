"""Rerank the hits of your own Pyserini searcher."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import repeat
from typing import Any, Unpack

import numpy as np

from rerank.core.types import PathLike
from rerank.corpus.opening import CorpusLike
from rerank.ranking.inputs.features import FeaturesLike, GraphsLike, as_features
from rerank.ranking.live.model import LiveModel, hit_ids
from rerank.ranking.models.model import Model
from rerank.ranking.models.options import ApplySettings

_TOPIC = "the query"  # no document has this id


@dataclass(slots=True, unsafe_hash=True)  # a frozen one takes three times as long to make
class Hit:
    """One reranked hit. `original` is the searcher's own hit, unchanged; an admitted neighbour has none."""

    docid: str
    score: float
    original: Any
    relevance: float | None = None  # as for `Reranker`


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
        """Rerank one query's hits.

        `hits` have docid and score. The `query` helps with a corpus, and topic_sensitive needs it.
        """
        hits = list(hits)
        kept = self._live.kept_places(hit_ids([hit.docid for hit in hits]))
        if kept is not None:
            hits = [hits[place] for place in kept]
        if not hits:
            return []
        docs, scores = [hit.docid for hit in hits], np.array([hit.score for hit in hits], np.float64)
        ranked = self._live.rerank_one(_TOPIC, query, hit_ids(docs), scores)
        reranked = list(map(object.__new__, repeat(Hit, len(ranked.ids))))  # a thousand calls of __init__ would show
        rows = zip(reranked, ranked.ids, ranked.scores, ranked.places, ranked.relevances, strict=True)
        for hit, doc, score, place, relevance in rows:
            hit.score, hit.relevance = score, relevance
            hit.docid, hit.original = (doc, None) if place is None else (docs[place], hits[place])
        return reranked


def rerank_hits(
    hits: Iterable[Any], features: FeaturesLike | None = None, *, query: str | None = None, **settings: Any
) -> list[Hit]:
    """One call for one query. For many, make a `HitReranker` once."""
    return HitReranker(features, **settings)(hits, query)
