"""Small tables of text about nodes: node lists, id maps, clusters and link types."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rerank.core.ids import Strings, as_strings, first_true, joined
from rerank.core.matching import encode, positions
from rerank.core.notices import counted, note
from rerank.formats.tables.delimited import NODE_MARK, content_lines
from rerank.formats.tables.dialect import PADDING, Dialect, is_comment
from rerank.formats.tables.headers import Line, find_structure
from rerank.formats.tables.layout import DOCUMENT, NODE, SOURCE, TARGET, TOPIC, Layout, Role
from rerank.formats.tables.names import column_key
from rerank.formats.tables.opening import open_table, read_rows, table_in
from rerank.formats.tables.roles import columns_named, find_columns
from rerank.formats.tables.table import Rows, Selection, Table, no_rows
from rerank.formats.text.foreign import refuse_foreign
from rerank.formats.text.source import Source, is_path, open_source


def _layout(kind: str, *roles: Role) -> Layout:
    listed = " ".join(role.name for role in roles)
    return Layout(
        kind,
        roles,
        expected=f"{len(roles)} ({listed})",
        cure=f"Write each line as: {listed}",
        option=f"Name the columns {listed} in a header",
        fewest_fields=max(len(roles), 2),
        other_names=(*NODE.names, "label", "cluster", "category", "source", "target", "type", "from", "to", "new"),
        ids_may_look_like_comments=True,
    )


_LINES_TO_COMPARE = 10_000
_LABEL_WORDS = ("label", "cluster", "category", "class", "community", "group", "membership")
NODE_LIST = _layout("node list", NODE)
LABELS = _layout("label file", NODE, Role("label", _LABEL_WORDS, _LABEL_WORDS, is_id=False))
LINK_TYPES = _layout("link type file", SOURCE, TARGET, Role("type", ("type", "label"), ("type",), is_id=False))
FOLDS = _layout("fold file", replace(TOPIC, name="topic"), Role("fold", ("fold", "split"), ("fold",), is_id=False))
GROUPS = _layout("group file", FOLDS.roles[0], Role("group", ("group", "cluster"), ("group",), is_id=False))
# Both columns hold ids of documents, so only the graph's side is told by its name.
_ID_MAP = _layout("id map", Role("graph_id", ("graphid", "old", "oldid"), ("graph",)), Role("doc_id"))
_NAMED_ID_MAP = _layout("id map", _ID_MAP.roles[0], DOCUMENT)


def select_labels(table: Table, layout: Layout) -> Selection:
    """A column of text for each of the layout's roles."""
    if layout is _ID_MAP and columns_named(table.header, layout.roles[0], range(len(table.header))):
        layout = _NAMED_ID_MAP
    columns = find_columns(table, layout)
    return Selection([columns[role.name] for role in layout.roles])


def read_labels(data: Any, layout: Layout) -> Rows:
    with open_table(data, layout) as table:
        return read_rows(table, layout, select_labels(table, layout))


def is_node_header(line: str) -> bool:
    return column_key(line) in ("docid", "docno", "id", "node", "nodeid")


def is_node_table(lines: list[Line]) -> bool:
    """Whether a node list has columns under a header. Otherwise each line is one id, spaces, commas and all."""
    if not lines:
        return False
    structure = find_structure(lines, NODE_LIST)
    fits = 2 * (len(structure.sample) + 1) > len(lines)
    return bool(structure.header and structure.sample) and fits and not any("header" in g for g in structure.guesses)


def listed_nodes(source: Source) -> list[str]:
    """One id a line. Anything after a tab is ignored."""
    lines = (line.removeprefix(NODE_MARK).strip(PADDING) for _, line in source.lines())
    ids = [line.split("\t")[0].strip(PADDING) for line in lines if line and not is_comment(line)]
    if ids and is_node_header(ids[0]):  # a table of one column, whose writer may have quoted an id
        note(f"{source.name}: {ids[0]!r} is taken as a header.")
        ids = [Dialect("\t", True).cells(each)[0] for each in ids[1:]]
    if not ids:
        raise no_rows(source.name, NODE_LIST.kind)
    return ids


def _as_the_graph_spells_them(lines: list[str], linked: Strings, file: str) -> list[str]:
    """Without a header, only the graph's own ids tell `a,A` from `Paris, Texas`."""

    def matches(ids: list[str]) -> int:
        return int((positions(as_strings(ids), linked) >= 0).sum())

    if not any(re.search('[,;" ]', line) for line in lines):
        return lines
    head = lines[:_LINES_TO_COMPARE]
    dialects = [Dialect(separator, True) for separator in ",; "]
    best = max(dialects, key=lambda dialect: matches([dialect.cells(line)[0] for line in head]))
    if matches([best.cells(line)[0] for line in head]) <= matches(head):
        return lines
    note(f"{file}: taking the first field of each line as the id.")
    return [best.cells(line)[0] for line in lines]


def read_nodes(data: Any, linked: Strings = None) -> Strings:
    """A list of ids, or a table with a column of them. `linked` are the ids that the graph has already."""
    if hasattr(data, "columns"):
        return read_labels(data, NODE_LIST).texts[0]
    if not is_path(data):
        return as_strings(list(data), "nodes")
    with open_source(data) as source:
        refuse_foreign(source)
        if source.is_parquet or is_node_table(content_lines(source.first_lines())):
            table = table_in(source, NODE_LIST)
            return read_rows(table, NODE_LIST, select_labels(table, NODE_LIST)).texts[0]
        ids = listed_nodes(source)
    return as_strings(ids if linked is None else _as_the_graph_spells_them(ids, linked, source.name))


def map_ids(ids: Strings, id_map: Any) -> Strings:
    """Rename ids by a table of `graph_id doc_id`. Others keep their name, or get a prefix if it is taken."""
    rows = read_labels(id_map, _ID_MAP)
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
