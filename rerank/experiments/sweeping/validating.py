"""Cross-validation: every choice is made on training topics, and every topic is ranked by a choice made without it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from rerank.core.candidates import Candidates
from rerank.core.ids import Array
from rerank.core.matching import positions
from rerank.evaluation.judgments import Judgments
from rerank.evaluation.measures import Measure
from rerank.experiments.sweeping.folds import Folds
from rerank.formats.runs import ordered_run
from rerank.ranking.models.feature import features_in
from rerank.ranking.recipes.fitting.grid import GridRecord
from rerank.ranking.recipes.fitting.scorer import LineScorer, scorer_for
from rerank.ranking.recipes.fitting.training import FoldFit, Training, TrainingSets, in_standard_errors
from rerank.ranking.recipes.fitting.weights import CLEAR_LEAD
from rerank.ranking.recipes.recipe import Recipe
from rerank.signals.fold_mask import FoldMask


class Refit(NamedTuple):
    """Each topic's held-out value under a recipe, and the number of folds in which it fell back to the run."""

    values: Array
    fallbacks: int


def fallbacks_among(choices: Sequence[FoldFit]) -> int:
    return sum(not any(term.w for term, _ in choice.terms) for choice in choices)


class CrossValidation:
    """Tunes on some folds, and ranks the others.

    The runs are the first stages: each training set takes its best one, and fits a recipe on top of that.

    A list of choices has one for each training set. `groups` numbers each topic's group, if tests go by groups.
    `group_labels` has the groups of any other topics too, of which a history may have entries.
    """

    def __init__(
        self,
        judgments: Judgments,
        runs: Sequence[Candidates],
        measures: list[Measure],
        target: Measure,
        divisions: Sequence[Folds],
        groups: Array | None,
        group_labels: Mapping[str, str] | None = None,
    ) -> None:
        self._group_labels = group_labels or {}
        self.judgments = judgments
        self.measures = measures
        self.target = target
        self.divisions = divisions
        self.groups = groups
        self.training = TrainingSets([folds.of_topics for folds in divisions])
        self._scorers = {run: scorer_for(run, judgments, measures) for run in runs}
        self._candidates: dict[tuple[Recipe, Candidates], Candidates] = {}
        self._rivals: dict[Candidates, FoldFit] = {}
        self.starts = [FoldFit(run, self.values(run, run.scores)) for run in runs]
        means = self.training.means(target.additive(np.column_stack([start.values for start in self.starts])))
        self.first_stages = [self.starts[best] for best in means.argmax(axis=1).tolist()]

    @property
    def best_first_stage(self) -> FoldFit:
        """The one that is best on all topics."""
        return self.first_stages[self.training.of_all_topics]

    def _scorer(self, run: Candidates) -> LineScorer:
        if run not in self._scorers:
            self._scorers[run] = scorer_for(run, self.judgments, self.measures)
        return self._scorers[run]

    def _kin(self, run: Candidates) -> list[frozenset[str]]:
        """For each judged topic, its ids in the judgments and in the run, with those of its group."""
        places = self.judgments.places_in(run).tolist()
        labels = [self._group_labels.get(topic, (topic,)) for topic in self.judgments.topics]
        ids: dict[Any, set[str]] = defaultdict(set)
        for topic, group in self._group_labels.items():
            ids[group].add(topic)
        for topic, label, place in zip(self.judgments.topics, labels, places, strict=True):
            ids[label] |= {topic, run.topics[place]} if place >= 0 else {topic}
        frozen = {label: frozenset(own) for label, own in ids.items()}
        return [frozen[label] for label in labels]

    def _fold_mask(self, run: Candidates, sets: int) -> FoldMask:
        """What each of the first training sets may not know: all of its test fold, with the groups of those topics."""
        kin = self._kin(run)
        withheld = {
            number: frozenset().union(*set(compress(kin, ~self.training.members(number)))) for number in range(sets)
        }
        judged = {run.topics[place]: topic for topic, place in enumerate(self.judgments.places_in(run)) if place >= 0}
        folds = self.training.sets_of_topics(0).tolist()
        ranked_by = {name: folds[topic] for name, topic in judged.items()}
        return FoldMask(
            withheld, ranked_by, self.training.of_all_topics, {name: kin[each] for name, each in judged.items()}
        )

    def candidates(self, recipe: Recipe, run: Candidates, sets: int) -> Candidates:
        """The rows that a recipe ranks, in the first training sets."""
        if (recipe, run) not in self._candidates:
            fold_mask = partial(self._fold_mask, run, max(sets, self.training.of_all_topics + 1))
            self._candidates[recipe, run] = recipe.candidates_for_folds(run, fold_mask)
        return self._candidates[recipe, run]

    def forget(self, recipe: Recipe) -> None:
        """Free what was kept for a recipe that will not be fitted again."""
        for start in self.starts:
            candidates = self._candidates.pop((recipe, start.run), start.run)
            if candidates is not start.run:
                self._scorers.pop(candidates, None)

    def values(self, run: Candidates, scores: Array) -> Array:
        """The optimised measure for each judged topic, if the run's rows had these scores."""
        return self._scorer(run).measure(scores, [self.target])[0]

    def _trainings(self, recipe: Recipe, numbers: Sequence[int], record: GridRecord | None) -> Iterator[Training]:
        """Some training sets, together where they share their first stage."""
        for start in dict.fromkeys(self.first_stages[number] for number in numbers):
            own = [number for number in numbers if self.first_stages[number] is start]
            scorer = self._scorer(self.candidates(recipe, start.run, max(numbers) + 1))
            own_record = record if start is self.best_first_stage else None
            yield Training(scorer, self.target, self.training, np.array(own), own_record)

    def training_on_all(self, recipe: Recipe, record: GridRecord) -> Training:
        return next(self._trainings(recipe, [self.training.of_all_topics], record))

    def _fitted(self, recipe: Recipe, numbers: Sequence[int], record: GridRecord | None = None) -> dict[int, FoldFit]:
        choices: dict[int, FoldFit] = {}
        for training in self._trainings(recipe, numbers, record):
            choices.update(zip(training.numbers.tolist(), recipe.fit(training), strict=True))
        return choices

    def as_a_rival(self, other: Candidates) -> FoldFit:
        """A run of --with by itself, on the topics that are reranked."""
        if other not in self._rivals:
            run = other.only(positions(other.topic_ids, self.starts[0].run.topic_ids) >= 0).as_evaluated()
            self._rivals[other] = FoldFit(run, self.values(run, run.scores))
        return self._rivals[other]

    def _lead(self, choice: FoldFit, rival: FoldFit, number: int) -> float:
        """How far a choice is ahead on one training set, in standard errors."""
        gains = self.target.additive(choice.values) - self.target.additive(rival.values)
        return in_standard_errors(gains[self.training.members(number)])

    def _weak_runs(self, recipe: Recipe, sets: int) -> dict[frozenset[str], list[int]]:
        """The runs of --with that are clearly behind on some training sets: the weakest, the two weakest, and so on."""
        tried = defaultdict(list)
        for number, first in enumerate(self.first_stages[:sets]):
            runs = recipe.inputs.other_runs.items()
            lags = {name: self._lead(first, self.as_a_rival(run), number) for name, run in runs}
            weak = sorted((name for name in lags if lags[name] > CLEAR_LEAD), key=lags.__getitem__, reverse=True)
            for count in range(1, len(weak) + 1):
                tried[frozenset(weak[:count])].append(number)
        return tried

    def fit(self, recipe: Recipe, record: GridRecord | None = None, first_division_only: bool = False) -> list[FoldFit]:
        """Each training set's choice. `record` gets any grid on the first stage that is best on all topics.

        A weak run of --with stays only where it clearly helps.
        """
        sets = self.training.of_all_topics if first_division_only else len(self.first_stages)
        choices = self._fitted(recipe, range(sets), record)
        for names, numbers in self._weak_runs(recipe, sets).items():
            fewer = recipe.without_runs(names)
            if fewer is None:
                break
            for number, choice in self._fitted(fewer, numbers).items():
                if self._lead(choices[number], choice, number) < CLEAR_LEAD:
                    choices[number] = choice
            self.forget(fewer)
        return [choices[number] for number in range(sets)]

    def held_out_values(self, choices: Sequence[FoldFit], division: int = 0) -> Array:
        """The optimised measure for each topic."""
        sets = self.training.sets_of_topics(division).tolist()
        return np.array([choices[number].values[topic] for topic, number in enumerate(sets)])

    def refitted(self, recipe: Recipe) -> Refit:
        """Another recipe, tuned in the first division. Nothing of its fit is kept."""
        choices = self.fit(recipe, first_division_only=True)
        self.forget(recipe)
        return Refit(self.held_out_values(choices), fallbacks_among(choices))

    def untuned(self, recipe: Recipe) -> Array:
        """Each topic's value with a recipe's untuned model, on the first stage of the topic's fold."""
        choices: dict[int, FoldFit] = {}
        folds = range(self.training.of_all_topics)
        for training in self._trainings(recipe, folds, None):
            choices |= dict.fromkeys(training.numbers.tolist(), recipe.choice(recipe.untuned(), training))
        return self.held_out_values([choices[number] for number in folds])

    def held_out_run(self, recipe: Recipe, choices: Sequence[FoldFit]) -> tuple[Candidates, Array]:
        """The run of the first division, and all its measures by judged topics.

        A topic without judgments took no part in any choice, so it gets the one made on all topics.
        """
        everyone = self.training.of_all_topics
        sets_of_judged = self.training.sets_of_topics(0)
        used = choices[: everyone + 1]
        parts = []
        values = np.zeros((len(self.measures), len(sets_of_judged)))
        for run in dict.fromkeys(choice.run for choice in used):
            judged = self.judgments.judged_topics_of(run)
            sets = np.where(judged >= 0, sets_of_judged[judged], everyone)
            scores = np.zeros(len(run))
            is_here = np.array([choice.run is run for choice in used])
            for choice in dict.fromkeys(compress(used, is_here)):
                is_chosen = np.array([other is choice for other in used])
                np.copyto(scores, recipe.scores(run, choice.terms), where=run.per_row(is_chosen[sets]))
                for feature in features_in(choice.terms):
                    feature.forget()
            np.copyto(values, self._scorer(run).measure(scores), where=is_here[sets_of_judged])
            parts.append(run.rescored(scores).only(is_here[sets]))
        if len(parts) == 1:
            return parts[0], values
        return replace(ordered_run(pa.concat_tables([part.to_table() for part in parts])), name=parts[0].name), values
