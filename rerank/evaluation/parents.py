"""Judgments of documents, for runs of their chunks. A document counts with the score of its best chunk."""

from collections.abc import Callable, Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.ids import Array, Strings
from rerank.core.matching import encode, positions
from rerank.core.ragged import runs_of, starts_of
from rerank.evaluation.judgments import Judgments

ParentsOf = Callable[[Strings], Strings]  # gives each id's parent, or the id itself if it has none


class Grouping(NamedTuple):
    """A run's rows by parent. `documents` has a row for each parent of each topic, in no order and without scores.

    The chunks of its row r are `rows[firsts[r]:firsts[r + 1]]`. of_rows: each chunk's row in `documents`.
    """

    documents: Candidates
    rows: Array
    firsts: Array
    of_rows: Array

    def best(self, values: Array) -> Array:
        """The highest value among each parent's chunks."""
        return np.maximum.reduceat(values[self.rows], self.firsts)


class ParentJudgments(Judgments):
    """Judgments of documents, for runs whose hits are chunks of those."""

    def __init__(self, plain: Judgments, parents_of: ParentsOf) -> None:
        vars(self).update(vars(plain))
        self.plain = plain
        self._parents_of = parents_of
        self._groupings: WeakKeyDictionary[Candidates, Grouping] = WeakKeyDictionary()

    def grouping(self, run: Candidates) -> Grouping:
        if run not in self._groupings:
            parents, ids = encode(self._parents_of(run.doc_ids))
            keys = run.topic_of_rows().astype(np.int64) << 32 | parents[run.docs]
            rows = np.argsort(keys, kind="stable")
            firsts, counts = runs_of(keys[rows])
            keys = keys[rows[firsts]]
            of_rows = np.empty(len(rows), np.int64)
            of_rows[rows] = np.arange(len(firsts)).repeat(counts)
            starts = starts_of(np.bincount(keys >> 32))
            documents = Candidates(run.topic_ids, starts, ids, keys.astype(np.int32), np.zeros(len(keys)), run.name)
            self._groupings[run] = Grouping(documents, rows, firsts, of_rows)
        return self._groupings[run]

    def as_judged(self, run: Candidates) -> tuple[Judgments, Candidates]:
        grouping = self.grouping(run)
        return self.plain, grouping.documents.rescored(grouping.best(run.scores))

    def grades_of(self, run: Candidates, unjudged: int = 0) -> Array:
        grouping = self.grouping(run)
        return self.plain.grades_of(grouping.documents, unjudged)[grouping.of_rows]

    def check_against(self, run: Candidates) -> None:
        self.plain.check_against(self.as_judged(run)[1])

    def require_a_judged_hit(self, runs: Sequence[Candidates]) -> None:
        self.plain.require_a_judged_hit([self.as_judged(run)[1] for run in runs])


def names_parents(judgments: Judgments, run: Candidates, parents_of: ParentsOf) -> bool:
    """Whether more judgments name a parent of the run's hits than a hit itself."""
    is_a_hit = judgments.documents_in(run) >= 0
    is_a_parent = positions(judgments.doc_ids, encode(parents_of(run.doc_ids))[1]) >= 0
    return bool((is_a_parent & ~is_a_hit).sum() > is_a_hit.sum())
