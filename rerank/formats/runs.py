"""Runs: TREC, MS MARCO, named columns, JSON and Parquet in; TREC and Parquet out."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from rerank.core.candidates import Candidates
from rerank.core.errors import InputError
from rerank.core.ids import Array, encode, first_repeat, first_true
from rerank.core.notices import counted, warn
from rerank.formats.output.files import open_output
from rerank.formats.output.rows import check_writable_ids, is_parquet_name, write_parquet, write_rows
from rerank.formats.tables.delimited import DelimitedTable
from rerank.formats.tables.dialect import Shape, find_column, is_number
from rerank.formats.tables.opening import DOC_NAMES, SWAPPED, TOPIC_NAMES, Table, check_width, open_table, read_rows
from rerank.formats.tables.rows import Rows
from rerank.formats.text.source import PathLike

if TYPE_CHECKING:
    import pandas as pd

_SCORE_NAMES = ("score", "sim", "similarity", "rsv")
_SHAPE = Shape(
    "run",
    "6 (topic Q0 document rank score tag) or 3 (topic document rank)",
    range(3, 64),
    frozenset((*TOPIC_NAMES, *DOC_NAMES, *_SCORE_NAMES, "rank", "q0")),
    "Write each line as: topic Q0 document rank score tag",
)


def _choose_columns(table: Table) -> tuple[list[int], dict[int, str]]:
    check_width(table)
    if table.header:
        topic, doc, score, rank = (
            find_column(table.header, names) for names in (TOPIC_NAMES, DOC_NAMES, _SCORE_NAMES, ["rank"])
        )
        numbers = {index: what for index, what in ((score, "score"), (rank, "rank")) if index is not None}
        if table.header == ["query-id", "corpus-id", "score"]:
            raise InputError("this header belongs to BEIR judgments, not to a run", SWAPPED, table.name, 1)
        if topic is not None and doc is not None and numbers:
            # A frame's rank column is often stale after its scores were changed.
            keep_rank = isinstance(table, DelimitedTable) or score is None
            return [topic, doc], {index: what for index, what in numbers.items() if keep_rank or what == "score"}
    if not isinstance(table, DelimitedTable):
        cure = "A run needs query_id, doc_id and score"
        raise InputError(f"the columns are {', '.join(table.header)}", cure, table.name)
    if table.width == 3:
        return [0, 1], {2: "rank or score"}
    if table.width == 4:
        raise InputError("4 fields, as in a qrels file, but a run has 6", SWAPPED, table.name, table.first_line)
    if table.width == 5 or (table.width > 6 and any(is_number(row[5]) for row in table.sample)):
        cause = f"{table.width} fields, but a run has {_SHAPE.expected}"
        raise InputError(cause, _SHAPE.cure, table.name, table.first_line)
    table.width, table.allow_extra_fields = 6, True
    return [0, 2], {4: "score", 3: "rank"}


def _third_column_is_ranks(rows: Rows, topics: Array) -> bool:
    values = rows.numbers[0]
    if (values != np.floor(values)).any():
        return False
    if values.min() in (0, 1) and values.max() < 2**31:
        repeat = first_repeat(topics.astype(np.int64) << 32 | values.astype(np.int64))
        if repeat is None:
            return True
        cause = f"the third field repeats that of {rows.place(repeat[1])}, so it is not a rank"
        raise rows.error(repeat[0], cause, f"For scores, add the header 'query_id doc_id score'. {SWAPPED}")
    cure = "Add the header 'query_id doc_id rank' or 'query_id doc_id score'"
    raise rows.error(0, "the third field may be a rank or a score", cure)


def _warn_of_contradiction(run: Candidates, ranks: Array) -> None:
    """`ranks` are the file's, in the order of the scores."""
    rounded = run.scores.astype(np.float32)
    new_score = np.ones(len(run), bool)
    new_score[1:] = rounded[1:] != rounded[:-1]
    new_score[run.starts[:-1]] = True
    groups = np.flatnonzero(new_score)
    topic = run.topic_of_rows()[groups]
    inverted = np.maximum.reduceat(ranks, groups)[:-1] > np.minimum.reduceat(ranks, groups)[1:]
    affected = np.unique(topic[1:][inverted & (topic[1:] == topic[:-1])])
    if len(affected):
        warn(
            f"{run.name}: the ranks contradict the scores in {counted(len(affected), 'topic')}, such as "
            f"{run.topics[affected[0]]!r}. The scores decide, highest first, as in trec_eval."
        )


def load_run(data: Any) -> Candidates:
    """Check a run from a path, a frame or nested dicts, and put it in trec_eval's order."""
    if isinstance(data, Candidates):
        return data
    with open_table(data, _SHAPE, ("query_id", "doc_id", "score")) as table:
        texts, numbers = _choose_columns(table)
        rows = read_rows(table, "run", texts, numbers)
    pa.default_memory_pool().release_unused()
    topics, topic_ids = encode(rows.texts[0])
    docs, doc_ids = encode(rows.texts[1])
    if repeat := first_repeat(topics.astype(np.int64) << 32 | docs):
        again, first = repeat
        cause = f"duplicate document {rows.text(1, again)} in topic {rows.text(0, again)}, as on {rows.place(first)}"
        raise rows.error(again, cause, "Keep one line for each document in a topic")
    meaning = next(iter(numbers.values()))
    from_ranks = meaning == "rank" or (meaning != "score" and _third_column_is_ranks(rows, topics))
    scores = -rows.numbers[0] if from_ranks else rows.numbers[0]
    if (row := first_true(np.abs(scores) > np.finfo(np.float32).max)) is not None:
        raise rows.error(row, f"the score {scores[row]:g} is too large for trec_eval", "Scale the scores down")
    ranks = rows.numbers[1] if len(rows.numbers) > 1 else None
    name = rows.file
    del rows
    grouped = np.argsort(topics, kind="stable") if (topics[1:] < topics[:-1]).any() else slice(None)
    starts = np.concatenate([[0], np.cumsum(np.bincount(topics))])
    run = Candidates(topic_ids, starts, doc_ids, docs[grouped], scores[grouped], name, from_ranks)
    order = run.order_by(run.scores)
    run = replace(run, docs=run.docs[order], scores=run.scores[order])
    if ranks is not None:
        _warn_of_contradiction(run, ranks[grouped][order])
    pa.default_memory_pool().release_unused()
    return run


def read_run(path: PathLike) -> "pd.DataFrame":
    """Read a run into the columns query_id, doc_id and score, ranked as trec_eval would."""
    return load_run(path).to_frame()


def write_run(run: "pd.DataFrame | Candidates", path: PathLike, tag: str = "rerank") -> None:
    """Write a TREC run, or Parquet by extension. Scores are rounded to float32 and read back exactly."""
    ranked = load_run(run)
    scores = ranked.scores.astype(np.float32).astype(np.float64)
    topics, ranks = ranked.topic_of_rows(), ranked.ranks()
    if is_parquet_name(path):
        ids = {"query_id": ranked.topic_ids.take(topics), "doc_id": ranked.doc_ids.take(ranked.docs)}
        write_parquet(pa.table({**ids, "rank": ranks, "score": scores}), path)
        return
    for names in (ranked.topic_ids, ranked.doc_ids, pa.array([tag])):
        check_writable_ids(names, spaces_allowed=False)

    def columns(rows: slice) -> list[Any]:
        docs = ranked.doc_ids.take(ranked.docs[rows])
        return [ranked.topic_ids.take(topics[rows]), "Q0", docs, ranks[rows], scores[rows], tag]

    with open_output(path) as file:
        write_rows(file, len(ranked), columns, " ")
