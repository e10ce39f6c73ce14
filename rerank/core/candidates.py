"""A run held as arrays, in trec_eval's order."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rerank.core.errors import InputError
from rerank.core.gaps import ADMITTED_GAP, score_gaps
from rerank.core.ids import Array, Strings
from rerank.core.matching import positions
from rerank.core.ragged import starts_of

if TYPE_CHECKING:
    import pandas as pd

_FLOAT32_OVERFLOW = 2.0**128 - 2.0**103  # the least value that rounds to infinity


@dataclass(frozen=True, eq=False)
class Candidates:
    """A run as arrays. Rows `starts[t]:starts[t + 1]` are topic t's documents, best first. `docs` indexes `doc_ids`.

    Where neighbours were admitted, they follow each topic's `retrieved` documents.
    """

    topic_ids: Strings
    starts: Array
    doc_ids: Strings
    docs: Array
    scores: Array
    name: str = "the run"
    scores_are_ranks: bool = False
    retrieved: Array | None = None

    def __len__(self) -> int:
        return len(self.docs)

    @cached_property
    def topics(self) -> list[str]:
        return self.topic_ids.to_pylist()

    def slices(self) -> Iterator[slice]:
        return (slice(start, stop) for start, stop in pairwise(self.starts.tolist()))

    @cached_property
    def row_counts(self) -> Array:
        return self.starts[1:] - self.starts[:-1]

    @property
    def lengths(self) -> Array:
        """How many documents each topic has of its own, and keeps after reranking."""
        return self.row_counts if self.retrieved is None else self.retrieved

    @cached_property
    def gaps(self) -> Array:
        """The scores free of their scale: 0 for a topic's best, and -1 at rank 100."""
        gaps = np.empty(len(self))
        for rows, length in zip(self.slices(), self.lengths.tolist(), strict=True):
            own = score_gaps(self.scores[rows][:length])
            gaps[rows][:length] = own
            gaps[rows][length:] = own.min() - ADMITTED_GAP
        return gaps

    @cached_property
    def rows_by_id(self) -> Array:
        """Each topic's rows by descending id, which is the order among equal scores."""
        id_ranks = np.empty(len(self.doc_ids), np.int32)
        id_ranks[pc.sort_indices(self.doc_ids).to_numpy()] = np.arange(len(id_ranks), dtype=np.int32)
        order = np.empty(len(self), np.uint32)
        for rows in self.slices():
            order[rows] = np.argsort(-id_ranks[self.docs[rows]]) + rows.start
        return order

    def per_row(self, per_topic: Array) -> Array:
        return per_topic.repeat(self.row_counts)

    def topic_of_rows(self) -> Array:
        return self.per_row(np.arange(len(self.topic_ids), dtype=np.int32))

    def ranks(self) -> Array:
        """Each row's rank in its topic, from 1."""
        return np.arange(1, len(self) + 1) - self.per_row(self.starts[:-1])

    @cached_property
    def spread(self) -> float:
        """The median over topics of the gap between the best and the worst score."""
        return float(np.median(self.scores[self.starts[:-1]] - self.scores[self.starts[1:] - 1]))

    def min_max_scores(self) -> Array:
        """Each topic's scores from 0 to 1. Where all are equal, they are 1."""
        low = self.per_row(np.minimum.reduceat(self.scores, self.starts[:-1]))
        span = self.per_row(np.maximum.reduceat(self.scores, self.starts[:-1])) - low
        return np.divide(self.scores - low, span, out=np.ones(len(self)), where=span > 0)

    def rows_of(self, topics: Array, docs: Array) -> Array:
        """The row of each pair of a topic's and a document's number, or -1. Either number may be -1."""
        found = np.full(len(topics), -1)
        known = np.flatnonzero((topics >= 0) & (docs >= 0))
        known = known[np.argsort(topics[known], kind="stable")]
        cuts = np.searchsorted(topics[known], np.arange(len(self.starts))).tolist()
        row_of_doc = np.full(len(self.doc_ids), -1)
        for rows, (begin, end) in zip(self.slices(), pairwise(cuts), strict=True):
            if begin < end:
                row_of_doc[self.docs[rows]] = np.arange(rows.start, rows.stop)
                found[known[begin:end]] = row_of_doc[docs[known[begin:end]]]
        return np.where(found >= self.starts[np.maximum(topics, 0)], found, -1)  # else it is an earlier topic's row

    def own_hits(self) -> Array:
        """Marks the rows whose document has the id of their topic."""
        return self.docs == self.per_row(positions(self.topic_ids, self.doc_ids))

    def new_scores(self) -> Array:
        """Marks each topic's first row, and the rows whose float32 score differs from the one above."""
        rounded = self.scores.astype(np.float32)
        marks = np.ones(len(self), bool)
        marks[1:] = rounded[1:] != rounded[:-1]
        marks[self.starts[:-1]] = True
        return marks

    def rounded_ties(self) -> Array:
        """Marks the rows whose score differs from the one above, but equals it in float32."""
        marks = ~self.new_scores()
        marks[1:] &= self.scores[1:] != self.scores[:-1]
        return marks

    def as_evaluated(self) -> "Candidates":
        """The run with the scores that an evaluator takes for ties made equal, so that only new evidence parts them."""
        if not self.rounded_ties().any():
            return self
        is_first = self.new_scores()
        highest = np.maximum.reduceat(self.scores, np.flatnonzero(is_first))
        return replace(self, scores=highest[np.cumsum(is_first) - 1])

    def order_by(self, scores: Array) -> Array:
        """Rows by topic, then float32 score descending, then id descending by bytes, as trec_eval does."""
        rounded = to_float32(scores)
        rises = np.zeros(len(self) + 1, bool)
        rises[1:-1] = rounded[1:] > rounded[:-1]
        rises[self.starts] = False
        order = np.arange(len(self))
        if rises.any():
            for rows in self.slices():
                order[rows] = np.argsort(-rounded[rows]) + rows.start
            rounded = rounded[order]
        follows_tie = np.zeros(len(self) + 1, bool)
        follows_tie[1:-1] = rounded[1:] == rounded[:-1]
        follows_tie[self.starts] = False
        tied = np.flatnonzero(follows_tie[:-1] | follows_tie[1:])
        if len(tied):
            by_id = pc.array_sort_indices(self.doc_ids.take(self.docs[order[tied]]), order="descending").to_numpy()
            groups = np.cumsum(~follows_tie[tied])
            order[tied] = order[tied][by_id[np.argsort(groups[by_id], kind="stable")]]
        return order

    def ranked_rows(self, scores: Array) -> Array:
        """`order_by`, with each topic cut to its own length."""
        order = self.order_by(scores)
        if self.retrieved is None:
            return order
        return order[self.ranks() <= self.per_row(self.retrieved)]

    def rescored(self, scores: Array) -> "Candidates":
        """The documents ranked by new scores, rounded to float32 so that all evaluators agree."""
        rows = self.ranked_rows(scores)
        rounded = to_float32(scores)[rows].astype(np.float64)
        return Candidates(self.topic_ids, starts_of(self.lengths), self.doc_ids, self.docs[rows], rounded, self.name)

    def only(self, topics: Array) -> "Candidates":
        """The topics that a mask picks."""
        if topics.all():
            return self
        rows, starts = self.per_row(topics), starts_of(self.row_counts[topics])
        ids = self.topic_ids.filter(topics)
        return Candidates(ids, starts, self.doc_ids, self.docs[rows], self.scores[rows], self.name)

    def where(self, rows: Array) -> "Candidates":
        """The rows that a mask picks. A topic that is left without any is dropped."""
        counts = np.add.reduceat(rows.astype(np.int64), self.starts[:-1])
        ids, starts = self.topic_ids.filter(counts > 0), starts_of(counts[counts > 0])
        return Candidates(ids, starts, self.doc_ids, self.docs[rows], self.scores[rows], self.name)

    def to_table(self) -> pa.Table:
        topics, docs = self.topic_ids.take(self.topic_of_rows()), self.doc_ids.take(self.docs)
        return pa.table({"query_id": topics, "doc_id": docs, "score": self.scores})

    def to_frame(self) -> "pd.DataFrame":
        """Columns query_id, doc_id and score."""
        return self.to_table().to_pandas()


def to_float32(scores: Array) -> Array:
    if not float(np.abs(scores).max(initial=0)) < _FLOAT32_OVERFLOW:
        raise InputError("a fused score is too large for an evaluator to hold", "Use a smaller w, or --scale mean")
    return scores.astype(np.float32)
