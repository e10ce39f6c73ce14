"""Relevance judgments: TREC, BEIR, named columns, JSON, Parquet, ir_datasets, and test sets in one file."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc

from rerank.core import limits
from rerank.core.errors import InputError
from rerank.core.ids import Array, Strings, as_strings, first_true
from rerank.core.matching import codes_of, first_repeat
from rerank.core.notices import counted, note, warn
from rerank.formats import irds
from rerank.formats.pair_files import PairReader, has_names
from rerank.formats.pairs import (
    JUDGMENTS,
    QUERY,
    SAMPLE,
    chosen_columns,
    ids_are_the_topics,
    look_like_ids,
    pair_columns,
    question_numbers,
)
from rerank.formats.questions import Documents, QuestionSet, is_a_test_set
from rerank.formats.run_columns import four_field_run
from rerank.formats.tables.columnar import nested_table
from rerank.formats.tables.layout import DOCUMENT, SWAPPED, TOPIC, Columns, Layout, Role
from rerank.formats.tables.names import column_key, counts_up
from rerank.formats.tables.opening import read_rows
from rerank.formats.tables.roles import chosen_names, columns_named, find_columns
from rerank.formats.tables.table import Rows, Selection, Table, no_rows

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


def _table_of(documents: Documents | None, questions: QuestionSet, name: str) -> Table:
    return nested_table(name, questions.judgments(documents), ("query_id", "doc_id", "relevance"))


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
    other_names=(*JUDGMENTS.sure, *QUERY.names),
)


class JudgmentRows(NamedTuple):
    """Checked rows of a topic, a document, for sampled judgments a stratum, and a grade.

    aliases: where the topics were given as text, the other name that a run may have for each: its text, or its number.
    """

    rows: Rows
    aliases: Mapping[str, str]


def _columns(table: Table, chosen: Sequence[str]) -> Columns:
    table.check_width()
    if chosen:
        return chosen_columns(table, chosen, JUDGMENTS)
    if not has_names(table):
        columns = find_columns(table, _LAYOUT)
        return {"value": columns.pop("relevance"), **columns}
    keys = [column_key(name) for name in table.header]
    if "rank" in keys and set(JUDGMENTS.sure).isdisjoint(keys):
        raise table.error(f"the columns are {', '.join(table.header)}, as in a run", SWAPPED)
    columns = pair_columns(table, JUDGMENTS)
    if columns.keys().isdisjoint(("value", "query")):
        cause = f"the columns are {', '.join(table.header)}, but the qrels file needs relevance"
        raise InputError(cause, f"{JUDGMENTS.cure}. {SWAPPED}", table.name)
    for role in _LAYOUT.roles[3:]:
        if named := columns_named(table.header, role, table.data_columns):
            columns[role.name] = named[0]
    return columns


def _topics(cells: dict[str, Strings], keeps_words: bool, file: str) -> tuple[Strings, Mapping[str, str]]:
    """Each row's topic, and the topics' aliases. A query without an id gets a number, as it does when read as a topic.

    With `keeps_words`, queries of one word each are their own ids.
    """
    if "query_id" in cells:
        return cells["query_id"], {}
    texts = cells["query"]
    sample = texts[:SAMPLE].to_pylist()
    if look_like_ids(sample):
        return texts, {}
    if "id" in cells and ids_are_the_topics(cells["id"][:SAMPLE].to_pylist(), sample, "id", file):
        return cells["id"], dict(zip(cells["id"].to_pylist(), texts.to_pylist(), strict=True))
    words = pc.unique(texts).to_pylist()
    if keeps_words and all(len(query.split()) == 1 for query in words):
        return texts, {query: str(number) for number, query in enumerate(words, 1)}
    numbers = question_numbers(texts.to_pylist(), file)
    return as_strings(numbers), dict(zip(numbers, texts.to_pylist(), strict=True))


def _read(table: Table, chosen: Sequence[str]) -> tuple[JudgmentRows, bool]:
    """The rows, and whether the judgments are sampled. The third text is then the stratum; else any subtopic."""
    columns = _columns(table, chosen)
    if "query_id" in columns:
        columns.pop("query", None)
    value = columns.pop("value", None)
    may_be_blank = ["iteration"] if "query_id" in columns else ["iteration", "doc_id"]
    blank = [columns[name] for name in may_be_blank if name in columns]
    numbers = {} if value is None else {value: "grade"}
    rows = read_rows(table, _LAYOUT, Selection(list(columns.values()), numbers, allow_blank=blank, takes_flags=True))
    cells = dict(zip(columns, rows.texts, strict=True))
    keeps_words = bool(chosen) or (value is not None and column_key(table.label(value)) in _GRADE.names)
    topics, aliases = _topics(cells, keeps_words, rows.file)
    third = [cells[name] for name in ("stratum", "iteration") if name in cells][:1]
    rows = replace(rows, texts=[topics, cells["doc_id"], *third], numbers=rows.numbers or [np.ones(len(rows))])
    if "doc_id" in may_be_blank:
        rows = _with_a_document(rows)
    return JudgmentRows(rows, aliases), "stratum" in columns


def _with_a_document(rows: Rows) -> Rows:
    has_one = pc.not_equal(rows.texts[1], "").to_numpy(zero_copy_only=False)
    if not has_one.any():
        raise no_rows(rows.file, _LAYOUT.kind)
    if not has_one.all():
        left_out = counted(int(np.count_nonzero(~has_one)), "row")
        note(f"{rows.file}: {left_out} without a document, left out of the judgments.")
    return rows.filter(has_one)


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


def load_qrels(data: Any, columns: Any = None, documents: Documents | None = None) -> JudgmentRows:
    """Read and check judgments. `columns` is --qrels-columns, and a test set without ids needs the `documents`."""
    attributes = getattr(data, "attrs", {})
    origin = attributes.get("file")
    if irds.is_dataset_id(data):
        origin, data = data, irds.qrels(data)
    chosen = chosen_names(columns, JUDGMENTS.option, JUDGMENTS.meaning)
    reader = PairReader(_LAYOUT, partial(_table_of, documents), is_a_test_set, chosen)
    with reader.open(data) as table:
        table.name = origin or table.name
        (rows, aliases), is_sampled = _read(table, reader.chosen)
    grades = rows.numbers[0]
    row = first_true((grades != np.floor(grades)) | (np.abs(grades) > limits.GRADE))
    if row is not None:
        cause = f"the grade {grades[row]:g} is not a whole number within ±{limits.GRADE:,}"
        raise rows.error(row, cause, "Map the grades to small integers, or swap the arguments if this is a run")
    firsts = _first_judgments(rows)
    if not is_sampled:
        rows = replace(rows, texts=rows.texts[:2])
    if len(firsts) < len(rows):
        rows = rows.filter(np.isin(np.arange(len(rows)), firsts))
    return JudgmentRows(rows, aliases or attributes.get("aliases", {}))
