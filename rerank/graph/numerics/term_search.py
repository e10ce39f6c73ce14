"""Nearest neighbours among sparse vectors, through an inverted index.

A document visits the postings of its most telling terms until its budget is spent. The documents that lead by
then are scored exactly. With no budget every posting is visited, and the result is exact.

Two classes do this, and find the same neighbours. `PlainTermSearch` needs no compiling, so it is the quicker on a small
corpus. `CompiledTermSearch` is for large ones.
"""

from typing import Any, NamedTuple

import numpy as np

from rerank.core.ids import Array
from rerank.core.ragged import blocks_of, ranges, starts_of, sums_by
from rerank.core.threads import ordered_map
from rerank.graph.numerics.nearest import Searcher
from rerank.graph.numerics.sparse_rows import csr_of

BINS = 1024  # of the histogram that picks the leaders
SORTED_FROM = 250  # postings; a longer list has its heaviest first
_FIRST_BUDGET = 1500  # postings
_POSTINGS_A_CANDIDATE = 32
_RESCORING_COST = 2.5  # an approximate search's whole cost, with that of its postings as 1


class Rows(NamedTuple):
    """The terms of each document, or the documents of each term."""

    starts: Array
    items: Array
    weights: Array


def scale_to_unit_length(starts: Array, weights: Array) -> None:
    """In place."""
    for bounds in blocks_of(starts):
        own = weights[bounds[0] : bounds[-1]]
        owners = np.arange(len(bounds) - 1).repeat(np.diff(bounds))
        lengths = np.sqrt(np.bincount(owners, np.square(own, dtype=np.float64)))
        own /= lengths[owners]


def _put_heaviest_first(documents: Array, weights: Array) -> None:
    """Sort one term's postings in place. A key is the weight's bits turned round, and then the document."""
    bits = weights.view(np.uint32)
    keys = np.sort((~bits).astype(np.uint64) << 32 | documents)
    documents[:] = keys
    bits[:] = ~keys >> 32


def _postings_of(documents: Rows) -> Rows:
    """Turn a block of documents round at a time. That stays within the cache, and threads can share it."""
    width = int(documents.items.max()) + 1

    def by_term(bounds: Array) -> Any:
        own = slice(bounds[0], bounds[-1])
        return csr_of(bounds - bounds[0], documents.items[own], documents.weights[own], width).tocsc()

    starts = starts_of(sums_by(documents.items, width).astype(np.int64))
    postings = Rows(starts, np.empty_like(documents.items), np.empty_like(documents.weights))
    cursors, first = starts[:-1].copy(), 0
    for block in ordered_map(by_term, blocks_of(documents.starts)):
        counts = np.diff(block.indptr)
        places = ranges(cursors, counts)
        postings.items[places] = block.indices + first
        postings.weights[places] = block.data
        cursors += counts
        first += block.shape[0]
    # A short list is read whole or hardly matters, so only long ones need their heavy postings first.
    for term in np.flatnonzero(np.diff(starts) > SORTED_FROM).tolist():
        own = slice(starts[term], starts[term + 1])
        _put_heaviest_first(postings.items[own], postings.weights[own])
    return postings


class TermSearch(Searcher):
    """What both searches share. A query's weight for a term, times the term's `typical` weight, is its promise."""

    first_effort = _FIRST_BUDGET
    cheap_enough = 4e9

    def __init__(self, documents: Rows) -> None:
        self.documents = documents
        self.postings = _postings_of(documents)
        self.frequencies = np.diff(self.postings.starts)
        totals = sums_by(documents.items, len(self.frequencies), documents.weights)
        self.typical = totals / np.maximum(self.frequencies, 1)
        self.is_empty = np.diff(documents.starts) == 0

    def cost(self, effort: int | None) -> float:
        exact = float(self.frequencies.astype(np.float64) @ self.frequencies) / len(self.is_empty)
        return exact if effort is None else _RESCORING_COST * effort

    def leaders(self, count: int, effort: int | None) -> tuple[int, int]:
        """How many documents are scored exactly to find `count` neighbours: at least, and with ties at most."""
        if effort is None:
            return count + 1, len(self.is_empty)
        wanted = max(4 * (count + 1), effort // _POSTINGS_A_CANDIDATE)
        return wanted, 2 * wanted

    def drop_index(self) -> None:
        del self.postings
