"""Relevance judgments: TREC, BEIR, named columns, JSON, Parquet, ir_datasets, and test sets in one file."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from rerank.core import limits
from rerank.core.ids import Array, first_true
from rerank.core.matching import codes_of, first_repeat
from rerank.core.notices import counted, warn
from rerank.core.types import QrelsLike
from rerank.formats import irds
from rerank.formats.questions import QuestionSet, open_table_or_questions, question_set
from rerank.formats.run_columns import four_field_run
from rerank.formats.tables.columnar import nested_table
from rerank.formats.tables.layout import DOCUMENT, SWAPPED, TOPIC, Columns, Layout, Role
from rerank.formats.tables.names import column_key, counts_up
from rerank.formats.tables.opening import read_rows
from rerank.formats.tables.roles import find_columns
from rerank.formats.tables.rows import Rows
from rerank.formats.tables.table import Selection, Table

if TYPE_CHECKING:
    import pandas as pd


_SUBTOPIC_CURE = "Diversity measures are not computed; keep each document's highest grade for the usual ones"


def _five_fields(table: Table, columns: list[int]) -> Columns:
    topic, _, third, fourth, fifth = columns
    if any(re.fullmatch(r"0?\.\d+|\S+e-\d+", cell) for cell in table.cells(fifth)) and table.is_numeric(third):
        cause = "these are Million Query's sampled judgments (topic document grade method probability)"
        raise table.error(cause, "Their estimators are not computed; the first three fields are plain judgments")
    if not all(re.fullmatch(r"-?\d+", cell) for cell in table.cells(fifth)):
        raise table.error("5 fields, as in a run without its tag, but a qrels file has 4", SWAPPED)
    if len(table.cells(fourth)) >= 6 and counts_up(table.cells(fourth)[:6]):
        raise table.error("5 fields, of which the fourth counts up like a run's ranks", SWAPPED)
    return {"query_id": topic, "doc_id": third, "relevance": fifth, "stratum": fourth}


def _by_position(table: Table, columns: list[int]) -> Columns:
    if len(columns) == 5:
        return _five_fields(table, columns)
    if len(columns) > 5:
        raise table.error(f"{len(columns)} fields, as in a run, but a qrels file has 4", SWAPPED)
    if len(columns) == 3:
        if len(table.cells(columns[2])) >= 6 and counts_up(table.cells(columns[2])[:6]):
            raise table.error("the third field counts up like a run's ranks", SWAPPED)
        return dict(zip(("query_id", "doc_id", "relevance"), columns, strict=True))
    topic, iteration, document, grade = columns
    endings = list(zip(table.cells(document), table.cells(grade), strict=True))
    if len(endings) > 1 and all(third == "0" and not fourth.strip("0.") for third, fourth in endings):
        cure = "Convert them with `rerank dataset`, or write: topic 0 document grade"
        raise table.error("these are SMART judgments (topic document 0 0)", cure)
    if not table.is_numeric(iteration) and "rank" in (four_field_run(table, columns) or ()) and len(endings) > 1:
        raise table.error("these 4 fields are a run's (topic document rank score)", SWAPPED)
    return {"query_id": topic, "doc_id": document, "relevance": grade, "iteration": iteration}


def _table_of(questions: QuestionSet, name: str) -> Table:
    return nested_table(name, questions.judgments(), ("query_id", "doc_id", "relevance"))


def _unwrapped(data: Any, name: str) -> Table | None:
    """A test set, or `{topic: [documents]}`."""
    has_lists = isinstance(data, Mapping) and all(isinstance(own, list | set | tuple) for own in data.values())
    if has_lists and not any(isinstance(each, Mapping) for own in data.values() for each in own):
        data = [{"id": topic, "relevant_ids": own} for topic, own in data.items()]
    questions = question_set(data, name)
    return _table_of(questions, name) if questions else None


_GRADE = Role(
    "relevance",
    ("relevance", "rel", "label", "grade", "judgment", "judgement", "score"),
    ("relevance", "relevant", "rel", "label", "grade", "judgment", "judgement"),
    is_id=False,
)
_LAYOUT = Layout(
    "qrels file",
    (
        TOPIC,
        DOCUMENT,
        _GRADE,
        Role("iteration", ("subtopic", "subtopicid", "iteration", "iter"), optional=True),
        Role("stratum", ("stratum",), optional=True),
    ),
    expected="4 (topic 0 document grade), 3 (topic document grade) or 5 (topic 0 document stratum grade)",
    cure="Write each line as: topic 0 document grade",
    option=f"Judgments name query_id, doc_id and relevance in their header. {SWAPPED}",
    fewest_fields=3,
    by_position=_by_position,
    unwrap=_unwrapped,
)


def _select(table: Table) -> tuple[Selection, bool]:
    """Choose the columns to read, and say whether the judgments are sampled.

    The third text is the stratum, if the judgments are sampled; else any iteration or subtopic.
    """
    keys = [column_key(name) for name in table.header]
    if "rank" in keys and not set(keys) & set(_GRADE.names[:-1]):
        raise table.error(f"the columns are {', '.join(table.header)}, as in a run", SWAPPED)
    columns = find_columns(table, _LAYOUT)
    ids, grade = [columns["query_id"], columns["doc_id"]], {columns["relevance"]: "grade"}
    if "stratum" in columns:
        return Selection([*ids, columns["stratum"]], grade), True
    iteration = [columns["iteration"]] if "iteration" in columns else []
    return Selection([*ids, *iteration], grade, allow_blank=iteration), False


def _first_judgments(rows: Rows) -> Array:
    """The rows that judge a document for the first time in their topic."""
    pairs = codes_of(rows.texts[0]).astype(np.int64) << 32 | codes_of(rows.texts[1])
    if first_repeat(pairs) is None:
        return np.arange(len(rows))
    _, firsts, pair_of_row = np.unique(pairs, return_index=True, return_inverse=True)
    earlier, grades = firsts[pair_of_row], rows.numbers[0]
    other_subtopic = np.zeros(len(rows), bool)
    if len(rows.texts) > 2:
        subtopics = codes_of(rows.texts[2])
        other_subtopic = subtopics != subtopics[earlier]
    row = first_true(grades != grades[earlier])
    if row is not None:
        cause = (
            f"conflicting grades for document {rows.text(1, row)} in topic {rows.text(0, row)}: "
            f"{grades[row]:g} here and {grades[earlier[row]]:g} on {rows.place(earlier[row])}"
        )
        if other_subtopic[row]:
            raise rows.error(row, f"these are subtopic judgments, with {cause}", _SUBTOPIC_CURE)
        raise rows.error(row, cause, "Keep one of them")
    repeats = counted(len(rows) - len(firsts), "duplicate judgment")
    kind = " These look like subtopic judgments, and the subtopics are ignored." if other_subtopic.any() else ""
    warn(f"{rows.file}: {repeats} with the same grade, each counted once.{kind}")
    return np.sort(firsts)


def load_qrels(data: Any) -> Rows:
    """Checked rows of a topic, a document, for sampled judgments a stratum, and a grade."""
    origin = getattr(data, "attrs", {}).get("file")
    if irds.is_dataset_id(data):
        origin, data = data, irds.qrels(data)
    with open_table_or_questions(data, _LAYOUT, _table_of) as table:
        table.name = origin or table.name
        selection, is_sampled = _select(table)
        rows = read_rows(table, _LAYOUT, selection)
    grades = rows.numbers[0]
    row = first_true((grades != np.floor(grades)) | (np.abs(grades) > limits.GRADE))
    if row is not None:
        cause = f"the grade {grades[row]:g} is not a whole number within ±{limits.GRADE:,}"
        raise rows.error(row, cause, "Map the grades to small integers, or swap the arguments if this is a run")
    firsts = _first_judgments(rows)
    if not is_sampled:
        rows = replace(rows, texts=rows.texts[:2])
    if len(firsts) == len(rows):
        return rows
    return rows.filter(np.isin(np.arange(len(rows)), firsts))


def read_qrels(data: QrelsLike) -> "pd.DataFrame":
    """Read and check judgments.

    Args:
        data: a path, an ir_datasets id, a frame or `{topic: {document: grade}}`.

    Returns:
        The columns query_id, doc_id and relevance; for sampled judgments also stratum.

    Example:
        qrels = rerank.read_qrels("qrels/stdlib.txt")
    """
    rows = load_qrels(data)
    columns = {"query_id": rows.texts[0], "doc_id": rows.texts[1], "relevance": rows.numbers[0].astype(np.int64)}
    strata = {"stratum": rows.texts[2]} if len(rows.texts) > 2 else {}
    frame = pa.table(columns | strata).to_pandas()
    frame.attrs["file"] = rows.file
    return frame
