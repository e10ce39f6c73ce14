"""A document with its title, its place and its owners, as its fields and the user's options give them."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any, NamedTuple

from rerank.core.errors import InputError, shown
from rerank.formats.corpora.catalogues import catalogue_title
from rerank.formats.corpora.document import ChunkOptions, Document, Reading
from rerank.formats.corpora.fields import NO_PARTITION, all_fields, field_of, name_in, owners_of
from rerank.formats.corpora.places import KEYS_OF_A_PARENT, Place, as_position, place_in_id, position_in, with_parent
from rerank.formats.corpora.records import OTHER_TEXT_KEYS, TEXT_KEYS

TITLE_KEYS = ("title", "document_title", "doc_title", "wikipedia_title")
QUOTED_TITLE = re.compile(r'"(?P<title>.{1,200})"\n')  # as in the Wikipedia passages of DPR and Pyserini
_LEVELS = [f"{word}{level}" for level in range(1, 7) for word in ("h", "H", "Header ", "Header_", "header_", "header ")]
_HEADINGS = (*_LEVELS, "headings.0", "dl_meta.headings.0")  # the last two are Docling's
_HEADING_KEYS = frozenset(key.partition(".")[0] for key in _HEADINGS)
_USUAL_TEXTS = frozenset((*TEXT_KEYS, *OTHER_TEXT_KEYS))
_DECIDING = 200  # documents, from which it is decided whether a corpus has quoted titles


class Chunk(NamedTuple):
    """A document with what its fields say of it. `owners` has its values in the fields that are about access."""

    document: Document
    title: str
    place: Place | None
    owners: Mapping[str, str]


@dataclass
class ChunkReader:
    """Reads each document's title and place. `used` collects the options that named something that was there."""

    options: ChunkOptions
    reading: Reading
    used: set[str] = field(default_factory=set)

    def title_field(self, document: Document) -> str | None:
        if named := self.options.title_field:
            names = (named, *map(str.strip, named.split(",")))
            return next((name for name in names if name_in(field_of(document.record, name))), named)
        fields = all_fields(document.record)
        usual = next((key for key in TITLE_KEYS if name_in(fields.get(key))), None)
        return usual or self._other_title_field(document.record, fields)

    def _other_title_field(self, record: Mapping[str, Any], fields: Mapping[str, Any]) -> str | None:
        """A chunk's outermost heading, as splitters note it; or the name of a thing that has no usual field of text."""
        if not _HEADING_KEYS.isdisjoint(fields):
            for key in _HEADINGS:
                if name_in(field_of(record, key)):
                    return key
        if _USUAL_TEXTS.isdisjoint(fields) and not self.reading.options.text_fields:
            return catalogue_title(record)
        return None

    def _title(self, document: Document, fields: Mapping[str, Any]) -> str:
        if self.options.title_field:
            title = name_in(field_of(document.record, self.title_field(document) or ""))
            if title:
                self.used.add("title_field")
            return title or ""
        for key in TITLE_KEYS:
            if key in fields and (title := name_in(fields[key])):
                return title
        if other := self._other_title_field(document.record, fields):
            return name_in(field_of(document.record, other)) or ""
        quoted = self.reading.has_quoted_titles and QUOTED_TITLE.match(document.text)
        return quoted[1] if quoted else ""

    def place_in_id(self, identifier: str) -> Place | None:
        if not self.options.chunk_separator:
            return place_in_id(identifier)
        parent, _, rest = identifier.rpartition(self.options.chunk_separator)
        digits = re.match(r"\D*(\d{1,15})", rest)
        if not parent or not digits:
            return None
        self.used.add("chunk_separator")
        return Place(parent, number=int(digits[1]), is_counted=True)

    def _position(self, document: Document, fields: Mapping[str, Any]) -> Place:
        """The position in a record's fields, with no parent yet."""
        name = self.options.position_field
        if not name:
            return position_in(fields)
        value = field_of(document.record, name)
        if value in (None, "") or name_in(value) == "-1":
            return Place("")
        number = as_position(value)
        if number is None:
            cause = f"the position of {shown(document.id)} is {shown(value)}"
            raise InputError(cause, "--position-field must name a number of 0 or more", line=document.line)
        self.used.add("position_field")
        return Place("", number=number, position_field=name)

    def _in_the_fields(self, document: Document, fields: Mapping[str, Any], position: Place) -> Place | None:
        name = self.options.parent_field
        if not name:
            return with_parent(position, document.record, fields, document.id)
        parent = name_in(field_of(document.record, name))
        if parent is None:
            return None
        self.used.add("parent_field")
        return position._replace(parent=parent, parent_field=name)

    def _place(self, document: Document, fields: Mapping[str, Any]) -> Place | None:
        """Where a chunk stands in its parent. None for a document that is not known to be part of another."""
        in_id = self.place_in_id(document.id)
        names_a_field = self.options.parent_field or self.options.position_field
        if not names_a_field and (self.options.chunk_separator or KEYS_OF_A_PARENT.isdisjoint(document.record)):
            return in_id
        position = self._position(document, fields)
        place = self._in_the_fields(document, fields, position)
        if in_id is None:
            return place
        if not self.options.position_field and (place is None or place.parent == in_id.parent):
            return in_id
        place = place or position._replace(parent=in_id.parent)
        if position.position_field:
            return place
        return in_id._replace(parent=place.parent, parent_field=place.parent_field, page=in_id.page or place.page)

    def _in_the_given_parent(
        self, document: Document, fields: Mapping[str, Any], place: Place | None, parent: str
    ) -> Place | None:
        if document.id == parent:
            return place
        if place is None:
            return self._position(document, fields)._replace(parent=parent)
        if place.parent != parent:
            cause = f"{shown(document.id)} is a chunk of {shown(place.parent)}, and not of {shown(parent)}"
            raise InputError(cause, "Give the parent as its chunks name it; `rerank.inspect` shows that")
        return place

    def chunk(self, document: Document) -> Chunk:
        fields = all_fields(document.record)
        owners = owners_of(document.record, self.options.partition_field, fields)
        if self.options.partition_field in owners or self.options.partition_field == NO_PARTITION:
            self.used.add("partition_field")
        place = self._place(document, fields)
        if self.reading.parent is not None:
            place = self._in_the_given_parent(document, fields, place, self.reading.parent)
        return Chunk(document, self._title(document, fields), place, owners)

    def chunks(self, documents: Iterable[Document]) -> Iterator[Chunk]:
        """A corpus's chunks. A first line in quotes is a title only if most of the first documents start with one."""
        documents = iter(documents)
        first = list(islice(documents, _DECIDING))
        if self.reading.has_quoted_titles is None:
            untitled = [each for each in first if self.title_field(each) is None]
            quoted = sum(QUOTED_TITLE.match(each.text) is not None for each in untitled)
            self.reading.has_quoted_titles = 2 * quoted > len(untitled)
        return map(self.chunk, chain(first, documents))

    def check_options_were_used(self, corpus: str) -> None:
        for name in ("title_field", "parent_field", "position_field", "chunk_separator", "partition_field"):
            value = getattr(self.options, name)
            if value and name not in self.used:
                what = "id holds" if name == "chunk_separator" else "record has the field"
                raise InputError(f"no {what} {shown(value)}", f"Check --{name.replace('_', '-')}", corpus)
