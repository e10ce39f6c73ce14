"""Lists of different lengths, held in one array."""

import numpy as np

from rerank.core.ids import Array


def starts_of(lengths: Array) -> Array:
    """Where each list starts, and then where the last one ends."""
    starts = np.zeros(len(lengths) + 1, np.int64)
    starts[1:] = lengths
    return starts.cumsum(out=starts)


def ranges(firsts: Array, counts: Array) -> Array:
    """`counts[i]` numbers from each `firsts[i]`, one range after the other."""
    starts = starts_of(counts)
    return np.arange(starts[-1]) + (firsts - starts[:-1]).repeat(counts)


def places_in(sorted_keys: Array, keys: Array) -> Array:
    """Where each key stands among sorted, distinct ones, or -1."""
    if not len(sorted_keys):
        return np.full(len(keys), -1)
    places = np.minimum(sorted_keys.searchsorted(keys), len(sorted_keys) - 1)
    return np.where(sorted_keys[places] == keys, places, -1)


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


def distinct(keys: Array) -> Array:
    """The sorted, distinct keys. On many integers it is far quicker than np.unique."""
    keys = np.sort(keys)
    is_first = np.ones(len(keys), bool)
    is_first[1:] = keys[1:] != keys[:-1]
    return keys[is_first]
