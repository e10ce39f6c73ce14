"""Runs: TREC, MS MARCO, four columns, named columns, JSON and Parquet in; TREC and Parquet out."""

import re
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from rerank.core.candidates import Candidates, starts_of
from rerank.core.errors import InputError, shown
from rerank.core.ids import MANY_IDS, Array, first_true
from rerank.core.matching import encode, first_repeat
from rerank.core.notices import counted, warn
from rerank.core.types import PathLike, RunLike
from rerank.formats.output.files import open_output
from rerank.formats.output.rows import check_writable_ids, is_parquet_name, write_parquet, write_rows
from rerank.formats.tables.delimited import DelimitedTable
from rerank.formats.tables.layout import DOCUMENT, SWAPPED, TOPIC, Columns, Layout, Role
from rerank.formats.tables.numbers import is_number
from rerank.formats.tables.opening import open_table, read_rows
from rerank.formats.tables.roles import columns_named, find_columns, note_columns
from rerank.formats.tables.rows import Rows
from rerank.formats.tables.table import Selection, Table

if TYPE_CHECKING:
    import pandas as pd

LARGEST_SCORE = float(np.finfo(np.float32).max)  # that trec_eval can hold


def _are_ranks(cells: list[str]) -> bool:
    """Whether the cells start at 0 or 1, and each is one more than the last or starts again."""
    if not all(cell.isdecimal() and len(cell) < 10 for cell in cells):
        return False
    ranks = [int(cell) for cell in cells]
    return ranks[0] <= 1 and all(later in (earlier + 1, ranks[0]) for earlier, later in pairwise(ranks))


def four_field_run(table: Table, columns: list[int]) -> Columns | None:
    """The roles, if four unnamed columns are a run's. None if they may be judgments."""
    topic, second, third, fourth = columns
    has_filler = set(table.cells(second)) <= {"Q0", "0"}
    has_fractions = any(re.search(r"[.,]\d*[1-9]", cell) for cell in table.cells(fourth))
    if has_filler:
        return {"query_id": topic, "doc_id": third, "score": fourth} if has_fractions else None
    if not table.is_numeric(third) or not table.is_numeric(fourth):
        return None
    pairs = list(zip(table.cells(topic), table.cells(second), strict=True))
    if len(set(pairs)) < len(pairs) and not has_fractions:  # an iteration or a subtopic, not a document
        return None
    if _are_ranks(table.cells(fourth)) and not _are_ranks(table.cells(third)):
        return {"query_id": topic, "doc_id": second, "score": third, "rank": fourth}
    if _are_ranks(table.cells(third)) or has_fractions:
        return {"query_id": topic, "doc_id": second, "score": fourth, "rank": third}
    return None


def _by_position(table: Table, columns: list[int]) -> Columns:
    if len(columns) == 3:
        return dict(zip(("query_id", "doc_id", "score"), columns, strict=True))
    if len(columns) == 4:
        roles = four_field_run(table, columns)
        if roles is None:
            raise table.error("4 fields, as in a qrels file, but a run has 6", f"{SWAPPED}. {RUN.option}")
        if not table.header:
            note_columns(table, roles)
        return roles
    if len(columns) == 5 or (len(columns) > 6 and any(map(is_number, table.cells(columns[5])))):
        raise table.error(f"{len(columns)} fields, but a run has {RUN.expected}", RUN.cure)
    if isinstance(table, DelimitedTable) and not table.header:
        table.ignore_fields_after(6)
    return {"query_id": columns[0], "doc_id": columns[2], "score": columns[4], "rank": columns[3]}


_SCORE = Role("score", ("score", "sim", "similarity", "rsv"), ("score", "similarity"), is_id=False, unless="rank")
RUN = Layout(
    "run",
    (TOPIC, DOCUMENT, _SCORE, Role("rank", ("rank",), ("rank",), is_id=False, optional=True)),
    expected="6 (topic Q0 document rank score tag), 4 (topic document rank score) or 3 (topic document rank)",
    cure="Write each line as: topic Q0 document rank score tag",
    option="A run's header names query_id, doc_id and score",
    fewest_fields=3,
    other_names=("q0",),
    by_position=_by_position,
)


def run_columns(table: Table) -> Columns:
    if table.header == ["query-id", "corpus-id", "score"]:
        raise InputError("this header belongs to BEIR judgments, not to a run", SWAPPED, table.name, 1)
    return find_columns(table, RUN)


def _select(table: Table) -> Selection:
    columns = run_columns(table)
    ids = [columns["query_id"], columns["doc_id"]]
    if "score" not in columns:
        return Selection(ids, {columns["rank"]: "rank"})
    is_named = table.header and columns_named(table.header, _SCORE, [columns["score"]])
    numbers = {columns["score"]: "score" if is_named or len(table.data_columns) > 3 else "rank or score"}
    if "rank" in columns and not table.is_typed:  # a frame's ranks are often stale after its scores were changed
        numbers[columns["rank"]] = "rank"
    return Selection(ids, numbers)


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


def _warn_of_ties(run: Candidates) -> None:
    merged = np.flatnonzero(run.rounded_ties())
    if len(merged):
        topics = np.unique(run.topic_of_rows()[merged])
        pair = " and ".join(repr(float(score)) for score in sorted(run.scores[merged[0] - 1 : merged[0] + 1])[::-1])
        warn(
            f"{run.name}: in {counted(len(topics), 'topic')}, scores such as {pair} become ties in float32, "
            "as trec_eval holds them, and are then ordered by id. `rerank convert --keep-order` keeps their order."
        )
    best, worst = run.scores[run.starts[:-1]], run.scores[run.starts[1:] - 1]
    flat = np.flatnonzero((best == worst) & (run.row_counts > 1))
    if len(flat):
        warn(
            f"{run.name}: in {counted(len(flat), 'topic')}, such as {shown(run.topics[flat[0]])}, all scores are "
            "equal, so the documents are ordered by id. To go by their ranks, leave out the column of scores."
        )


def _release_memory(rows: int) -> None:
    """After a small run, getting the pages back would cost more than they are worth."""
    if rows > MANY_IDS:
        pa.default_memory_pool().release_unused()


def load_run(data: Any) -> Candidates:
    """Check a user's run from a path, a frame or nested dicts, and put it in trec_eval's order."""
    if isinstance(data, Candidates):
        return data
    run = ordered_run(data)
    _warn_of_ties(run)
    return run


def ordered_run(data: Any) -> Candidates:
    """`load_run` without the warnings about ties, for a table that was made here."""
    with open_table(data, RUN) as table:
        selection = _select(table)
        rows = read_rows(table, RUN, selection)
    _release_memory(len(rows))
    topics, topic_ids = encode(rows.texts[0])
    docs, doc_ids = encode(rows.texts[1])
    if repeat := first_repeat(topics.astype(np.int64) << 32 | docs):
        again, first = repeat
        cause = f"duplicate document {rows.text(1, again)} in topic {rows.text(0, again)}, as on {rows.place(first)}"
        raise rows.error(again, cause, "Keep one line for each document in a topic")
    meaning = next(iter(selection.numbers.values()))
    from_ranks = meaning == "rank" or (meaning != "score" and _third_column_is_ranks(rows, topics))
    scores = -rows.numbers[0] if from_ranks else rows.numbers[0]
    if (row := first_true(np.abs(scores) > LARGEST_SCORE)) is not None:
        raise rows.error(row, f"the score {scores[row]:g} is too large for trec_eval", "Scale the scores down")
    ranks = rows.numbers[1] if len(rows.numbers) > 1 else None
    name = rows.file
    del rows
    grouped = np.argsort(topics, kind="stable") if (topics[1:] < topics[:-1]).any() else slice(None)
    starts = starts_of(np.bincount(topics))
    run = Candidates(topic_ids, starts, doc_ids, docs[grouped], scores[grouped], name, from_ranks)
    order = run.order_by(run.scores)
    run = replace(run, docs=run.docs[order], scores=run.scores[order])
    if ranks is not None:
        _warn_of_contradiction(run, ranks[grouped][order])
    _release_memory(len(run))
    return run


def read_run(path: RunLike) -> "pd.DataFrame":
    """Read a run into the columns query_id, doc_id and score, ranked as trec_eval would.

    Args:
        path: a run file in any form, or a run in memory.

    Example:
        run = rerank.read_run("bm25.run.gz")
    """
    return load_run(path).to_frame()


def write_run(run: RunLike | Candidates, path: PathLike, tag: str = "rerank") -> None:
    """Write a TREC run, or Parquet by extension. Scores are rounded to float32 and read back exactly.

    Args:
        tag: the last column.

    Example:
        rerank.write_run(reranked, "reranked.run")
    """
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
