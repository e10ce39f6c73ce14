"""Cross-validation: every choice is made on training topics, and every topic is ranked by a choice made without it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pyarrow as pa

from rerank.core.candidates import Candidates
from rerank.core.ids import Array
from rerank.evaluation.judgments import Judgments
from rerank.evaluation.measures import Measure
from rerank.formats.runs import ordered_run
from rerank.fusion.model import Term
from rerank.fusion.options import Policy
from rerank.fusion.store import FeatureStore
from rerank.tuning.folds import TrainingSets
from rerank.tuning.grid import FeatureGrid, GridRecord
from rerank.tuning.scorer import LineScorer
from rerank.tuning.search import Choice, Search


@dataclass(frozen=True, eq=False)
class Plan:
    """What is searched: the grids of a store's features. An `untuned` term makes the search cautious."""

    store: FeatureStore
    grids: Sequence[FeatureGrid]
    untuned: Term | None = None


class CrossValidation:
    """The runs are the first stages: each training set takes its best one, and tunes the features on top of that.

    A list of choices has one for each training set.
    """

    def __init__(
        self,
        judgments: Judgments,
        runs: Sequence[Candidates],
        measures: list[Measure],
        target: Measure,
        training: TrainingSets,
        policy: Policy,
        groups: Array | None = None,
    ) -> None:
        self.judgments, self.target, self.training, self.policy = judgments, target, training, policy
        self.measures, self.groups = measures, groups
        self._scorers: dict[Candidates, LineScorer] = {}
        self.starts = [Choice(run, self._target_values(run)) for run in runs]
        means = training.means(target.additive(np.column_stack([start.values for start in self.starts])))
        self.first_stages = [self.starts[best] for best in means.argmax(axis=1).tolist()]

    def _scorer(self, run: Candidates) -> LineScorer:
        if run not in self._scorers:
            self._scorers[run] = LineScorer(run, self.judgments, self.measures)
        return self._scorers[run]

    def _target_values(self, run: Candidates) -> Array:
        return self.line_values(run, run.scores, np.zeros(len(run)), 0.0)

    def line_values(self, run: Candidates, base: Array, slope: Array, w: float) -> Array:
        return self._scorer(run).values([self.target], base, slope, np.array([w]))[0][:, 0]

    def search(self, plan: Plan, record: GridRecord | None = None, first_division_only: bool = False) -> list[Choice]:
        """`record` gets the grid on the first stage that is best on all topics."""
        choices = list(self.first_stages[: self.training.of_all_topics if first_division_only else None])
        for start in dict.fromkeys(choices):
            sets = np.array([number for number, own in enumerate(choices) if own is start])
            candidates = plan.store.candidates(start.run, self.policy)
            scorer = self._scorer(candidates)
            search = Search(plan.store, plan.grids, self.policy, scorer, self.target, self.training, plan.untuned)
            is_overall = start is self.first_stages[self.training.of_all_topics]
            for number, choice in search.run(start, sets, record if is_overall else None).items():
                choices[number] = choice
            if first_division_only and candidates is not start.run:
                del self._scorers[candidates]
        return choices

    def held_out_values(self, choices: Sequence[Choice], division: int = 0) -> Array:
        """The optimised measure for each topic."""
        sets = self.training.sets_of_topics(division).tolist()
        return np.array([choices[number].values[topic] for topic, number in enumerate(sets)])

    def held_out_run(self, choices: Sequence[Choice]) -> tuple[Candidates, Array]:
        """The run of the first division, and all its measures by judged topics.

        A topic without judgments took no part in any choice, so it gets the one made on all topics.
        """
        everyone, sets_of_judged = self.training.of_all_topics, self.training.sets_of_topics(0)
        used = choices[: everyone + 1]
        parts, values = [], np.zeros((len(self.measures), len(sets_of_judged)))
        for run in dict.fromkeys(choice.run for choice in used):
            judged = self.judgments.judged_topics_of(run)
            sets = np.where(judged >= 0, sets_of_judged[judged], everyone)
            scores, is_here = np.zeros(len(run)), np.array([choice.run is run for choice in used])
            for choice in dict.fromkeys(compress(used, is_here)):
                is_chosen = np.array([other is choice for other in used])
                np.copyto(scores, choice.scores(self.policy), where=run.per_row(is_chosen[sets]))
            np.copyto(values, self._scorer(run).measure(scores), where=is_here[sets_of_judged])
            parts.append(run.rescored(scores).only(is_here[sets]))
        if len(parts) == 1:
            return parts[0], values
        return replace(ordered_run(pa.concat_tables([part.to_table() for part in parts])), name=parts[0].name), values
