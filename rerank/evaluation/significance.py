"""Is a difference between two runs real?"""

import warnings
from dataclasses import dataclass

import numpy as np

from rerank.core.errors import check_choice
from rerank.core.ids import Array
from rerank.evaluation.measures import Measure

TESTS = {
    "t": "paired t-test",
    "randomisation": "paired randomisation test",
    "wilcoxon": "Wilcoxon signed-rank test",
    "ks": "two-sample Kolmogorov-Smirnov test",
}
CORRECTIONS = ("holm", "bonferroni", "none")
LEVEL = 0.05
_POWER = 0.8
_RESAMPLES = 20_000
_DIGITS = 12  # differences below this are rounding, not wins or losses


def canonical_test(test: str) -> str:
    test = {"randomization": "randomisation", "ttest": "t", "t-test": "t"}.get(test, test)
    check_choice("test", test, [*TESTS, "none"])
    return test


def _t_test(differences: Array) -> float:
    from scipy.special import stdtr

    error = differences.std(ddof=1) / np.sqrt(len(differences))
    if not error:
        return 0.0
    return float(2 * stdtr(len(differences) - 1, -abs(differences.mean()) / error))


def _other_test(baseline: Array, other: Array, test: str, seed: int) -> tuple[float, float]:
    """The p-value, and a statistic whose sign says which run the test favours."""
    from scipy import stats

    differences = np.round(other - baseline, _DIGITS)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # equal differences; KS falling back to its asymptote
        if test == "wilcoxon":
            changed = differences[differences != 0]
            return stats.wilcoxon(differences).pvalue, np.sign(changed) @ stats.rankdata(np.abs(changed))
        if test == "ks":  # its sign is positive where the first sample's values are lower
            result = stats.ks_2samp(np.round(baseline, _DIGITS), np.round(other, _DIGITS))
            return result.pvalue, result.statistic_sign * result.statistic
        options = {"permutation_type": "samples", "n_resamples": _RESAMPLES, "batch": 500, "rng": seed}
        return stats.permutation_test((differences,), np.mean, **options).pvalue, differences.mean()


def _sign(value: float) -> int:
    return int(np.sign(np.round(value, _DIGITS)))


def run_test(baseline: Array, other: Array, test: str = "t", seed: int = 0) -> tuple[float, int]:
    """The two-sided p-value, and the test's direction: 1 for a gain, -1 for a loss, or 0.

    p is 1 for equal runs, and NaN for a single topic.
    """
    differences = other - baseline
    if not np.round(differences, _DIGITS).any():
        return 1.0, 0
    if len(differences) < 2:
        return float("nan"), _sign(differences.mean())
    if test == "t":
        return _t_test(differences), _sign(differences.mean())
    p, statistic = _other_test(baseline, other, test, seed)
    return float(p), _sign(statistic)


def corrected(p_values: Array, correction: str) -> Array:
    """Adjust one family of p-values for being several."""
    check_choice("correction", correction, CORRECTIONS)
    if correction != "holm":
        return np.minimum(p_values * (len(p_values) if correction == "bonferroni" else 1), 1)
    order = np.argsort(p_values)
    adjusted = np.empty(len(p_values))
    adjusted[order] = np.minimum(np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)), 1)
    return adjusted


@dataclass(frozen=True)
class Comparison:
    """A run against the baseline on one measure.

    `low` and `high` are the 95% t-interval of `change`. `p` and `direction` (1 for a gain, -1 for a loss) come
    from `test`, and p may carry a `correction`; so they need not agree with the interval.
    """

    baseline: float
    value: float
    low: float
    high: float
    p: float
    wins: int
    ties: int
    losses: int
    test: str = "t"
    direction: int = 0
    correction: str = "none"

    @property
    def change(self) -> float:
        return self.value - self.baseline

    @property
    def significant(self) -> bool:
        return self.p < LEVEL

    @property
    def opposes_the_mean(self) -> bool:
        """Whether the test finds a significant difference in another direction than the mean's."""
        return self.significant and self.direction != _sign(self.change)

    @property
    def agrees(self) -> bool:
        """Whether the test says what the mean and its interval say."""
        excludes_zero = self.low > 0 or self.high < 0
        return self.significant == excludes_zero and not self.opposes_the_mean


def _t_interval(differences: Array) -> Array:
    from scipy.special import stdtrit

    count = len(differences)
    if count < 2:
        return np.full(2, np.nan)
    half = stdtrit(count - 1, 1 - LEVEL / 2) * differences.std(ddof=1) / np.sqrt(count)
    return differences.mean() + np.array([-half, half])


def _tested_units(values: Array, groups: Array | None) -> Array:
    """One value for each independent unit. A group's is its sum, scaled so that the overall mean stays."""
    if groups is None:
        return values
    sums = np.bincount(groups, values)
    return sums * len(sums) / len(values)


def _on_the_measures_scale(measure: Measure, baseline: Array, differences: Array) -> Array:
    """From differences of the additive per-topic values to differences of the overall value."""
    if measure.geometric:
        return measure.aggregate(baseline) * np.expm1(differences)
    return differences * len(baseline) if measure.is_sum else differences


def compare(
    measure: Measure, baseline: Array, other: Array, test: str = "t", seed: int = 0, groups: Array | None = None
) -> Comparison:
    """From per-topic values. GMAP is compared on log AP, and its interval is mapped back."""
    before, after = measure.additive(baseline), measure.additive(other)
    signs = np.sign(np.round(after - before, _DIGITS))
    wins, ties, losses = (int((signs == sign).sum()) for sign in (1, 0, -1))
    before, after = _tested_units(before, groups), _tested_units(after, groups)
    interval = _t_interval(np.round(after - before, _DIGITS))
    low, high = _on_the_measures_scale(measure, baseline, interval).tolist()
    p, direction = run_test(before, after, test, seed)
    base, value = float(measure.aggregate(baseline)), float(measure.aggregate(other))
    return Comparison(base, value, low, high, p, wins, ties, losses, test, direction)


def detectable_gain(measure: Measure, baseline: Array, other: Array, groups: Array | None = None) -> float:
    """The smallest true gain that a t-test would find four times in five, if topics vary as they do here."""
    from scipy.special import stdtrit

    differences = _tested_units(measure.additive(other) - measure.additive(baseline), groups)
    count = len(differences)
    errors = stdtrit(count - 1, 1 - LEVEL / 2) + stdtrit(count - 1, _POWER)
    return float(_on_the_measures_scale(measure, baseline, errors * differences.std(ddof=1) / np.sqrt(count)))
