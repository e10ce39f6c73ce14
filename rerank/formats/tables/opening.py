"""Open anything tabular: text, Parquet, JSON, a data frame or nested dicts."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from rerank.core.errors import InputError
from rerank.formats.tables import columnar
from rerank.formats.tables.delimited import DelimitedTable
from rerank.formats.tables.layout import Layout
from rerank.formats.tables.prose import ProseHeader
from rerank.formats.tables.table import NoRowsError, Rows, Selection, Table, concatenate, no_rows
from rerank.formats.text.foreign import refuse_foreign
from rerank.formats.text.source import Source, is_path, open_source


def _nested_names(layout: Layout) -> list[str]:
    """Nested dicts have no column names of their own: their levels are the first roles."""
    return [role.name for role in layout.roles[:3]]


def table_in(
    source: Source, layout: Layout, header: bool | None = None, known: tuple[int, ProseHeader] | None = None
) -> Table:
    if source.is_parquet:
        return columnar.parquet_table(source.name, [source.plain_file or pa.py_buffer(source.stream.read())])
    refuse_foreign(source)
    if columnar.looks_like_json(source):
        return columnar.json_table(source, layout.kind, _nested_names(layout), layout.unwrap)
    return DelimitedTable(source, layout, header, known)


def _rows_table(rows: list[Any], layout: Layout) -> Table:
    """Named tuples, such as ir-measures', or plain ones in the order of the layout's roles."""
    name = f"the {layout.kind}"
    if not rows:
        raise NoRowsError(f"{name} has no rows", "An iterator can be read only once; make a list of it")
    if any(not isinstance(row, tuple | list | np.ndarray) or len(row) != len(rows[0]) for row in rows):
        raise InputError(f"the rows of {name} are not tuples of one length", "Give a path, a data frame or a dict")
    names = getattr(rows[0], "_fields", None) or _nested_names(layout)[: len(rows[0])]
    if len(names) != len(rows[0]):
        raise InputError(f"the rows of {name} have {len(rows[0])} fields", f"Give rows of {', '.join(names)}")
    return columnar.memory_table(name, dict(zip(names, map(list, zip(*rows, strict=True)), strict=True)))


def _table_of(data: Any, layout: Layout) -> Table:
    name, names = f"the {layout.kind}", _nested_names(layout)
    if hasattr(data, "columns") and not len(data.columns):
        raise no_rows(name, layout.kind)
    if layout.unwrap and (unwrapped := layout.unwrap(data, name)):
        return unwrapped
    if isinstance(data, Mapping):
        return columnar.nested_table(name, data, names)
    if isinstance(data, pa.Table):
        return columnar.ColumnarTable(name, data.schema, lambda names: [data])
    if hasattr(data, "columns"):
        return columnar.memory_table(name, dict(data.items()))
    if hasattr(data, "to_frame"):
        return columnar.memory_table(name, {names[0]: data.index, data.name or names[-1]: data})
    if hasattr(data, "to_dict"):  # ranx
        return columnar.nested_table(name, data.to_dict(), names)
    if isinstance(data, Iterable) and not isinstance(data, bytes):
        return _rows_table(list(data), layout)
    raise InputError(f"{name} is a {type(data).__name__}", "Give a path, a data frame or a dict")


@contextmanager
def open_table(data: Any, layout: Layout) -> Iterator[Table]:
    if not is_path(data):
        yield _table_of(data, layout)
    elif os.path.isdir(data):
        yield columnar.parquet_table(os.fspath(data), columnar.parquet_parts(Path(data)))
    else:
        with open_source(data) as source:
            yield table_in(source, layout)


def read_rows(table: Table, layout: Layout, selection: Selection) -> Rows:
    return concatenate(table.batches(selection), table.name, layout.kind)
