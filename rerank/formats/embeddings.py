"""Embeddings: a .npy array with a list of ids, or Parquet or JSON Lines with a field of vectors."""

import io
import re
from collections.abc import Iterable, Sequence
from tokenize import TokenError
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rerank.core import limits
from rerank.core.errors import InputError, shown
from rerank.core.ids import Array, Strings, as_strings, first_true, joined
from rerank.core.matching import codes_of, first_repeat
from rerank.formats.corpora.document import CorpusOptions
from rerank.formats.corpora.records import ID_KEYS, record_id
from rerank.formats.labels import read_nodes
from rerank.formats.tables.columnar import ColumnarTable, parquet_table
from rerank.formats.tables.rows import no_rows
from rerank.formats.text.source import Source, parse_json

VECTOR_KEYS = ("vector", "embedding", "embeddings", "emb", "doc_vec", "vec")
_NUMPY = b"\x93NUMPY"


def _parquet(source: Source) -> ColumnarTable:
    return parquet_table(source.name, [source.plain_file or pa.py_buffer(source.stream.read())])


def _vector_column(table: ColumnarTable) -> str | None:
    def holds_floats(kind: pa.DataType) -> bool:
        return hasattr(kind, "value_type") and pa.types.is_floating(kind.value_type)

    lists = [column.name for column in table.schema if holds_floats(column.type)]
    return next((name for name in (*VECTOR_KEYS, *lists) if name in lists), None)


def holds_embeddings(source: Source) -> bool:
    if source.is_parquet:
        return bool(source.plain_file) and _vector_column(_parquet(source)) is not None
    has_vector = re.search(rf'"({"|".join(VECTOR_KEYS)})"\s*:\s*\[\s*-?\d', source.preview)
    return source.head.startswith(_NUMPY) or (source.preview.startswith("{") and has_vector is not None)


def _of_numpy(source: Source) -> Any:
    try:
        if source.plain_file:
            return np.load(source.plain_file, mmap_mode="r", allow_pickle=False)
        return np.load(io.BytesIO(source.stream.read()), allow_pickle=False)
    except (ValueError, EOFError, OSError, SyntaxError, TokenError) as error:
        raise source.error(f"the array is truncated, or not of numbers ({error})", "Save it again") from error


def _of_parquet(source: Source, options: CorpusOptions, field: str | None) -> tuple[Strings, Any]:
    table = _parquet(source)
    field = field or _vector_column(table)
    key = next((key for key in ([options.id_field] if options.id_field else ID_KEYS) if key in table.header), None)
    if key is None or field not in table.header:
        raise source.error(f"the columns are {', '.join(table.header)}", "Give --id-field and --vector-field")
    ids, parts = [], []
    for batch in table.read([key, field]):
        vectors = batch.column(field)
        is_list = hasattr(vectors.type, "value_type")
        if not is_list or vectors.null_count or len(pc.list_value_length(vectors).unique()) != 1:
            raise source.error(f"the vectors in {field} are missing, or differ in length", "Mend them")
        ids.append(as_strings(batch.column(key), "ids", source.name))
        parts.append(vectors.flatten().to_numpy(zero_copy_only=False).reshape(len(vectors), -1))
    if not parts:
        raise no_rows(source.name, "file of embeddings")
    return joined(ids), _stacked(parts, source.name)


def _of_json_lines(source: Source, options: CorpusOptions, field: str | None) -> tuple[Strings, Any]:
    ids: list[str] = []
    rows: list[Array] = []
    for number, line in source.lines(limits.RECORD_BYTES):
        if not line.strip():
            continue
        record = parse_json(line, source.name, number)
        keys = [key for key in ([field] if field else VECTOR_KEYS) if isinstance(record, dict) and key in record]
        try:
            row = np.array(record[keys[0]], np.float32)
        except (IndexError, ValueError, TypeError, OverflowError):
            raise source.error("the record has no list of numbers", "Name it with --vector-field", number) from None
        if row.ndim != 1 or (rows and row.shape != rows[0].shape):
            raise source.error("the vector's length differs from the first one's", "Mend it", number)
        ids.append(record_id(record, options, source.name, number))
        rows.append(row)
    return as_strings(ids), np.array(rows)


def _stacked(parts: Sequence[Any], name: str) -> Array:
    """A new float32 array."""
    if any(part.ndim != 2 or part.dtype.kind not in "fiu" or part.shape[1] != parts[0].shape[1] for part in parts):
        raise InputError("the embeddings are not rows of numbers, all of one length", "Give one row for each id", name)
    with np.errstate(over="ignore"):
        return np.concatenate(parts, dtype=np.float32)


def read_embeddings(
    sources: Iterable[Source | Array], ids: Any, options: CorpusOptions, field: str | None
) -> tuple[Strings, Array]:
    """The ids, and a row of float32 for each. `ids` lists those of bare arrays, in order."""
    name, own_ids, parts = "the embeddings", [], []
    for source in sources:
        if isinstance(source, np.ndarray):
            parts.append(source)
            continue
        name = source.name
        if source.head.startswith(_NUMPY):
            parts.append(_of_numpy(source))
            continue
        listed, vectors = (_of_parquet if source.is_parquet else _of_json_lines)(source, options, field)
        own_ids.append(listed)
        parts.append(vectors)
    if ids is None and len(own_ids) < len(parts):
        raise InputError("an array holds no ids", "Give --ids FILE, with one id for each row", name)
    names, vectors = joined(own_ids) if ids is None else read_nodes(ids), _stacked(parts, name)
    if len(names) != len(vectors):
        raise InputError(f"there are {len(vectors):,} vectors and {len(names):,} ids", "Give one id for each row", name)
    repeat, broken = first_repeat(codes_of(names)), first_true(~np.isfinite(vectors).all(axis=1))
    if repeat:
        raise InputError(f"duplicate id {shown(names[repeat[0]].as_py())}", "Keep one vector for each id", name)
    if broken is not None:
        raise InputError(f"the vector of {shown(names[broken].as_py())} holds NaN or infinity", "Mend it", name)
    return names, vectors
