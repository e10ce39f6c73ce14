"""Number a stream of string ids. Arrow's own encoder needs the whole column in memory; this does not."""

import numpy as np

from rerank.core import limits
from rerank.core.compiled import inlined, kernel
from rerank.core.errors import InputError
from rerank.core.hashing import absorb, padded_bytes
from rerank.core.ids import Array, Strings, joined
from rerank.core.intrinsics import prefetch

# A slot holds 24 bits of the hash above the 40-bit position of an entry in the arena; 0 is free.
# An entry is the id's number and length in one word, then its bytes, zero-padded to whole words.
_POSITION_BITS = np.uint64(40)
_POSITION_MASK = np.uint64((1 << 40) - 1)
_ALL_ONES = np.uint64(2**64 - 1)
_HALF = np.uint64(32)
_LOOK_AHEAD = 32


_absorb = inlined(absorb)


@inlined
def _word_at(data: Array, position: int, end: int) -> np.uint64:
    """Up to eight bytes of an id that ends at `end`, padded with zeros."""
    word = np.uint64(0)
    for byte in range(8):  # LLVM makes one load of this
        word |= np.uint64(data[np.uint64(position + byte)]) << np.uint64(8 * byte)
    return word & (_ALL_ONES >> np.uint64(8 * max(0, position + 8 - end)))


@kernel
def _hash_strings(data: Array, offsets: Array, hashes: Array) -> None:
    for row in range(len(hashes)):
        start, end = offsets[row], offsets[row + 1]
        state = np.uint64(end - start)
        for position in range(start, end, 8):
            state = _absorb(state, _word_at(data, position, end))
        hashes[row] = _absorb(state, np.uint64(0))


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
    """Fill `codes`; note each new id's row and slot value in `fresh`. Return the arena's use and the id count.

    If `fresh` is empty, ids are only looked up, and an unknown one gets -1.
    """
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
                        word = _word_at(data, position, end)
                        difference |= word ^ arena[entry + 1 + index]
                    if difference == 0:
                        codes[row] = arena[entry] >> _HALF
                        break
            slot = (slot + np.uint64(1)) & mask
        else:
            if len(fresh) == 0:
                codes[row] = -1
                continue
            slots[slot] = tag << _POSITION_BITS | np.uint64(used)
            fresh[count - known, 0], fresh[count - known, 1] = np.uint64(row), slots[slot]
            arena[used] = np.uint64(count) << _HALF | np.uint64(end - start)
            used += 1
            for position in range(start, end, 8):
                arena[used] = _word_at(data, position, end)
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


class HashedIds:
    """A batch made ready for an `Interner`. That part of the work can be done on any thread."""

    def __init__(self, ids: Strings) -> None:
        self.ids = ids
        self.data, self.offsets = padded_bytes(ids)
        self.hashes = np.empty(len(ids), np.uint64)
        _hash_strings(self.data, self.offsets, self.hashes)


class Interner:
    """Gives each distinct id the next number, across any number of batches."""

    def __init__(self) -> None:
        self._slots = np.zeros(1024, np.uint64)
        self._arena = np.empty(1024, np.uint64)
        self._used, self._count = 1, 0
        self._ids: list[Strings] = []
        self._entries: list[tuple[Array, Array]] = []
        self._newest: tuple[HashedIds, Array] | None = None

    def _keep_newest(self) -> None:
        """Copy the last batch's new ids out of it. That waits, since many tables never need them."""
        if self._newest:
            hashed, fresh = self._newest
            rows, slot_values = fresh.T.copy()
            self._ids.append(hashed.ids.take(rows))
            self._entries.append((hashed.hashes[rows], slot_values))
            self._newest = None

    def _make_room(self, rows: int, size: int) -> None:
        if self._count + rows > limits.NODES:
            raise InputError(f"the graph has over {limits.NODES:,} nodes", "Use --engine spark")
        if 3 * (self._count + rows) > 2 * len(self._slots):
            growth = 3 if self._count else 2  # many tables get only one batch
            self._slots = np.zeros(1 << (growth * (self._count + rows)).bit_length(), np.uint64)
            for hashes, values in self._entries:
                _refill(self._slots, hashes, values)
        if (needed := self._used + 2 * rows + size // 8) > len(self._arena):
            arena = np.empty(2 * needed, np.uint64)
            arena[: self._used] = self._arena[: self._used]
            self._arena = arena

    def _look_up(self, hashed: "HashedIds", fresh: Array) -> Array:
        codes = np.empty(len(hashed.ids), np.int32)
        self._used, self._count = _intern(
            hashed.data, hashed.offsets, hashed.hashes, self._slots, self._arena, self._used, self._count, codes, fresh
        )
        return codes

    def add(self, values: "Strings | HashedIds") -> Array:
        """The int32 numbers of a batch of ids."""
        hashed = values if isinstance(values, HashedIds) else HashedIds(values)
        self._keep_newest()
        self._make_room(len(hashed.ids), len(hashed.data))
        known, fresh = self._count, np.empty((len(hashed.ids), 2), np.uint64)
        codes = self._look_up(hashed, fresh)
        self._newest = hashed, fresh[: self._count - known]
        return codes

    def find(self, values: Strings) -> Array:
        """The numbers of known ids, and -1 for others."""
        return self._look_up(HashedIds(values), np.empty((0, 2), np.uint64))

    def newest_ids(self) -> Strings:
        """Those that the last batch added."""
        self._keep_newest()
        return self._ids[-1]

    def ids(self) -> Strings:
        self._keep_newest()
        return joined(self._ids)
