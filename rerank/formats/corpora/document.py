"""One document of a corpus, the options that name its fields, and what a reader counts on the way."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from rerank.core import limits
from rerank.core.options import option

ANSERINI = "anserini"


@dataclass(slots=True)  # a frozen one takes three times as long to make
class Document:
    """One document of a corpus.

    `links` are ids or URLs, the latter relative to `base` if that is set and otherwise to `url`.

    `anchors` has each link's text, if that was asked for. `linked_from` are the ids of documents that link here.
    `record` has all the fields, where the corpus has any.
    """

    id: str
    text: str
    url: str = ""
    links: Sequence[str] = ()
    base: str = ""
    links_may_be_ids: bool = False
    line: int | None = None
    anchors: Sequence[str] = ()
    linked_from: Sequence[str] = ()
    record: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)


@dataclass(frozen=True)
class CorpusOptions:
    """Which fields of a record hold its id and its text."""

    id_field: str | None = option(None, "The corpus's field with the id. Default: detected.", "NAME")
    text_fields: str | None = option(
        None, "The corpus's fields with the text, or anserini for its MS MARCO fields. Default: detected.", "A,B"
    )

    def chosen_texts(self) -> list[str]:
        """The fields that were named. `anserini` names none, since it depends on the record."""
        if self.text_fields == ANSERINI:
            return []
        return [name.strip() for name in re.split("[,+]", self.text_fields or "") if name.strip()]


@dataclass
class Reading:
    """What is asked of one corpus, and what its readers note on the way.

    redirects: from one URL to another. digests, revisits: a crawl's URL for each content, and the content of
    each URL that was not stored again. unread: how many records hold most of their text in each unread field.
    may_lack_text: a record without a field of text is no error. floats_as_written: a JSON float keeps its spelling,
    since it may be an id; without that, vectors are read much faster.
    is_an_addition: these are a few more documents of a corpus, so they need not have every field that is named.
    has_quoted_titles: each text starts with its title in quotes, as DPR's do. It is None until that is decided.
    may_be_empty: no documents at all is no error. parent: the parent of each document that names none.
    analysis: the version of the text analysis, if it is not the latest.
    duplicates: the id of each record that was skipped as a repeat, with its values in the fields of access.
    """

    need_text: bool = True
    need_anchors: bool = False
    options: CorpusOptions = field(default_factory=CorpusOptions)
    link_field: str | None = None
    may_lack_text: bool = False
    floats_as_written: bool = True
    is_an_addition: bool = False
    has_quoted_titles: bool | None = None
    may_be_empty: bool = False
    parent: str | None = None
    analysis: int | None = None
    partition_field: str | None = None
    duplicates: list[tuple[str, Mapping[str, str]]] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)
    first_skipped: dict[str, str] = field(default_factory=dict)
    redirects: dict[str, str] = field(default_factory=dict)
    digests: dict[bytes, str] = field(default_factory=dict)
    revisits: dict[str, bytes] = field(default_factory=dict)
    unread: Counter[str] = field(default_factory=Counter)
    fields_seen: set[str] = field(default_factory=set)

    def skip(self, reason: str, example: str) -> None:
        self.skipped[reason] += 1
        self.first_skipped.setdefault(reason, example)

    def skip_large(self, example: str) -> None:
        self.skip(f"pages over the limit of {limits.RECORD_BYTES >> 20} MiB", example)


@dataclass(frozen=True)
class ChunkOptions:
    title_field: str | None = option(
        None, "The field with a document's title. Of several, the first that it has. Default: detected.", "A,B"
    )
    parent_field: str | None = option(None, "The field that names a chunk's document. Default: detected.", "NAME")
    position_field: str | None = option(
        None, "The field that gives a chunk's position in its document. Default: detected.", "NAME"
    )
    chunk_separator: str | None = option(None, "With '_', the id doc_3 is chunk 3 of doc. '#' is detected.", "TEXT")
    partition_field: str | None = option(
        None,
        "The field with a document's tenant. No link crosses tenants. With none, no field is taken for one.",
        "NAME",
    )
