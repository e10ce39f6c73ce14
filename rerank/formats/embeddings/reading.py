"""What `--similar` compares: embeddings if the sources have any, and otherwise their text."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rerank.core.errors import InputError, shown
from rerank.core.ids import Array, Strings, as_strings, first_true, joined
from rerank.core.matching import codes_of, first_repeat
from rerank.core.notices import note, unused, warn
from rerank.formats import irds
from rerank.formats.corpora.checking import checked
from rerank.formats.corpora.document import CorpusOptions, Document, Reading
from rerank.formats.corpora.fields import field_of
from rerank.formats.corpora.reading import corpus_name, documents_of, visible_files
from rerank.formats.corpora.records import ID_KEYS, check_has_text
from rerank.formats.embeddings.arrays import as_coordinates, is_array_file, read_array
from rerank.formats.embeddings.fields import VECTOR_KEYS, as_vector, is_cut_short, number_lists, vector_fields
from rerank.formats.embeddings.options import VectorOptions
from rerank.formats.embeddings.row_ids import read_row_ids
from rerank.formats.output.rows import is_parquet_name
from rerank.formats.tables.columnar import ColumnarTable, parquet_parts, parquet_table
from rerank.formats.tables.table import no_rows
from rerank.formats.text.source import Source, is_path, open_source

_RECORDS_LOOKED_AT = 50


@dataclass(frozen=True, eq=False)
class Embeddings:
    """A row of float32 for each id. `origin` says where they were found."""

    ids: Strings
    vectors: Array
    origin: str


def _stacked(parts: Sequence[Array], name: str) -> Array:
    """A new float32 array."""
    if any(part.ndim != 2 or part.dtype.kind not in "fiub" or part.shape[1] != parts[0].shape[1] for part in parts):
        raise InputError("the embeddings are not rows of numbers, all of one length", "Give one row for each id", name)
    with np.errstate(over="ignore"):
        return np.concatenate(parts, dtype=np.float32)


def _embeddings(ids: Strings, parts: Sequence[Array], options: VectorOptions, name: str, origin: str) -> Embeddings:
    vectors = _stacked(parts, name)
    if len(ids) != len(vectors):
        raise InputError(f"there are {len(vectors):,} vectors and {len(ids):,} ids", "Give one id for each row", name)
    if repeat := first_repeat(codes_of(ids)):
        raise InputError(f"duplicate id {shown(ids[repeat[0]].as_py())}", "Keep one vector for each id", name)
    if (broken := first_true(~np.isfinite(vectors).all(axis=1))) is not None:
        raise InputError(f"the vector of {shown(ids[broken].as_py())} holds NaN or infinity", "Mend it", name)
    return Embeddings(ids, as_coordinates(vectors, options.packed_bits, name), origin)


def _of_arrays(sources: Sequence[Any], ids: Any, options: VectorOptions, fields: CorpusOptions) -> Embeddings:
    name = sources[0].name if isinstance(sources[0], Source) else "the array"
    for option, value in (("--vector-field", options.vector_field), ("--text-fields", fields.text_fields)):
        if value:
            raise InputError(f"{option} is given, but an array has no fields", "Leave it out", name)
    if ids is None:
        raise InputError(
            "an array holds no ids", "Give --ids FILE: a list with one id for each row, or the corpus", name
        )
    if not all(map(_is_array, sources)):
        raise InputError("an array cannot be joined with other kinds of source", "For a corpus's ids, give --ids", name)
    parts = [read_array(source) if isinstance(source, Source) else source for source in sources]
    return _embeddings(read_row_ids(ids, fields), parts, options, name, name)


def _is_array(source: Any) -> bool:
    return isinstance(source, np.ndarray) or (isinstance(source, Source) and is_array_file(source))


def _is_faiss_folder(source: Any) -> bool:
    """Whether this is a folder such as Pyserini's encoder writes with --to-faiss."""
    return is_path(source) and Path(source, "index").is_file() and Path(source, "docid").is_file()


def _of_faiss_folders(folders: Sequence[Any], options: VectorOptions, fields: CorpusOptions) -> Embeddings:
    with ExitStack() as stack:
        indexes = [stack.enter_context(open_source(Path(folder, "index"))) for folder in folders]
        for index in indexes:
            if not is_array_file(index):
                raise index.error("only a flat Faiss index is read", "Save its vectors as .npy, and give --ids")
        ids = options.ids
        if ids is None:
            ids = joined(read_row_ids(Path(folder, "docid"), fields) for folder in folders).to_pylist()
        return _of_arrays(indexes, ids, options, fields)


def _parquet_files(sources: Sequence[Any]) -> list[Any]:
    """The files, if all the sources are Parquet files on disk or folders of them."""
    files: list[Any] = []
    for source in sources:
        if isinstance(source, Source) and source.is_parquet and source.plain_file:
            files.append(source.plain_file)
        elif is_path(source) and os.path.isdir(source) and (shards := parquet_parts(Path(source))):
            files += shards
        elif is_path(source) and files and is_parquet_name(source):
            files.append(source)
        else:
            return []
    return files


def _chosen_field(records: Sequence[Any], options: VectorOptions, fields: CorpusOptions, name: str) -> str | None:
    """The field to use, if any. Those that are passed over are pointed out."""
    likely = vector_fields(records)
    chosen = options.vector_field
    if chosen is None and likely and not fields.text_fields:
        chosen = likely[0]
    for other in dict.fromkeys([*likely, *number_lists(records)]):
        if other != chosen:
            say = warn if other in likely and not (options.vector_field or fields.text_fields) else note
            say(f"{name}: the vectors in the field {shown(other)} are left unused; --vector-field chooses them.")
    return chosen


def _is_number_list(kind: pa.DataType) -> bool:
    inner = getattr(kind, "value_type", None)
    return inner is not None and (pa.types.is_floating(inner) or pa.types.is_integer(inner))


def _of_parquet(table: ColumnarTable, field: str, options: VectorOptions, fields: CorpusOptions) -> Embeddings:
    """Column by column, which is many times as fast as by records."""
    key = next((key for key in ([fields.id_field] if fields.id_field else ID_KEYS) if key in table.header), None)
    if key is None and options.ids is None:
        raise InputError(f"the columns are {', '.join(table.header)}", "Give --id-field, or --ids", table.name)
    own_ids, parts = [], []
    for batch in table.read([field, *filter(None, [key])]):
        vectors = batch.column(field)
        if vectors.null_count or len(pc.list_value_length(vectors).unique()) != 1:
            raise InputError(f"the vectors in {field} are missing, or differ in length", "Mend them", table.name)
        parts.append(vectors.flatten().to_numpy(zero_copy_only=False).reshape(len(vectors), -1))
        if key:
            own_ids.append(as_strings(batch.column(key), "ids", table.name))
    if not parts:
        raise no_rows(table.name, "file of embeddings")
    ids = joined(own_ids) if options.ids is None else read_row_ids(options.ids, fields)
    return _embeddings(ids, parts, options, table.name, f"the field {shown(field)} of {table.name}")


def _parquet_embeddings(sources: Sequence[Any], options: VectorOptions, fields: CorpusOptions) -> Embeddings | None:
    files = _parquet_files(sources)
    if not files or fields.text_fields:
        return None
    table = parquet_table(corpus_name(sources[0]), files)
    lists = [column.name for column in table.schema if _is_number_list(column.type)]
    first_batch = next(iter(table.read(lists)), None) if lists else None
    records = [] if first_batch is None else first_batch[:_RECORDS_LOOKED_AT].to_pylist()
    field = options.vector_field or next(iter(vector_fields(records)), None)
    if field is None or field not in lists:
        return None
    _chosen_field(records, options, fields, table.name)
    return _of_parquet(table, field, options, fields)


def _vector_of(document: Document, field: str, name: str) -> Array:
    value = field_of(document.record, field)
    vector = as_vector(value)
    if is_cut_short(value):
        cause = f"the vector in {shown(field)} was printed with dots in place of most of its numbers"
        raise InputError(cause, "Save the vectors as lists, or as .npy or Parquet", name, document.line)
    if vector is None:
        cause = f"the record {shown(document.id)} has no list of numbers in {shown(field)}"
        raise InputError(
            cause, "Name the field with --vector-field, or the text with --text-fields", name, document.line
        )
    return vector


def _of_records(
    parts: Iterable[tuple[str, Iterable[Document]]], field: str, options: VectorOptions, fields: CorpusOptions
) -> Embeddings:
    own_ids, names = [], []
    rows: list[Array] = []
    for name, documents in parts:
        names.append(name)
        for document in documents:
            rows.append(_vector_of(document, field, name))
            own_ids.append(document.id)
            if rows[-1].shape != rows[0].shape:
                raise InputError("the vector's length differs from the first one's", "Mend it", name, document.line)
    if not rows:
        raise no_rows(names[0], "file of embeddings")
    ids = as_strings(own_ids) if options.ids is None else read_row_ids(options.ids, fields)
    return _embeddings(ids, [np.array(rows)], options, names[0], f"the field {shown(field)} of {names[0]}")


def _with_later_vectors_mentioned(documents: Iterator[Document], reading: Reading, name: str) -> Iterator[Document]:
    seen_at_first = set(reading.fields_seen)
    yield from documents
    for field in VECTOR_KEYS:
        if field in reading.fields_seen - seen_at_first:
            warn(f"{name}: only later records have the field {shown(field)}, so its vectors are left unused.")


def _mention_array_files(sources: Sequence[Any]) -> None:
    for folder in (source for source in sources if is_path(source) and os.path.isdir(source)):
        for file in visible_files(folder):
            if file.suffix in (".npy", ".npz"):
                note(f"The vectors in {Path(folder, file)} are left unused; give that file, with --ids, to use them.")


def _of_corpora(
    sources: Sequence[Any], options: VectorOptions, fields: CorpusOptions
) -> Embeddings | Iterator[Document]:
    """The first records decide between vectors and text."""
    reading = Reading(options=fields, may_lack_text=True)
    name = corpus_name(sources[0])
    documents = documents_of(sources[0], reading)
    head = list(islice(documents, _RECORDS_LOOKED_AT))
    parts = [
        (name, chain(head, documents)),
        *((corpus_name(each), documents_of(each, reading)) for each in sources[1:]),
    ]
    field = _chosen_field([document.record for document in head], options, fields, name)
    if field:
        reading.need_text = reading.floats_as_written = False
        return _of_records(parts, field, options, fields)
    if options.ids is not None:
        raise InputError("--ids names the rows of an array, and this is a corpus", "Leave it out", name)
    if options.packed_bits is not None:
        unused(["packed_bits"], "on text")
    for document in head:
        if document.record:
            check_has_text(document.record, fields, name, document.line)
    reading.may_lack_text = False
    _mention_array_files(sources)
    return _with_later_vectors_mentioned(checked(parts, reading), reading, name)


def vectors_or_texts(
    given: Sequence[Any], options: VectorOptions, fields: CorpusOptions, stack: ExitStack
) -> Embeddings | Iterator[Document]:
    """The sources' embeddings, or else their documents, which can be read while `stack` is open."""
    if options.vector_field and fields.text_fields:
        raise InputError("--vector-field asks for embeddings, and --text-fields for text", "Give one of them")
    if all(map(_is_faiss_folder, given)):
        return _of_faiss_folders(given, options, fields)
    sources = list(given)
    if _is_file(sources[0]):  # a corpus's other files are opened one at a time, since there may be thousands
        sources[0] = stack.enter_context(open_source(sources[0]))
    if _is_array(sources[0]):
        opened = [stack.enter_context(open_source(each)) if _is_file(each) else each for each in sources]
        return _of_arrays(opened, options.ids, options, fields)
    return _parquet_embeddings(sources, options, fields) or _of_corpora(sources, options, fields)


def _is_file(source: Any) -> bool:
    return is_path(source) and not os.path.isdir(source) and not irds.is_dataset_id(source)
