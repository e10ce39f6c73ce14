"""Each chunk's parent document, and its position there."""

from array import array
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from rerank.core.ids import Array, Strings, as_strings
from rerank.formats.corpora.chunks import Place

_NOWHERE = Place("")


@dataclass
class ChunkOrder:
    """Collects every document's place, in the order of the corpus."""

    _parent_numbers: dict[str, int] = field(default_factory=dict)
    _parents: array = field(default_factory=partial(array, "i"))
    _pages: array = field(default_factory=partial(array, "d"))
    _numbers: array = field(default_factory=partial(array, "d"))
    _are_counted: bool = True

    def add(self, place: Place | None) -> None:
        if place is None:
            self._parents.append(-1)
        else:
            self._parents.append(self._parent_numbers.setdefault(place.parent, len(self._parent_numbers)))
            self._are_counted &= place.is_counted
        self._pages.append((place or _NOWHERE).page)
        self._numbers.append((place or _NOWHERE).number)

    @property
    def parents(self) -> Array:
        """Each document's parent as a number, or -1."""
        return np.array(self._parents, np.int32)

    @property
    def positions(self) -> Array:
        return np.array(self._numbers)

    @property
    def places_in_parents(self) -> Array:
        """Each chunk's position, or else how many of its parent's chunks the file has before it. NaN for no chunk."""
        parents = self.parents
        by_parent = np.argsort(parents, kind="stable")
        counted = np.empty(len(parents))
        counted[by_parent] = np.arange(len(parents)) - parents[by_parent].searchsorted(parents[by_parent])
        return np.where(np.isnan(self.positions) & (parents >= 0), counted, self.positions)

    @property
    def uses_file_order(self) -> bool:
        """Whether some chunk has a parent but no position."""
        return bool(np.isnan(self.positions[self.parents >= 0]).any())

    @property
    def parent_names(self) -> Strings:
        """The parents' ids, by their numbers."""
        return as_strings(list(self._parent_numbers))

    def _in_order(self) -> Array:
        """The chunks by parent, and within that by page and position."""
        parents = self.parents
        (chunks,) = (parents >= 0).nonzero()
        return chunks[np.lexsort((self.positions[chunks], np.array(self._pages)[chunks], parents[chunks]))]

    def places(self) -> Array:
        """How many chunks of its parent come before each chunk. It is -1 for a document that is no chunk."""
        chunks = self._in_order()
        parents = self.parents[chunks]
        places = np.full(len(self._parents), -1, np.int32)
        places[chunks] = np.arange(len(chunks)) - parents.searchsorted(parents)
        return places

    def neighbours(self) -> tuple[Array, Array]:
        """The pairs of a chunk and the next one of its parent.

        The file's order counts only within a parent: in a pooled benchmark it would give away the answers.
        """
        parents = self.parents
        chunks = self._in_order()
        follows = parents[chunks[1:]] == parents[chunks[:-1]]
        steps = np.diff(self.positions[chunks])
        if self._are_counted or 2 * (steps[follows] == 1).sum() > follows.sum():
            follows &= ~(steps > 1)  # the chunks between are not in the corpus
        return chunks[:-1][follows], chunks[1:][follows]
