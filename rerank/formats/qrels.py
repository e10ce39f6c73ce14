"""Relevance judgments: TREC, BEIR, named columns, JSON, Parquet and ir_datasets."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from rerank.core import limits
from rerank.core.errors import InputError
from rerank.core.ids import encode, first_true
from rerank.core.notices import counted, warn
from rerank.formats import irds
from rerank.formats.tables.delimited import DelimitedTable
from rerank.formats.tables.dialect import Shape, find_column
from rerank.formats.tables.opening import DOC_NAMES, SWAPPED, TOPIC_NAMES, Table, check_width, open_table, read_rows

if TYPE_CHECKING:
    import pandas as pd

_GRADE_NAMES = ("relevance", "rel", "label", "grade", "judgment", "judgement", "score")
_SHAPE = Shape(
    "qrels file",
    "4 (topic 0 document grade) or 3 (topic document grade)",
    range(3, 64),
    frozenset((*TOPIC_NAMES, *DOC_NAMES, *_GRADE_NAMES, "iteration", "iter")),
    "Write each line as: topic 0 document grade",
)


def _choose_columns(table: Table) -> tuple[int, int, int]:
    check_width(table)
    if table.header and find_column(table.header, ["rank"]) is None:
        topic, doc, grade = (find_column(table.header, names) for names in (TOPIC_NAMES, DOC_NAMES, _GRADE_NAMES))
        if topic is not None and doc is not None and grade is not None:
            return topic, doc, grade
    if not isinstance(table, DelimitedTable):
        cure = f"Judgments need query_id, doc_id and relevance. {SWAPPED}"
        raise InputError(f"the columns are {', '.join(table.header)}", cure, table.name)
    if table.width > 4:
        cause = f"{table.width} fields, as in a run, but a qrels file has 4"
        raise InputError(cause, SWAPPED, table.name, table.first_line)
    if table.width == 3:
        values = [row[2] for row in table.sample[:6]]
        if values in (list("012345"), list("123456")):
            raise InputError("the third field counts up like a run's ranks", SWAPPED, table.name, table.first_line)
        return 0, 1, 2
    if len(table.sample) > 1 and all(row[2] == "0" and not row[3].strip("0.") for row in table.sample):
        cure = "Convert them with `rerank dataset`, or write: topic 0 document grade"
        raise InputError("these are SMART judgments (topic document 0 0)", cure, table.name, table.first_line)
    return 0, 2, 3


def read_qrels(data: Any) -> "pd.DataFrame":
    """Read and check judgments into the columns query_id, doc_id and relevance.

    `data` is a path, an ir_datasets id, a frame or `{topic: {document: grade}}`.
    """
    origin = getattr(data, "attrs", {}).get("file")
    if irds.is_dataset_id(data):
        origin, data = data, irds.qrels(data)
    with open_table(data, _SHAPE, ("query_id", "doc_id", "relevance")) as table:
        table.name = origin or table.name
        topic, doc, grade = _choose_columns(table)
        rows = read_rows(table, _SHAPE.kind, [topic, doc], {grade: "grade"})
    grades = rows.numbers[0]
    if (row := first_true((grades != np.floor(grades)) | (np.abs(grades) > limits.GRADE))) is not None:
        cause = f"the grade {grades[row]:g} is not a whole number within ±{limits.GRADE:,}"
        raise rows.error(row, cause, "Map the grades to small integers, or swap the arguments if this is a run")
    pairs = encode(rows.texts[0])[0].astype(np.int64) << 32 | encode(rows.texts[1])[0]
    _, firsts, pair_of_row = np.unique(pairs, return_index=True, return_inverse=True)
    earlier = firsts[pair_of_row]
    if (row := first_true(grades != grades[earlier])) is not None:
        cause = (
            f"conflicting grades for document {rows.text(1, row)} in topic {rows.text(0, row)}: "
            f"{grades[row]:g} here and {grades[earlier[row]]:g} on {rows.place(earlier[row])}"
        )
        raise rows.error(row, cause, "Keep one of them")
    if repeated := len(rows) - len(firsts):
        warn(f"{rows.file}: {counted(repeated, 'duplicate judgment')} with the same grade, each counted once.")
    columns = {"query_id": rows.texts[0], "doc_id": rows.texts[1], "relevance": grades.astype(np.int64)}
    frame = pa.table(columns).take(np.sort(firsts)).to_pandas()
    frame.attrs["file"] = rows.file
    return frame
