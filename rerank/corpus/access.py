"""Which documents one query may see."""

from array import array
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import TypeAlias

import numpy as np

from rerank.analysis.tokens import hash_of
from rerank.core.errors import InputError
from rerank.core.ids import Array
from rerank.core.notices import warn
from rerank.formats.corpora.access import NO_PARTITION

Allow: TypeAlias = Container[str] | Callable[[str], bool]
NOBODY = 0  # the owner of a document that lacks the field

_hash_of_owner = lru_cache(maxsize=4096)(hash_of)


@dataclass(frozen=True, eq=False)
class Access:
    """Whose each document is. For each field that is about access, `owners` has a hash of each document's value.

    `said` has the fields that the user was told of. The versions of a changing corpus share it.
    """

    owners: Mapping[str, Array] = field(default_factory=dict)
    partition_field: str | None = None
    said: set[str] = field(default_factory=set)

    @property
    def partitions(self) -> Array | None:
        """Each document's tenant, if tenants are to be kept apart."""
        return self.owners[self.partition_field] if self.partition_field else None

    @cached_property
    def _varying(self) -> dict[str, Array]:
        return {name: owners for name, owners in self.owners.items() if owners.min() != owners.max()}

    def limits(self, hits: Array) -> list[tuple[Array, Array]]:
        """For each field that limits a query with these hits: every document's owner, and the owners that it may see.

        Without a partition, hits of several owners show that the retriever does not filter by that field.
        """
        limits = []
        for name, owners in self._varying.items():
            of_hits = np.unique(owners[hits[hits < len(owners)]])
            if name == self.partition_field:
                limits.append((owners, of_hits))
            elif np.count_nonzero(of_hits) <= 1:
                self._say_once(name)
                limits.append((owners, of_hits))
        return limits

    def _say_once(self, name: str) -> None:
        if name not in self.said:
            self.said.add(name)
            warn(
                f"A query's hits all have one value of {name!r}, so only documents with that value are brought in. "
                f"To keep tenants apart for good, give partition_field={name!r}. If no field is about access, give "
                f"partition_field={NO_PARTITION!r}."
            )


class OwnerCollector:
    """Gathers the owners of one document after another."""

    def __init__(self, partition_field: str | None) -> None:
        self._partition_field = None if partition_field == NO_PARTITION else partition_field
        self._owners = {self._partition_field: array("Q")} if self._partition_field else {}

    def add(self, node: int, owners: Mapping[str, str]) -> None:
        for name, value in owners.items():
            column = self._owners.setdefault(name, array("Q"))
            column.extend([NOBODY] * (node - len(column)))
            column.append(_hash_of_owner(value))

    def partition_of(self, owners: Mapping[str, str]) -> int:
        value = owners.get(self._partition_field or "")
        return _hash_of_owner(value) if value else NOBODY

    def access(self, size: int) -> Access:
        owners = {name: np.pad(np.array(own, np.uint64), (0, size - len(own))) for name, own in self._owners.items()}
        return Access(dict(sorted(owners.items())), self._partition_field)


def as_test(allow: Allow) -> Callable[[str], bool]:
    """The user's `allow` as a function from an id to whether it may be seen."""
    if callable(allow):
        return allow
    if isinstance(allow, str | bytes) or not hasattr(allow, "__contains__"):
        raise InputError(f"allow is a {type(allow).__name__}", "Give a set of ids, or a function from an id to a bool")
    if isinstance(allow, set | frozenset | Mapping) and isinstance(next(iter(allow), ""), str):
        return allow.__contains__
    if isinstance(allow, Iterable):  # a list is slow to search, a Series would search its index, and ids may be numbers
        return set(map(str, allow)).__contains__
    return allow.__contains__


@dataclass(frozen=True, eq=False)
class View:
    """What one query may see of a network's nodes: what its `limits` leave, and what the user allows."""

    size: int
    ids_of: Callable[[Array], list[str]]
    limits: list[tuple[Array, Array]]
    is_allowed: Callable[[str], bool] | None

    def visible(self, nodes: Array) -> Array:
        """Marks the nodes that the query may see."""
        marks = np.ones(len(nodes), bool)
        for owners, of_hits in self.limits:
            of_nodes = np.where(nodes < len(owners), owners.take(nodes, mode="clip"), NOBODY)
            marks &= (of_nodes[:, None] == of_hits).any(axis=1)
        if self.is_allowed:
            marks &= nodes < self.size  # a document that only another run knows has no id here
            asked, places = np.unique(nodes[marks], return_inverse=True)
            answers = [bool(self.is_allowed(each)) for each in self.ids_of(asked)]
            marks[marks] = np.array(answers, bool)[places]
        return marks
