"""Which documents one query may see."""

from array import array
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from rerank.core.analysis.tokens import hash_of
from rerank.core.errors import InputError, shown
from rerank.core.ids import Array, Strings
from rerank.core.notices import warn
from rerank.corpus.allow import Gate
from rerank.formats.corpora.fields import NO_PARTITION

NOBODY = 0  # the owner of a document that lacks the field
_READERS = "acl"  # it says who may read a document, and not whose it is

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

    @property
    def _tenant_fields(self) -> list[str]:
        if self.partition_field:
            return [self.partition_field]
        return [name for name in self.owners if name != _READERS]

    def tenants(self, nodes: Array) -> Array:
        """For some documents, a hash of whose each is: of its partition, or else of its usual fields of access."""
        tenants = np.zeros(len(nodes), np.uint64)
        for name in self._tenant_fields:
            tenants += self.owners[name][nodes] * np.uint64(hash_of(name) | 1)
        return tenants

    def belong_to(self, nodes: Array, tenant: str) -> Array:
        """Marks those of some documents that are one tenant's."""
        marks = np.zeros(len(nodes), bool)
        for name in self._tenant_fields:
            marks |= self.owners[name][nodes] == (hash_of(tenant) if tenant else NOBODY)
        return marks

    def check_ids_are_not_taken(self, nodes: Array, ids: Strings, claims: "Access") -> None:
        """Refuse a document whose id is another tenant's. `nodes` has the document here with each id, or -1.

        A hit is known only by its id, so one tenant's hit would bring in the other's documents.
        """
        (known,) = (nodes >= 0).nonzero()
        taken = known[self.tenants(nodes[known]) != claims.tenants(known)]
        if len(taken):
            fields = " or ".join(map(repr, dict.fromkeys([*self._tenant_fields, *claims._tenant_fields])))
            raise taken_id(ids[int(taken[0])].as_py(), fields)

    @cached_property
    def varying(self) -> dict[str, Array]:
        """The fields in which the documents differ."""
        return {name: owners for name, owners in self.owners.items() if (owners != owners[:1]).any()}

    def limits(self, hits: Array) -> list[tuple[Array, Array]]:
        """For each field that limits a query with these hits: every document's owner, and the owners that it may see.

        Without a partition, hits of several owners show that the retriever does not filter by that field.
        """
        limits = []
        for name, owners in self.varying.items():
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


def taken_id(identifier: str, fields: str) -> InputError:
    return InputError(
        f"the id {shown(identifier)} belongs to a document with another value of {fields}",
        "Give each tenant's documents ids of their own. To move a document to another tenant, remove it first. "
        f"If no field is about access, give partition_field={NO_PARTITION!r}",
    )


@dataclass(frozen=True, eq=False)
class View:
    """What one query may see of a network's nodes: what its `limits` leave, and what the user allows."""

    size: int
    ids_of: Callable[[Array], list[str]]
    limits: list[tuple[Array, Array]]
    gate: Gate | None

    def visible(self, nodes: Array) -> Array:
        """Marks the nodes that the query may see."""
        marks = np.ones(len(nodes), bool)
        for owners, of_hits in self.limits:
            of_nodes = np.where(nodes < len(owners), owners.take(nodes, mode="clip"), NOBODY)
            marks &= (of_nodes[:, None] == of_hits).any(axis=1)
        if self.gate:
            marks &= nodes < self.size  # a document that only another run knows has no id here
            asked, places = np.unique(nodes[marks], return_inverse=True)
            marks[marks] = np.array(self.gate(self.ids_of(asked)), bool)[places]
        return marks
