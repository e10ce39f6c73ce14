"""What a record says of its place: its title, its parent document, and its position there."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from rerank.core.errors import InputError, shown
from rerank.formats.corpora.access import NO_PARTITION, owners_of
from rerank.formats.corpora.chunk_options import ChunkOptions
from rerank.formats.corpora.document import Document
from rerank.formats.corpora.fields import field_of

_TITLE_KEYS = ("title", "document_title", "doc_title")
# In order: the usual names; LlamaIndex's; Haystack's; and those of a file that was loaded.
_PARENT_KEYS = (
    "parent", "parent_id", "parent_doc_id", "ref_doc_id", "relationships.1.node_id", "relationships.SOURCE.node_id",
    "source_id", "doc_id", "docid", "document_id",
)  # fmt: skip
_FILE_KEYS = ("source", "file_path", "file_name", "filename")
_COUNTER_KEYS = ("position", "chunk_index", "chunk_idx", "chunk_number", "chunk_id", "chunk", "split_id", "seq_num")
_OFFSET_KEYS = ("start_index", "start_char_idx", "split_idx_start", "start_char", "offset")
_PAGE_KEYS = ("page", "page_number", "page_label")
PLACE_KEYS = (*_PARENT_KEYS, *_FILE_KEYS, *_COUNTER_KEYS, *_OFFSET_KEYS, *_PAGE_KEYS)
# `doc#3`, MS MARCO's `doc#3_1042`, `doc::3` and `doc_chunk_3`. In `MED-557` the number is no position.
_CHUNK_ID = re.compile(r"(.+?)(?:#|::|[-_#:.]+(?:chunk|segment|passage)[-_]?)(\d{1,15})(?:_\d+)?", re.IGNORECASE)
_LOOKS_LIKE_A_FILE = re.compile(r"[/\\]|\.[A-Za-z]\w{1,4}$")
QUOTED_TITLE = re.compile(r'"(?P<title>.{1,200})"\n')  # as in the Wikipedia passages of DPR and Pyserini
_KEYS_OF_A_PLACE = {"metadata", "meta", "relationships", *_PARENT_KEYS, *_FILE_KEYS}


class Place(NamedTuple):
    """A chunk's parent. `number` counts chunks if `is_counted`, and else characters. It is NaN if not known."""

    parent: str
    page: float = 0.0
    number: float = math.nan
    is_counted: bool = False


class Chunk(NamedTuple):
    """A document with what its fields say of it. `owners` has its values in the fields that are about access."""

    document: Document
    title: str
    place: Place | None
    owners: Mapping[str, str]


def _number(value: Any) -> float | None:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if math.isfinite(number) and number >= 0 else None  # LangChain writes -1 if it does not know


def _first_number(record: Mapping[str, Any], keys: tuple[str, ...]) -> float | None:
    numbers = (_number(field_of(record, key)) for key in keys)
    return next((number for number in numbers if number is not None), None)


def _name(value: Any) -> str | None:
    return str(value) if isinstance(value, str | int) and value != "" else None


@dataclass
class ChunkReader:
    """Reads each document's title and place. `used` collects the options that named something that was there."""

    options: ChunkOptions
    used: set[str] = field(default_factory=set)

    def title(self, document: Document) -> str:
        if self.options.title_field:
            title = _name(field_of(document.record, self.options.title_field))
            if title:
                self.used.add("title_field")
            return title or ""
        for key in _TITLE_KEYS:
            if title := _name(field_of(document.record, key)):
                return title
        quoted = QUOTED_TITLE.match(document.text)
        return quoted[1] if quoted else ""

    def place_in_id(self, identifier: str) -> Place | None:
        if self.options.chunk_separator:
            parent, _, rest = identifier.rpartition(self.options.chunk_separator)
            digits = re.match(r"\D*(\d{1,15})", rest)
            if not parent or not digits:
                return None
            self.used.add("chunk_separator")
            return Place(parent, number=int(digits[1]), is_counted=True)
        found = _CHUNK_ID.fullmatch(identifier)
        return Place(found[1], number=int(found[2]), is_counted=True) if found else None

    def _position(self, document: Document) -> Place:
        """The position in a record's fields, with no parent yet."""
        record = document.record
        if self.options.position_field:
            value = field_of(record, self.options.position_field)
            if value in (None, ""):
                return Place("")
            number = _number(value)
            if number is None:
                cause = f"the position of {shown(document.id)} is {shown(value)}"
                raise InputError(cause, "--position-field must name a number of 0 or more", line=document.line)
            self.used.add("position_field")
            return Place("", number=number)
        page = _first_number(record, _PAGE_KEYS) or 0.0
        for keys in (_COUNTER_KEYS, _OFFSET_KEYS):
            if (number := _first_number(record, keys)) is not None:
                return Place("", page, number)
        return Place("", page)

    def _parent(self, document: Document, has_position: bool) -> str | None:
        """A field such as `source` may only name a data set, whose order says nothing. So it needs another sign."""
        if self.options.parent_field:
            parent = _name(field_of(document.record, self.options.parent_field))
            if parent:
                self.used.add("parent_field")
            return parent
        for key in (*_PARENT_KEYS, *_FILE_KEYS):
            parent = _name(field_of(document.record, key))
            if parent is None or parent == document.id:
                continue
            is_a_file = key not in document.record and _LOOKS_LIKE_A_FILE.search(parent)
            if key in _PARENT_KEYS or has_position or is_a_file:
                return parent
        return None

    def place(self, document: Document) -> Place | None:
        """None for a document that is not known to be part of another."""
        in_id = self.place_in_id(document.id)
        names_a_field = self.options.parent_field or self.options.position_field
        if not names_a_field and (self.options.chunk_separator or _KEYS_OF_A_PLACE.isdisjoint(document.record)):
            return in_id
        position = self._position(document)
        has_position = not math.isnan(position.number)
        parent = self._parent(document, has_position)
        if in_id and not self.options.position_field and parent in (None, in_id.parent):
            return in_id
        parent = parent or (in_id.parent if in_id else None)
        if parent is None:
            return None
        if in_id and not has_position:
            return in_id._replace(parent=parent)
        return position._replace(parent=parent)

    def chunk(self, document: Document) -> Chunk:
        owners = owners_of(document.record, self.options.partition_field)
        if self.options.partition_field in owners or self.options.partition_field == NO_PARTITION:
            self.used.add("partition_field")
        return Chunk(document, self.title(document), self.place(document), owners)

    def check_options_were_used(self, corpus: str) -> None:
        for name in ("title_field", "parent_field", "position_field", "chunk_separator", "partition_field"):
            value = getattr(self.options, name)
            if value and name not in self.used:
                what = "id holds" if name == "chunk_separator" else "record has the field"
                raise InputError(f"no {what} {shown(value)}", f"Check --{name.replace('_', '-')}", corpus)
