"""infNDCG and infAP on stratified samples (Yilmaz, Kanoulas and Aslam, SIGIR 2008), as NIST's sample_eval has them.

A topic's pool is given as each document's stratum and grade, with a negative grade if it was not sampled.
"""

from dataclasses import dataclass

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.errors import InputError
from rerank.core.ids import Array
from rerank.evaluation.judgments import Judgments

DEFAULT_CUTOFF = 1000
_SMOOTHING = 1e-5


@dataclass(frozen=True)
class SampledMeasure:
    """It has the attributes of ir-measures' own measures that are used here."""

    NAME: str
    cutoff: int = DEFAULT_CUTOFF

    @property
    def params(self) -> dict[str, int]:
        return {"cutoff": self.cutoff}


class Pool:
    """One topic's judgments. Each sampled document stands for `weights[its stratum]` of the pool."""

    def __init__(self, strata: Array, grades: Array) -> None:
        self._strata, self._grades = np.unique(strata, return_inverse=True)[1], grades
        sampled = self._by_stratum(self._strata, grades >= 0)
        self._weights = self._by_stratum(self._strata, np.ones(len(grades))) * _reciprocal(sampled)

    def _by_stratum(self, strata: Array, values: Array) -> Array:
        return np.bincount(strata, values, self._strata.max() + 1)

    def _ideal_gain(self, cutoff: int) -> float:
        """sample_eval stops each grade at the cutoff only after its first document, so lower grades add one each."""
        gain, start = 0.0, 0
        for grade in np.unique(self._grades[self._grades > 0])[::-1].tolist():
            count = int(self._weights[self._strata[self._grades == grade]].sum() + 0.5)
            ranks = np.arange(start + 1, min(start + count, max(cutoff, start + 1)) + 1)
            gain, start = gain + float((grade / np.log2(ranks + 1)).sum()), start + count
        return gain

    def ndcg(self, members: Array, ranks: Array, cutoff: int) -> float:
        """`members` are the places in the pool of the retrieved documents, in the order of their `ranks`."""
        strata, grades = self._strata[members], self._grades[members]
        gains = self._by_stratum(strata, np.maximum(grades, 0) / np.log2(ranks + 1))
        pooled, sampled = self._by_stratum(strata, np.ones(len(ranks))), self._by_stratum(strata, grades >= 0)
        ideal = self._ideal_gain(cutoff)
        return float((gains * pooled * _reciprocal(sampled)).sum() / ideal) if ideal else 0.0

    def average_precision(self, members: Array, ranks: Array) -> float:
        strata, grades = self._strata[members], self._grades[members]
        in_stratum = strata[:, None] == np.arange(len(self._weights))

        def above(marks: Array) -> Array:
            counted = in_stratum & marks[:, None]
            return np.cumsum(counted, axis=0) - counted

        share_relevant = (above(grades > 0) + _SMOOTHING) / (above(grades >= 0) + 3 * _SMOOTHING)
        relevant_above = (above(np.ones(len(ranks), bool)) * share_relevant).sum(axis=1)
        precisions = np.where(grades > 0, (1 + relevant_above) / ranks, 0)
        relevant = self._weights[self._strata[self._grades > 0]].sum()
        return float(precisions @ self._weights[strata] / relevant) if relevant else 0.0


def _reciprocal(counts: Array) -> Array:
    return np.where(counts > 0, 1 / np.maximum(counts, 1), 0)


def measure_sampled(judgments: Judgments, run: Candidates, measure: SampledMeasure) -> Array:
    if judgments.strata is None:
        cause = f"{measure.NAME}@{measure.cutoff} needs sampled judgments (topic 0 document stratum grade)"
        raise InputError(cause, "For four-column judgments, use infAP without a cutoff", judgments.name)
    rows = judgments.rows_in(run)
    ranks = np.where(rows >= 0, run.ranks()[rows], measure.cutoff + 1)
    values = np.zeros(len(judgments.topics))
    for topic, own in enumerate(judgments.rows_of_topics):
        pool = Pool(judgments.strata[own], judgments.grades[own])
        members = np.flatnonzero(ranks[own] <= measure.cutoff)
        members = members[np.argsort(ranks[own][members])]
        if measure.NAME == "infNDCG":
            values[topic] = pool.ndcg(members, ranks[own][members], measure.cutoff)
        else:
            values[topic] = pool.average_precision(members, ranks[own][members])
    return values
