"""How a reader declares its kind of table."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, TypeAlias

from rerank.formats.tables.table import Table

SWAPPED = "Are the arguments swapped? Judgments come first, then runs"
Columns: TypeAlias = dict[str, int]  # each role's column


@dataclass(frozen=True)
class Role:
    """What one column is for.

    names: whole names, best first. words: what may stand inside a name.
    optional: the table need not have it. unless: another role that can take its place.
    """

    name: str
    names: tuple[str, ...] = ()
    words: tuple[str, ...] = ()
    is_id: bool = True
    optional: bool = False
    unless: str | None = None


@dataclass(frozen=True)
class Layout:
    """One kind of table.

    expected, cure: for messages about a line. option: how a user says which column is which.
    other_names: further names that give a header away.
    by_position: the roles of unnamed columns of text. Without it, roles take the columns in order.
    starts_with_text: the first cell may be running text, which may well start like a comment.
    unwrap: makes a table of JSON in some tool's own layout, or gives None.
    """

    kind: str
    roles: tuple[Role, ...]
    expected: str
    cure: str
    option: str = "Name the columns in a header"
    fewest_fields: int = 2
    other_names: tuple[str, ...] = ()
    by_position: Callable[[Table, list[int]], Columns] | None = None
    ids_may_look_like_comments: bool = False
    starts_with_text: bool = False
    unwrap: Callable[[Any, str], Table | None] | None = None

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset(chain(self.other_names, *(role.names for role in self.roles)))

    @cached_property
    def words(self) -> frozenset[str]:
        return frozenset(chain(*(role.words for role in self.roles)))

    @property
    def required(self) -> list[Role]:
        return [role for role in self.roles if not role.optional]


TOPIC = Role("query_id", ("queryid", "qid", "topicid", "topic", "topicno", "query"), ("query", "topic", "question"))
DOCUMENT = Role(
    "doc_id",
    ("docno", "docid", "corpusid", "documentid", "document", "doc", "pid", "passageid", "did"),
    ("doc", "document", "passage", "corpus"),
)
NODE = Role(
    "doc_id",
    (*DOCUMENT.names, "id", "nodeid", "node", "page", "name", "url"),
    (*DOCUMENT.words, "node", "vertex", "page", "paper", "article"),
)
SOURCE = Role(
    "source",
    (
        "source",
        "src",
        "from",
        "citing",
        "prev",
        "sourceid",
        "srcid",
        "fromid",
        "fromnodeid",
        "linksource",
        "citedby",
        "startid",
    ),
    ("source", "src", "from", "citing", "citer", "prev", "referrer", "referer", "referencing", "linking", "origin"),
)
TARGET = Role(
    "target",
    (
        "target", "dst", "dest", "destination", "to", "cited", "curr", "targetid", "dstid", "toid", "tonodeid",
        "linktarget", "endid", "outcitations", "referencedworks",
    ),
    ("target", "tgt", "dst", "dest", "destination", "to", "cited", "citee", "cites", "curr", "reference", "ref"),
)  # fmt: skip
