"""Each chunk's parent document, and its position there."""

import zlib
from array import array
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from rerank.core.analysis.tokens import hash_of
from rerank.core.ids import Array, Strings, as_strings, valid_text
from rerank.formats.corpora.places import Place

_NOWHERE = Place("", is_counted=True)


_FEW_FALLS = 10
_MOST_RESTART = 0.7  # of the times that a position falls


def _pairs(values: Array) -> tuple[Array, Array]:
    return values[:-1], values[1:]


@dataclass(frozen=True, eq=False)
class ChunkOrder:
    """Every document's place.

    parents: its parent as a number, or -1. pages, positions, is_counted: as in `Place`. sections: its section's hash.
    arrivals: its place in the file's order. parent_keys: for each parent, a hash of its name and its partition.

    A parent's chunks follow their pages and positions. But a text that was split twice has positions that restart in
    each section, and a splitter may not know a position. Such a parent is *unclear*, and follows the file's order.
    """

    parents: Array
    pages: Array
    positions: Array
    is_counted: Array
    sections: Array
    arrivals: Array
    parent_keys: Array

    def of(self, nodes: Array) -> "ChunkOrder":
        """A copy for some of the documents."""
        return replace(self, **{each.name: getattr(self, each.name)[nodes] for each in fields(self)[:-1]})

    def _sorted_by(self, *keys: Array) -> Array:
        """The chunks by parent, then by some keys, and then in the file's order."""
        (chunks,) = (self.parents >= 0).nonzero()
        return chunks[np.lexsort([key[chunks] for key in (self.arrivals, *reversed(keys), self.parents)])]

    def _are_alike(self, one: Array, other: Array, *keys: Array) -> Array:
        """Marks the pairs of chunks that agree in their parent and in some keys."""
        return np.logical_and.reduce([key[one] == key[other] for key in (self.parents, *keys)])

    @cached_property
    def _by_position(self) -> Array:
        return self._sorted_by(self.pages, self.positions)

    def _with_siblings(self, chunks: Array) -> Array:
        """Marks all the chunks of some chunks' parents."""
        return np.isin(self.parents, self.parents[chunks])

    @cached_property
    def has_no_position(self) -> Array:
        """Marks the chunks of the parents in which no chunk has a position."""
        return (self.parents >= 0) & ~self._with_siblings(~np.isnan(self.positions))

    @cached_property
    def is_unclear(self) -> Array:
        """Marks the chunks of the parents in which a position repeats, or some are not known."""
        earlier, later = _pairs(self._by_position)
        repeats = later[self._are_alike(earlier, later, self.pages, self.positions)]
        (unknown,) = (np.isnan(self.positions) & (self.parents >= 0) & ~self.has_no_position).nonzero()
        return self._with_siblings(np.concatenate([repeats, unknown]))

    @cached_property
    def is_shuffled(self) -> bool:
        """Whether the file's order says nothing, as in a dump of a vector store.

        In a splitter's own order, a position falls only where a section starts, and so to the parent's lowest.
        """
        if not self.is_unclear.any():
            return False
        chunks = self._sorted_by()
        earlier, later = _pairs(chunks)
        falls = later[self._are_alike(earlier, later, self.pages) & (self.positions[later] < self.positions[earlier])]
        lowest = np.full(len(self.parent_keys), np.inf)
        np.fmin.at(lowest, self.parents[chunks], self.positions[chunks])
        restarts = self.positions[falls] == lowest[self.parents[falls]]
        return len(falls) >= _FEW_FALLS and bool(restarts.mean() < _MOST_RESTART)

    @cached_property
    def _in_order(self) -> Array:
        """The chunks by parent, and in their order there."""
        if not self.is_unclear.any():
            return self._by_position
        if self.is_shuffled:
            return self._sorted_by(self.pages, self.sections * self.is_unclear, self.positions)
        return self._sorted_by(*(np.where(self.is_unclear, 0, key) for key in (self.pages, self.positions)))

    def places(self) -> Array:
        """How many chunks of its parent come before each chunk. It is -1 for a document that is no chunk."""
        parents = self.parents[self._in_order]
        places = np.full(len(self.parents), -1, np.int32)
        places[self._in_order] = np.arange(len(parents)) - parents.searchsorted(parents)
        return places

    @property
    def places_in_parents(self) -> Array:
        """Each chunk's position where that is clear, and else its place. It is NaN for a document that is no chunk."""
        return np.where(self.is_unclear | self.has_no_position, self.places(), self.positions)

    def _sure_in_a_shuffle(self, earlier: Array, later: Array) -> Array:
        """Marks the pairs in one section whose positions are all known and distinct."""
        in_one_section = self._are_alike(earlier, later, self.pages, self.sections)
        sections = np.cumsum(~in_one_section)
        is_doubtful = in_one_section & ~(self.positions[later] > self.positions[earlier])
        return in_one_section & ~np.isin(sections, sections[is_doubtful])

    def neighbours(self) -> tuple[Array, Array]:
        """The pairs of a chunk and the next one of its parent.

        The file's order counts only within a parent: in a pooled benchmark it would give away the answers.
        """
        earlier, later = _pairs(self._in_order)
        follows = self._are_alike(earlier, later)
        is_clear = ~self.is_unclear[later]
        steps = self.positions[later] - self.positions[earlier]
        if self.is_counted.all() or 2 * (steps[follows & is_clear] == 1).sum() > (follows & is_clear).sum():
            follows &= ~((steps > 1) & is_clear)  # the chunks between are not in the corpus
        if self.is_shuffled:
            follows &= is_clear | self._sure_in_a_shuffle(earlier, later)
        return earlier[follows], later[follows]


class PlaceCollector:
    """Gathers the place of one document after another."""

    def __init__(self) -> None:
        self._parent_numbers: dict[tuple[str, int], int] = {}
        self._parents = array("i")
        self._pages = array("d")
        self._positions = array("d")
        self._is_counted = array("B")
        self._sections = array("I")

    def add(self, place: Place | None, partition: int) -> None:
        """Record one document's parent and position.

        Two tenants may well have files of one name, so a parent belongs to a partition.
        """
        if place is None:
            self._parents.append(-1)
            place = _NOWHERE
        else:
            self._parents.append(self._parent_numbers.setdefault((place.parent, partition), len(self._parent_numbers)))
        self._pages.append(place.page)
        self._positions.append(place.number)
        self._is_counted.append(place.is_counted)
        self._sections.append(zlib.crc32(place.section.encode(errors="replace")) if place.section else 0)

    def order(self) -> ChunkOrder:
        return ChunkOrder(
            parents=np.array(self._parents, np.int32),
            pages=np.array(self._pages),
            positions=np.array(self._positions),
            is_counted=np.array(self._is_counted, bool),
            sections=np.array(self._sections, np.uint32),
            arrivals=np.arange(len(self._parents)),
            parent_keys=np.array([hash_of(name) ^ partition for name, partition in self._parent_numbers], np.uint64),
        )

    def parent_names(self) -> Strings:
        return as_strings([valid_text(name) for name, _ in self._parent_numbers])
