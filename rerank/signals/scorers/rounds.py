"""Spend a scorer's budget in rounds. What it likes in one round raises its neighbours for the next.

Its scores count in standard deviations among those that it gave for this query, so their scale does not matter.
"""

from collections.abc import Mapping

import numpy as np

from rerank.core.ids import Array
from rerank.signals.scorers.signal import Asking, ScorerSignal, unread
from rerank.signals.signal import Signal
from rerank.signals.topic import NOTHING_SCORED, Topic

_USUAL_QUERY = 5  # distinct terms
_SHORTNESS = (0.3, 4.0)  # the least and the most that a query's length multiplies the scores by
_CLEAR_GAP = 0.75  # standard deviations
_EXPLORED = 0.3  # the share of a later round that goes to neighbours, whatever else speaks for them
_HOPELESS = 0.05  # a relevance
_UNREAD = 0.25  # the quantile of the read candidates at which an unread one stands


def _for_all(topic: Topic, of_the_read: Array) -> Array:
    """A value for each candidate, from one for each that was read. The best is 0."""
    values = np.full(len(topic.nodes), np.quantile(of_the_read, _UNREAD))
    values[topic.find(topic.scored.nodes)[1]] = of_the_read
    return values - of_the_read.max()


def _best(rows: Array, topic: Topic, weights: Mapping[str, float], count: int) -> Array:
    """Those of some rows with the highest weighted sums."""
    scores = np.zeros(len(rows))
    for name, values in topic.signals.items():
        scores += weights.get(name, 0) * values[rows]
    return rows[np.argsort(-scores, kind="stable")[:count]]


def _most_promising(topic: Topic, asking: Asking, count: int) -> Array:
    """The unread rows with the best scores so far. After the first round, the graphs alone choose some."""
    (rows,) = unread(topic, topic.scored, topic.nodes[: asking.depth]).nonzero()
    lifts = {
        name: asking.weights[name] for name in topic.signals if name.endswith(" lift") and asking.weights.get(name)
    }
    linked = rows[:0]
    if len(topic.scored.nodes) and lifts:
        is_lifted = np.any([topic.signals[name][rows] > 0 for name in lifts], axis=0)
        linked = _best(rows[is_lifted], topic, lifts, int(count * _EXPLORED))
    return np.concatenate([linked, _best(np.setdiff1d(rows, linked), topic, asking.weights, count - len(linked))])


class InRounds(ScorerSignal):
    """The scorer's standardised scores.

    They count for more on a short query. Many documents have all of its few words, so those words decide little.
    """

    rounds = 2
    boost = late_boost = 1.0

    def consult(self, asking: Asking) -> Topic:
        topic = asking.topic_after(NOTHING_SCORED)
        for done in range(1, self.rounds + 1):
            count = self.budget * done // self.rounds - len(topic.scored.nodes)
            best = _most_promising(topic, asking, count)
            if len(best):
                topic = asking.topic_after(self.reading(topic, topic.scored, topic.nodes[best]))
        return topic

    def standardised(self, topic: Topic) -> Array:
        """The scores of what was read, in standard deviations. They are all 0 if they tell nothing."""
        scores = topic.scored.scores
        if not len(scores) or scores.min() == scores.max():
            return np.zeros(len(scores))
        odds = self.source.log_odds(scores)
        odds = (odds - odds.max()) / (np.ptp(odds) or 1)  # so that no square can overflow
        return odds / (odds.std() or 1)

    def trust(self, topic: Topic) -> float:
        """1, unless the scorer itself thinks that nothing is relevant. Its order among such hits says little."""
        if not self.source.knows_its_scale:
            return 1
        return min(self.source.relevance(topic.scored.scores).max() / _HOPELESS, 1) ** 0.5

    def values(self, topic: Topic) -> Array:
        scores = self.standardised(topic)
        if not scores.any():
            return np.zeros(len(topic.nodes))
        shortness = np.clip((_USUAL_QUERY / max(len(topic.query.term_hashes), 1)) ** 2, *_SHORTNESS)
        return self.trust(topic) * shortness * _for_all(topic, scores)

    def signals(self) -> list[Signal]:
        return [self, _Lead(of=self)]


class _Lead(Signal):
    """The clear gaps between the scores. Where the scorer is sure, this keeps other evidence from overruling it."""

    name = "scorer lead"
    label = InRounds.name
    needs_query = True
    of: InRounds

    def values(self, topic: Topic) -> Array:
        scores = self.of.standardised(topic)
        if not scores.any():
            return np.zeros(len(topic.nodes))
        worst_first = np.argsort(scores)
        leads = np.zeros(len(scores))
        leads[worst_first[1:]] = np.maximum(np.diff(scores[worst_first]) - _CLEAR_GAP, 0).cumsum()
        return self.of.trust(topic) * _for_all(topic, leads)

    def reason(self, topic: Topic, row: int) -> str:
        return self.of.reason(topic, row)
