"""Per-topic measures for a line of settings: by the kernel where it applies, otherwise by ir-measures."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rerank.core.candidates import Candidates, to_float32
from rerank.core.compiled import aligned_zeros
from rerank.core.ids import Array
from rerank.core.intrinsics import LANES, WORD_BITS
from rerank.core.notices import note
from rerank.evaluation.judgments import Judgments
from rerank.evaluation.measures import Measure, parse_measure
from rerank.evaluation.measuring import measure_run
from rerank.evaluation.parents import ParentJudgments
from rerank.ranking.recipes.fitting import kernel

_KINDS = {
    "AP": kernel.AVERAGE_PRECISION,
    "nDCG": kernel.GAIN,
    "P": kernel.COUNT,
    "R": kernel.COUNT,
    "RR": kernel.RECIPROCAL_RANK,
}
_NO_CUTOFF = 2**31 - 2
_AP = parse_measure("AP")


@dataclass(frozen=True)
class _Rule:
    """A measure as the kernel sees it."""

    name: str
    cutoff: int
    level: int


def _rule(measure: Measure) -> _Rule | None:
    inner = measure.inner
    if inner.NAME not in _KINDS or set(inner.params) - {"cutoff", "rel"}:
        return None
    return _Rule(inner.NAME, min(inner.params.get("cutoff", _NO_CUTOFF), _NO_CUTOFF), inner.params.get("rel", 1))


def _divisors(rule: _Rule, judgments: Judgments) -> Array:
    """What turns the kernel's sum into the measure, for each judged topic."""
    relevant = np.flatnonzero(judgments.grades > 0)
    topics, grades, count = judgments.topic_of_rows[relevant], judgments.grades[relevant], len(judgments.topics)
    if rule.name in ("P", "RR"):
        return np.full(count, rule.cutoff if rule.name == "P" else 1, np.float64)
    if rule.name != "nDCG":
        return np.maximum(np.bincount(topics, grades >= rule.level, count), 1)
    order = np.lexsort((-grades, topics))
    ranks = np.arange(1, len(order) + 1) - np.searchsorted(topics[order], topics[order])
    gains = np.where(ranks <= rule.cutoff, grades[order] / np.log2(ranks + 1), 0)
    ideal = np.bincount(topics[order], gains, count)
    return np.where(ideal > 0, ideal, 1)


def _layout(run: Candidates, judgments: Judgments) -> kernel.RunLayout:
    order = run.rows_by_id
    grades = judgments.grades_of(run)[order]
    relevant = np.flatnonzero(grades > 0)
    relevant_starts = np.searchsorted(relevant, run.starts)
    within_topics = relevant - np.repeat(run.starts[:-1], np.diff(relevant_starts))
    starts, lengths = run.starts.astype(np.int64), run.lengths.astype(np.int64)
    return kernel.RunLayout(order, starts, lengths, relevant_starts, within_topics, grades[relevant].astype(np.int64))


def _writable(array: Array) -> Array:
    """numba compiles again for read-only arrays."""
    return array if array.flags.writeable else array.copy()


class LineScorer:
    """For one run. `measures` are all that may be asked for."""

    def __init__(self, run: Candidates, judgments: Judgments, measures: list[Measure]) -> None:
        self.run = run
        self.judgments = judgments
        self.measures = measures
        self._rules = {measure: rule for measure in (*measures, _AP) if (rule := _rule(measure))}
        slow = [measure.name for measure in measures if measure not in self._rules]
        if slow:
            note(f"{', '.join(slow)}: not in the fast kernel, so each setting is evaluated by itself.")
        self._divisors = {rule: _divisors(rule, judgments)[:, None] for rule in self._rules.values()}
        self._run_topics = judgments.places_in(run)
        self._layout = _layout(run, judgments)
        self._longest = int(run.row_counts.max())
        self._most_relevant = int(np.diff(self._layout.relevant_starts).max())
        self._discounts = 1 / np.log2(np.maximum(np.arange(self._longest + 1), 1) + 1)

    @cached_property
    def judged_rows(self) -> Array:
        return self.run.per_row(self.judgments.judged_topics_of(self.run) >= 0)

    @cached_property
    def baseline(self) -> Array:
        """All the measures by judged topics, for the run as it is."""
        return self.measure(self.run.scores)

    def is_fast(self, measures: Sequence[Measure]) -> bool:
        return all(measure in self._rules for measure in measures)

    def _sums(self, rules: list[_Rule], base: Array, slope: Array, weights: Array) -> Array:
        """Rules by the run's topics by w, with one more topic of zeros for those that the run lacks."""
        padded = np.full(-(-len(weights) // LANES) * LANES, weights[-1], np.float64)
        padded[: len(weights)] = weights
        scratch = kernel.Scratch(
            scores=aligned_zeros(self._longest * len(padded), np.float32),
            ends=np.empty((2, self._longest + WORD_BITS), np.float32),
            crossing=np.empty(self._longest + 8, np.uint32),
            ranks=np.empty(self._most_relevant * len(padded), np.int32),
            places=np.empty(len(padded), np.int32),
        )
        line = kernel.ScoreLine(_writable(base), _writable(slope), padded)
        table = np.array([(_KINDS[rule.name], rule.cutoff, rule.level) for rule in rules], np.int64)
        sums = np.zeros((len(rules), len(self._layout.starts), len(padded)))
        largest = kernel.measure_topics(line, self._layout, table, self._discounts, scratch, sums)
        to_float32(np.array([2 * largest]))
        return sums[:, :, : len(weights)]

    def values(self, measures: Sequence[Measure], base: Array, slope: Array, weights: Array) -> list[Array]:
        """For each measure, judged topics by w, for the scores `base + w·slope`. `weights` must be monotonic."""
        found: dict[Any, Array] = {}
        rules = list(dict.fromkeys(self._rules[measure] for measure in measures if measure in self._rules))
        if rules:
            for rule, sums in zip(rules, self._sums(rules, base, slope, weights), strict=True):
                found[rule] = sums[self._run_topics] / self._divisors[rule]
        slow = [measure for measure in measures if measure not in self._rules]
        if slow:
            by_weight = [measure_run(self.judgments, self.run.rescored(base + w * slope), slow) for w in weights]
            found |= zip(slow, np.stack(by_weight, axis=-1), strict=True)
        return [found[self._rules.get(measure, measure)] for measure in measures]

    def measure(self, scores: Array, measures: Sequence[Measure] | None = None) -> Array:
        """These measures, or all, by judged topics, for one set of scores."""
        return np.array(self.values(measures or self.measures, scores, np.zeros(len(scores)), np.zeros(1)))[:, :, 0]

    def average_precision(self, scores: Array) -> Array:
        """The AP of each judged topic, whichever measures were asked for."""
        return self.measure(scores, [_AP])[0]

    def counting_rows(self, scores: Array) -> Array:
        """Marks the rows on whose scores the measures depend."""
        return np.ones(len(scores), bool)


class ParentScorer(LineScorer):
    """For a run of chunks whose parents are judged. Each setting is measured by itself."""

    def __init__(self, run: Candidates, judgments: ParentJudgments, measures: list[Measure]) -> None:
        self.run = run
        self.judgments = judgments
        self.measures = measures
        self._grouping = judgments.grouping(run)
        self._of_parents = LineScorer(self._grouping.documents, judgments.plain, measures)

    def is_fast(self, measures: Sequence[Measure]) -> bool:
        return False

    def _measured(self, measures: Sequence[Measure], scores: Array) -> Array:
        """A topic keeps its number of chunks, so a parent whose chunks all fall below that is not in the ranking."""
        if not self._of_parents.is_fast(measures):
            return measure_run(self.judgments, self.run.rescored(scores), measures)
        is_kept = np.zeros(len(scores), bool)
        is_kept[self.run.ranked_rows(scores) if self.run.retrieved is not None else slice(None)] = True
        lowest = scores.min() - 1 - abs(scores.min())
        best = self._grouping.best(np.where(is_kept, scores, lowest))
        lengths = np.add.reduceat((best > lowest).astype(np.int64), self._grouping.documents.starts[:-1])
        scorer = copy.copy(self._of_parents)
        scorer._layout = scorer._layout._replace(lengths=lengths)
        return scorer.measure(best, measures)

    def values(self, measures: Sequence[Measure], base: Array, slope: Array, weights: Array) -> list[Array]:
        return list(np.stack([self._measured(measures, base + w * slope) for w in weights], axis=-1))

    def counting_rows(self, scores: Array) -> Array:
        return scores == self._grouping.best(scores)[self._grouping.of_rows]


def scorer_for(run: Candidates, judgments: Judgments, measures: list[Measure]) -> LineScorer:
    if isinstance(judgments, ParentJudgments):
        return ParentScorer(run, judgments, measures)
    return LineScorer(run, judgments, measures)
