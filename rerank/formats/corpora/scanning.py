"""Pick a few documents out of a very large corpus.

Arrow reads the few fields that decide, on all cores, and only the lines that pass are made into documents. That works
for JSON Lines and for MS MARCO's TSV. Any other format is read in the usual way, and sieved afterwards.
"""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress, islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from rerank.core import limits
from rerank.core.ids import Array, Strings, as_strings, valid_text
from rerank.core.notices import Advance, progress
from rerank.core.threads import ordered_map, thread_count
from rerank.formats.corpora.document import Document, Reading
from rerank.formats.corpora.fields import as_object
from rerank.formats.corpora.jsonl import is_bulk, json_documents, records_of_lines, spans_lines
from rerank.formats.corpora.reading import document_files, documents_of, member_reader
from rerank.formats.corpora.records import record_documents
from rerank.formats.corpora.tabular import documents_of_lines, headerless_fields
from rerank.formats.text.source import Source, is_path, numbered_lines, open_source

FieldPath = tuple[str, ...]
Test = Callable[[Strings], Array]
_AT_ONCE = 10_000  # documents


def paths_to(value: str, record: Mapping[str, Any]) -> Iterator[FieldPath]:
    """Where a record holds a value, also inside its metadata."""
    for key, own in record.items():
        if isinstance(own, str | int) and str(own) == value:
            yield (key,)
        elif inner := as_object(own):
            yield from ((key, *path) for path in paths_to(value, inner))


def _value_at(record: Any, path: FieldPath) -> Any:
    for key in path:
        record = (as_object(record) or {}).get(key)
    return record


@dataclass(frozen=True)
class Sieve:
    """A document passes if its id does, or any of the fields. A test marks the values that pass."""

    of_ids: Test
    of_fields: Sequence[tuple[FieldPath, Test]] = ()

    def marks(self, ids: Strings, column: Callable[[FieldPath], Strings]) -> Array:
        return np.logical_or.reduce([self.of_ids(ids), *(test(column(path)) for path, test in self.of_fields)])

    def passing(self, documents: Sequence[Document]) -> list[Document]:
        def column(path: FieldPath) -> Strings:
            return as_strings([valid_text(str(_value_at(each.record, path) or "")) for each in documents])

        ids = as_strings([valid_text(each.id) for each in documents])
        return list(compress(documents, self.marks(ids, column))) if documents else []


def _schema(paths: Iterable[FieldPath], example: Mapping[str, Any]) -> list[Any]:
    """A field that is no text in the example is a whole number. If that is wrong, Arrow refuses the block."""
    inner: dict[str, list[FieldPath]] = {}
    for path in paths:
        inner.setdefault(path[0], []).extend([path[1:]] if path[1:] else [])
    fields = []
    for name, rest in inner.items():
        own = example.get(name)
        if rest:
            fields.append((name, pa.struct(_schema(rest, own if isinstance(own, Mapping) else {}))))
        else:
            fields.append((name, pa.large_string() if own is None or type(own) is str else pa.int64()))
    return fields


def _json_marks(block: bytes, example: Document, sieve: Sieve) -> Array | None:
    """For each record of a block, whether it passes. None if Arrow cannot tell."""
    id_paths = [path for path in paths_to(example.id, example.record) if len(path) == 1]
    if not id_paths:
        return None
    schema = pa.schema(_schema([*id_paths, *(path for path, _ in sieve.of_fields)], example.record))
    try:
        table = pyarrow.json.read_json(
            pa.py_buffer(block),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(block) + 1),
            pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore"),
        )
    except pa.ArrowException:
        return None

    def column(path: FieldPath) -> Strings:
        values = table[path[0]].combine_chunks()
        return (pc.struct_field(values, list(path[1:])) if path[1:] else values).cast(pa.large_string()).fill_null("")

    if any(table[name].null_count for (name,) in id_paths):
        return None
    # Several fields of the example may hold its id, so each of them is tried.
    others = [sieve.of_ids(column(path)) for path in id_paths[1:]]
    return np.logical_or.reduce([sieve.marks(column(id_paths[0]), column), *others])


def _tsv_marks(lines: Strings, fields: Sequence[str], sieve: Sieve) -> Array | None:
    cells = pc.split_pattern(lines, "\t", max_splits=len(fields) - 1)
    if pc.min(pc.list_value_length(cells)).as_py() < len(fields):
        return None
    ids = pc.utf8_trim(pc.list_element(cells, 0), ' "\n')
    return sieve.marks(ids, lambda path: pc.list_element(cells, fields.index(path[0])) if path[0] in fields else ids)


class _LineFile:
    """An open file with a record on each line. `fields` are those of a TSV file, and None for JSON."""

    def __init__(self, source: Source, reading: Reading, sieve: Sieve) -> None:
        self._name = source.name
        self._fields = None if source.preview.startswith("{") else headerless_fields(source, reading.options)
        self._reading = reading
        self._sieve = sieve

    def _documents(self, lines: Iterable[tuple[int, str]]) -> list[Document]:
        if self._fields:
            return list(documents_of_lines(lines, self._fields, self._name, self._reading))
        records = records_of_lines(lines, self._name, self._reading)
        return [each for line, record in records for each in record_documents(record, self._reading, self._name, line)]

    def passing(self, numbered_block: tuple[int, bytes]) -> tuple[int, list[Document]]:
        """A block's number of lines, and its documents that pass."""
        first, block = numbered_block
        starts = np.append(0, np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n")) + 1)
        count = len(starts) - 1

        def line(place: int) -> tuple[int, str]:
            return first + place, block[starts[place] : starts[place + 1] - 1].decode()

        if self._fields:
            lines = pa.LargeStringArray.from_buffers(count, pa.py_buffer(starts), pa.py_buffer(block))
            marks = _tsv_marks(lines, self._fields, self._sieve)
        else:
            examples = self._documents([line(0)])
            marks = _json_marks(block, examples[0], self._sieve) if examples else None
        if marks is None or len(marks) != count:
            return count, self._sieve.passing(self._documents(numbered_lines(first, block)))
        return count, self._documents(map(line, marks.nonzero()[0].tolist()))


def _has_line_records(file: Path, reading: Reading) -> bool | None:
    """None for a file that holds no documents."""
    with open_source(file) as source:
        if not source.is_parquet and member_reader(source, file.name, reading.options) is json_documents:
            return source.preview.startswith("{") and not spans_lines(source) and not is_bulk(source)
        if member_reader(source, file.name, reading.options) is None:
            return None
        return headerless_fields(source, reading.options) is not None


def _line_files(corpus: Any, reading: Reading) -> list[Path]:
    """A corpus's files, if they all have a record on each line."""
    if not is_path(corpus) or not os.path.exists(corpus):
        return []
    if os.path.isdir(corpus):
        kinds = {Path(corpus, file): _has_line_records(Path(corpus, file), reading) for file in document_files(corpus)}
        return [] if False in kinds.values() else [file for file in kinds if kinds[file]]
    with open_source(corpus) as source:
        is_tsv = not source.preview.startswith(("{", "[", "<")) and headerless_fields(source, reading.options)
    return [Path(corpus)] if is_tsv or _has_line_records(Path(corpus), reading) else []


def _of_file(file: Path, reading: Reading, sieve: Sieve, advance: Advance, each: Callable = map) -> Iterator[Document]:
    with open_source(file) as source:
        for count, documents in each(_LineFile(source, reading, sieve).passing, source.blocks(limits.RECORD_BYTES)):
            advance(count)
            yield from documents


def _of_corpus(corpus: Any, reading: Reading, sieve: Sieve, advance: Advance) -> Iterator[Document]:
    documents = documents_of(corpus, reading)
    while batch := list(islice(documents, _AT_ONCE)):
        advance(len(batch))
        yield from sieve.passing(batch)


def scan(corpora: Sequence[Any], reading: Reading, sieve: Sieve, description: str) -> Iterator[Document]:
    """The documents that pass, in the corpus's order. Shards get a thread each, which also unpacks them."""
    by_corpus = [_line_files(corpus, reading) for corpus in corpora]
    files = [file for own in by_corpus for file in own]
    with progress(description) as advance:
        of_file = partial(_of_file, reading=reading, sieve=sieve, advance=advance)
        if not all(by_corpus):
            for corpus in corpora:
                yield from _of_corpus(corpus, reading, sieve, advance)
        elif len(files) >= 2 * thread_count():
            for documents in ordered_map(lambda file: list(of_file(file)), files):
                yield from documents
        else:
            for file in files:
                yield from of_file(file, each=ordered_map)
