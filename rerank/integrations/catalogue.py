"""A framework's documents, and which of them a retriever's hit is."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np

from rerank.core.analysis.tokens import hash_of
from rerank.core.errors import InputError, shown
from rerank.formats.corpora.fields import owners_of

_PARENT_KEY = "doc_id"  # where LangChain's ParentDocumentRetriever notes a child's parent
_is_plain = re.compile(r"[\w.~#:/-]*", re.ASCII).fullmatch  # much quicker than quoting


class Parts(NamedTuple):
    """A framework's document. `place` has its parent and position, if those are kept outside the metadata."""

    id: str | None
    text: str
    metadata: Mapping[str, Any]
    place: Mapping[str, Any] = {}

    def is_same(self, other: "Parts") -> bool:
        has_same_keys = self.metadata.keys() == other.metadata.keys()
        return self.text == other.text and has_same_keys and _holds(self.metadata, other.metadata)


class Entry(NamedTuple):
    """A document as it was when it was added. `key` is its id in the corpus, and `owners` says whose it is.

    parent: the one that `replace` gave it.
    """

    key: str
    document: Any
    parts: Parts
    owners: Mapping[str, str]
    parent: str | None = None

    def record(self) -> dict[str, Any]:
        parts = self.parts
        place = {name: key_for(each) if isinstance(each, str) else each for name, each in parts.place.items()}
        if self.parent is not None:
            place["parent"] = self.parent
        return {"id": self.key, "text": parts.text, "metadata": parts.metadata, **place}


def key_for(identifier: str) -> str:
    """A framework's id as an id of the corpus. A framework's id may hold any character, and a corpus's may not."""
    return identifier if _is_plain(identifier) else quote(identifier, safe="#:/", errors="replace")


def content_of(parts: Parts, owners: Mapping[str, str]) -> int:
    """A hash of a document's text and its owners."""
    return hash_of(repr((parts.text, sorted(owners.items()))))


@dataclass(frozen=True, eq=False)
class Removed:
    """The keys that the user has removed, each with the `content_of` its document if there was one."""

    contents: Mapping[str, int | None] = field(default_factory=dict)

    @cached_property
    def _all_contents(self) -> set[int | None]:
        return set(self.contents.values())

    def hides(self, hit: Parts, entry: Entry | None, catalogue: "Catalogue") -> bool:
        """Whether a hit is a removed document. Its store may know it by another id, so its text counts too."""
        if not self.contents:
            return False
        if hit.id and key_for(hit.id) in self.contents:
            return True
        return entry is None and content_of(hit, catalogue.owners(hit)) in self._all_contents

    def is_unchanged(self, key: str, content: int) -> bool:
        """Whether a store's document is still the one that was removed."""
        return key in self.contents and self.contents[key] in (None, content)

    def plus(self, keys: Iterable[str], catalogue: "Catalogue") -> "Removed":
        contents = dict(self.contents)
        for key in keys:
            entry = catalogue.entries.get(key)
            contents[key] = content_of(entry.parts, entry.owners) if entry else contents.get(key)
        return Removed(contents)

    def without(self, keys: Iterable[str]) -> "Removed":
        back = set(keys)
        return Removed({key: own for key, own in self.contents.items() if key not in back})


def _are_equal(one: Any, other: Any) -> bool:
    try:
        return one is other or bool(one == other)
    except ValueError:  # they are arrays, or hold some
        return np.array_equal(one, other)


def _holds(metadata: Mapping[str, Any], wanted: Mapping[str, Any]) -> bool:
    return all(key in metadata and _are_equal(metadata[key], value) for key, value in wanted.items())


@dataclass(frozen=True, eq=False)
class Catalogue:
    """The entries by key, and their keys by text. A change makes a new catalogue.

    children: how many entries name each parent. numbered: how many documents have been entered so far.
    """

    partition_field: str | None
    entries: dict[str, Entry] = field(default_factory=dict)
    keys_by_text: dict[str, tuple[str, ...]] = field(default_factory=dict)
    children: Counter[str] = field(default_factory=Counter)
    numbered: int = 0

    def owners(self, parts: Parts) -> Mapping[str, str]:
        return owners_of({"metadata": parts.metadata}, self.partition_field, parts.metadata)

    def entries_for(self, documents: Iterable[tuple[Any, Parts]]) -> list[Entry]:
        """The entries that some documents would get."""
        entries: dict[str, Entry] = {}
        for number, (document, parts) in enumerate(documents, self.numbered):
            key = key_for(parts.id) if parts.id else f"@{number}"
            if key in entries:
                raise InputError(f"two documents have the id {shown(parts.id)}", "Give each chunk its own, or none")
            entries[key] = Entry(key, document, parts._replace(metadata=dict(parts.metadata)), self.owners(parts))
        return list(entries.values())

    def changed(self, added: list[Entry], removed: Iterable[str]) -> "Catalogue":
        entries, by_text, children = dict(self.entries), dict(self.keys_by_text), self.children.copy()
        for key in [*removed, *(entry.key for entry in added)]:
            if old := entries.pop(key, None):
                children[str(old.parts.metadata.get(_PARENT_KEY))] -= 1
                if others := tuple(each for each in by_text.pop(old.parts.text) if each != key):
                    by_text[old.parts.text] = others
        for entry in added:
            entries[entry.key] = entry
            by_text[entry.parts.text] = (*by_text.get(entry.parts.text, ()), entry.key)
            children[str(entry.parts.metadata.get(_PARENT_KEY))] += 1
        return Catalogue(self.partition_field, entries, by_text, children, self.numbered + len(added))

    def find(self, hit: Parts) -> Entry | None:
        """A hit's entry: by its id, or else by its text, since stores often make up their own ids.

        An entry of another owner is never taken for it. That would bring in the other owner's documents.
        """
        owners = self.owners(hit)
        if hit.id and (entry := self.entries.get(key_for(hit.id))):
            return entry if entry.owners == owners or not hit.metadata else None
        same_text = (self.entries[key] for key in self.keys_by_text.get(hit.text, ()))
        found = [entry for entry in same_text if entry.owners == owners]
        if len(found) > 1:
            return next((entry for entry in found if _holds(hit.metadata, entry.parts.metadata)), found[0])
        return found[0] if found else None

    def may_be_a_parent(self, hit: Parts, entry: Entry) -> bool:
        """Whether a hit may be the whole document of which an entry is the only chunk, and so has its text."""
        parent = entry.parts.metadata.get(_PARENT_KEY)
        is_found_by_text = hit.id is None or hit.id != entry.parts.id
        is_only_child = parent is not None and self.children[str(parent)] == 1
        return is_found_by_text and is_only_child and _PARENT_KEY not in hit.metadata
