"""The topics that a recipe may learn from, and what it picks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.ids import Array
from rerank.ranking.models.feature import AnyTerms
from rerank.ranking.recipes.fitting.grid import GridRecord

if TYPE_CHECKING:  # `apply` imports the recipes too, and needs neither numba nor ir-measures
    from rerank.evaluation.measures import Measure
    from rerank.ranking.recipes.fitting.scorer import LineScorer


class TrainingSets:
    """A set for each fold of the first division, one of all topics, then one for each fold of the other divisions.

    A division gives each judged topic's fold, counted from 0.
    """

    def __init__(self, divisions: Sequence[Array]) -> None:
        self._divisions = divisions
        first = divisions[0]
        sizes = np.bincount(first)
        self._order = np.argsort(first, kind="stable")
        self._firsts = np.cumsum(sizes) - sizes
        others = [each != fold for each in divisions[1:] for fold in range(each.max() + 1)]
        self._other_members = np.array(others, float).reshape(len(others), len(first))
        self.sizes = np.concatenate([len(first) - sizes, [len(first)], self._other_members.sum(axis=1)])[:, None]
        self.of_all_topics = len(sizes)

    def members(self, number: int) -> Array:
        """Marks the judged topics of one set."""
        if number <= self.of_all_topics:
            return self._divisions[0] != number
        return self._other_members[number - self.of_all_topics - 1] > 0

    def sets_of_topics(self, division: int) -> Array:
        """For each topic, the set that was left when its fold was held out."""
        before = sum(each.max() + 1 for each in self._divisions[:division]) + (division > 0)
        return before + self._divisions[division]

    def means(self, values: Array) -> Array:
        """From topics by settings to sets by settings.

        The folds before and after are summed. A total less the fold would leak its rounding into ties.
        """
        sums = np.add.reduceat(values[self._order], self._firsts)
        totals = np.zeros((self.of_all_topics + 1, values.shape[1]))
        np.cumsum(sums, axis=0, out=totals[1:])
        totals[:-2] += np.cumsum(sums[:0:-1], axis=0)[::-1]
        return np.concatenate([totals, self._other_members @ values]) / self.sizes

    def sure_lead(self, values: Array, rival: Array, errors: float) -> Array:
        """How far each setting's mean is ahead of a rival's, less that many standard errors."""
        differences = values - rival[:, None]
        means = self.means(differences)
        variances = np.maximum(self.means(differences**2) - means**2, 0) / np.maximum(self.sizes - 1, 1)
        return means - errors * np.sqrt(variances)


@dataclass(frozen=True, eq=False)
class FoldFit:
    """What a set of training topics picked: terms, with their features on the rows of a run.

    values: the optimised measure for every judged topic, also those outside the set.
    stand_in: a setting of middling strength. It shows how much topics vary, where the choice moves nothing.
    """

    run: Candidates
    values: Array
    terms: AnyTerms = ()
    stand_in: AnyTerms = ()


@dataclass(frozen=True, eq=False)
class Training:
    """Several sets of training topics on one run. They are fitted together, since they share most of the work.

    numbers: which of the `sets` to fit. record: if given, gets every setting of a grid, measured on all topics.
    """

    scorer: "LineScorer"
    target: "Measure"
    sets: TrainingSets
    numbers: Array
    record: GridRecord | None = None

    @property
    def run(self) -> Candidates:
        return self.scorer.run

    def topic_sets(self) -> Iterator[Array]:
        """For each set to fit, a mask over the judged topics. A fit must not look at the others' judgments."""
        return map(self.sets.members, self.numbers.tolist())

    def values(self, scores: Array) -> Array:
        """The optimised measure for every judged topic, if the run's rows had these scores."""
        return self.scorer.measure(scores, [self.target])[0]

    def means(self, values: Array) -> Array:
        """From topics by settings to the sets to fit by settings."""
        return self.sets.means(self.target.additive(values))[self.numbers]

    def sure_lead(self, values: Array, rival: Array, errors: float) -> Array:
        """Like `means`, for each setting's lead over a rival, less that many standard errors."""
        additive = self.target.additive
        return self.sets.sure_lead(additive(values), additive(rival), errors)[self.numbers]

    def lead(self, choice: FoldFit, rival: FoldFit, topics: Array) -> float:
        """How far a choice is ahead on some topics, in standard errors."""
        additive = self.target.additive
        return in_standard_errors(additive(choice.values[topics]) - additive(rival.values[topics]))


def in_standard_errors(gains: Array) -> float:
    """The mean of the topics' gains."""
    error = gains.std() / np.sqrt(max(len(gains) - 1, 1))
    return float(gains.mean() / max(error, 1e-12))
