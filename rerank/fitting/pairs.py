"""Learn the weights of a linear score from pairs of documents, of which one is more relevant than the other."""

from dataclasses import dataclass

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.ids import Array
from rerank.core.ragged import ranges, starts_of
from rerank.evaluation.judgments import Judgments

_HEAD = 40  # each topic's best rows, among which the pairs are made
_MOST_STEPS = 30
_CLOSE_ENOUGH = 2e-3


@dataclass(frozen=True, eq=False)
class Pairs:
    """leads: pairs by signals; how far the more relevant document is ahead. topics: each pair's judged topic.

    stakes: how much nDCG would change if the two swapped places. A topic's add up to 1.
    """

    leads: Array
    stakes: Array
    topics: Array

    def of(self, topics: Array) -> "Pairs":
        """Those of the judged topics that a mask picks."""
        kept = topics[self.topics]
        return Pairs(self.leads[kept], self.stakes[kept], self.topics[kept])


def pairs_of(run: Candidates, judgments: Judgments, signals: list[Array], scores: Array) -> Pairs:
    """Among the rows that `scores` rank best."""
    heads = np.minimum(run.row_counts, _HEAD)
    rows = run.order_by(scores)[ranges(run.starts[:-1], heads)]
    grades = np.maximum(judgments.grades_of(run)[rows], 0)
    topics = np.arange(len(heads)).repeat(heads)
    firsts = starts_of(heads)[topics]
    discounts = 1 / np.log2(np.arange(len(rows)) - firsts + 2)

    (relevant,) = grades.nonzero()
    better = relevant.repeat(heads[topics[relevant]])
    worse = ranges(firsts[relevant], heads[topics[relevant]])
    is_pair = grades[better] > grades[worse]
    better, worse = better[is_pair], worse[is_pair]

    stakes = (grades[better] - grades[worse]) * np.abs(discounts[better] - discounts[worse])
    stakes /= np.bincount(topics[better], stakes)[topics[better]]
    values = np.column_stack([signal[rows] for signal in signals])
    return Pairs(values[better] - values[worse], stakes, judgments.judged_topics_of(run)[topics[better]])


def fitted_weights(pairs: Pairs, prior: Array, pull: float) -> Array:
    """Minimise the pairs' logistic loss plus `pull` times the squared distance from `prior`, by Newton's method."""

    def loss_at(weights: Array) -> tuple[float, Array]:
        margins = pairs.leads @ weights
        wrong = 0.5 - 0.5 * np.tanh(margins / 2)  # the chance that the model gives to the wrong order
        losses = np.maximum(-margins, 0) - np.log(np.maximum(wrong, 1 - wrong))
        return float(pairs.stakes @ losses + pull * np.sum((weights - prior) ** 2)), wrong

    weights = prior
    loss, wrong = loss_at(weights)
    for _ in range(_MOST_STEPS):
        gradient = 2 * pull * (weights - prior) - (pairs.stakes * wrong) @ pairs.leads
        curved = pairs.leads * np.sqrt(pairs.stakes * wrong * (1 - wrong))[:, None]
        step = np.linalg.solve(curved.T @ curved + 2 * pull * np.eye(len(prior)), gradient)
        while np.abs(step).max() > _CLOSE_ENOUGH:
            new_loss, wrong = loss_at(weights - step)
            if new_loss < loss:
                break
            step /= 2
        else:
            return weights - step
        weights = weights - step
        loss = new_loss
    return weights
