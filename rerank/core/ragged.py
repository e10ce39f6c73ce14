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


def distinct(keys: Array) -> Array:
    """The sorted, distinct keys. On many integers it is far quicker than np.unique."""
    keys = np.sort(keys)
    is_first = np.ones(len(keys), bool)
    is_first[1:] = keys[1:] != keys[:-1]
    return keys[is_first]
