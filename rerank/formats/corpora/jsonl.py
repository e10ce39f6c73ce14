"""JSON corpora in Pyserini's three layouts: an object a line, one object, or an array of them."""

import codecs
import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice, takewhile
from typing import Any

from rerank.core import limits
from rerank.core.errors import InputError
from rerank.formats.corpora.containers import keyed_records
from rerank.formats.corpora.document import Document, Reading
from rerank.formats.corpora.fields import Number, is_text
from rerank.formats.corpora.records import ID_KEYS, OTHER_TEXT_KEYS, TEXT_KEYS, record_documents
from rerank.formats.text.source import Source, parse_json

_NUMBERS_AS_WRITTEN: dict[str, Any] = {"parse_int": Number, "parse_float": Number}
_BETWEEN_RECORDS = re.compile(r"[\s,\[\]\ufeff]*")


def looks_like_records(preview: str) -> bool:
    return re.match(r'(#[^\n]*\n\s*)*\{\s*"|\[\s*\{\s*"', preview) is not None


def first_keys(preview: str) -> list[str]:
    """The keys of the first record, as far as the preview and its first nested object go."""
    tokens = re.finditer(r'"((?:[^"\\]|\\.)*+)"(\s*:)?|(\})', preview)
    return [token[1] for token in takewhile(lambda token: not token[3], tokens) if token[2]]


def _line_records(source: Source, reading: Reading) -> Iterator[tuple[int, Any]]:
    return records_of_lines(source.lines(limits.RECORD_BYTES), source.name, reading)


def records_of_lines(lines: Iterable[tuple[int, str]], file: str, reading: Reading) -> Iterator[tuple[int, Any]]:
    hooks = _NUMBERS_AS_WRITTEN if reading.floats_as_written else {"parse_int": Number}
    decode = json.JSONDecoder(**hooks).decode  # to make one for each line would take as long as the decoding
    for number, line in lines:
        try:
            record = decode(line)
        except (ValueError, RecursionError):
            if not line.strip() or line.lstrip().startswith("#"):
                continue
            record = parse_json(line, file, number, **hooks)  # raises, with the place
        yield number, record


def _streamed_records(source: Source) -> Iterator[tuple[int, Any]]:
    """Objects that span lines or stand in an array, one at a time."""
    decoder, chunks = json.JSONDecoder(**_NUMBERS_AS_WRITTEN), codecs.iterdecode(source.chunks(), "utf-8")
    text, position, line, open_arrays = "", 0, 1, 0
    while True:
        gap = _BETWEEN_RECORDS.match(text, position)
        assert gap is not None
        position, line = gap.end(), line + gap[0].count("\n")
        open_arrays += gap[0].count("[") - gap[0].count("]")
        try:
            record, end = decoder.raw_decode(text, position)
        except (ValueError, RecursionError):
            text, position = text[position:], 0
            more = next(chunks, None) if len(text) <= limits.RECORD_BYTES else None
            if more is None:
                break
            text += more
            continue
        yield line, record
        line, position = line + text.count("\n", position, end), end
    if len(text) > limits.RECORD_BYTES:
        cause = f"a record is invalid JSON, or over the limit of {limits.RECORD_BYTES >> 20} MiB"
        raise source.error(cause, "Mend or remove it", line)
    if text:
        parse_json(text, source.name, line)  # raises, with the place
    if open_arrays:
        raise source.error("the JSON array is never closed", "The file may be truncated; copy it again", line)


def spans_lines(source: Source) -> bool:
    return re.match(r"\[|\{([^\n]*[^}\s])?[ \t\r]*\n\s*[^{\s]", source.preview) is not None


def json_records(source: Source, reading: Reading | None = None) -> Iterator[tuple[int, Any]]:
    """Each record, after the line that it starts on."""
    try:
        yield from _streamed_records(source) if spans_lines(source) else _line_records(source, reading or Reading())
    except UnicodeDecodeError as error:
        raise source.error("the JSON is not UTF-8", "Save it as UTF-8") from error


def _is_texts_by_id(record: Any, reading: Reading) -> bool:
    """Whether a file's only object is `{id: text}`, and not one record."""
    if not isinstance(record, dict) or len(record) < 2 or reading.options.id_field or reading.options.text_fields:
        return False
    return record.keys().isdisjoint((*ID_KEYS, *TEXT_KEYS, *OTHER_TEXT_KEYS)) and all(map(is_text, record.values()))


def is_bulk(source: Source) -> bool:
    """Whether a file is in Elasticsearch's bulk format, in which a line with an action comes before each document."""
    return re.match(r'\{\s*"(index|create)"\s*:\s*\{[^{}]*\}\s*\}', source.preview) is not None


def _bulk_records(records: Iterator[tuple[int, Any]], file: str) -> Iterator[tuple[int, Any]]:
    for line, action in records:
        about = action.get("index", action.get("create")) if isinstance(action, dict) and len(action) == 1 else None
        _, document = next(records, (line, None))
        if not isinstance(about, dict) or not isinstance(document, dict):
            cure = "Only the actions index and create can be read, each with its document on the next line"
            raise InputError("this is not an action with a document", cure, file, line)
        yield line, {**document, "id": about["_id"]} if "_id" in about else document


def json_documents(source: Source, reading: Reading) -> Iterator[Document]:
    records = json_records(source, reading)
    if is_bulk(source):
        records = _bulk_records(records, source.name)
    first = list(islice(records, 2))
    if len(first) == 1 and _is_texts_by_id(first[0][1], reading):
        first = [(first[0][0], record) for record in keyed_records(first[0][1])]
    for line, record in chain(first, records):
        yield from record_documents(record, reading, source.name, line)
