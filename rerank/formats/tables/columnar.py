"""Tables whose columns have names and types already: Parquet, JSON and data frames."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rerank.core.errors import InputError, shown
from rerank.core.ids import Array, Strings, as_strings, is_text, valid_text
from rerank.formats.tables.lists import TYPED_LIST
from rerank.formats.tables.numbers import NumberColumn, is_number, is_number_type
from rerank.formats.tables.table import Rows, Selection, Table, no_rows
from rerank.formats.text.source import Source, parse_json

BATCH_ROWS = 1 << 20
_SAMPLE_ROWS = 200
_JSON_BYTES = 2 << 30


def _is_list(kind: pa.DataType) -> bool:
    return pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind)


def _is_blank(column: Any) -> Array:
    blank = column.is_null(nan_is_null=True)
    if is_text(column.type):
        blank = pc.or_kleene(blank, pc.equal(column.cast(pa.large_string()), ""))
    return blank.to_numpy(zero_copy_only=False)


class ColumnarTable(Table):
    """`read(names)` yields tables that hold those columns. If it is `on_disk`, that can be done again and again."""

    is_typed = True

    def __init__(self, name: str, schema: pa.Schema, read: Callable[[list[str]], Iterable[Any]], unit: str = "row"):
        self.name, self.schema, self.read, self._unit = name, schema, read, unit
        self.header = list(schema.names)
        self.width = len(self.header)
        self.on_disk = False

    def cells(self, column: int) -> list[str]:
        for batch in self.read([self.header[column]]):
            values = batch.column(self.header[column])[:_SAMPLE_ROWS].to_pylist()
            return ["" if value is None else str(value) for value in values]
        return []

    def is_numeric(self, column: int) -> bool:
        return is_number_type(self.schema.types[column])

    def _ids(self, values: Any, column: int, selection: Selection) -> Strings:
        if column in selection.may_be_lists and _is_list(values.type):
            return self._lists_as_text(values, column)
        if column in selection.allow_blank:
            with suppress(pa.ArrowException):
                return as_strings(values.cast(pa.large_string()).fill_null(""))
        if column in selection.skip_blank and pa.types.is_floating(values.type):
            with suppress(pa.ArrowInvalid):  # pandas holds whole numbers as floats where some are missing
                values = values.cast(pa.int64())
        return as_strings(values, f"values of {self.header[column]!r}", self.name)

    def _lists_as_text(self, lists: Any, column: int) -> Strings:
        mark = pa.scalar(TYPED_LIST, pa.large_string())
        try:
            items = pc.binary_join(lists.cast(pa.large_list(pa.large_string())), mark)
        except pa.ArrowException as error:
            raise InputError(
                f"the lists in {self.header[column]!r} do not hold ids", "Name another column", self.name
            ) from error
        marked = pc.binary_join_element_wise(pa.scalar("", pa.large_string()), items, mark)
        return as_strings(marked, f"lists in {self.header[column]!r}", self.name)

    def batches(self, selection: Selection) -> Iterator[Rows]:
        numbers = {
            column: NumberColumn(what, takes_flags=selection.takes_flags) for column, what in selection.numbers.items()
        }
        done, skipped = 0, []
        for batch in self.read([self.header[column] for column in selection.columns]):
            places = np.arange(done + 1, done + 1 + len(batch))
            done += len(batch)
            for column in selection.skip_blank:
                blank = _is_blank(batch.column(self.header[column]))
                if blank.any():
                    skipped += places[blank].tolist()
                    batch, places = batch.filter(pa.array(~blank)), places[~blank]
            if not len(batch):
                continue
            columns = {column: batch.column(self.header[column]) for column in selection.columns}
            ids = [self._ids(columns[column], column, selection) for column in selection.texts]
            rows = Rows(self.name, places, ids, [], self._unit)
            yield replace(rows, numbers=[parser.parse(columns[column], rows) for column, parser in numbers.items()])
        for parser in numbers.values():
            parser.finish()
        if skipped:
            self.warn_of_blank_rows(len(skipped), f"{self._unit} {min(skipped)}")


def parquet_parts(folder: Path) -> list[Path]:
    """The data files of a partitioned Parquet folder, without Spark's markers and scratch files."""
    return sorted(
        file
        for file in folder.rglob("*.parquet")
        if not any(part.startswith(("_", ".")) for part in file.relative_to(folder).parts)
    )


def parquet_table(name: str, files: Sequence[Any]) -> ColumnarTable:
    import pyarrow.parquet as pq

    def damaged(error: Exception) -> InputError:
        return InputError(f"the Parquet file is truncated or damaged ({error})", "Write or copy it again", name)

    def read(columns: list[str]) -> Iterator[Any]:
        try:
            for file in files:
                with pq.ParquetFile(file, pre_buffer=False, buffer_size=1 << 20) as parquet:
                    yield from parquet.iter_batches(BATCH_ROWS, columns=columns)
        except (OSError, KeyError, pa.ArrowException) as error:
            raise damaged(error) from error

    if not files:
        raise InputError("is a folder without Parquet files", "Name a file", name)
    try:
        table = ColumnarTable(name, pq.read_schema(files[0]), read)
    except (OSError, ValueError, pa.ArrowException) as error:
        raise damaged(error) from error
    table.on_disk = not isinstance(files[0], pa.Buffer)
    return table


def memory_table(name: str, columns: Mapping[str, Any], unit: str = "row") -> ColumnarTable:
    """A frame or a dict of lists. A column that Arrow cannot type is an error only if it is used."""
    typed = {}
    for key, values in columns.items():
        try:
            typed[valid_text(key)] = pa.array(values, from_pandas=True)
        except (pa.ArrowException, OverflowError, UnicodeError):
            plain = [valid_text(value) if isinstance(value, str | int) else None for value in values]
            typed[valid_text(key)] = pa.array(plain, pa.string())
    table = pa.table(typed)
    return ColumnarTable(name, table.schema, lambda names: [table], unit)


def records_table(name: str, records: Sequence[Mapping[str, Any]]) -> ColumnarTable:
    """A column for each field that any record has."""
    keys = dict.fromkeys(chain.from_iterable(records))
    return memory_table(name, {key: [record.get(key) for record in records] for key in keys}, "record")


def nested_table(name: str, data: Mapping[Any, Any], names: Sequence[str]) -> ColumnarTable:
    """`{topic: {document: value}}` for three `names`, or `{id: value}` for two."""
    if len(names) == 2:
        return memory_table(name, {names[0]: list(data), names[1]: list(data.values())}, "entry")
    for topic, inner in data.items():
        if not isinstance(inner, Mapping):
            raise InputError(f"{shown(topic)} does not hold an object", "Write {topic: {document: value}}", name)
    columns = (
        [topic for topic, inner in data.items() for _ in inner],
        [key for inner in data.values() for key in inner],
        [value for inner in data.values() for value in inner.values()],
    )
    return memory_table(name, dict(zip(names, columns, strict=True)), "entry")


def looks_like_json(source: Source) -> bool:
    return re.match(r'\{\s*["}]|\[\s*[{\]]', source.preview) is not None


def is_json_lines(text: str) -> bool:
    return re.match(r"\s*\{[^\n]*\}[ \t]*\n\s*\{", text) is not None


def json_table(
    source: Source, kind: str, nested_names: Sequence[str], unwrap: Callable[[Any, str], Table | None] | None = None
) -> Table:
    """Nested objects, a list of records, or one record a line. Numbers keep their spelling, for ids.

    `unwrap` makes the table where the JSON has a layout of some tool's own.
    """

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        result: dict[str, Any] = {}
        for key, value in pairs:
            if key in result:
                raise source.error(f"duplicate key {shown(key)} in one JSON object", "Keep one of them")
            result[key] = value
        return result

    def parse(text: str, line: int = 1) -> Any:
        hooks = dict.fromkeys(("parse_int", "parse_float", "parse_constant"), str)
        return parse_json(text, source.name, line, object_pairs_hook=without_repeats, **hooks)

    text = source.text(_JSON_BYTES)
    if is_json_lines(text):
        data = [parse(line, number) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    else:
        data = parse(text)
    if not data:
        raise no_rows(source.name, kind)
    if unwrap and (unwrapped := unwrap(data, source.name)):
        return unwrapped
    if isinstance(data, dict):
        flat = not any(isinstance(value, dict) for value in data.values())
        numeric = all(isinstance(value, str) and is_number(value) for value in data.values())
        if not flat or (len(nested_names) == 2 and numeric):
            return nested_table(source.name, data, nested_names)
        data = [data]
    if not all(isinstance(record, dict) for record in data):
        raise source.error("the JSON list holds something other than objects", "Write one object for each row")
    table = memory_table(source.name, {key: [record.get(key) for record in data] for key in data[0]}, "record")
    table.leaves_data_out = any(record.keys() - data[0].keys() for record in data)
    return table
