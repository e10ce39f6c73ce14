"""What scaling and missing values need to know of a feature."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.ids import Array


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
