"""Scan the grid once for all training sets, then add features greedily inside each."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.ids import Array
from rerank.core.notices import Advance, progress
from rerank.core.threads import ordered_map
from rerank.evaluation.measures import Measure
from rerank.fusion.feature import Feature, fused_scores, text_scores
from rerank.fusion.model import Model, Term
from rerank.fusion.options import Policy
from rerank.fusion.store import FeatureStore
from rerank.tuning.folds import TrainingSets
from rerank.tuning.grid import FeatureGrid, GridRecord, Line
from rerank.tuning.scorer import LineScorer

_TIE = 1e-12
_LONGEST_LINE, _LONGEST_SLOW_LINE = 128, 4
# In standard errors: the lead that a tuned setting needs over the untuned one and over the baseline,
# and the lead that the baseline needs over the untuned one.
_OVER_UNTUNED, _OVER_BASELINE, _TO_FALL_BACK = 1.5, 2.0, 0.5


@dataclass(frozen=True, eq=False)
class Choice:
    """What a training set picked: a run, and terms on top of it, each from a line of the grid.

    `values` are the optimised measure's, for all judged topics.
    """

    run: Candidates
    values: Array
    terms: tuple[Term, ...] = ()
    lines: tuple[Line, ...] = ()

    def plus(self, line: Line, column: int, values: Array) -> "Choice":
        """With one more term. `values` are the line's, as topics by w."""
        term = replace(line.term, w=float(line.weights[column]))
        return Choice(line.feature.run, values[:, column].copy(), (*self.terms, term), (*self.lines, line))

    @property
    def features(self) -> list[tuple[Term, Feature]]:
        return [(term, line.feature) for term, line in zip(self.terms, self.lines, strict=True)]

    def scores(self, policy: Policy) -> Array:
        scores = fused_scores(self.run, policy, self.features)
        for line in self.lines:
            line.feature.forget()
        return scores


class _Contest:
    """The best choice so far for training sets that share their earlier terms. A tie goes to the smaller |w|."""

    def __init__(self, earlier: Choice, sets: Array, merit: Callable[[Array], Array]) -> None:
        self.earlier, self.sets, self._merit = earlier, sets, merit
        self.choices = [earlier] * len(sets)
        self._merits, self._weights = np.full(len(sets), -np.inf), np.full(len(sets), np.inf)

    def start_from(self, choices: list[Choice], merits: Array) -> None:
        """These stay unless a setting is better."""
        self.choices, self._merits, self._weights = choices, merits, np.zeros(len(self.sets))

    def best_of_line(self, values: Array) -> tuple[Array, Array]:
        """Each set's best column and its merit."""
        merits = self._merit(values)[self.sets]
        columns = (merits >= merits.max(axis=1, keepdims=True) - _TIE).argmax(axis=1)
        return columns, merits[np.arange(len(merits)), columns]

    def offer(self, line: Line, values: Array, columns: Array, merits: Array) -> None:
        weights = np.abs(line.weights[columns])
        is_tie = merits >= self._merits - _TIE
        wins = (merits > self._merits + _TIE) | (is_tie & (weights < self._weights))
        self._merits[wins], self._weights[wins] = merits[wins], weights[wins]
        for column in np.unique(columns[wins]).tolist():
            choice = self.earlier.plus(line, column, values)
            for index in np.flatnonzero(wins & (columns == column)).tolist():
                self.choices[index] = choice


@dataclass(frozen=True, eq=False)
class Search:
    """The search on top of one run. With an `untuned` term, a setting has to earn its place against that."""

    store: FeatureStore
    grids: Sequence[FeatureGrid]
    policy: Policy
    scorer: LineScorer
    target: Measure
    training: TrainingSets
    untuned: Term | None = None
    _kept: dict[FeatureGrid, list[Feature]] = field(default_factory=dict)

    def _means(self, values: Array) -> Array:
        return self.training.means(self.target.additive(values))

    def _features(self, grid: FeatureGrid) -> Iterable[Feature]:
        """With several grids each feature is needed again, so it is kept rather than computed twice."""
        features = self.store.features_of(grid.variants, self.scorer.run, self.policy)
        if len(self.grids) == 1:
            return features
        if grid not in self._kept:
            self._kept[grid] = list(features)
        return self._kept[grid]

    def _lines(self, grid: FeatureGrid, longest: int) -> Iterator[Iterator[Line]]:
        """Each variant's lines. Where scores are normalised, only the judged topics shape the defaults."""
        rows = self.scorer.judged_rows if self.policy.normalise else slice(None)
        for feature in self._features(grid):
            yield grid.lines(feature, rows, longest)
            feature.forget()

    def _values(self, line: Line, measures: Sequence[Measure], base: Array, is_first_term: bool) -> list[Array]:
        """For each measure, topics by w. A model with w = 0 writes the run's own scores, not the normalised ones,
        which may round to other ties.
        """
        values = self.scorer.values(measures, base, line.feature.slope(line.term), line.weights)
        if is_first_term and line.weights[0] == 0:
            for measure, own in zip(measures, values, strict=True):
                own[:, 0] = self.scorer.baseline[self.scorer.measures.index(measure)]
        return values

    def _scan(
        self, contest: _Contest, grids: Sequence[FeatureGrid], record: GridRecord | None, advance: Advance
    ) -> None:
        """Offer every line to a contest. Only for a `record` are measures other than the target computed."""
        earlier, run = contest.earlier, self.scorer.run
        base = np.array(earlier.scores(self.policy) if earlier.terms else text_scores(run, self.policy))
        measures = self.scorer.measures if record else [self.target]
        is_fast, place = self.scorer.is_fast(measures), measures.index(self.target)

        def try_line(line: Line) -> tuple[Line, list[Array], tuple[Array, Array]]:
            values = self._values(line, measures, base, is_first_term=not earlier.terms)
            return line, values, contest.best_of_line(values[place])

        for grid in grids:
            for lines in self._lines(grid, _LONGEST_LINE if is_fast else _LONGEST_SLOW_LINE):
                for line, values, best in ordered_map(try_line, lines) if is_fast else map(try_line, lines):
                    contest.offer(line, values[place], *best)
                    if record:
                        record.add(line, values)
                    advance(len(line.weights))

    def _cautious_contest(self, start: Choice, sets: Array, untuned: Term) -> _Contest:
        """On few topics the best of many settings is mostly luck. So a set keeps the untuned setting, or the
        baseline if that is better, unless another is clearly ahead of both.
        """
        run, additive = self.scorer.run, self.target.additive
        ((_, feature),) = self.store.terms_of(Model((untuned,), self.policy), run)
        line = Line(self.grids[0], feature, untuned, np.array([0.0, untuned.w]))
        (values,) = self._values(line, [self.target], text_scores(run, self.policy), is_first_term=True)
        feature.forget()
        baseline, default = start.plus(line, 0, values), start.plus(line, 1, values)

        def lead(of: Array, over: Choice, errors: float) -> Array:
            return self.training.sure_lead(additive(of), additive(over.values), errors)

        def merit(tried: Array) -> Array:
            return np.minimum(lead(tried, default, _OVER_UNTUNED), lead(tried, baseline, _OVER_BASELINE))

        contest = _Contest(start, sets, merit)
        falls_back = lead(values[:, :1], default, _TO_FALL_BACK)[sets, 0] >= 0
        contest.start_from([baseline if each else default for each in falls_back], np.zeros(len(sets)))
        return contest

    def _next_contests(self, choices: Mapping[int, Choice], terms: int) -> list[_Contest]:
        """One for each choice that has that many terms and may gain from another."""
        sets_of: dict[Choice, list[int]] = {}
        for number, choice in choices.items():
            if len(choice.terms) == terms and choice.terms[-1].w:
                sets_of.setdefault(choice, []).append(number)
        contests = [_Contest(choice, np.array(sets), self._means) for choice, sets in sets_of.items()]
        for contest in contests:  # a later term has to beat having none
            contest.start_from(contest.choices, self._means(contest.earlier.values[:, None])[contest.sets, 0])
        return contests

    def _unused_grids(self, choice: Choice) -> list[FeatureGrid]:
        used = [line.grid for line in choice.lines]
        return [grid for grid in self.grids if grid not in used]

    def run(self, start: Choice, sets: Array, record: GridRecord | None = None) -> dict[int, Choice]:
        """Each set's choice. `record` gets every line of the first step, in which each feature stands alone."""
        contest = (
            self._cautious_contest(start, sets, self.untuned) if self.untuned else _Contest(start, sets, self._means)
        )
        with progress("Sweeping", sum(grid.count for grid in self.grids)) as advance:
            self._scan(contest, self.grids, record, advance)
        choices = dict(zip(sets.tolist(), contest.choices, strict=True))
        for terms in range(1, len(self.grids)):
            contests = self._next_contests(choices, terms)
            size = sum(grid.count for contest in contests for grid in self._unused_grids(contest.earlier))
            with progress(f"Adding feature {terms + 1}", size) as advance:
                for contest in contests:
                    self._scan(contest, self._unused_grids(contest.earlier), None, advance)
                    choices |= zip(contest.sets.tolist(), contest.choices, strict=True)
        return choices
