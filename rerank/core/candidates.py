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
from rerank.core.ids import Array, Strings

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Candidates:
    """Rows `starts[t]:starts[t + 1]` are topic t's documents, best first. `docs` indexes `doc_ids`."""

    topic_ids: Strings
    starts: Array
    doc_ids: Strings
    docs: Array
    scores: Array
    name: str = "the run"
    scores_are_ranks: bool = False

    def __len__(self) -> int:
        return len(self.docs)

    @cached_property
    def topics(self) -> list[str]:
        return self.topic_ids.to_pylist()

    def slices(self) -> Iterator[slice]:
        return (slice(start, stop) for start, stop in pairwise(self.starts.tolist()))

    def per_row(self, per_topic: Array) -> Array:
        return np.repeat(per_topic, np.diff(self.starts))

    def topic_of_rows(self) -> Array:
        return self.per_row(np.arange(len(self.topic_ids), dtype=np.int32))

    def ranks(self) -> Array:
        """Each row's rank in its topic, from 1."""
        return np.arange(1, len(self) + 1) - self.per_row(self.starts[:-1])

    def spread(self) -> float:
        """The median over topics of the gap between the best and the worst score."""
        return float(np.median(self.scores[self.starts[:-1]] - self.scores[self.starts[1:] - 1]))

    def order_by(self, scores: Array) -> Array:
        """Rows by topic, then float32 score descending, then id descending by bytes, as trec_eval does."""
        rounded = to_float32(scores)
        order = np.empty(len(self), np.int64)
        for rows in self.slices():
            order[rows] = np.argsort(-rounded[rows], kind="stable") + rows.start
        rounded = rounded[order]
        follows_tie = np.zeros(len(self) + 1, bool)
        follows_tie[1:-1] = rounded[1:] == rounded[:-1]
        follows_tie[self.starts] = False
        tied = np.flatnonzero(follows_tie[:-1] | follows_tie[1:])
        if len(tied):
            ties = pa.table({"tie": np.cumsum(~follows_tie[tied]), "id": self.doc_ids.take(self.docs[order[tied]])})
            within = pc.sort_indices(ties, [("tie", "ascending"), ("id", "descending")]).to_numpy()
            order[tied] = order[tied][within]
        return order

    def rescored(self, scores: Array) -> "Candidates":
        """The same documents ranked by new scores, rounded to float32 so that all evaluators agree."""
        order = self.order_by(scores)
        rounded = to_float32(scores)[order].astype(np.float64)
        return replace(self, docs=self.docs[order], scores=rounded, scores_are_ranks=False)

    def to_frame(self) -> "pd.DataFrame":
        """Columns query_id, doc_id and score."""
        columns = {
            "query_id": self.topic_ids.take(self.topic_of_rows()),
            "doc_id": self.doc_ids.take(self.docs),
            "score": self.scores,
        }
        return pa.table(columns).to_pandas()


def to_float32(scores: Array) -> Array:
    with np.errstate(over="ignore"):
        rounded = scores.astype(np.float32)
    if not np.isfinite(rounded).all():
        raise InputError("a fused score is too large for an evaluator to hold", "Use a smaller w, or --scale mean")
    return rounded
