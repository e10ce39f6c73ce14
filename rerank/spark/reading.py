"""Tables as DataFrames. The local reader works out the layout from a few lines, so both engines agree on it."""

import io
import os
import re
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import pyarrow as pa
from pyspark.sql import functions as sql
from pyspark.sql.types import DoubleType, FloatType, NumericType

from rerank.core.errors import InputError, shown
from rerank.formats.graphs import edgelist
from rerank.formats.graphs.reading import detect_format
from rerank.formats.labels import is_node_header
from rerank.formats.tables.columnar import ColumnarTable
from rerank.formats.tables.delimited import NODE_MARK, DelimitedTable
from rerank.formats.tables.dialect import COMMENT, WHITESPACE, Shape
from rerank.formats.tables.opening import Table, check_width
from rerank.formats.text.source import is_path, source_of
from rerank.spark.session import Files

_SAMPLE_LINES = 300
_PADDING = "[ \\t\\u00a0\\ufeff]+"

# Given a table's layout: its columns of ids, and its column of numbers if it has one.
ColumnChoice = Callable[[Table], tuple[Sequence[int], int | None]]


def _trimmed(column: Any) -> Any:
    return sql.regexp_replace(column, f"^{_PADDING}|{_PADDING}$", "")


class SparkTable:
    """`rows` has the text columns id0, id1, ... and, if chosen, the number `value`; `declared` has `#node` ids."""

    def __init__(self, spark: Any, data: Any, shape: Shape, choose: ColumnChoice, header: bool | None = None) -> None:
        self.name = os.fspath(data) if is_path(data) else f"the {shape.kind}"
        self.declared = None
        if is_path(data):
            self._location = Files(spark).absolute(self.name)
            head = None if self.name == "-" else Files(spark).head(self._location, 4)
            if head is None:
                raise InputError("Spark finds no file here", "Check the path; Spark cannot read a pipe", self.name)
            data = spark.read.parquet(self._location) if head == b"PAR1" else None
        elif not hasattr(data, "sparkSession"):
            raise InputError(f"{self.name} is not a path or a Spark DataFrame", "Give one of those to the Spark engine")
        cells, table = self._text(spark, shape, header) if data is None else self._typed(data)
        ids, number = choose(table)
        if data is not None and any(isinstance(data.schema[i].dataType, DoubleType | FloatType) for i in ids):
            raise InputError("the ids are floating-point numbers", "Store ids as strings or integers", self.name)
        if edgelist.is_clickstream(table) and number != 2 and list(ids) == [0, 1]:
            cells = cells.where(sql.col("c2") == "link")
        columns = [sql.col(f"c{index}").cast("string").alias(f"id{place}") for place, index in enumerate(ids)]
        self.has_value = number is not None
        columns += [sql.col(f"c{number}").try_cast("double").alias("value")] if self.has_value else []
        rows = cells.select(*columns, "line", "whole")
        self._check(rows, len(ids), shape)
        self.rows = rows.drop("line", "whole")

    def _typed(self, frame: Any) -> tuple[Any, Table]:
        kinds = [pa.float64() if isinstance(field.dataType, NumericType) else pa.string() for field in frame.schema]
        table = ColumnarTable(self.name, pa.schema(list(zip(frame.columns, kinds, strict=True))), lambda names: [])
        cells = frame.toDF(*(f"c{index}" for index in range(table.width)))
        line = sql.concat_ws(" ", *(sql.col(name).cast("string") for name in cells.columns))
        return cells.withColumns({"line": line, "whole": sql.lit(True)}), table

    def _text(self, spark: Any, shape: Shape, header: bool | None) -> tuple[Any, Table]:
        raw = spark.read.text(self._location).select(sql.regexp_replace("value", "^\ufeff", "").alias("line"))
        line, bare = sql.col("line"), _trimmed("line")
        sample = [row.line for row in raw.where(~line.startswith("# ")).limit(_SAMPLE_LINES).collect()]
        source = source_of(io.BytesIO("\n".join([*sample, ""]).encode()), self.name)
        if format := detect_format(source):
            raise source.error(f"the Spark engine reads tables, and this is {format}", "Convert it with `rerank graph`")
        table = DelimitedTable(source, shape, header)
        check_width(table)
        separator, width = table.dialect.separator, table.width
        if table.dialect.quoted:
            schema = ", ".join(f"c{index} string" for index in range(width + 1))
            parsed = sql.from_csv(line, schema, {"sep": separator, "escape": '"', "ignoreLeadingWhiteSpace": "true"})
            fields = [parsed[f"c{index}"] for index in range(width + 1)]
        else:
            parts = sql.split(bare, "[ \\t]+" if separator == WHITESPACE else re.escape(separator))
            fields = [sql.get(parts, index) for index in range(width + 1)]
        is_data = ~bare.rlike(f"^(?:{COMMENT.pattern})")
        if table.header:  # as for the local reader, ids may then start like comments
            is_data |= bare.rlike("^[#%][^ #%]") & fields[width - 1].isNotNull() & ~line.startswith(NODE_MARK)
        is_data &= bare.rlike("[^,;]") & ~line.isin(sample[: table.first_line - 1])
        self.declared = raw.where(line.startswith(NODE_MARK)).select(
            _trimmed(sql.substring(line, len(NODE_MARK) + 1, 1 << 20)).alias("id0")
        )
        whole = (
            fields[width - 1].isNotNull() & (sql.coalesce(fields[width], sql.lit("")) == "") & ~line.contains("\ufffd")
        )
        cells = (_trimmed(field).alias(f"c{index}") for index, field in enumerate(fields[:width]))
        return raw.where(is_data).select(*cells, line, whole.alias("whole")), table

    def _check(self, rows: Any, ids: int, shape: Shape) -> None:
        sound = [sql.col("whole"), *(sql.col(f"id{place}") != "" for place in range(ids))]
        sound += [sql.col("value").between(0, 1e300)] if self.has_value else []
        bad = rows.where(~sql.coalesce(reduce(lambda one, other: one & other, sound), sql.lit(False)))
        for row in bad.select("line").limit(1).collect():
            cause = f"the row {shown(row.line)} is malformed, is not UTF-8, or has a negative, NaN or missing number"
            raise InputError(cause, shape.cure, self.name)


def read_node_list(spark: Any, data: Any) -> Any:
    """One column, id0."""
    if is_path(data):
        location = Files(spark).absolute(os.fspath(data))
        data = spark.read.parquet(location) if Files(spark).head(location, 4) == b"PAR1" else location
    if not is_path(data):
        return data.select(data[0].cast("string").alias("id0")).dropna()
    lines = spark.read.text(data).select(sql.regexp_replace("value", f"^{NODE_MARK}", "").alias("line"))
    ids = lines.select(_trimmed(sql.split(_trimmed("line"), "\t")[0]).alias("id0"))
    ids = ids.where((sql.col("id0") != "") & ~sql.col("id0").rlike(f"^(?:{COMMENT.pattern})"))
    headers = [row.id0 for row in ids.limit(1).collect() if is_node_header(row.id0)]
    return ids.where(~sql.col("id0").isin(headers))
