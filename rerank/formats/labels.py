"""Small tables of text about nodes: node lists, id maps, clusters and link types."""

import os
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rerank.core.ids import Strings, as_strings, encode, first_true, joined, positions
from rerank.core.notices import counted, note
from rerank.formats.tables.delimited import NODE_MARK
from rerank.formats.tables.dialect import PADDING, Shape, column_key, find_column, is_comment
from rerank.formats.tables.opening import ID_NAMES, Table, check_width, open_table, read_rows, table_in
from rerank.formats.tables.rows import Rows, no_rows
from rerank.formats.text.source import is_path, open_source

_NAMES = frozenset(
    (
        *ID_NAMES,
        "graphid",
        "label",
        "cluster",
        "category",
        "source",
        "target",
        "type",
        "from",
        "to",
        "old",
        "new",
    )
)


def label_shape(kind: str, fields: tuple[str, ...]) -> Shape:
    listed = " ".join(fields)
    return Shape(
        kind, f"{len(fields)} ({listed})", range(len(fields), 64), _NAMES, f"Write each line as: {listed}", True
    )


def is_node_header(line: str) -> bool:
    return column_key(line) in ("docid", "docno", "id", "node", "nodeid")


def label_columns(table: Table, fields: tuple[str, ...]) -> list[int]:
    named = [find_column(table.header or [], [column_key(field)]) for field in fields]
    found = [column for column in named if column is not None]
    columns = [] if None in named[:-1] else found
    return [*columns, *(column for column in range(table.width) if column not in columns)][: len(fields)]


def read_labels(data: Any, kind: str, fields: tuple[str, ...]) -> Rows:
    """`len(fields)` columns as text: the first ones, unless a header names the ids."""
    with open_table(data, label_shape(kind, fields), fields) as table:
        check_width(table)
        if table.width < len(fields):
            raise no_rows(table.name, kind)
        return read_rows(table, kind, label_columns(table, fields), {})


def read_nodes(data: Any) -> Strings:
    """One id a line, which may hold spaces. Anything after a tab is ignored."""
    if not is_path(data):
        return as_strings(list(data), "nodes")
    with open_source(data) as source:
        if source.is_parquet:
            table = table_in(source, Shape("node list", "an id", range(1, 64), _NAMES), ())
            return read_rows(table, "node list", [0], {}).texts[0]
        lines = (
            line.removeprefix(NODE_MARK).strip(PADDING).split("\t")[0].strip(PADDING) for _, line in source.lines()
        )
        ids = [line for line in lines if line and not is_comment(line)]
    if ids and is_node_header(ids[0]):
        note(f"{source.name}: {ids.pop(0)!r} is taken as a header.")
    if not ids:
        raise no_rows(os.fspath(data), "node list")
    return as_strings(ids)


def map_ids(ids: Strings, id_map: Any) -> Strings:
    """Rename ids by a table of `graph_id doc_id`. Others keep their name, or get a prefix if it is taken."""
    rows = read_labels(id_map, "id map", ("graph_id", "doc_id"))
    codes, old = encode(rows.texts[0])
    new = rows.texts[1].take(np.unique(codes, return_index=True)[1])
    if (row := first_true(pc.not_equal(new.take(codes), rows.texts[1]))) is not None:
        raise rows.error(row, f"{rows.text(0, row)} is mapped to two ids", "Keep one of the rows")
    found = positions(ids, old)
    if (found < 0).all():
        cause = f"no id of the graph is in the first column, which has {rows.text(0, 0)} against {ids[0].as_py()!r}"
        raise rows.error(0, cause, "Put the graph's id first and the run's id second")
    note(f"{rows.file}: renamed {(found >= 0).sum():,} of {counted(len(ids), 'id')}.")
    prefix, nothing = pa.scalar("unmapped:", pa.large_string()), pa.scalar("", pa.large_string())
    kept = pc.if_else(pc.is_in(ids, value_set=new), pc.binary_join_element_wise(prefix, ids, nothing), ids)
    return joined([new, kept]).take(np.where(found >= 0, found, len(new) + np.arange(len(ids))))
