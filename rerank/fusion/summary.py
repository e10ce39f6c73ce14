"""What scaling and missing values need to know of a feature."""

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


def summary_by_topic(run: Candidates, values: Array, scales_itself: bool = False) -> Summary:
    """Each topic stands alone, so that its ranking does not depend on which others are in the run."""
    firsts = run.starts[:-1]
    smallest = np.minimum.reduceat(np.where(values > 0, values, np.inf), firsts)
    means = np.add.reduceat(values, firsts) / run.row_counts
    highest = np.maximum.reduceat(values, firsts)
    return Summary(means, 0.0, highest, np.where(smallest < np.inf, smallest, 2.0), scales_itself)
