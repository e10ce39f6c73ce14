"""Links from what documents have in common: a name, an author, or any other key."""

from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from rerank.core.analysis.tokens import hash_of
from rerank.core.edges import EdgeList
from rerank.core.ids import Array, Strings
from rerank.core.ragged import ranges, runs_of

_IDS_AT_ONCE = 100_000


@dataclass(frozen=True, eq=False)
class KeyIndex:
    """Which documents hold which keys: distinct pairs of a key's hash and a node, sorted by key."""

    keys: Array
    nodes: Array

    @classmethod
    def of(cls, keys: Array, nodes: Array) -> "KeyIndex":
        """Index pairs that are in the order of their nodes."""
        order = np.argsort(keys, kind="stable")
        keys, nodes = keys[order], nodes[order]
        is_new = np.ones(len(keys), bool)
        is_new[1:] = (keys[1:] != keys[:-1]) | (nodes[1:] != nodes[:-1])
        return cls(keys[is_new], nodes[is_new])

    def holders(self, keys: Array) -> tuple[Array, Array]:
        """Every holder of some keys: the key's place among them, and the holder's node."""
        firsts = self.keys.searchsorted(keys)
        counts = self.keys.searchsorted(keys, "right") - firsts
        return np.arange(len(keys)).repeat(counts), self.nodes[ranges(firsts, counts)]

    def within(self, partitions: Array | None) -> "KeyIndex":
        """A copy with keys that only documents of one partition can share."""
        if partitions is None:
            return self
        by_node = np.argsort(self.nodes, kind="stable")
        return KeyIndex.of(self.keys[by_node] ^ partitions[self.nodes[by_node]], self.nodes[by_node])

    def where(self, marks: Array) -> "KeyIndex":
        """The pairs of the nodes that are marked."""
        is_kept = marks[self.nodes]
        return KeyIndex(self.keys[is_kept], self.nodes[is_kept])

    def joined(self, later: "KeyIndex", first: int) -> "KeyIndex":
        """A copy with the keys of more documents, whose node 0 becomes `first`."""
        places = self.keys.searchsorted(later.keys, "right")
        return KeyIndex(np.insert(self.keys, places, later.keys), np.insert(self.nodes, places, later.nodes + first))

    def counts(self, keys: Array) -> Array:
        """How many documents hold each of some keys."""
        return self.keys.searchsorted(keys, "right") - self.keys.searchsorted(keys)

    def shared_edges(self, ids: Strings, most_holders: int, among: Array | None = None) -> EdgeList:
        """An edge each way for each rare key that two documents share, with the weight 1/√(holders − 1).

        If `among` is given, only the edges between the nodes that it marks are made.
        """
        part = self if among is None else self.where(among)
        firsts, listed = runs_of(part.keys)
        holders = listed if among is None else self.counts(part.keys[firsts])
        is_rare = (listed > 1) & (holders <= most_holders)
        firsts, listed = firsts[is_rare], listed[is_rare]
        weights = 1 / np.sqrt(holders[is_rare] - 1, dtype=np.float32)
        others = listed.repeat(listed)  # for each holder of each rare key, how many are listed
        sources = part.nodes[ranges(firsts, listed)].repeat(others)
        targets = part.nodes[ranges(firsts.repeat(listed), others)]
        return EdgeList(ids, sources, targets, weights.repeat(listed**2))


NO_KEYS = KeyIndex(np.empty(0, np.uint64), np.empty(0, np.int32))


def hashes_of(texts: Iterable[str]) -> Array:
    return np.fromiter(map(hash_of, texts), np.uint64)


def index_of_ids(ids: Strings) -> KeyIndex:
    """Each document under the key of its own id."""
    parts = (ids[first : first + _IDS_AT_ONCE].to_pylist() for first in range(0, len(ids), _IDS_AT_ONCE))
    return KeyIndex.of(hashes_of(chain.from_iterable(parts)), np.arange(len(ids), dtype=np.int32))


def matching_edges(ids: Strings, wanting: KeyIndex, having: KeyIndex) -> EdgeList:
    """An edge from each document that wants a key to each one that has it."""
    places, targets = having.holders(wanting.keys)
    return EdgeList(ids, wanting.nodes[places], targets)


def joined_edges(ids: Strings, parts: Sequence[EdgeList]) -> EdgeList:
    weights = [np.ones(len(part.sources), np.float32) if part.weights is None else part.weights for part in parts]
    sources = np.concatenate([part.sources for part in parts]).astype(np.int32)
    targets = np.concatenate([part.targets for part in parts]).astype(np.int32)
    return EdgeList(ids, sources, targets, np.concatenate(weights))


def edges_where(edges: EdgeList, marks: Array) -> EdgeList:
    weights = None if edges.weights is None else edges.weights[marks]
    return replace(edges, sources=edges.sources[marks], targets=edges.targets[marks], weights=weights)


def within_partitions(edges: EdgeList, partitions: Array | None) -> EdgeList:
    """The edges whose ends are in one partition."""
    if partitions is None:
        return edges
    return edges_where(edges, partitions[edges.sources] == partitions[edges.targets])


class KeyCollector:
    """Gathers the keys of one document after another."""

    def __init__(self) -> None:
        self._keys = array("Q")
        self._nodes = array("i")

    def add(self, node: int, keys: Iterable[Any] | str | float | None) -> None:
        """Take a list of keys, or one key. A missing or empty one is no key."""
        for key in [keys] if isinstance(keys, str | int | float | None) else keys:
            if key is not None and key != "":
                self._keys.append(hash_of(str(key)))
                self._nodes.append(node)

    def index(self) -> KeyIndex:
        return KeyIndex.of(np.array(self._keys, np.uint64), np.array(self._nodes, np.int32))
