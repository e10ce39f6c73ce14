"""Tables as DataFrames. The local reader works out the layout from a few lines, so both engines agree on it."""

import io
import os
import re
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import pyarrow as pa
from pyspark.sql import functions as sql
from pyspark.sql.types import DoubleType, FloatType, NumericType

from rerank.core.errors import InputError, shown
from rerank.formats.graphs.reading import detect_format
from rerank.formats.labels import NODE_LIST, is_node_header, is_node_table, select_labels
from rerank.formats.tables.columnar import ColumnarTable
from rerank.formats.tables.delimited import NODE_MARK, DelimitedTable, content_lines
from rerank.formats.tables.dialect import COMMENT, WHITESPACE
from rerank.formats.tables.layout import Layout
from rerank.formats.tables.table import Selection, Table
from rerank.formats.text.source import is_path, source_of
from rerank.graph.spark.session import Files

_SAMPLE_LINES = 300
_PADDING = "[ \\t\\u00a0\\ufeff]+"

ColumnChoice = Callable[[Table], Selection]


def _trimmed(column: Any) -> Any:
    return sql.regexp_replace(column, f"^{_PADDING}|{_PADDING}$", "")


def _lines_of(spark: Any, location: str) -> Any:
    return spark.read.text(location).select(sql.regexp_replace("value", "^\ufeff", "").alias("line"))


def _first_lines(lines: Any) -> list[str]:
    """Of the comments, only those are kept that may say what the graph is."""
    telling = ~sql.col("line").startswith("# ") | sql.col("line").rlike("(?i)^# undirected")
    return [row.line for row in lines.where(telling).limit(_SAMPLE_LINES).collect()]


def _fields(table: DelimitedTable) -> list[Any]:
    """The column `line` split as the local reader splits it, with one field more than the table has."""
    dialect = table.structure.dialect
    separator = "[ \\t]+" if dialect.separator == WHITESPACE else re.escape(dialect.separator)
    line = _trimmed("line") if dialect.separator == WHITESPACE else sql.col("line")
    if not dialect.quoted:
        parts = sql.split(line, separator)
    else:
        spaces = "" if dialect.separator == WHITESPACE else " *"
        quoted_field = rf'{spaces}"(?:""|\\"(?!{separator}|$)|[^"])*+"{spaces}'
        pattern = rf"(?:^|{separator})({quoted_field}|(?:(?!{separator}).)*+)"
        # A space in front keeps an empty first field from swallowing the separator after it.
        padded = line if dialect.separator == WHITESPACE else sql.concat(sql.lit(" "), line)
        parts = sql.regexp_extract_all(padded, sql.lit(pattern), 1)
    fields = [_trimmed(sql.get(parts, index)) for index in range(table.width + 1)]
    if dialect.bare_na:
        fields = [sql.when(field == "NA", "").otherwise(field) for field in fields]
    if not dialect.quoted and not table.header:
        return fields
    in_quotes = '^".*"$' if dialect.quoted else '^"[^"]*(""[^"]*)+"$'
    inner = (sql.regexp_replace(sql.regexp_replace(field, '^"|"$', ""), r'""|\\"', '"') for field in fields)
    return [sql.when(field.rlike(in_quotes), text).otherwise(field) for field, text in zip(fields, inner, strict=True)]


class SparkTable:
    """`rows` has the text columns id0, id1, ... and, if chosen, the number `value`; `declared` has `#node` ids."""

    def __init__(self, spark: Any, data: Any, layout: Layout, choose: ColumnChoice, header: bool | None = None) -> None:
        self.name = os.fspath(data) if is_path(data) else f"the {layout.kind}"
        self.declared = None
        if is_path(data):
            self._location = Files(spark).pattern(self.name)
            head = None if self.name == "-" else Files(spark).head(self.name, 4)
            if head is None:
                raise InputError("Spark finds no file here", "Check the path; Spark cannot read a pipe", self.name)
            data = spark.read.parquet(self._location) if head == b"PAR1" else None
        elif not hasattr(data, "sparkSession"):
            raise InputError(f"{self.name} is not a path or a Spark DataFrame", "Give one of those to the Spark engine")
        cells, self.table = self._text(spark, layout, header) if data is None else self._typed(data)
        selection = choose(self.table)
        if data is not None and any(
            isinstance(data.schema[i].dataType, DoubleType | FloatType) for i in selection.texts
        ):
            raise InputError("the ids are floating-point numbers", "Store ids as strings or integers", self.name)
        texts = {column: sql.coalesce(sql.col(f"c{column}").cast("string"), sql.lit("")) for column in selection.texts}
        columns = [text.alias(f"id{place}") for place, text in enumerate(texts.values())]
        columns += [sql.col(f"c{column}").try_cast("double").alias("value") for column in selection.numbers]
        self.has_value = bool(selection.numbers)
        rows = self._without_blanks(cells.select(*columns, "line", "whole"), selection)
        self._check(rows, selection, layout)
        self.rows = rows.drop("line", "whole")

    def _without_blanks(self, rows: Any, selection: Selection) -> Any:
        is_blank = sql.lit(False)
        for column in selection.skip_blank:
            is_blank |= sql.col(f"id{selection.texts.index(column)}") == ""
        is_blank &= sql.col("whole")
        if not selection.skip_blank:
            return rows
        count, example = rows.where(is_blank).agg(sql.count("*"), sql.min("line")).first()
        if count:
            self.table.warn_of_blank_rows(count, shown(example))
        return rows.where(~is_blank)

    def _typed(self, frame: Any) -> tuple[Any, Table]:
        kinds = [pa.float64() if isinstance(field.dataType, NumericType) else pa.string() for field in frame.schema]

        def first_rows(names: list[str]) -> list[pa.Table]:
            rows = frame.limit(_SAMPLE_LINES).collect()
            return [pa.table({name: [row[name] for row in rows] for name in names})]

        table = ColumnarTable(self.name, pa.schema(list(zip(frame.columns, kinds, strict=True))), first_rows)
        cells = frame.toDF(*(f"c{index}" for index in range(table.width)))
        line = sql.concat_ws(" ", *(sql.col(name).cast("string") for name in cells.columns))
        return cells.withColumns({"line": line, "whole": sql.lit(True)}), table

    def _text(self, spark: Any, layout: Layout, header: bool | None) -> tuple[Any, Table]:
        raw = _lines_of(spark, self._location)
        line, bare = sql.col("line"), _trimmed("line")
        sample = _first_lines(raw)
        source = source_of(io.BytesIO("\n".join([*sample, ""]).encode()), self.name)
        format = detect_format(source)
        if format:
            raise source.error(f"the Spark engine reads tables, and this is {format}", "Convert it with `rerank graph`")
        table = DelimitedTable(source, layout, header)
        table.check_width()
        fields, width = _fields(table), table.width
        is_data = ~bare.rlike(f"^(?:{COMMENT.pattern})")
        if table.header:  # as for the local reader, ids may then start like comments
            is_data |= bare.rlike("^[#%][^ #%]") & fields[width - 1].isNotNull() & ~line.startswith(NODE_MARK)
        is_data &= bare.rlike("[^,;]") & ~line.isin(sample[: table.structure.skip_through])
        declared = _trimmed(sql.substring(line, len(NODE_MARK) + 1, 1 << 20))
        self.declared = raw.where(line.startswith(NODE_MARK)).select(declared.alias("id0"))
        nothing_extra = sql.coalesce(fields[width], sql.lit("")) == ""
        whole = fields[width - 1].isNotNull() & nothing_extra & ~line.contains("\ufffd")
        cells = (_trimmed(field).alias(f"c{index}") for index, field in enumerate(fields[:width]))
        return raw.where(is_data).select(*cells, line, whole.alias("whole")), table

    def _check(self, rows: Any, selection: Selection, layout: Layout) -> None:
        filled = [place for place, column in enumerate(selection.texts) if column not in selection.allow_blank]
        sound = [sql.col("whole"), *(sql.col(f"id{place}") != "" for place in filled)]
        sound += [sql.col("value").between(0, 1e300)] if self.has_value else []
        bad = rows.where(~sql.coalesce(reduce(lambda one, other: one & other, sound), sql.lit(False)))
        for row in bad.select("line").limit(1).collect():
            cause = f"the row {shown(row.line)} is malformed, is not UTF-8, or has a negative, NaN or missing number"
            raise InputError(cause, layout.cure, self.name)


def read_node_list(spark: Any, data: Any) -> Any:
    """One column, id0."""
    location = Files(spark).pattern(os.fspath(data)) if is_path(data) else None
    is_text = location is not None and Files(spark).head(os.fspath(data), 4) != b"PAR1"
    if not is_text or is_node_table(content_lines(enumerate(_first_lines(_lines_of(spark, str(location))), 1))):
        return SparkTable(spark, data, NODE_LIST, partial(select_labels, layout=NODE_LIST)).rows
    lines = _lines_of(spark, str(location)).select(sql.regexp_replace("line", f"^{NODE_MARK}", "").alias("line"))
    ids = lines.select(_trimmed(sql.split(_trimmed("line"), "\t")[0]).alias("id0"))
    ids = ids.where((sql.col("id0") != "") & ~sql.col("id0").rlike(f"^(?:{COMMENT.pattern})"))
    headers = [row.id0 for row in ids.limit(1).collect() if is_node_header(row.id0)]
    return ids.where(~sql.col("id0").isin(headers))
