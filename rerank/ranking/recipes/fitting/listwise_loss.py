"""Learn the weights of a linear score. Each relevant document is in a contest with its topic's other documents.

Its loss is ln(1 + Σ exp(their score − its score)), which is about the logarithm of its rank among them.
"""

from dataclasses import dataclass

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.ids import Array
from rerank.evaluation.judgments import Judgments

_HEAD = 60  # each topic's best rows, which take part
_FULL_TOPIC = 5  # grades; a topic counts for less if fewer take part, and it has more
_MOST_STEPS = 50
_CLOSE_ENOUGH = 2e-3


@dataclass(frozen=True, eq=False)
class ListwiseLoss:
    """values: topics by rows by signals. is_rival: marks the rows that are not relevant.

    stakes: how much each relevant row counts; a topic's add up to 1 at most. topics: their numbers in the judgments.
    """

    values: Array
    is_rival: Array
    stakes: Array
    topics: Array

    def of(self, topics: Array) -> "ListwiseLoss":
        """The contests of the judged topics that a mask picks."""
        kept = topics[self.topics]
        return ListwiseLoss(self.values[kept], self.is_rival[kept], self.stakes[kept], self.topics[kept])


def contests_of(
    run: Candidates, judgments: Judgments, signals: list[Array], scores: Array, can_move: Array
) -> ListwiseLoss:
    """The contests among the rows that `scores` rank best. A row that cannot move takes no part."""
    places = run.starts[:-1, None] + np.arange(_HEAD)
    is_row = places < run.starts[1:, None]
    rows = run.order_by(scores)[np.where(is_row, places, 0)]
    is_row &= can_move[rows]
    grades = np.maximum(judgments.grades_of(run)[rows], 0) * is_row
    is_rival = is_row & (grades == 0)
    kept = grades.any(axis=1) & is_rival.any(axis=1)

    topics = judgments.judged_topics_of(run)[kept]
    all_grades = np.bincount(judgments.topic_of_rows, np.maximum(judgments.grades, 0))[topics]
    totals = np.maximum(grades[kept].sum(axis=1), np.minimum(all_grades, _FULL_TOPIC))
    values = np.stack([signal[rows[kept]] for signal in signals], axis=-1)
    return ListwiseLoss(values, is_rival[kept], grades[kept] / totals[:, None], topics)


class _Objective:
    """The contests' loss, plus `pull` times the squared distance of the weights from `prior`."""

    def __init__(self, contests: ListwiseLoss, prior: Array, pull: float) -> None:
        self._contests = contests
        self._prior = prior
        self._pull = pull
        self._rows = contests.values.reshape(-1, len(prior))
        self._topics, places = contests.stakes.nonzero()
        self._relevant = contests.values[self._topics, places]
        self._stakes = contests.stakes[self._topics, places]

    def _margins(self, weights: Array) -> tuple[Array, Array]:
        """How far the rivals together lead each relevant row, and each rival's share in that."""
        is_rival = self._contests.is_rival
        scores = np.where(is_rival, (self._rows @ weights).reshape(is_rival.shape), -np.inf)
        best = scores.max(axis=1, keepdims=True)
        shares = np.exp(scores - best)
        totals = shares.sum(axis=1, keepdims=True)
        return (best + np.log(totals))[self._topics, 0] - self._relevant @ weights, shares / totals

    def value(self, weights: Array) -> float:
        margins, _ = self._margins(weights)
        return float(self._stakes @ np.logaddexp(0, margins) + self._pull * np.sum((weights - self._prior) ** 2))

    def newton_step(self, weights: Array) -> Array:
        margins, shares = self._margins(weights)
        losing = 0.5 + 0.5 * np.tanh(margins / 2)
        typical_rivals = (shares[:, None] @ self._contests.values)[:, 0]
        leads = typical_rivals[self._topics] - self._relevant
        gradient = (self._stakes * losing) @ leads + 2 * self._pull * (weights - self._prior)

        def moments(values: Array, counts: Array) -> Array:
            scaled = values * np.sqrt(counts)[:, None]
            return scaled.T @ scaled

        by_topic = np.bincount(self._topics, self._stakes * losing, len(shares))
        among_rivals = moments(self._rows, (shares * by_topic[:, None]).ravel()) - moments(typical_rivals, by_topic)
        curvature = among_rivals + moments(leads, self._stakes * losing * (1 - losing))
        return -np.linalg.solve(curvature + 2 * self._pull * np.eye(len(weights)), gradient)


def fitted_weights(contests: ListwiseLoss, prior: Array, pull: float) -> Array:
    """The weights with the lowest loss.

    The loss is convex, so Newton's method finds its one minimum. A step that overshoots is halved.
    """
    objective = _Objective(contests, prior, pull)
    weights = prior
    value = objective.value(weights)
    for _ in range(_MOST_STEPS):
        step = objective.newton_step(weights)
        while np.abs(step).max() > _CLOSE_ENOUGH and (new_value := objective.value(weights + step)) >= value:
            step /= 2
        if np.abs(step).max() <= _CLOSE_ENOUGH:
            return weights + step
        weights = weights + step
        value = new_value
    return weights
