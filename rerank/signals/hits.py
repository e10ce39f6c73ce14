"""One run's hits for one topic, on the scale of gaps."""

from typing import NamedTuple

import numpy as np

from rerank.core.gaps import score_gaps
from rerank.core.ids import Array
from rerank.core.ragged import find_among

LOWEST_FLOOR = -1.3
_BELOW_THE_LAST = 0.3  # where a document stands that a run missed
_SLOPE_BELOW_THE_FLOOR = 0.1  # deep hits keep their order, yet a link can lift one as it can a missed document


class Hits(NamedTuple):
    """A run's documents, best first, with their gaps. Any other document has `missed_gap`, which is below them all."""

    nodes: Array
    gaps: Array
    missed_gap: float

    @classmethod
    def of(cls, nodes: Array, scores: Array) -> "Hits":
        if not len(nodes):
            return cls(nodes, scores, LOWEST_FLOOR)
        gaps = score_gaps(scores)
        floor = max(float(gaps.min()) - _BELOW_THE_LAST, LOWEST_FLOOR)
        gaps = np.maximum(gaps, floor + (gaps - floor) * _SLOPE_BELOW_THE_FLOOR)
        return cls(nodes, gaps, min(floor, float(gaps.min()) - 1e-3))

    def gaps_of(self, nodes: Array) -> Array:
        """The gap of any documents."""
        gaps = np.full(len(nodes), self.missed_gap)
        limit = max(self.nodes.max(initial=0), nodes.max(initial=0)) + 1
        found, places = find_among(self.nodes, nodes, limit)
        gaps[found] = self.gaps[places]
        return gaps
