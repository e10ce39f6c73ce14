"""Lists of different lengths, held in one array."""

import threading
from collections.abc import Iterator

import numpy as np

from rerank.core.ids import Array

_of_this_thread = threading.local()
_LISTS_AT_ONCE = 50_000
_NUMBERS_AT_ONCE = 1_000_000


def starts_of(lengths: Array) -> Array:
    """Where each list starts, and then where the last one ends."""
    starts = np.zeros(len(lengths) + 1, np.int64)
    starts[1:] = lengths
    return np.add.accumulate(starts, out=starts)


def ranges(firsts: Array, counts: Array) -> Array:
    """`counts[i]` numbers from each `firsts[i]`, one range after the other."""
    shifts = (firsts + counts - np.add.accumulate(counts, dtype=np.int64)).repeat(counts)
    shifts += np.arange(len(shifts))
    return shifts


def blocks_of(starts: Array) -> Iterator[Array]:
    """The starts of some lists at a time, each with the last one's end, so that work on them needs little memory."""
    for first in range(0, len(starts) - 1, _LISTS_AT_ONCE):
        yield starts[first : first + _LISTS_AT_ONCE + 1]


def sums_by(numbers: Array, size: int, weights: Array | None = None) -> Array:
    """np.bincount, without its 64-bit copies of whole arrays."""
    sums = np.zeros(size)
    for first in range(0, len(numbers), _NUMBERS_AT_ONCE):
        own = slice(first, first + _NUMBERS_AT_ONCE)
        np.add.at(sums, numbers[own], 1.0 if weights is None else weights[own].astype(np.float64))
    return sums


def _are_first(keys: Array) -> Array:
    """Marks the keys that differ from the one before."""
    marks = np.empty(len(keys), bool)
    marks[:1] = True
    np.not_equal(keys[1:], keys[:-1], out=marks[1:])
    return marks


def numbered(keys: Array) -> tuple[Array, Array]:
    """The sorted, distinct keys, and each key's place among them. On a few keys it is far quicker than np.unique."""
    own = distinct(keys)
    return own, own.searchsorted(keys)


def runs_of(keys: Array) -> tuple[Array, Array]:
    """Where each run of equal keys starts, and its length."""
    (firsts,) = _are_first(keys).nonzero()
    return firsts, np.diff(firsts, append=len(keys))


def places_within(keys: Array) -> Array:
    """Each key's place in its run of equal keys, from 0."""
    firsts, lengths = runs_of(keys)
    return np.arange(len(keys)) - firsts.repeat(lengths)


def places_in(sorted_keys: Array, keys: Array) -> Array:
    """Where each key stands among sorted, distinct ones, or -1."""
    if not len(sorted_keys):
        return np.full(len(keys), -1)
    places = np.minimum(sorted_keys.searchsorted(keys), len(sorted_keys) - 1)
    return np.where(sorted_keys[places] == keys, places, -1)


def find_among(numbers: Array, wanted: Array, limit: int) -> tuple[Array, Array]:
    """Which of the wanted numbers are among distinct `numbers`, and their places there. All are below `limit`.

    Each thread keeps one table from a number to its place. Stale entries fail the last check, so it is never cleared.
    """
    if not len(numbers):
        return np.empty(0, np.int64), np.empty(0, np.int64)
    table = getattr(_of_this_thread, "table", None)
    if table is None or len(table) < limit:
        table = _of_this_thread.table = np.zeros(limit + limit // 8, np.int32)
    table[numbers] = np.arange(len(numbers))
    places = table.take(wanted)
    (found,) = (numbers.take(places, mode="clip") == wanted).nonzero()
    return found, places.take(found).astype(np.int64)


def with_tail_kept(scores: Array, starts: Array, depth: int) -> Array:
    """New scores for some rankings, under which the rows below a depth stay where they are."""
    counts = np.diff(starts)
    ranks = np.arange(1, len(scores) + 1) - starts[:-1].repeat(counts)
    floor = np.minimum.reduceat(scores, starts[:-1]).repeat(counts)
    return np.where(ranks <= depth, scores, floor - (1 + np.abs(floor)) * (ranks - depth))


class KeyTable:
    """`places_in` for many hashes, of which most are absent. A table of their last bits spares most of the searches."""

    def __init__(self, sorted_keys: Array) -> None:
        self._keys = sorted_keys
        self._mask = np.uint64((1 << (16 * len(sorted_keys)).bit_length()) - 1)
        self._may_hold = np.zeros(int(self._mask) + 1, bool)
        self._may_hold[sorted_keys & self._mask] = True

    def found(self, keys: Array) -> tuple[Array, Array]:
        """Which of the keys are there, and their places."""
        (likely,) = self._may_hold[(keys & self._mask).view(np.int64)].nonzero()
        places = places_in(self._keys, keys[likely])
        return likely[places >= 0], places[places >= 0]

    def holds(self, keys: Array) -> Array:
        """Marks the keys that are there."""
        marks = np.zeros(len(keys), bool)
        marks[self.found(keys)[0]] = True
        return marks


def distinct(keys: Array) -> Array:
    """The sorted, distinct keys. On many integers it is far quicker than np.unique."""
    keys = keys.flatten()
    keys.sort()
    return keys[_are_first(keys)]
