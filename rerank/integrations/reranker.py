"""Rerank one query's hits at a time, with the graphs of a corpus."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rerank.core.errors import InputError, shown
from rerank.core.ids import Array
from rerank.core.notices import warn
from rerank.core.types import PathLike
from rerank.corpus.opening import CorpusLike
from rerank.integrations.live import LiveModel
from rerank.models.model import Model
from rerank.sources.features import Features, GraphsLike, as_features

_ANY_TOPIC = "the query"  # no document has this id
_LEAST_RISING = 3  # hits; fewer may be in that order by chance


class Hit(NamedTuple):
    """`place` is where it stood in the hits that were given, from 0, or None if the retriever missed it.

    `reason` is empty unless it was asked for.
    """

    doc_id: str
    score: float
    place: int | None
    reason: str


def _pairs(hits: Any) -> list[Any]:
    if isinstance(hits, str):
        raise InputError("the hits are one piece of text", "Give the query first, and then a list of hits")
    if isinstance(hits, Mapping):
        return list(hits.items())
    return [(hit, None) if isinstance(hit, str | int | np.integer) else hit for hit in hits]


def _ids_and_scores(pairs: Sequence[Any]) -> tuple[list[Any], Array]:
    """Without any scores, the order is taken for the ranking."""
    try:
        ids = [pair[0] for pair in pairs]
        scores = [pair[1] for pair in pairs]
        unscored = sum(score is None for score in scores)
        if not unscored:
            return ids, np.array(scores, np.float64)
    except (TypeError, ValueError, LookupError) as error:
        raise InputError("a hit is not an id with a score", 'Give hits such as ("d7", 12.3), or ids alone') from error
    if unscored < len(scores):
        example = next(doc for doc, score in zip(ids, scores, strict=True) if score is None)
        raise InputError(f"the hit {shown(example)} has no score, and others have", "Give a score to all, or to none")
    return ids, -np.arange(1.0, len(ids) + 1)


def are_rising(scores: Array) -> bool:
    return bool(scores[-1] > scores[0] and (scores[1:] >= scores[:-1]).all())


class Reranker:
    """Ranks a query's hits as `rerank apply --corpus` does. It can be pickled, and called from several threads.

    Args:
        corpus: the documents in any form, records in memory, or built graphs. A model knows its own.
        model: tuned weights from `sweep`, or their file.
        graph: more links, or neighbours by embeddings.
        admit: how many documents that the retriever missed each graph may bring in. The default is 50.
        depth: rerank only this many hits.
        lower_is_better: the scores are distances.
        options: `text_match=True` also reads the query against the text. The others are those of `corpus_graphs`,
            such as parent_field, without and plugins.

    Example:
        hits = rerank.Reranker("docs.jsonl")("the query", [("d7", 12.3), ("d2", 11.9)])
    """

    def __init__(
        self,
        corpus: CorpusLike | None = None,
        *,
        model: Model | PathLike | None = None,
        graph: GraphsLike | None = None,
        admit: int | None = None,
        depth: int | None = None,
        lower_is_better: bool | None = None,
        **options: Any,
    ) -> None:
        features = as_features(Features(corpus=corpus, corpus_options=options), graph)
        self._live = LiveModel(features, model, {"admit": admit, "depth": depth, "lower_is_better": lower_is_better})
        self._knows_direction = lower_is_better is not None or self.model.policy.lower_is_better
        self._live.recipe.sources.read_graphs()

    @property
    def model(self) -> Model:
        return self._live.model

    def __call__(
        self, query: str | None, hits: Iterable[Any] | Mapping[str, float], *, explain: bool = False, topic: str = ""
    ) -> list[Hit]:
        """As many hits as were given, best first. Some may be documents that the retriever missed.

        Args:
            hits: pairs of an id and a score, `{id: score}`, or ids alone, best first.
            explain: also give each hit's reason.
            topic: the query's id, if the query is itself a document of the corpus. That document is not brought in.
        """
        if query is not None and not isinstance(query, str):
            raise InputError(f"the query is a {type(query).__name__}", "Give its text first, and then the hits")
        pairs = _pairs(hits)
        if not pairs:
            return []
        ids, scores = _ids_and_scores(pairs)
        if pairs[0][1] is None and self.model.policy.lower_is_better:
            scores = -scores
        if not self._knows_direction and len(scores) >= _LEAST_RISING and are_rising(scores):
            warn("The hits' scores rise, so their order is reversed. If they are distances, give lower_is_better=True.")

        ranked = self._live.rerank_one(str(topic) or _ANY_TOPIC, query, ids, scores)
        reasons = ranked.explain() if explain else [""] * len(ranked.ids)
        return list(map(Hit._make, zip(ranked.ids, ranked.scores, ranked.places, reasons, strict=False)))

    def __repr__(self) -> str:
        return f"Reranker({self.model})"
