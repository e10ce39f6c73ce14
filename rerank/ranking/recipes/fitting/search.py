"""Grid search: scan the grid once for all training sets, then add features greedily inside each."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from rerank.core.ids import Array
from rerank.core.notices import Advance, progress
from rerank.core.threads import ordered_map
from rerank.ranking.inputs.inputs import Inputs
from rerank.ranking.models.feature import Feature, fused_scores, text_scores
from rerank.ranking.models.model import Term
from rerank.ranking.models.options import Policy
from rerank.ranking.recipes.fitting.grid import FeatureGrid, Line, warn_of_edges
from rerank.ranking.recipes.fitting.training import FoldFit, Training

if TYPE_CHECKING:
    from rerank.evaluation.measures import Measure

_TIE = 1e-12
_LONGEST_LINE = 128
_LONGEST_SLOW_LINE = 4

Merit = Callable[[Array], Array]  # from topics by settings to training sets by settings; the highest wins


class _Contest:
    """The best choice so far for training sets that share their earlier terms. A tie goes to the smaller |w|.

    `lines` has the line that each set's last term is from.
    """

    def __init__(self, earlier: FoldFit, merit: Merit, count: int) -> None:
        self.earlier = earlier
        self.choices = [earlier] * count
        self.lines: list[Line | None] = [None] * count
        self._merit = merit
        self._merits = np.full(count, -np.inf)
        self._weights = np.full(count, np.inf)

    def start_from(self, choices: list[FoldFit], merits: Array) -> None:
        """Set the first choices, which stay unless a setting has a higher merit."""
        self.choices = choices
        self._merits = merits
        self._weights = np.zeros(len(choices))

    def best_of_line(self, values: Array) -> tuple[Array, Array]:
        """Each set's best column, and its merit."""
        merits = self._merit(values)
        columns = (merits >= merits.max(axis=1, keepdims=True) - _TIE).argmax(axis=1)
        return columns, merits[np.arange(len(merits)), columns]

    def offer(self, line: Line, values: Array, columns: Array, merits: Array) -> None:
        weights = np.abs(line.weights[columns])
        is_tie = merits >= self._merits - _TIE
        wins = (merits > self._merits + _TIE) | (is_tie & (weights < self._weights))
        self._merits[wins] = merits[wins]
        self._weights[wins] = weights[wins]
        for column in np.unique(columns[wins]).tolist():
            choice = _with_term(self.earlier, line, column, values)
            for index in np.flatnonzero(wins & (columns == column)).tolist():
                self.choices[index] = choice
                self.lines[index] = line


def _with_term(earlier: FoldFit, line: Line, column: int, values: Array) -> FoldFit:
    """The choice with one more term, at one w of a line. `values` are the line's, as topics by w."""
    term = replace(line.term, w=float(line.weights[column]))
    middling = replace(line.term, w=float(line.weights[len(line.weights) // 2]))
    stand_in = earlier.stand_in or ((middling, line.feature),)
    return FoldFit(earlier.run, values[:, column].copy(), (*earlier.terms, (term, line.feature)), stand_in)


@dataclass(frozen=True, eq=False)
class GridSearch:
    """Finds the best settings of a grid.

    Each of its results is a list with a choice for each of the training's sets.
    """

    inputs: Inputs
    grids: Sequence[FeatureGrid]
    policy: Policy
    training: Training
    _kept: dict[FeatureGrid, list[Feature]] = field(default_factory=dict)

    def best_settings(self) -> list[FoldFit]:
        """The setting with the best mean. Of several features, each further one is added while it helps."""
        contest = _Contest(self._no_terms(), self.training.means, len(self.training.numbers))
        self._scan_every_grid(contest)
        self._warn_of_edges(contest, self.training)
        choices = contest.choices
        for count in range(1, len(self.grids)):
            choices = self._with_another_term(choices, count)
        return choices

    def best_against(self, starts: list[FoldFit], merit: Merit) -> list[FoldFit]:
        """The best setting for each set of topics. Each set keeps its start, unless a setting has a merit above 0."""
        contest = _Contest(self._no_terms(), merit, len(starts))
        contest.start_from(starts, np.zeros(len(starts)))
        self._scan_every_grid(contest)
        return contest.choices

    def without_and_with(self, term: Term, feature: Feature) -> tuple[FoldFit, FoldFit]:
        """The choices of one term at w = 0, and at its own w."""
        line = Line(self.grids[0], feature, term, np.array([0.0, term.w]))
        base = text_scores(self.training.run, self.policy)
        (values,) = self._values(line, [self.training.target], base, is_first_term=True)
        feature.forget()
        return _with_term(self._no_terms(), line, 0, values), _with_term(self._no_terms(), line, 1, values)

    def _no_terms(self) -> FoldFit:
        return FoldFit(self.training.run, np.empty(0))

    def _features(self, grid: FeatureGrid) -> Iterable[Feature]:
        """The features of a grid.

        With several grids each feature is needed again, so it is kept rather than computed twice.
        """
        features = self.inputs.features_of(grid.variants, self.training.run, self.policy)
        if len(self.grids) == 1:
            return features
        if grid not in self._kept:
            self._kept[grid] = list(features)
        return self._kept[grid]

    def _values(self, line: Line, measures: Sequence["Measure"], base: Array, is_first_term: bool) -> list[Array]:
        """For each measure, topics by w.

        A model with w = 0 writes the run's own scores, and not the normalised ones, which may round to other ties.
        """
        scorer = self.training.scorer
        values = scorer.values(measures, base, line.feature.slope(line.term), line.weights)
        if is_first_term and line.weights[0] == 0:
            for measure, own in zip(measures, values, strict=True):
                own[:, 0] = scorer.baseline[scorer.measures.index(measure)]
        return values

    def _scan_every_grid(self, contest: _Contest) -> None:
        with progress("Sweeping", sum(grid.count for grid in self.grids)) as advance:
            self._scan(contest, self.grids, advance)

    def _scan(self, contest: _Contest, grids: Sequence[FeatureGrid], advance: Advance) -> None:
        """Offer every line to a contest. Only for the record of the first term are the other measures computed."""
        scorer = self.training.scorer
        earlier = contest.earlier.terms
        record = None if earlier else self.training.record
        measures = scorer.measures if record else [self.training.target]
        place = measures.index(self.training.target)
        base = np.array(
            fused_scores(scorer.run, self.policy, earlier) if earlier else text_scores(scorer.run, self.policy)
        )
        # Where scores are normalised, only the judged topics shape the default grids.
        rows = scorer.judged_rows if self.policy.normalise else slice(None)
        is_fast = scorer.is_fast(measures)
        each_of: Callable = ordered_map if is_fast else map

        def try_line(line: Line) -> tuple[Line, list[Array], tuple[Array, Array]]:
            values = self._values(line, measures, base, is_first_term=not earlier)
            return line, values, contest.best_of_line(values[place])

        for grid in grids:
            for feature in self._features(grid):
                lines = grid.lines(feature, rows, _LONGEST_LINE if is_fast else _LONGEST_SLOW_LINE)
                for line, values, best in each_of(try_line, lines):
                    contest.offer(line, values[place], *best)
                    if record:
                        record.add(line, values)
                    advance(len(line.weights))
                feature.forget()

    def _unused_grids(self, choice: FoldFit) -> list[FeatureGrid]:
        used = {feature.variant for _, feature in choice.terms}
        return [grid for grid in self.grids if used.isdisjoint(grid.variants)]

    def _with_another_term(self, choices: list[FoldFit], count: int) -> list[FoldFit]:
        """Try a further term on each choice that has `count` of them. It has to beat having none."""
        places_of: dict[FoldFit, list[int]] = {}
        for place, choice in enumerate(choices):
            last_term, _ = choice.terms[-1]
            if len(choice.terms) == count and last_term.w:
                places_of.setdefault(choice, []).append(place)
        extended = list(choices)
        size = sum(grid.count for choice in places_of for grid in self._unused_grids(choice))
        with progress(f"Adding feature {count + 1}", size) as advance:
            for choice, places in places_of.items():
                own = replace(self.training, numbers=self.training.numbers[places])
                contest = _Contest(choice, own.means, len(places))
                contest.start_from(contest.choices, own.means(choice.values[:, None])[:, 0])
                self._scan(contest, self._unused_grids(choice), advance)
                self._warn_of_edges(contest, own)
                for place, better in zip(places, contest.choices, strict=True):
                    extended[place] = better
        return extended

    @staticmethod
    def _warn_of_edges(contest: _Contest, training: Training) -> None:
        """For the newest term of the model that will be reported, if this contest chose that."""
        for number, choice, line in zip(training.numbers, contest.choices, contest.lines, strict=True):
            if training.record and line and number == training.sets.of_all_topics:
                warn_of_edges(line, choice.terms[-1][0])
