"""Per-topic measures for a line of settings: by the kernel where it applies, otherwise by ir-measures."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from rerank.core.candidates import Candidates, to_float32
from rerank.core.ids import Array, positions
from rerank.core.notices import note
from rerank.evaluation.judgments import Judgments
from rerank.evaluation.measures import Measure
from rerank.evaluation.measuring import measure_run
from rerank.tuning import kernel

_KINDS = {
    "AP": kernel.AVERAGE_PRECISION,
    "nDCG": kernel.GAIN,
    "P": kernel.COUNT,
    "R": kernel.COUNT,
    "RR": kernel.RECIPROCAL_RANK,
}
_NO_CUTOFF = 2**31 - 2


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
    topics, grades, count = judgments.topic_of_rows, judgments.grades, len(judgments.topics)
    if rule.name in ("P", "RR"):
        return np.full(count, rule.cutoff if rule.name == "P" else 1, np.float64)
    if rule.name != "nDCG":
        return np.maximum(np.bincount(topics, grades >= rule.level, count), 1)
    order = np.lexsort((-grades, topics))
    ranks = np.arange(1, len(order) + 1) - np.searchsorted(topics[order], topics[order])
    gains = np.where(ranks <= rule.cutoff, np.maximum(grades[order], 0) / np.log2(ranks + 1), 0)
    ideal = np.bincount(topics[order], gains, count)
    return np.where(ideal > 0, ideal, 1)


class _Pass:
    """The run laid out for the kernel, for the rules that share one order of ties."""

    def __init__(self, run: Candidates, grades: Array, id_ranks: Array, rules: list[_Rule]) -> None:
        self.rules, self._starts = rules, run.starts.astype(np.int64)
        self._order = np.empty(len(run), np.uint32)
        for rows in run.slices():
            self._order[rows] = np.argsort(-id_ranks[run.docs[rows]]) + rows.start
        grades = grades[self._order]
        relevant = np.flatnonzero(grades > 0)
        self._relevant_starts = np.searchsorted(relevant, run.starts)
        self._relevant = relevant - np.repeat(run.starts[:-1], np.diff(self._relevant_starts))
        self._grades = grades[relevant].astype(np.int64)
        self._measures = np.array([(_KINDS[rule.name], rule.cutoff, rule.level) for rule in rules], np.int64)
        self._longest, self._most_relevant = (
            int(np.diff(run.starts).max()),
            int(np.diff(self._relevant_starts).max()),
        )
        self._discounts = 1 / np.log2(np.maximum(np.arange(self._longest + 1), 1) + 1)

    def sums(self, base: Array, unit: Array, weights: Array) -> Array:
        """Rules by the run's topics by w, with one more topic of zeros for those that the run lacks."""
        padded = np.full(-(-len(weights) // kernel.LANES) * kernel.LANES, weights[-1])
        padded[: len(weights)] = weights
        width, longest = len(padded), self._longest
        scores = np.empty(longest * width + kernel.LANES, np.float32)
        scores = scores[-scores.ctypes.data % 64 // 4 :]  # a row is then one cache line
        scratch = (
            scores,
            np.empty((2, longest + 64), np.float32),
            np.empty(longest + 8, np.uint32),
            np.empty(self._most_relevant * width, np.int32),
            np.empty(width, np.int32),
        )
        out = np.zeros((len(self.rules), len(self._starts), width))
        layout = (self._order, self._starts, self._relevant_starts, self._relevant, self._grades)
        largest = kernel.measure_topics(
            _writable(base), _writable(unit), *layout, padded, self._measures, self._discounts, *scratch, out
        )
        to_float32(np.array([2 * largest]))
        return out[:, :, : len(weights)]


def _writable(array: Array) -> Array:
    """numba compiles again for read-only arrays."""
    return array if array.flags.writeable else array.copy()


class LineScorer:
    def __init__(self, run: Candidates, judgments: Judgments, measures: Sequence[Measure]) -> None:
        self._run, self._judgments = run, judgments
        self._rules = [_rule(measure) for measure in measures]
        self._slow = [measure for measure, rule in zip(measures, self._rules, strict=True) if rule is None]
        if self._slow:
            note(
                f"{', '.join(m.name for m in self._slow)}: not in the fast kernel, "
                "so each setting falls back to ir-measures."
            )
        rules = [rule for rule in dict.fromkeys(self._rules) if rule]
        self._divisors = {rule: _divisors(rule, judgments)[:, None] for rule in rules}
        self._run_topics = positions(judgments.topic_ids, run.topic_ids)
        id_ranks = np.empty(len(run.doc_ids), np.int32)
        id_ranks[pc.sort_indices(run.doc_ids).to_numpy()] = np.arange(len(id_ranks), dtype=np.int32)
        grades = judgments.grades_of(run)
        self._passes = [_Pass(run, grades, id_ranks, rules)] if rules else []

    @property
    def is_fast(self) -> bool:
        return not self._slow

    def values(self, base: Array, unit: Array, weights: Array) -> list[Array]:
        """For each measure, judged topics by w, for the scores `base + w·unit`. `weights` must be monotonic."""
        fast = {
            rule: sums[self._run_topics] / self._divisors[rule]
            for each in self._passes
            for rule, sums in zip(each.rules, each.sums(base, unit, weights), strict=True)
        }
        slow = iter(())
        if self._slow:
            by_weight = [measure_run(self._judgments, self._run.rescored(base + w * unit), self._slow) for w in weights]
            slow = iter(np.stack(by_weight, axis=-1))
        return [fast[rule] if rule else next(slow) for rule in self._rules]
