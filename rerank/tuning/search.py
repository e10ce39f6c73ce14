"""Scan the grid once for all folds, then add features greedily inside each fold."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rerank.core.ids import Array
from rerank.core.notices import Advance, progress
from rerank.core.threads import ordered_map
from rerank.evaluation.measures import Measure
from rerank.fusion.evidence import Shaper
from rerank.fusion.features import RunFeatures
from rerank.fusion.model import Policy, Term
from rerank.graph.spec import MethodSpec
from rerank.tuning.axes import Axes, Line
from rerank.tuning.folds import Training, best_of_line, improves
from rerank.tuning.scorer import LineScorer

_LONGEST_LINE, _LONGEST_SLOW_LINE = 128, 4


@dataclass(frozen=True, eq=False)
class Family:
    """One feature: a column, or a method with the points of its grid. A model takes at most one variant."""

    name: str
    variants: Sequence[str | MethodSpec]
    axes: Axes

    @property
    def count(self) -> int:
        return len(self.variants) * self.axes.count()


@dataclass(frozen=True, eq=False)
class Setting:
    """A line of the grid, with the feature that it belongs to."""

    family: Family
    variant: str | MethodSpec
    shaper: Shaper
    line: Line

    @property
    def method_arguments(self) -> dict[str, Any]:
        return dict(self.variant.arguments) if isinstance(self.variant, MethodSpec) else {}


@dataclass(frozen=True)
class Choice:
    setting: Setting
    w: float

    @property
    def term(self) -> Term:
        return replace(self.setting.line.term, w=self.w)


def scores_with(base: Array, choices: Sequence[Choice]) -> Array:
    for choice in choices:
        base = base + choice.w * choice.setting.shaper.unit(choice.term)
    return base


class Search:
    """After `run`, `choices[fold]` holds a fold's terms and `means[fold]` their training value."""

    def __init__(self, features: RunFeatures, families: Sequence[Family], policy: Policy, training: Training) -> None:
        self._features, self._families, self._policy, self._training = features, families, policy, training
        self._kept: dict[str, Shaper] = {}
        self.choices: list[tuple[Choice, ...]] = [()] * training.size
        self.means = np.full(training.size, -np.inf)

    def _shaper(self, variant: str | MethodSpec) -> Shaper:
        """With several features each is needed again, so it is kept rather than computed twice."""
        shaper = self._kept.get(str(variant)) or Shaper(self._features.evidence(variant), self._policy)
        if len(self._families) > 1:
            self._kept[str(variant)] = shaper
        return shaper

    def _scan(
        self,
        folds: Array,
        families: Sequence[Family],
        scorer: LineScorer,
        measures: Sequence[Measure],
        target: int,
    ) -> Iterator[tuple[Setting, Array]]:
        """Try one more term for folds that share their choices so far. Yield each line's overall values."""
        earlier = self.choices[folds[0]]
        base = np.array(scores_with(self._features.run.scores, earlier))
        # A later term has to beat having none, which counts as w = 0.
        weights = np.full(len(folds), 0.0 if earlier else np.inf)

        def measure(setting: Setting) -> tuple[Setting, Array, Array, Array]:
            values = scorer.values(base, setting.shaper.unit(setting.line.term), setting.line.weights)
            overall = np.array([each.aggregate(value) for each, value in zip(measures, values, strict=True)])
            return (
                setting,
                overall,
                *best_of_line(self._training.means(measures[target].additive(values[target]))[folds]),
            )

        for family in families:
            for variant in family.variants:
                shaper = self._shaper(variant)
                lines = family.axes.lines(shaper, _LONGEST_LINE if scorer.is_fast else _LONGEST_SLOW_LINE)
                settings = (Setting(family, variant, shaper, line) for line in lines)
                for setting, overall, columns, means in (ordered_map if scorer.is_fast else map)(measure, settings):
                    tried = setting.line.weights[columns]
                    for index in np.flatnonzero(improves(means, tried, self.means[folds], weights)):
                        self.means[folds[index]], weights[index] = means[index], tried[index]
                        self.choices[folds[index]] = (*earlier, Choice(setting, float(tried[index])))
                    yield setting, overall
                shaper.forget()

    def run(
        self,
        scorer_for: Callable[[Sequence[Measure]], LineScorer],
        measures: Sequence[Measure],
        target: int,
        record: Callable[[Setting, Array], None],
    ) -> None:
        """`record` gets every line of the first step, in which each feature stands alone."""
        advance: Advance
        with progress("Sweeping", sum(family.count for family in self._families)) as advance:
            everyone = np.arange(self._training.size)
            for setting, overall in self._scan(everyone, self._families, scorer_for(measures), measures, target):
                record(setting, overall)
                advance(len(setting.line.weights))
        scorer = scorer_for([measures[target]]) if len(self._families) > 1 else None
        for step in range(1, len(self._families)):
            groups: dict[tuple[Choice, ...], list[int]] = {}
            for fold, choices in enumerate(self.choices):
                if len(choices) == step and choices[-1].w:
                    groups.setdefault(choices, []).append(fold)
            left = {c: [f for f in self._families if all(f is not each.setting.family for each in c)] for c in groups}
            with progress(f"Adding feature {step + 1}", sum(f.count for c in groups for f in left[c])) as advance:
                for choices, folds in groups.items():
                    assert scorer is not None
                    for setting, _ in self._scan(np.array(folds), left[choices], scorer, [measures[target]], 0):
                        advance(len(setting.line.weights))
