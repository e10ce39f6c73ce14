"""Rerank one query's hits with a recipe of `--corpus`, by one call of `signals/pipeline.py`."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from rerank.core.candidates import to_float32
from rerank.core.gaps import just_below
from rerank.core.ids import Array
from rerank.corpus.allow import Gate
from rerank.ranking.models.model import Model
from rerank.ranking.recipes.reasons import describe_moves, reasons_for
from rerank.ranking.recipes.weighted_sum import WeightedSum
from rerank.signals.hits import Hits
from rerank.signals.pipeline import signalled_topic
from rerank.signals.scorers.signal import RELEVANCE
from rerank.signals.scoring import SignalTable
from rerank.signals.topic import Topic


class RankedHits(NamedTuple):
    """One query's hits in their new order.

    places: where each stood among the given hits, or None if it was admitted. explain: gives each one's reason.
    considered: gives the ids of all the documents that were admitted as candidates, whether they are here or not.
    relevance: with a scorer, what that thinks of each hit, up to 1. It is 0 for a hit that it did not read.
    """

    ids: list[str]
    scores: list[float]
    places: list[int | None]
    explain: Callable[[], list[str]]
    considered: Callable[[], list[str]] = list
    relevance: Array | None = None

    @property
    def relevances(self) -> list[float | None]:
        """Each hit's relevance, or None if no scorer read it."""
        if self.relevance is None:
            return [None] * len(self.ids)
        return [each or None for each in self.relevance.tolist()]


def _best_first(scores: Array, count: int, ids_of: Callable[[Array], list[str]]) -> Array:
    """The rows of the highest float32 scores. As in trec_eval, a tie goes to the higher id."""
    order = np.argsort(-scores, kind="stable")
    order = order[scores[order] >= scores[order[count - 1]]]
    ordered = scores[order]
    if (ordered[1:] == ordered[:-1]).any():
        ranked = sorted(zip(ordered.tolist(), ids_of(order), order.tolist(), strict=True), reverse=True)
        order = np.array([row for _, _, row in ranked])
    return order[:count]


def _as_evaluated(ids: list[str], scores: Array) -> tuple[Array, Array]:
    """The hits' places in an evaluator's order, and their scores with those that it takes for ties made equal."""
    rounded = to_float32(scores)
    if (rounded[1:] < rounded[:-1]).all():
        return np.arange(len(ids)), scores
    places = _best_first(rounded, len(ids), lambda rows: [ids[row] for row in rows.tolist()])
    rounded = rounded[places]
    is_first = np.concatenate([[True], rounded[1:] != rounded[:-1]])
    return places, np.maximum.reduceat(scores[places], is_first.nonzero()[0])[is_first.cumsum() - 1]


class SingleQueries:
    """Ranks as `Recipe.rerank` does, without making a run of the hits. It skips the signals that have no weight."""

    def __init__(self, recipe: WeightedSum, model: Model) -> None:
        self._weights = {term.feature: term.w for term in model.terms if term.w}
        self._depth = model.policy.depth
        self._reads_queries = recipe.reads_queries
        self._signals = recipe.signals
        self._min_score = recipe.min_score
        self._plan = recipe.plan._replace(wanted=self._weights)

    def _ids_of(self, topic: Topic, own_ids: list[str], rows: Array) -> list[str]:
        is_admitted = rows >= len(own_ids)
        admitted = iter(self._plan.network.ids_of(topic.nodes[rows[is_admitted]]))
        return [own_ids[row] if row < len(own_ids) else next(admitted) for row in rows.tolist()]

    def _explain(self, topic: Topic, rows: Array) -> list[str]:
        return describe_moves(rows, topic.retrieved, reasons_for(topic, self._signals, self._weights, rows))

    def rank(
        self, topic_id: str, query: str | None, ids: list[str], scores: Array, gate: Gate | None
    ) -> RankedHits | None:
        """The new ranking of distinct hits with finite scores. It is None if no source knows any of them."""
        network = self._plan.network
        places, scores = _as_evaluated(ids, scores)
        own_places = places.tolist()
        ids = [ids[place] for place in own_places]
        found = network.nodes.find([*ids, topic_id]).astype(np.int64)
        nodes = found[:-1]
        own_node = -1 if self._plan.admits_self else found[-1]
        if nodes.max() < 0:
            return None
        nodes = np.where(nodes >= 0, nodes, network.size + np.arange(len(nodes)))
        plan = self._plan._replace(gate=gate) if gate else self._plan
        text = query if self._reads_queries else None
        topic = signalled_topic(plan, topic_id, text, [Hits.of(nodes, scores)], own_node)

        run_scores = np.concatenate([scores, just_below(scores[-1:]).repeat(len(topic.nodes) - len(ids))])
        table = SignalTable(np.array([0, len(run_scores)]), run_scores, topic.signals, topic.kept_ranks)
        new_scores = to_float32(table.scores(self._weights, self._depth))
        ids_of = partial(self._ids_of, topic, ids)
        rows = _best_first(new_scores, len(ids), ids_of)
        relevance = topic.signals.get(RELEVANCE)
        if relevance is not None:
            rows = rows[relevance[rows] >= self._min_score]
            relevance = relevance[rows]
        new_places = [own_places[row] if row < len(ids) else None for row in rows.tolist()]
        explain = partial(self._explain, topic, rows)
        considered = partial(ids_of, np.arange(len(ids), len(topic.nodes)))
        return RankedHits(ids_of(rows), new_scores[rows].tolist(), new_places, explain, considered, relevance)
