"""The step that the compiled searches for neighbours share."""

from rerank.core.compiled import inlined
from rerank.core.ids import Array


@inlined
def insert(nearest: Array, cosines: Array, other: int, cosine: float) -> None:
    """Keep a list of neighbours in order: by cosine, then by the documents' own order."""
    place = len(nearest)
    while place > 0 and (cosine > cosines[place - 1] or (cosine == cosines[place - 1] and other < nearest[place - 1])):
        if place < len(nearest):
            nearest[place], cosines[place] = nearest[place - 1], cosines[place - 1]
        place -= 1
    if place < len(nearest):
        nearest[place], cosines[place] = other, cosine
