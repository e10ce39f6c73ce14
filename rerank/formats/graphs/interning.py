"""Number a stream of string ids. Arrow's own encoder needs the whole column in memory; this does not."""

import numpy as np
import pyarrow as pa

from rerank.core import limits
from rerank.core.compiled import kernel, load_word, prefetch
from rerank.core.errors import InputError
from rerank.core.ids import Array, Strings, joined

# A slot holds 24 bits of the hash above the 40-bit position of an entry in the arena; 0 is free.
# An entry is the id's number and length in one word, then its bytes, zero-padded to whole words.
_POSITION_BITS = np.uint64(40)
_POSITION_MASK = np.uint64((1 << 40) - 1)
_ALL_ONES = np.uint64(2**64 - 1)
_MIX = np.uint64(0x9E3779B97F4A7C15)
_HALF = np.uint64(32)
_LOOK_AHEAD = 16


@kernel
def _hash_strings(data: Array, offsets: Array, hashes: Array) -> None:
    for row in range(len(hashes)):
        start, end = offsets[row], offsets[row + 1]
        state = np.uint64(end - start)
        for position in range(start, end, 8):
            word = load_word(data, position) & (_ALL_ONES >> np.uint64(8 * max(0, position + 8 - end)))
            state = (state ^ word) * _MIX
            state ^= state >> _HALF
        state *= _MIX
        hashes[row] = state ^ (state >> _HALF)


@kernel
def _intern(
    data: Array,
    offsets: Array,
    hashes: Array,
    slots: Array,
    arena: Array,
    used: int,
    count: int,
    codes: Array,
    fresh: Array,
) -> tuple[int, int]:
    """Fill `codes`; note each new id's row and slot value in `fresh`. Return the arena's use and the id count."""
    mask = np.uint64(len(slots) - 1)
    last, known = len(hashes) - 1, count
    for row in range(len(hashes)):
        prefetch(slots, np.int64(hashes[min(row + 2 * _LOOK_AHEAD, last)] & mask))
        prefetch(arena, np.int64(slots[hashes[min(row + _LOOK_AHEAD, last)] & mask] & _POSITION_MASK))
        start, end = offsets[row], offsets[row + 1]
        tag, slot = hashes[row] >> _POSITION_BITS, hashes[row] & mask
        while slots[slot] != 0:
            if slots[slot] >> _POSITION_BITS == tag:
                entry = np.int64(slots[slot] & _POSITION_MASK)
                difference = (arena[entry] << _HALF >> _HALF) ^ np.uint64(end - start)
                if difference == 0:
                    for index in range((end - start + 7) >> 3):
                        position = start + 8 * index
                        word = load_word(data, position) & (_ALL_ONES >> np.uint64(8 * max(0, position + 8 - end)))
                        difference |= word ^ arena[entry + 1 + index]
                    if difference == 0:
                        codes[row] = arena[entry] >> _HALF
                        break
            slot = (slot + np.uint64(1)) & mask
        else:
            slots[slot] = tag << _POSITION_BITS | np.uint64(used)
            fresh[count - known, 0], fresh[count - known, 1] = np.uint64(row), slots[slot]
            arena[used] = np.uint64(count) << _HALF | np.uint64(end - start)
            used += 1
            for position in range(start, end, 8):
                arena[used] = load_word(data, position) & (_ALL_ONES >> np.uint64(8 * max(0, position + 8 - end)))
                used += 1
            codes[row] = count
            count += 1
    return used, count


@kernel
def _refill(slots: Array, hashes: Array, values: Array) -> None:
    mask = np.uint64(len(slots) - 1)
    for index in range(len(hashes)):
        slot = hashes[index] & mask
        while slots[slot] != 0:
            slot = (slot + np.uint64(1)) & mask
        slots[slot] = values[index]


class Interner:
    """Gives each distinct id the next number, across any number of batches."""

    def __init__(self) -> None:
        self._slots = np.zeros(1024, np.uint64)
        self._arena = np.empty(1024, np.uint64)
        self._used, self._count = 1, 0
        self._ids: list[Strings] = []
        self._entries: list[tuple[Array, Array]] = []

    def _make_room(self, rows: int, size: int) -> None:
        if self._count + rows > limits.NODES:
            raise InputError(f"the graph has over {limits.NODES:,} nodes", "Use --engine spark")
        if 3 * (self._count + rows) > 2 * len(self._slots):
            self._slots = np.zeros(1 << (3 * (self._count + rows)).bit_length(), np.uint64)
            for hashes, values in self._entries:
                _refill(self._slots, hashes, values)
        if (needed := self._used + 2 * rows + size // 8) > len(self._arena):
            arena = np.empty(2 * needed, np.uint64)
            arena[: self._used] = self._arena[: self._used]
            self._arena = arena

    def add(self, values: Strings) -> Array:
        """The int32 numbers of a batch of ids."""
        rows = len(values)
        codes = np.empty(rows, np.int32)
        if not rows:
            return codes
        _, offset_buffer, data_buffer = values.buffers()
        offset_type = np.int64 if pa.types.is_large_string(values.type) else np.int32
        offsets = np.frombuffer(offset_buffer, offset_type)[values.offset : values.offset + rows + 1].astype(np.int64)
        data = np.empty(offsets[-1] + 8, np.uint8)  # whole words are read, so the end needs slack
        data[:-8] = np.frombuffer(data_buffer or b"", np.uint8)[: offsets[-1]]
        hashes, fresh = np.empty(rows, np.uint64), np.empty((rows, 2), np.uint64)
        _hash_strings(data, offsets, hashes)
        self._make_room(rows, len(data))
        known = self._count
        self._used, self._count = _intern(
            data, offsets, hashes, self._slots, self._arena, self._used, known, codes, fresh
        )
        new_rows, new_values = fresh[: self._count - known].T.copy()
        self._ids.append(values.take(new_rows))
        self._entries.append((hashes[new_rows], new_values))
        return codes

    def ids(self) -> Strings:
        return joined(self._ids)
