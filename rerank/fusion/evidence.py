"""A feature's values on the rows of a run, and the term that they make."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.errors import InputError, shown
from rerank.core.ids import Array, first_true
from rerank.fusion import transforms
from rerank.fusion.model import Policy, Term


@dataclass(frozen=True, eq=False)
class Summary:
    """Of the whole feature, not only the run's part. A query-dependent feature has one value for each topic."""

    mean: Array | float
    low: Array | float
    high: Array | float
    smallest_positive: Array | float


class RunningSummary:
    """Builds a Summary from batches."""

    def __init__(self) -> None:
        self._count, self._total = 0, np.longdouble(0)
        self._low, self._high, self._smallest = np.inf, -np.inf, np.inf

    def add(self, values: Array) -> "RunningSummary":
        self._count += len(values)
        self._total += values.sum()
        self._low, self._high = min(self._low, values.min()), max(self._high, values.max())
        self._smallest = min(self._smallest, values.min(where=values > 0, initial=np.inf))
        return self

    def result(self) -> Summary:
        smallest = self._smallest if self._smallest < np.inf else 2.0  # all zero: ln(2/2) adds nothing
        return Summary(float(self._total / self._count), float(self._low), float(self._high), float(smallest))


def summary_by_topic(run: Candidates, values: Array) -> Summary:
    """Each topic stands alone, so that its ranking does not depend on which others are in the run."""
    firsts = run.starts[:-1]
    smallest = np.minimum.reduceat(np.where(values > 0, values, np.inf), firsts)
    means = np.add.reduceat(values, firsts) / np.diff(run.starts)
    return Summary(means, 0.0, np.maximum.reduceat(values, firsts), np.where(smallest < np.inf, smallest, 2.0))


@dataclass(frozen=True, eq=False)
class Evidence:
    """`raw` follows the run's rows, with NaN where a document has no value."""

    name: str
    run: Candidates
    raw: Array
    summary: Summary
    origin: str = "the features"

    def on_rows(self, statistic: Array | float) -> Array | float:
        return self.run.per_row(np.asarray(statistic)) if np.ndim(statistic) else statistic

    def document(self, row: int) -> str:
        return shown(self.run.doc_ids[int(self.run.docs[row])].as_py())


def prefers_low(term: Term) -> bool:
    return term.decreasing != (term.w < 0)


class Shaper:
    """Makes terms from one feature. `apply` and `sweep` both go through it, so they agree to the bit."""

    def __init__(self, evidence: Evidence, policy: Policy) -> None:
        self.evidence, self.policy = evidence, policy
        self.scaled = lru_cache(maxsize=2)(self._scaled)
        self._powered = lru_cache(maxsize=2)(self._power)
        mean = evidence.summary.mean
        if policy.scale == "mean" and np.min(evidence.summary.low) < 0 and np.min(mean) <= 0:
            cause = f"{evidence.name} has negative values and no positive mean, so it cannot be scaled to mean 1"
            raise InputError(cause, "Use -t linear --scale none, or shift the values", evidence.origin)
        self.divisor = np.where(np.asarray(mean) > 0, mean, 1.0) if policy.scale == "mean" else np.ones(())

    def forget(self) -> None:
        """Free the cached arrays, each as long as the run."""
        self.scaled.cache_clear()
        self._powered.cache_clear()

    def _scaled(self, low_is_better: bool) -> Array:
        """Scaled values without gaps."""
        evidence, summary = self.evidence, self.evidence.summary
        absent = np.isnan(evidence.raw)
        if self.policy.missing == "error" and (row := first_true(absent)) is not None:
            cause = f"the run's document {evidence.document(row)} has no value of {evidence.name}"
            raise InputError(cause, "Add it, or choose another --missing", evidence.origin)
        fills = {"zero": 0.0, "mean": summary.mean}
        fill = fills.get(self.policy.missing, summary.high if low_is_better else summary.low)
        scaled = np.where(absent, evidence.on_rows(fill), evidence.raw) / evidence.on_rows(self.divisor)
        return scaled + 0.0  # turns -0 into 0

    def _power(self, low_is_better: bool, exponent: float) -> Array:
        with np.errstate(over="ignore", under="ignore"):
            return self.scaled(low_is_better) if exponent == 1 else self.scaled(low_is_better) ** exponent

    def curve(self, term: Term) -> Array:
        """f(S) at w = 1 for every row. Of w, only the sign matters."""
        transform, evidence = transforms.TRANSFORMS[term.transform], self.evidence
        if not transform.takes_negative and (low := np.min(evidence.summary.low)) < 0:
            cause = (
                f"{evidence.name} has negative values, down to {low:g}, and {term.transform} is not defined for them"
            )
            raise InputError(cause, "Shift them to 0 or more, or use -t linear", evidence.origin)
        if term.k is not None:
            exponent = term.a or 1.0
            return transforms.saturate(self._powered(prefers_low(term), exponent), term.k**exponent, term.decreasing)
        values = self.scaled(prefers_low(term))
        if term.offset is not None:
            smallest = evidence.on_rows(evidence.summary.smallest_positive / self.divisor)
            values = transforms.logarithm(values, term.offset, smallest)
        return -values if term.decreasing else values

    def unit(self, term: Term) -> Array:
        """What w multiplies. Below the depth it is 0, and above it is shifted so that nothing sinks past."""
        values, run, depth = self.curve(term), self.evidence.run, self.policy.depth
        if depth is None:
            return values
        head = run.ranks() <= depth
        worst = (np.maximum if term.w < 0 else np.minimum).reduceat(np.where(head, values, 0), run.starts[:-1])
        return np.where(head, values - run.per_row(np.where(np.diff(run.starts) > depth, worst, 0)), 0)
