"""Judgments, and how well a run matches them."""

import copy
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rerank.core.candidates import Candidates
from rerank.core.errors import InputError, shown
from rerank.core.ids import Array, Strings, as_strings
from rerank.core.matching import codes_of, encode, first_repeat, near_misses, positions, warn_near_misses
from rerank.core.notices import counted, note, unused, warn
from rerank.core.types import QrelsLike
from rerank.formats.corpora.document import Document
from rerank.formats.qrels import load_qrels
from rerank.formats.questions import Documents

if TYPE_CHECKING:
    import pandas as pd

    from rerank.corpus.opening import CorpusLike

_BY_NUMBER = "--topics-by-number matches topics by their number"
_TINY_RUN = 100  # hits; so few may all be unjudged by chance
_OWN_HIT_RANK, _MANY_OWN_HITS = 3, 0.25


def topic_numbers(ids: Strings, name: str) -> Strings:
    """`051` as 51 and `MB001` as 1. An id with no number, or with several, stays as it is."""
    numbers = pc.replace_substring_regex(ids, r"^\D*0*(\d+)\D*$", r"\1")
    repeat = first_repeat(codes_of(numbers))
    if repeat:
        pair = " and ".join(shown(ids[row].as_py()) for row in repeat[::-1])
        raise InputError(f"the topics {pair} have the same number", "Leave out --topics-by-number", name)
    return numbers


Read = TypeVar("Read")


class Judgments:
    """Relevance judgments as arrays.

    `topics` are in the file's order. A mean is over all of them, as with `trec_eval -c`.
    """

    def __init__(
        self, qrels: Any, topics_by_number: bool = False, columns: Any = None, documents: Documents | None = None
    ) -> None:
        rows, self._aliases = load_qrels(qrels, columns, documents)
        self.name, self._by_number = rows.file, topics_by_number
        self.topic_of_rows, self.topic_ids = encode(rows.texts[0])
        self.topics: list[str] = self.topic_ids.to_pylist()
        self.doc_ids, self.grades = rows.texts[1], rows.numbers[0].astype(np.int64)
        self.strata = codes_of(rows.texts[2]) if len(rows.texts) > 2 else None
        self._documents_in: WeakKeyDictionary[Candidates, Array] = WeakKeyDictionary()

    def only(self, topics: Container[str]) -> "Judgments":
        """The judgments of some topics."""
        rows = np.array([topic in topics for topic in self.topics])[self.topic_of_rows]
        fewer = copy.copy(self)
        vars(fewer).pop("rows_of_topics", None)
        fewer.topic_of_rows, fewer.topic_ids = encode(self.topic_ids.take(self.topic_of_rows[rows]))
        fewer.topics = fewer.topic_ids.to_pylist()
        fewer.doc_ids, fewer.grades = self.doc_ids.filter(rows), self.grades[rows]
        fewer.strata = None if self.strata is None else self.strata[rows]
        fewer._documents_in = WeakKeyDictionary()
        return fewer

    @cached_property
    def rows_of_topics(self) -> list[Array]:
        ends = np.cumsum(np.bincount(self.topic_of_rows))
        return np.split(np.argsort(self.topic_of_rows, kind="stable"), ends[:-1])

    def as_judged(self, run: Candidates) -> tuple["Judgments", Candidates]:
        """The judgments and the run to measure. A subclass may judge other things than a run's hits."""
        return self, run

    def places_in(self, run: Candidates) -> Array:
        """Each judged topic's place among the run's topics, or -1."""
        if self._by_number:
            return positions(topic_numbers(self.topic_ids, self.name), topic_numbers(run.topic_ids, run.name))
        places = positions(self.topic_ids, run.topic_ids)
        if self._aliases and (places < 0).all():
            return positions(as_strings([self._aliases.get(topic, topic) for topic in self.topics]), run.topic_ids)
        return places

    def judged_topics_of(self, run: Candidates) -> Array:
        """Each of the run's topics' place among the judged ones, or -1."""
        places, judged = self.places_in(run), np.full(len(run.topic_ids), -1)
        judged[places[places >= 0]] = np.flatnonzero(places >= 0)
        return judged

    def documents_in(self, run: Candidates) -> Array:
        """Each judgment's document among the run's distinct ones, or -1."""
        if run not in self._documents_in:
            self._documents_in[run] = positions(self.doc_ids, run.doc_ids)
        return self._documents_in[run]

    def rows_in(self, run: Candidates) -> Array:
        """Each judgment's row in the run, or -1."""
        return run.rows_of(self.places_in(run)[self.topic_of_rows], self.documents_in(run))

    def grades_of(self, run: Candidates, unjudged: int = 0) -> Array:
        """The grade of each row of a run."""
        rows, grades = self.rows_in(run), np.full(len(run), unjudged, np.int32)
        grades[rows[rows >= 0]] = self.grades[rows >= 0]
        return grades

    def check_against(self, run: Candidates) -> None:
        """Refuse a run that shares no topic; report what else does not match."""
        self._check_topics(run)
        self._check_documents(run)
        self._check_own_hits(run)

    def check_topics_match(self, run: Candidates) -> None:
        """Refuse a run that shares no topic."""
        if (self.places_in(run) < 0).all():
            self._check_topics(run)

    def _check_topics(self, run: Candidates) -> None:
        absent = self.topic_ids.filter(self.places_in(run) < 0)
        unjudged = run.topic_ids.filter(self.judged_topics_of(run) < 0)
        misses, by_number = near_misses(absent, unjudged), ""
        with suppress(InputError):
            if (positions(topic_numbers(absent, ""), topic_numbers(unjudged, "")) >= 0).any():
                by_number = _BY_NUMBER
        if len(absent) == len(self.topics):
            theirs, own = next(iter(misses.items()), (self.topics[0], run.topics[0]))
            cause = f"no topic in common with {self.name}: this run has {shown(own)}, the judgments {shown(theirs)}"
            cure = "These are near misses: make the ids equal" if misses else "Check that the files belong together"
            cure = f"These are near misses: {by_number}" if by_number else cure
            raise InputError(cause, cure, run.name, None if run.name == "the run" else 1)
        warn_near_misses(misses, len(misses), "topics", self.name, f"topics in {run.name}")
        if len(absent):
            missing = f"{counted(len(absent), 'judged topic')}, such as {shown(absent[0].as_py())}"
            warn(f"{run.name} is missing {missing}; each scores 0.{f' {by_number}.' if by_number else ''}")
        if len(unjudged):
            note(f"{run.name} has {counted(len(unjudged), 'topic')} without judgments, left out of the means.")

    def _check_documents(self, run: Candidates) -> None:
        documents = self.documents_in(run)
        is_unjudged = np.ones(len(run.doc_ids), bool)
        is_unjudged[documents[documents >= 0]] = False
        unretrieved = self.doc_ids.filter(documents < 0)
        misses = near_misses(unretrieved, run.doc_ids.filter(is_unjudged))
        if misses:
            lines = pc.sum(pc.is_in(unretrieved, value_set=as_strings(list(misses)))).as_py()
            warn_near_misses(misses, lines, "judged documents", self.name, f"documents in {run.name}")
        if is_unjudged.all():
            warn(f"No document of {run.name} is judged in {self.name}. {self._compare_ids(run)}.")

    def _compare_ids(self, run: Candidates) -> str:
        own = run.doc_ids[0].as_py()
        advice = f"Compare their ids: {shown(own)} against {shown(self.doc_ids[0].as_py())}"
        if "#" in own:
            advice += ". For passages, see `rerank convert --best-passage`, or `sweep --judged-by parent`"
        return advice

    def require_a_judged_hit(self, runs: Sequence[Candidates]) -> None:
        """Refuse runs in which no hit is judged. In a tiny run, a judgment for any topic will do."""
        for run in runs:
            judged = self.documents_in(run) if len(run) < _TINY_RUN else self.rows_in(run)
            if (judged >= 0).any():
                return
        self._check_topics(runs[0])
        cause = f"no document of this run is judged for its topic in {self.name}"
        raise InputError(cause, self._compare_ids(runs[0]), runs[0].name)

    def _check_own_hits(self, run: Candidates) -> None:
        """Where topics and documents are both numbered, a hit has its topic's id by chance, but seldom at the top."""
        rows = np.flatnonzero(run.own_hits())
        rows = rows[rows - run.starts[np.searchsorted(run.starts, rows, "right") - 1] < _OWN_HIT_RANK]
        if len(rows) < max(_MANY_OWN_HITS * len(run.topics), 2):
            return
        count = int((self.grades_of(run)[rows] <= 0).sum())
        if count:
            warn(
                f"In {counted(count, 'topic')} of {run.name}, one of the top hits has the topic's own id. "
                "BEIR drops those, and so does `rerank convert --drop-self`."
            )


def as_judgments(
    qrels: Any, topics_by_number: bool = False, columns: Any = None, documents: Documents | None = None
) -> Judgments:
    return qrels if isinstance(qrels, Judgments) else Judgments(qrels, topics_by_number, columns, documents)


def read_qrels(
    data: QrelsLike, *, qrels_columns: str | Sequence[str | int] | None = None, corpus: "CorpusLike | None" = None
) -> "pd.DataFrame":
    """Read and check judgments.

    Args:
        data: a path, an ir_datasets id, a frame or `{topic: {document: grade}}`.
        qrels_columns: the columns of the topic, the document and perhaps the grade, by name or by number from 1.
        corpus: the documents, for a test set that quotes the relevant passages and gives no ids.

    Returns:
        The columns query_id, doc_id and relevance; for sampled judgments also stratum.

    Example:
        qrels = rerank.read_qrels("qrels/stdlib.txt")
    """
    rows, aliases = read_with_corpus(partial(load_qrels, data, qrels_columns), corpus)
    columns = {"query_id": rows.texts[0], "doc_id": rows.texts[1], "relevance": rows.numbers[0].astype(np.int64)}
    strata = {"stratum": rows.texts[2]} if len(rows.texts) > 2 else {}
    frame = pa.table(columns | strata).to_pandas()
    frame.attrs["file"] = rows.file
    if aliases:
        frame.attrs["aliases"] = aliases
    return frame


def read_with_corpus(read: Callable[[Documents | None], Read], corpus: Any) -> Read:
    """Read judgments with a corpus that was given for them alone, and refuse it if they have no use for it."""
    reader = reader_of(corpus)
    if reader is None:
        return read(None)
    reader = cache(reader)
    result = read(reader)
    if not reader.cache_info().misses:
        unused(["corpus"], "on judgments that name their documents by id")
    return result


def reader_of(corpus: Any, options: Mapping[str, Any] | None = None) -> Documents | None:
    """A function that reads a corpus's documents, should the judgments need them. A built folder has no text."""
    if corpus is None:
        return None

    def documents() -> Iterator[Document]:
        from rerank.corpus.building import chunks_of, reading_options
        from rerank.corpus.opening import as_corpora, is_built

        parts, chosen = as_corpora(corpus), reading_options(options or {})
        if any(map(is_built, parts)):
            raise InputError("the test set quotes its passages, and built graphs hold no text", "Give the documents")
        return (chunk.document for chunk in chunks_of(parts, chosen.reading(), chosen))

    return documents
