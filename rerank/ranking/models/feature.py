"""A feature's values on the rows of a run, and the term that they make."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.errors import InputError, shown
from rerank.core.ids import Array, first_true
from rerank.core.notices import warn
from rerank.graph.spec import MethodSpec, format_value
from rerank.ranking.models.model import Term, describe_shares
from rerank.ranking.models.options import Policy
from rerank.ranking.models.transforms import find_transform
from rerank.ranking.models.transforms.transform import Scaled

_EXACT_ENOUGH = 1e-6


@dataclass(frozen=True, eq=False)
class Summary:
    """Of the whole feature, not only the run's part. A query-dependent feature has one value for each topic."""

    mean: Array | float
    low: Array | float
    high: Array | float
    smallest_positive: Array | float
    scales_itself: bool = False


def batch_totals(values: Array) -> tuple[float, ...]:
    """What `summary_of_batches` needs of one batch: its count, sum, lowest, highest and smallest positive value."""
    return len(values), values.sum(), values.min(), values.max(), values.min(where=values > 0, initial=np.inf)


def summary_of_batches(totals: Sequence[tuple[float, ...]]) -> Summary:
    counts, sums, lows, highs, positives = zip(*totals, strict=True)
    mean = sum(sums, np.longdouble(0)) / sum(counts)
    smallest = min(positives)
    if smallest == np.inf:  # all are zero, and ln(2/2) adds nothing
        smallest = 2.0
    return Summary(float(mean), float(min(lows)), float(max(highs)), float(smallest))


def summary_of(values: Array) -> Summary:
    return summary_of_batches([batch_totals(values)])


def summary_by_topic(run: Candidates, values: Array, scales_itself: bool = False) -> Summary:
    """A feature's summary within each topic.

    Each topic stands alone, so that its ranking does not depend on which others are in the run.
    """
    firsts = run.starts[:-1]
    smallest = np.minimum.reduceat(np.where(values > 0, values, np.inf), firsts)
    means = np.add.reduceat(values, firsts) / run.row_counts
    highest = np.maximum.reduceat(values, firsts)
    return Summary(means, 0.0, highest, np.where(smallest < np.inf, smallest, 2.0), scales_itself)


@dataclass(frozen=True, eq=False)
class Variant:
    """Which feature: a column or another run by its name, or one call of a method, with each graph's share."""

    name: str
    spec: MethodSpec | None = None
    shares: tuple[float, ...] = ()

    @classmethod
    def of(cls, spec: MethodSpec, shares: tuple[float, ...] = ()) -> "Variant":
        return cls(str(spec), spec, shares)

    @property
    def settings(self) -> dict[str, Any]:
        """What a grid may vary, as plain numbers and text."""
        arguments = self.spec.arguments if self.spec else {}
        plain = {
            key: each if type(each) in (int, float, str) else format_value(each) for key, each in arguments.items()
        }
        return {**plain, "shares": describe_shares(self.shares)} if self.shares else plain


def curve_of(term: Term, scaled: Scaled) -> Array:
    """f(S) at w = 1."""
    transform = find_transform(term.transform)
    curve = transform.falling if term.decreasing else transform.curve
    with np.errstate(divide="ignore", over="ignore", under="ignore"):
        return curve(scaled, **dict(term.shape))


@dataclass(eq=False)
class Feature:
    """One feature's values on a run.

    `raw` follows the run's rows, with NaN where a document has no value. `origin` is for messages.

    `approximation` bounds a topic's mean error in `raw`, where a method stopped short of its tolerance.
    `apply` and `sweep` both get their terms from here, so they agree to the bit.
    """

    variant: Variant
    run: Candidates
    raw: Array
    summary: Summary
    policy: Policy
    origin: str = "the features"
    approximation: float = 0.0
    _scaled: dict[bool, Scaled] = field(default_factory=dict, repr=False)

    @property
    def name(self) -> str:
        return self.variant.name

    @property
    def depends_on_query(self) -> bool:
        return np.ndim(self.summary.high) > 0

    @property
    def is_scaled_to_mean(self) -> bool:
        return self.policy.scale == "mean" and not self.summary.scales_itself

    def _on_rows(self, statistic: Array | float) -> Array | float:
        return self.run.per_row(np.asarray(statistic)) if np.ndim(statistic) else statistic

    def _divisor(self) -> Array | float:
        mean = self.summary.mean
        if not self.is_scaled_to_mean:
            return 1.0
        if np.min(self.summary.low) < 0 and np.min(mean) <= 0:
            cause = f"{self.name} has negative values and no positive mean, so it cannot be scaled to mean 1"
            raise InputError(cause, "Use -t linear --scale none, or shift the values", self.origin)
        return np.where(np.asarray(mean) > 0, mean, 1.0)

    def _filled(self, low_is_better: bool) -> Array:
        absent = np.isnan(self.raw)
        row = first_true(absent)
        if row is None:
            return self.raw
        if self.policy.missing == "error":
            document = shown(self.run.doc_ids[int(self.run.docs[row])].as_py())
            cause = f"the run's document {document} has no value of {self.name}"
            raise InputError(cause, "Add it, or choose another --missing", self.origin)
        worst = self.summary.high if low_is_better else self.summary.low
        fill = {"zero": 0.0, "mean": self.summary.mean, "worst": worst}[self.policy.missing]
        return np.where(absent, self._on_rows(fill), self.raw)

    def scaled(self, term: Term) -> Scaled:
        """Of the term, only the direction matters: it decides which value is the worst."""
        scaled = self._scaled.get(term.prefers_low)
        if scaled is None:
            divisor = self._divisor()
            values = self._filled(term.prefers_low) / self._on_rows(divisor)
            values += 0.0  # turns -0 into 0
            scaled = Scaled(values, self._on_rows(self.summary.smallest_positive / divisor))
            self._scaled[term.prefers_low] = scaled
        return scaled

    def forget(self) -> None:
        """Free the cached arrays, each as long as the run."""
        self._scaled.clear()

    def curve(self, term: Term) -> Array:
        """f(S) at w = 1 for every row."""
        scaled, low = self.scaled(term), np.min(self.summary.low)
        if low < 0 and not find_transform(term.transform).takes_negative:
            cause = f"{self.name} has negative values, down to {low:g}, and {term.transform} is not defined for them"
            raise InputError(cause, "Shift them to 0 or more, or use -t linear", self.origin)
        return curve_of(term, scaled)

    def slope(self, term: Term) -> Array:
        """What each unit of w adds. Below the depth it is 0, and above it is shifted so that nothing sinks past."""
        values, run, depth = self.curve(term), self.run, self.policy.depth
        if depth is None:
            return values
        in_head = run.ranks() <= depth
        least_favourable = np.maximum if term.w < 0 else np.minimum
        worst = least_favourable.reduceat(np.where(in_head, values, 0), run.starts[:-1])
        has_tail = run.row_counts > depth
        return np.where(in_head, values - run.per_row(np.where(has_tail, worst, 0)), 0)

    def approximation_warning(self) -> str | None:
        if self.approximation <= _EXACT_ENOUGH:
            return None
        return (
            f"The values of {self.name} are approximate on this graph: in the worst topic they may be off by up to "
            f"{self.approximation:.2g} on average, on a scale where 1 is typical. A larger effort=N buys accuracy."
        )


Terms: TypeAlias = Sequence[tuple[Term, Feature]]
AnyTerms: TypeAlias = Sequence[tuple[Term, Any]]  # the corpus recipe pairs each term with a plain array


def features_in(terms: AnyTerms) -> list[Feature]:
    """The features of those terms that have one."""
    return [values for _, values in terms if isinstance(values, Feature)]


def approximation_of(features: Iterable[Feature]) -> str | None:
    """The warning for the least accurate of them, if it needs one."""
    worst = max(features, key=lambda feature: feature.approximation, default=None)
    return worst.approximation_warning() if worst else None


def warn_of_approximation(features: Iterable[Feature]) -> None:
    if message := approximation_of(features):
        warn(message)


def text_scores(run: Candidates, policy: Policy) -> Array:
    return run.gaps if policy.normalise else run.scores


def fused_scores(run: Candidates, policy: Policy, terms: Iterable[tuple[Term, Feature]]) -> Array:
    """The new score of each row, before rounding. Without a term that counts, it is the run's own."""
    counting = [(term, feature) for term, feature in terms if term.w]
    scores = text_scores(run, policy) if counting else run.scores
    for term, feature in counting:
        scores = scores + term.w * feature.slope(term)
    return scores
