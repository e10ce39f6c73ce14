"""What the ids of a live corpus stood for at first. A past click is about that text, and not about the id."""

from dataclasses import dataclass

import numpy as np

from rerank.core.ids import Array
from rerank.core.ragged import places_in


@dataclass(frozen=True, eq=False)
class FormerTexts:
    """The sorted hashes of the ids that were ever removed or replaced, each with a hash of its first content."""

    ids: Array
    contents: Array

    def plus(self, ids: Array, contents: Array) -> "FormerTexts":
        """A copy with more ids. One that is known keeps its first content."""
        (new,) = (places_in(self.ids, ids) < 0).nonzero()
        new = new[ids[new].argsort()]
        before = self.ids.searchsorted(ids[new])
        return FormerTexts(np.insert(self.ids, before, ids[new]), np.insert(self.contents, before, contents[new]))

    def differ(self, ids: Array, contents: Array) -> Array:
        """Marks the documents whose ids stood for another content at first."""
        places = places_in(self.ids, ids)
        marks = places >= 0
        marks[marks] = self.contents[places[marks]] != contents[marks]
        return marks


NO_FORMER_TEXTS = FormerTexts(np.empty(0, np.uint64), np.empty(0, np.uint64))
