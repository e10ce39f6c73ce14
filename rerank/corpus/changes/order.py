"""Bring the order of a live corpus's chunks up to date."""

from dataclasses import replace

import numpy as np

from rerank.core.ids import Array
from rerank.core.ragged import KeyTable, distinct
from rerank.corpus.chunk_order import ChunkOrder


def _parents_with(order: ChunkOrder, keys: Array) -> tuple[Array, Array]:
    """The parents whose keys are among some sorted ones, and the place of each one's key."""
    return KeyTable(keys).found(order.parent_keys)


def without_chunks(order: ChunkOrder, removed: Array) -> ChunkOrder:
    parents = order.parents.copy()
    parents[removed] = -1
    return replace(order, parents=parents)


def without_empty_parents(order: ChunkOrder) -> tuple[ChunkOrder, Array]:
    """The order with its parents numbered anew, and the old number of each."""
    kept = distinct(order.parents[order.parents >= 0])
    parents = np.where(order.parents >= 0, kept.searchsorted(order.parents), -1).astype(np.int32)
    return replace(order, parents=parents, parent_keys=order.parent_keys[kept]), kept


def joined_order(old: ChunkOrder, added: ChunkOrder, replaced: Array) -> ChunkOrder:
    """The order of both. `replaced` has the old node of each added document, or -1.

    A replaced chunk keeps its place in the corpus's own order, unless all the chunks of its parent come anew.
    """
    by_key = added.parent_keys.argsort()
    known, places = _parents_with(old, added.parent_keys[by_key])
    numbers = np.full(len(by_key), -1)
    numbers[by_key[places]] = known
    is_new = numbers < 0
    numbers[is_new] = len(old.parent_keys) + np.arange(is_new.sum())
    parents = np.append(numbers, -1)[added.parents].astype(np.int32)

    keeps_its_place = (replaced >= 0) & np.isin(parents, old.parents)
    arrivals = np.where(keeps_its_place, old.arrivals[replaced], old.arrivals.max(initial=0) + 1 + added.arrivals)
    return ChunkOrder(
        parents=np.concatenate([old.parents, parents]),
        pages=np.concatenate([old.pages, added.pages]),
        positions=np.concatenate([old.positions, added.positions]),
        is_counted=np.concatenate([old.is_counted, added.is_counted]),
        sections=np.concatenate([old.sections, added.sections]),
        arrivals=np.concatenate([old.arrivals, arrivals]),
        parent_keys=np.concatenate([old.parent_keys, added.parent_keys[is_new]]),
    )


def siblings_of(order: ChunkOrder, parents: Array, added_keys: Array) -> Array:
    """All the chunks of some parents, and of those that were added as whole documents, whose keys are given."""
    wholes, _ = _parents_with(order, distinct(added_keys))
    return np.isin(order.parents, np.concatenate([parents[parents >= 0], wholes])).nonzero()[0]
