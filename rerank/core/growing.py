"""Lists that can be lengthened or emptied at a cost that follows the change, while other threads read them."""

from dataclasses import dataclass, replace

import numpy as np

from rerank.core.ids import Array
from rerank.core.ragged import ranges, starts_of


def _with_room(counts: Array) -> Array:
    return counts + counts // 2


@dataclass(frozen=True, eq=False)
class GrowingLists:
    """Lists that can grow without being copied each time.

    List i has the entries `firsts[i]:ends[i]` of each of the `columns`, and room up to `limits[i]`.

    A change returns a new version. It writes only where no earlier version reads, so those stay valid. For the same
    reason, only the latest version may be changed. `used` is where the columns' free space starts.
    """

    firsts: Array
    ends: Array
    limits: Array
    columns: tuple[Array, ...]
    used: int

    @classmethod
    def of(cls, starts: Array, *columns: Array) -> "GrowingLists":
        """From lists that lie end to end. They have no room, so the given arrays are never written to."""
        return cls(starts[:-1], starts[1:], starts[1:], columns, len(columns[0]))

    def __len__(self) -> int:
        return len(self.firsts)

    def entries(self, lists: Array) -> tuple[Array, Array]:
        """Every entry of some lists: the number of its list, and its place in the columns."""
        counts = self.ends[lists] - self.firsts[lists]
        return lists.repeat(counts), ranges(self.firsts[lists], counts)

    def with_new_lists(self, before: Array) -> "GrowingLists":
        """A copy with an empty list before each of the given ones."""
        firsts, ends, limits = (np.insert(each, before, 0) for each in (self.firsts, self.ends, self.limits))
        return replace(self, firsts=firsts, ends=ends, limits=limits)

    def with_room(self) -> "GrowingLists":
        """A copy with free space after the lists, unless there is some."""
        return self._moved(np.empty(0, np.int64), np.empty(0, np.int64))

    def emptied(self, lists: Array) -> "GrowingLists":
        firsts, ends, limits = self.firsts.copy(), self.ends.copy(), self.limits.copy()
        firsts[lists] = ends[lists] = limits[lists] = 0
        return replace(self, firsts=firsts, ends=ends, limits=limits)

    def appended(self, owners: Array, *values: Array) -> "GrowingLists":
        """A copy with entries added at the ends of their `owners`, which are sorted."""
        lists, counts = np.unique(owners, return_counts=True)
        cramped = self.ends[lists] + counts > self.limits[lists]
        moving = lists[cramped]
        grown = self._moved(moving, _with_room(self.ends[moving] - self.firsts[moving] + counts[cramped]))
        places = ranges(grown.ends[lists], counts)
        for column, own in zip(grown.columns, values, strict=True):
            column[places] = own
        grown.ends[lists] += counts
        return grown

    def _moved(self, lists: Array, capacities: Array) -> "GrowingLists":
        """A copy with some lists in new places of the given sizes. If the columns are full, all lists move."""
        columns, used = self.columns, self.used
        if used + capacities.sum() >= len(columns[0]):
            all_capacities = self.limits - self.firsts
            all_capacities[lists] = capacities
            lists, capacities, used = np.arange(len(self)), all_capacities, 0
            columns = tuple(np.zeros(_with_room(capacities.sum()) + 1, column.dtype) for column in columns)
        starts = used + starts_of(capacities)
        counts = self.ends[lists] - self.firsts[lists]
        old_places, new_places = ranges(self.firsts[lists], counts), ranges(starts[:-1], counts)
        for new, old in zip(columns, self.columns, strict=True):
            new[new_places] = old[old_places]
        firsts, ends, limits = self.firsts.copy(), self.ends.copy(), self.limits.copy()
        firsts[lists] = starts[:-1]
        ends[lists] = starts[:-1] + counts
        limits[lists] = starts[1:]
        return GrowingLists(firsts, ends, limits, columns, int(starts[-1]))
