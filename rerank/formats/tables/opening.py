"""Open anything tabular: text, Parquet, JSON, a data frame or nested dicts."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import pyarrow as pa

from rerank.core.errors import InputError, unknown
from rerank.formats.tables import columnar
from rerank.formats.tables.columnar import ColumnarTable
from rerank.formats.tables.delimited import DelimitedTable
from rerank.formats.tables.dialect import Shape
from rerank.formats.tables.rows import Rows, concatenate
from rerank.formats.text.source import Source, is_path, open_source

Table: TypeAlias = DelimitedTable | ColumnarTable

TOPIC_NAMES = ("queryid", "qid", "topicid", "topic", "topicno", "query")
SWAPPED = "Are the arguments swapped? Judgments come first, then runs"
DOC_NAMES = ("docno", "docid", "corpusid", "documentid", "document", "doc", "pid", "passageid", "did")
ID_NAMES = (*DOC_NAMES, "id", "nodeid", "node", "page", "name", "url")


def table_in(source: Source, shape: Shape, nested_names: Sequence[str], header: bool | None = None) -> Table:
    if source.is_parquet:
        return columnar.parquet_table(source.name, [source.plain_file or pa.py_buffer(source.stream.read())])
    if columnar.looks_like_json(source):
        return columnar.json_table(source, shape.kind, nested_names)
    return DelimitedTable(source, shape, header)


@contextmanager
def open_table(data: Any, shape: Shape, nested_names: Sequence[str]) -> Iterator[Table]:
    """`nested_names` name the columns of nested dicts, which have no names of their own."""
    name = f"the {shape.kind}"
    if is_path(data) and os.path.isdir(data):
        yield columnar.parquet_table(os.fspath(data), columnar.parquet_parts(Path(data)))
    elif is_path(data):
        with open_source(data) as source:
            yield table_in(source, shape, nested_names)
    elif isinstance(data, Mapping):
        yield columnar.nested_table(name, data, nested_names)
    elif isinstance(data, pa.Table):
        yield ColumnarTable(name, data.schema, lambda names: [data])
    elif hasattr(data, "columns"):
        yield columnar.memory_table(name, dict(data.items()))
    elif hasattr(data, "to_frame"):
        yield columnar.memory_table(name, {nested_names[0]: data.index, data.name or nested_names[-1]: data})
    else:
        raise InputError(f"{name} is a {type(data).__name__}", "Give a path, a data frame or a dict")


def check_width(table: Table) -> None:
    if isinstance(table, DelimitedTable) and not table.width:
        raise table.width_error(table.first_line, len(table.all_sampled[0]))


def read_rows(table: Table, kind: str, texts: Sequence[int], numbers: Mapping[int, str]) -> Rows:
    return concatenate(table.batches(texts, numbers), table.name, kind)


def pick_column(table: Table, choice: str) -> int:
    """A column by its name, or by its number counted from 1."""
    if table.header and choice in table.header:
        return table.header.index(choice)
    numbers = [str(number) for number in range(1, table.width + 1)]
    if choice in numbers:
        return int(choice) - 1
    raise unknown("column", choice, table.header or numbers, table.name)
