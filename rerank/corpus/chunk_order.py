"""Each chunk's parent document, and its position there."""

from array import array
from dataclasses import dataclass

import numpy as np

from rerank.analysis.tokens import hash_of
from rerank.core.ids import Array
from rerank.formats.corpora.chunks import Place

_NOWHERE = Place("", is_counted=True)


@dataclass(frozen=True, eq=False)
class ChunkOrder:
    """Every document's place.

    parents: its parent as a number, or -1. pages, positions, is_counted: as in `Place`.
    arrivals: its place in the corpus's own order. parent_keys: for each parent, a hash of its name and its partition.
    """

    parents: Array
    pages: Array
    positions: Array
    is_counted: Array
    arrivals: Array
    parent_keys: Array

    def of(self, nodes: Array) -> "ChunkOrder":
        """The same for some of the documents."""
        columns = (self.parents, self.pages, self.positions, self.is_counted, self.arrivals)
        return ChunkOrder(*(column[nodes] for column in columns), parent_keys=self.parent_keys)  # type: ignore[misc]

    @property
    def places_in_parents(self) -> Array:
        """Each chunk's position, or else how many of its parent's chunks the file has before it. NaN for no chunk."""
        parents = self.parents
        by_parent = np.lexsort((self.arrivals, parents))
        counted = np.empty(len(parents))
        counted[by_parent] = np.arange(len(parents)) - parents[by_parent].searchsorted(parents[by_parent])
        return np.where(np.isnan(self.positions) & (parents >= 0), counted, self.positions)

    @property
    def uses_file_order(self) -> bool:
        """Whether some chunk has a parent but no position."""
        return bool(np.isnan(self.positions[self.parents >= 0]).any())

    def _in_order(self) -> Array:
        """The chunks by parent, and within that by page and position."""
        (chunks,) = (self.parents >= 0).nonzero()
        own = self.of(chunks)
        return chunks[np.lexsort((own.arrivals, own.positions, own.pages, own.parents))]

    def places(self) -> Array:
        """How many chunks of its parent come before each chunk. It is -1 for a document that is no chunk."""
        chunks = self._in_order()
        parents = self.parents[chunks]
        places = np.full(len(self.parents), -1, np.int32)
        places[chunks] = np.arange(len(chunks)) - parents.searchsorted(parents)
        return places

    def neighbours(self) -> tuple[Array, Array]:
        """The pairs of a chunk and the next one of its parent.

        The file's order counts only within a parent: in a pooled benchmark it would give away the answers.
        """
        chunks = self._in_order()
        follows = self.parents[chunks[1:]] == self.parents[chunks[:-1]]
        steps = np.diff(self.positions[chunks])
        if self.is_counted.all() or 2 * (steps[follows] == 1).sum() > follows.sum():
            follows &= ~(steps > 1)  # the chunks between are not in the corpus
        return chunks[:-1][follows], chunks[1:][follows]


class PlaceCollector:
    """Gathers the place of one document after another."""

    def __init__(self) -> None:
        self._parent_numbers: dict[tuple[str, int], int] = {}
        self._parents = array("i")
        self._pages = array("d")
        self._positions = array("d")
        self._is_counted = array("B")

    def add(self, place: Place | None, partition: int) -> None:
        """Two tenants may well have files of one name, so a parent belongs to a partition."""
        if place is None:
            self._parents.append(-1)
            place = _NOWHERE
        else:
            self._parents.append(self._parent_numbers.setdefault((place.parent, partition), len(self._parent_numbers)))
        self._pages.append(place.page)
        self._positions.append(place.number)
        self._is_counted.append(place.is_counted)

    def order(self) -> ChunkOrder:
        return ChunkOrder(
            parents=np.array(self._parents, np.int32),
            pages=np.array(self._pages),
            positions=np.array(self._positions),
            is_counted=np.array(self._is_counted, bool),
            arrivals=np.arange(len(self._parents)),
            parent_keys=np.array([hash_of(name) ^ partition for name, partition in self._parent_numbers], np.uint64),
        )
