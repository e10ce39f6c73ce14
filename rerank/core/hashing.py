"""Hashes of ids, and random streams that are told apart by a hash of their purpose."""

import zlib
from typing import Any

import numpy as np
import pyarrow as pa

from rerank.core.threads import ordered_map

MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio, which spreads near keys far apart
_KEEP_BYTES = np.array([(1 << 8 * count) - 1 for count in range(9)], np.uint64)
_CHUNK = 1 << 16  # rows whose temporary arrays stay in the cache
_HASHED_BYTES = 512  # longer ids that agree this far get the same hash


def absorb(state: Any, word: Any) -> Any:
    """The hash: start from an id's length, and absorb its bytes eight at a time. For arrays, and in kernels."""
    mixed = (state * MULTIPLIER ^ word) * MULTIPLIER
    return mixed ^ mixed >> np.uint64(32)


def buffers_of(values: pa.Array) -> tuple[Any, Any]:
    """The bytes that hold the ids, and where each id starts in them."""
    _, offset_buffer, data_buffer = values.buffers()
    offset_type = np.int64 if pa.types.is_large_string(values.type) else np.int32
    offsets = np.frombuffer(offset_buffer, offset_type)[values.offset : values.offset + len(values) + 1]
    data = np.frombuffer(data_buffer or b"", np.uint8)
    data.flags.writeable = offsets.flags.writeable = False  # so that one compiled version of a kernel serves all
    return data, offsets


def padded_bytes(values: pa.Array) -> tuple[Any, Any]:
    """The ids' bytes with slack at the end, since whole words are read; and where each id starts."""
    shared, offsets = buffers_of(values)
    data = np.empty(offsets[-1] - offsets[0] + 8, np.uint8)
    data[:-8] = shared[offsets[0] : offsets[-1]]
    return data, (offsets - offsets[0]).astype(np.int64, copy=False)


def _chunks(count: int) -> list[slice]:
    return [slice(start, min(start + _CHUNK, count)) for start in range(0, count, _CHUNK)]


def _hash_chunk(values: pa.Array) -> Any:
    data, offsets = padded_bytes(values)
    words: Any = np.ndarray(len(data) - 7, "<u8", data, strides=(1,))
    lengths = np.diff(offsets)
    hashes, shortest = lengths.astype(np.uint64), lengths.min()
    for done in range(0, min(int(lengths.max()), _HASHED_BYTES), 8):
        rows = slice(None) if done < shortest else np.flatnonzero(lengths > done)
        word = words[offsets[:-1][rows] + done] & _KEEP_BYTES[np.minimum(lengths[rows] - done, 8)]
        hashes[rows] = absorb(hashes[rows], word)
    return hashes * MULTIPLIER


def hash_ids(values: pa.Array) -> Any:
    """64 bits for each id, of which the high ones are the best mixed."""
    hashes = np.empty(len(values), np.uint64)
    list(ordered_map(lambda rows: np.copyto(hashes[rows], _hash_chunk(values[rows])), _chunks(len(values))))
    return hashes


def random_for(purpose: str, *seeds: int) -> np.random.Generator:
    """A stream of its own for each purpose. Two samples from one stream would hold the same items."""
    return np.random.default_rng(np.random.SeedSequence(list(seeds) or 0, spawn_key=[zlib.crc32(purpose.encode())]))
