"""Corpora as tables: MS MARCO's TSV files, CSV or TSV with a header, and Parquet."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import islice, zip_longest
from typing import Any

import pyarrow as pa

from rerank.core import limits
from rerank.formats.corpora.catalogues import id_among
from rerank.formats.corpora.document import CorpusOptions, Document, Reading
from rerank.formats.corpora.places import PLACE_KEYS
from rerank.formats.corpora.records import ID_KEYS, TEXT_KEYS, record_documents
from rerank.formats.tables.columnar import parquet_table
from rerank.formats.tables.delimited import content_lines
from rerank.formats.tables.lists import listed_in_cell
from rerank.formats.tables.names import column_key
from rerank.formats.tables.prose import ProseHeader, find_prose_table, prose_records
from rerank.formats.text.source import Source

_TEXT_KEYS = (*TEXT_KEYS, "page_content", "content", "chunk_text")
_STANDARD_NAMES = (*ID_KEYS, *_TEXT_KEYS, "url", *PLACE_KEYS)
_A_NAME = re.compile(r"[^\W\d]+([ -][^\W\d]+){0,2}")
_MS_MARCO = {2: ("id", "text"), 4: ("id", "url", "title", "body")}


def _standard_name(name: str) -> str:
    """`Doc ID` and `Title` as the keys that records have."""
    return next((key for key in _STANDARD_NAMES if column_key(key) == column_key(name)), name)


def _is_over_data(cells: list[str], lines: list[tuple[int, str]]) -> bool:
    """Whether a first line of TSV has only names, while the rows below have numbered ids or running text."""
    rows = [line.split("\t") for _, line in lines]
    if len(rows) < 2 or cells != [cell.strip() for cell in rows[0]] or not all(map(_A_NAME.fullmatch, cells)):
        return False
    if any(" " in cell for cell in cells):
        return False
    columns = list(zip(*rows[1:], strict=False))
    has_numbered_ids = any(all(re.fullmatch(r"\S*\d\S*", cell) for cell in column) for column in columns)
    return has_numbered_ids or (len(rows) > 3 and any(all(len(cell.split()) > 2 for cell in own) for own in columns))


def _header(source: Source, options: CorpusOptions) -> tuple[int, ProseHeader] | None:
    """The header, and the line that it is on."""

    lines = content_lines(source.first_lines())

    def is_header(cells: list[str]) -> bool:
        names = list(map(_standard_name, cells))
        has_text = not set(_TEXT_KEYS).isdisjoint(names)
        if options.id_field in cells or not set(ID_KEYS).isdisjoint(names if has_text else names[:3]):
            return True
        return (all(map(_A_NAME.fullmatch, cells)) and id_among(tuple(cells)) is not None) or _is_over_data(
            cells, lines
        )

    return find_prose_table(lines, is_header)


def _ms_marco_fields(source: Source) -> tuple[str, ...] | None:
    rows = [line.split("\t") for _, line in content_lines(source.first_lines())]
    if not rows or not all(len(row) > 1 and len(row[0].split()) == 1 for row in rows):
        return None
    if len(rows[0]) == 4 and re.match(r"\w+://", rows[0][1]):
        return _MS_MARCO[4]
    return _MS_MARCO[2]


def has_corpus_header(source: Source, options: CorpusOptions) -> bool:
    """Whether a table's header names both an id and a text."""
    found = _header(source, options)
    return found is not None and any(_standard_name(name) in _TEXT_KEYS for name in found[1].names)


def looks_like_table(source: Source, options: CorpusOptions) -> bool:
    return source.is_parquet or bool(_header(source, options) or _ms_marco_fields(source))


def parquet_records(source: Source) -> Iterator[tuple[int | None, dict[str, Any]]]:
    table = parquet_table(source.name, [source.plain_file or pa.py_buffer(source.stream.read())])
    for batch in table.read([table.header[column] for column in table.data_columns]):
        for start in range(0, len(batch), 1000):
            yield from ((None, record) for record in batch[start : start + 1000].to_pylist())


def _text_records(source: Source, options: CorpusOptions) -> Iterator[tuple[int | None, dict[str, Any]]]:
    found, fields = _header(source, options), _ms_marco_fields(source)
    lines = source.lines(limits.RECORD_BYTES)
    if found:
        header_line, header = found
        yield from prose_records(islice(lines, header_line, None), header, source.name)
        return
    assert fields is not None
    yield from _headerless_records(lines, fields)


def _headerless_records(
    lines: Iterable[tuple[int, str]], fields: Sequence[str]
) -> Iterator[tuple[int, dict[str, Any]]]:
    for number, line in lines:
        if line.strip() and not line.startswith("# "):
            cells = line.split("\t", len(fields) - 1)
            cells[0] = cells[0].strip()
            if re.fullmatch(r'"[^"]+"', cells[0]):  # as R writes it; no id of MS MARCO has quotes
                cells = [cell.strip().removeprefix('"').removesuffix('"') for cell in cells]
            yield number, dict(zip_longest(fields, cells, fillvalue=""))


def headerless_fields(source: Source, options: CorpusOptions) -> tuple[str, ...] | None:
    """The fields of a TSV file like MS MARCO's, in which each line is a document."""
    return None if source.is_parquet or _header(source, options) else _ms_marco_fields(source)


def documents_of_lines(
    lines: Iterable[tuple[int, str]], fields: Sequence[str], file: str, reading: Reading
) -> Iterator[Document]:
    for line, record in _headerless_records(lines, fields):
        yield from record_documents(record, reading, file, line)


def table_documents(source: Source, reading: Reading) -> Iterator[Document]:
    chosen = {reading.options.id_field, reading.link_field, *reading.options.chosen_texts()}
    spelled = cache(lambda name: name if name in chosen else _standard_name(name))
    for line, record in parquet_records(source) if source.is_parquet else _text_records(source, reading.options):
        fields = {spelled(name): value for name, value in record.items()}
        if not source.is_parquet and "links" in fields:
            fields["links"] = listed_in_cell(fields["links"])
        yield from record_documents(fields, reading, source.name, line)
