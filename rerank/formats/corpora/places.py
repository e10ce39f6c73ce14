"""What a record says of its place: the document that it was cut from, and its position there."""

import math
import posixpath
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from rerank.formats.corpora.fields import HOLDER_KEYS, field_of, name_in, single

# In order: the usual names; LlamaIndex's; Haystack's; other usual ones; LightRAG's.
_PARENT_KEYS = (
    "parent", "parent_id", "parent_doc_id", "ref_doc_id", "relationships.1.node_id", "relationships.SOURCE.node_id",
    "source_id", "doc_id", "docid", "document_id", "full_doc_id",
)  # fmt: skip
_FRAMEWORKS_OWN = frozenset(_PARENT_KEYS[3:7])  # they name what was split, which may be one page or section of a file
_SECTION_KEYS = ("relationships.4.node_id", "relationships.PARENT.node_id", "source_id")
_FILE_KEYS = ("source", "file_path", "file_name", "filename")
_FOLDER_KEYS = ("file_directory", "directory", "folder")
_ROW_KEYS = ("row", "row_number", "row_index", "row_id")
_COUNTER_KEYS = (
    "position", "chunk_index", "chunk_idx", "chunk_number", "chunk_order_index", "chunk_id", "chunk",
    "split_id", "seq_num",
)  # fmt: skip
_OFFSET_KEYS = ("start_index", "start_char_idx", "split_idx_start", "start_char", "offset")
_PAGE_KEYS = ("page", "page_number", "page_label")
PLACE_KEYS = (*_PARENT_KEYS, *_FILE_KEYS, *_FOLDER_KEYS, *_COUNTER_KEYS, *_OFFSET_KEYS, *_PAGE_KEYS)
KEYS_OF_A_PARENT = frozenset([*HOLDER_KEYS, "relationships", *_PARENT_KEYS, *_FILE_KEYS])

# `doc#3`, MS MARCO's `doc#3_1042`, `doc::3` and `doc_chunk_3`. In `MED-557` the number is no position.
_CHUNK_ID = re.compile(r"(.+?)(?:#|::|[-_#:.]+(?:chunk|segment|passage)[-_]?)(\d{1,15})(?:_\d+)?", re.IGNORECASE)
_PAGE_ID = re.compile(r"(.+?)[-_#:.]+page[-_=]?(\d{1,9})", re.IGNORECASE)
_LOOKS_LIKE_A_FILE = re.compile(r"[/\\]|\.[A-Za-z]\w{1,4}$")
_TABLE_FILE = re.compile(r"\.(csv|tsv|xlsx?|ods|parquet|jsonl?|ndjson)$", re.IGNORECASE)
_IN_EVERY_FOLDER = re.compile(r"(readme|_?index|__init__|main|changelog|license)(\.\w+)?", re.IGNORECASE)


class Place(NamedTuple):
    """A chunk's parent. `number` counts chunks if `is_counted`, and else characters. It is NaN if not known.

    section: the part of the parent within which `number` counts, if that is known.
    parent_field, position_field: where those were found. They are empty for what the id gave.
    """

    parent: str
    page: float = 0.0
    number: float = math.nan
    is_counted: bool = False
    section: str = ""
    parent_field: str = ""
    position_field: str = ""


def as_position(value: Any) -> float | None:
    try:
        number = float(single(value))
    except (TypeError, ValueError, OverflowError):
        return None
    return number if math.isfinite(number) and number >= 0 else None  # LangChain writes -1 if it does not know


def place_in_id(identifier: str) -> Place | None:
    found = _CHUNK_ID.fullmatch(identifier)
    if not found:
        return None
    paged = _PAGE_ID.fullmatch(found[1]) if "age" in found[1].lower() else None
    if paged:
        return Place(paged[1], int(paged[2]), int(found[2]), True)
    return Place(found[1], 0.0, int(found[2]), True)


def _first_number(fields: Mapping[str, Any], keys: tuple[str, ...]) -> tuple[str, float] | None:
    for key in keys:
        if key in fields and (number := as_position(fields[key])) is not None:
            return key, number
    return None


def _first_name(fields: Mapping[str, Any], keys: tuple[str, ...], but: str = "") -> tuple[str, str] | None:
    for key in keys:
        if key.partition(".")[0] in fields and (name := name_in(field_of(fields, key))) and name != but:
            return key, name
    return None


def position_in(fields: Mapping[str, Any]) -> Place:
    """The page and the position in a record's fields, with no parent yet."""
    _, page = _first_number(fields, _PAGE_KEYS) or ("", 0.0)
    key, number = _first_number(fields, (*_COUNTER_KEYS, *_OFFSET_KEYS)) or ("", math.nan)
    return Place("", page, number, position_field=key)


def _file_in(fields: Mapping[str, Any], own_id: str) -> tuple[str, str] | None:
    """The field that names a record's file most fully, and that name with its folder."""
    names = {key: name for key in _FILE_KEYS if (name := name_in(fields.get(key))) and name != own_id}
    if not names:
        return None
    key = max(names, key=lambda key: (_has_a_folder(names[key]), bool(_LOOKS_LIKE_A_FILE.search(names[key]))))
    folder = None if _has_a_folder(names[key]) else _first_name(fields, _FOLDER_KEYS)
    return key, posixpath.join(folder[1], names[key]) if folder else names[key]


def _has_a_folder(name: str) -> bool:
    return "/" in name or "\\" in name


def _with_a_file(file: tuple[str, str], fields: Mapping[str, Any], position: Place, is_metadata: bool) -> Place | None:
    """The place of a record whose file is all that is known of its parent.

    The rows of a table are no running text, so each is a parent by itself. And a `source` may only name a data set,
    whose order says nothing, so it needs a position or the look of a file.
    """
    key, name = file
    is_table = _TABLE_FILE.search(name) is not None
    if row := _first_name(fields, (*_ROW_KEYS, "seq_num") if is_table else _ROW_KEYS):
        if position.position_field == row[0]:
            position = position_in({key: own for key, own in fields.items() if key != row[0]})
        return position._replace(parent=f"{name}#{row[1]}", parent_field=key)
    if is_table:
        is_a_parent = position.position_field not in ("", *_OFFSET_KEYS)
    else:
        is_a_parent = bool(position.position_field or (is_metadata and _LOOKS_LIKE_A_FILE.search(name)))
    return position._replace(parent=name, parent_field=key) if is_a_parent else None


def _is_one_text(file: str, fields: Mapping[str, Any]) -> bool:
    """Whether all that names this file is surely one running text."""
    is_a_table = _TABLE_FILE.search(file) or not fields.keys().isdisjoint(_ROW_KEYS)
    return bool(_LOOKS_LIKE_A_FILE.search(file)) and not is_a_table and not _IN_EVERY_FOLDER.fullmatch(file)


def with_parent(position: Place, record: Mapping[str, Any], fields: Mapping[str, Any], own_id: str) -> Place | None:
    """A position with the parent that a record's `fields` name, or None if they name none.

    A framework's own parent is only a section if the file is known: a PDF's pages are split one by one.
    """
    named = _first_name(fields, _PARENT_KEYS, but=own_id)
    file = _file_in(fields, own_id)
    if named is None:
        return file and _with_a_file(file, fields, position, is_metadata=file[0] not in record)
    _, section = _first_name(fields, _SECTION_KEYS) or named
    # Unstructured's `parent_id` is an element's heading, and Haystack's is its `source_id` under another name.
    is_the_frameworks = named[0] in _FRAMEWORKS_OWN or not fields.keys().isdisjoint(("element_id", "split_id"))
    key, parent = file if file and is_the_frameworks and _is_one_text(file[1], fields) else named
    return position._replace(parent=parent, parent_field=key, section="" if section == parent else section)
