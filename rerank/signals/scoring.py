"""The corpus recipe's formula, for one topic or for many: a weighted sum of the signals."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rerank.core.ids import Array
from rerank.core.ragged import with_tail_kept
from rerank.signals.run_scores import REWARD, RUN

_APART = 1e-5  # of the scores' size; enough to tell two apart in float32


class SignalTable(NamedTuple):
    """The candidates of some topics. Those of topic t are the rows `starts[t]:starts[t + 1]`.

    run_scores: the run's own. signals: each signal's values, by name. kept_ranks: as in `Topic`.
    is_absent: marks rows that are candidates only in another fold of a sweep. They come last.
    """

    starts: Array
    run_scores: Array
    signals: dict[str, Array]
    kept_ranks: Array | None
    is_absent: Array | None = None

    @property
    def can_move(self) -> Array:
        """Marks the rows whose ranks depend on their signals."""
        marks = np.ones(len(self.run_scores), bool) if self.is_absent is None else ~self.is_absent
        return marks if self.kept_ranks is None else marks & (self.kept_ranks < 0)

    def has_evidence(self, weights: Mapping[str, float]) -> Array:
        """Marks the topics in which anything but the run itself counts."""
        marks = np.zeros(len(self.starts) - 1, bool)
        for name, weight in weights.items():
            if weight and name not in (RUN, REWARD):
                marks |= np.logical_or.reduceat(self.signals[name] != 0, self.starts[:-1])
                if marks.all():
                    break
        return marks

    def scores(self, weights: Mapping[str, float], depth: int | None) -> Array:
        """Each row's new score. A topic without evidence keeps the run's scores."""
        scores = np.zeros(len(self.run_scores))
        for name, weight in weights.items():
            if weight:
                scores += weight * self.signals[name]
        if self.is_absent is not None:
            lowest = np.minimum.reduceat(np.where(self.is_absent, np.inf, scores), self.starts[:-1])
            scores = np.where(self.is_absent, (lowest - 1).repeat(np.diff(self.starts)), scores)
        if depth:
            scores = with_tail_kept(scores, self.starts, depth)
        if self.kept_ranks is not None:
            (topics,) = (np.maximum.reduceat(self.kept_ranks, self.starts[:-1]) >= 0).nonzero()
            for rows in map(slice, self.starts[topics], self.starts[topics + 1]):
                scores[rows] = _with_ranks_kept(scores[rows], self.kept_ranks[rows])
        has_evidence = self.has_evidence(weights)
        if has_evidence.all():
            return scores
        return np.where(has_evidence.repeat(np.diff(self.starts)), scores, self.run_scores)


def _with_ranks_kept(scores: Array, kept_ranks: Array) -> Array:
    """One topic's scores, changed so that some rows have their given ranks. The others fill the ranks in between."""
    is_kept = kept_ranks >= 0
    (free_rows,) = (~is_kept).nonzero()
    is_free_rank = np.ones(len(scores), bool)
    is_free_rank[kept_ranks[is_kept]] = False
    ranks = kept_ranks.copy()
    best_first = free_rows[np.argsort(-scores[free_rows], kind="stable")]
    ranks[best_first] = is_free_rank.nonzero()[0]

    all_ranks = np.arange(len(scores))
    by_rank = np.interp(all_ranks, ranks[best_first], scores[best_first]) if len(free_rows) else np.zeros(len(scores))
    steps = all_ranks * _APART * (1 + np.abs(by_rank).max())  # in a tie, the ids would decide
    return (np.minimum.accumulate(by_rank + steps) - steps)[ranks]
