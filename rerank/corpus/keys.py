"""Links from what documents have in common: a name, an author, or any other key."""

from array import array
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rerank.analysis.tokens import hash_of
from rerank.core.edges import EdgeList
from rerank.core.ids import Array, Strings
from rerank.core.ragged import ranges, starts_of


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

    def shared_edges(self, ids: Strings, most_holders: int) -> EdgeList:
        """An edge each way for each rare key that two documents share, with the weight 1/√(holders − 1)."""
        _, holders = np.unique(self.keys, return_counts=True)
        is_rare = (holders > 1) & (holders <= most_holders)
        firsts, holders = starts_of(holders)[:-1][is_rare], holders[is_rare]
        others = holders.repeat(holders)  # for each holder of each rare key, its number of holders
        sources = self.nodes[ranges(firsts, holders)].repeat(others)
        targets = self.nodes[ranges(firsts.repeat(holders), others)]
        return EdgeList(ids, sources, targets, (1 / np.sqrt(others - 1, dtype=np.float32)).repeat(others))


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


class KindNotes:
    """What a kind's `keys` and `links` said of each document."""

    def __init__(self) -> None:
        self.keys = KeyCollector()
        self.links = KeyCollector()

    def edges(self, ids: Strings, most_holders: int) -> EdgeList:
        shared = self.keys.index().shared_edges(ids, most_holders)
        links = self.links.index()
        if not len(links.keys):
            return shared
        targets, sources = links.holders(np.array(list(map(hash_of, ids.to_pylist())), np.uint64))
        assert shared.weights is not None
        return replace(
            shared,
            sources=np.concatenate([shared.sources, sources]),
            targets=np.concatenate([shared.targets, targets.astype(np.int32)]),
            weights=np.concatenate([shared.weights, np.ones(len(sources), np.float32)]),
        )
