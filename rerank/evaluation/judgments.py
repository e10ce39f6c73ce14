"""Judgments, and how well a run matches them."""

from functools import cached_property
from typing import Any

import numpy as np
import pyarrow.compute as pc

from rerank.core.candidates import Candidates
from rerank.core.errors import InputError, shown
from rerank.core.ids import Array, as_strings, encode, near_misses, positions, warn_near_misses
from rerank.core.notices import counted, note, warn
from rerank.formats.qrels import read_qrels


class Judgments:
    """`topics` are in the file's order. A mean is over all of them, as with `trec_eval -c`."""

    def __init__(self, qrels: Any) -> None:
        frame = read_qrels(qrels)
        self.name: str = frame.attrs["file"]
        self.topic_of_rows, self.topic_ids = encode(as_strings(frame["query_id"]))
        self.topics: list[str] = self.topic_ids.to_pylist()
        self.doc_ids, self.grades = as_strings(frame["doc_id"]), frame["relevance"].to_numpy()

    @cached_property
    def rows_of_topics(self) -> list[Array]:
        ends = np.cumsum(np.bincount(self.topic_of_rows))
        return np.split(np.argsort(self.topic_of_rows, kind="stable"), ends[:-1])

    def places_in(self, run: Candidates) -> Array:
        """Each judged topic's place among the run's topics, or -1."""
        return positions(self.topic_ids, run.topic_ids)

    def check_against(self, run: Candidates) -> None:
        """Refuse a run that shares no topic; report what else does not match."""
        absent = self.topic_ids.filter(positions(self.topic_ids, run.topic_ids) < 0)
        unjudged = run.topic_ids.filter(positions(run.topic_ids, self.topic_ids) < 0)
        misses = near_misses(absent, unjudged)
        if len(absent) == len(self.topics):
            theirs, own = next(iter(misses.items()), (self.topics[0], run.topics[0]))
            cause = f"no topic in common with {self.name}: this run has {shown(own)}, the judgments {shown(theirs)}"
            cure = "These are near misses: make the ids equal" if misses else "Check that the files belong together"
            raise InputError(cause, cure, run.name, None if run.name == "the run" else 1)
        warn_near_misses(misses, len(misses), "topics", self.name, f"topics in {run.name}")
        if len(absent):
            warn(
                f"{run.name} is missing {counted(len(absent), 'judged topic')}, "
                f"such as {shown(absent[0].as_py())}; each scores 0."
            )
        if len(unjudged):
            note(f"{run.name} has {counted(len(unjudged), 'topic')} without judgments, left out of the means.")
        judged = self.doc_ids.unique()
        retrieved = positions(judged, run.doc_ids)
        others = np.ones(len(run.doc_ids), bool)
        others[retrieved[retrieved >= 0]] = False
        misses = near_misses(judged.filter(retrieved < 0), run.doc_ids.filter(others))
        lines = pc.sum(pc.is_in(self.doc_ids, value_set=as_strings(list(misses)))).as_py()
        warn_near_misses(misses, lines, "judged documents", self.name, f"documents in {run.name}")
        if (retrieved < 0).all():
            examples = f"{shown(run.doc_ids[0].as_py())} against {shown(judged[0].as_py())}"
            warn(f"No document of {run.name} is judged in {self.name}. Compare their ids: {examples}.")

    def grades_of(self, run: Candidates) -> Array:
        """The grade of each row of a run; 0 where there is none."""
        topics = positions(self.topic_ids, run.topic_ids)[self.topic_of_rows].astype(np.int64)
        docs = positions(self.doc_ids, run.doc_ids)
        known = (topics >= 0) & (docs >= 0)
        grades = np.zeros(len(run), np.int32)
        judged = np.zeros(len(run.doc_ids), bool)
        judged[docs[known]] = True
        if len(rows := np.flatnonzero(judged[run.docs])):
            keys = topics[known] << 32 | docs[known]
            wanted = (np.searchsorted(run.starts, rows, "right") - 1) << 32 | run.docs[rows]
            order = np.argsort(keys)
            places = order[np.minimum(np.searchsorted(keys, wanted, sorter=order), len(keys) - 1)]
            grades[rows] = np.where(keys[places] == wanted, self.grades[known][places], 0)
        return grades


def as_judgments(qrels: Any) -> Judgments:
    return qrels if isinstance(qrels, Judgments) else Judgments(qrels)
