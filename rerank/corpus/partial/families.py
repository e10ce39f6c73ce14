"""Of the chunks that pass by in a stream, keep those beside the hits, and the first of each title."""

import math
from bisect import insort
from collections import Counter
from collections.abc import Iterator, Sequence
from operator import itemgetter

from rerank.corpus.titles import MOST_OF_A_TITLE
from rerank.formats.corpora.chunks import Chunk
from rerank.formats.corpora.places import Place

REACH = 2  # chunks on each side of a hit
_SLACK = 1000  # chunks that may gather before those far from any hit are dropped


def _order(chunk: Chunk) -> tuple[float, float]:
    assert chunk.place is not None
    return chunk.place.page, math.inf if math.isnan(chunk.place.number) else chunk.place.number


class Family:
    """One parent's chunks. If their positions repeat or some are missing, they stay in the order in which they come."""

    def __init__(self, hits: Sequence[Chunk]) -> None:
        self._hit_ids = {hit.document.id for hit in hits}
        self._chunks = {hit.document.id: hit for hit in hits if math.isfinite(_order(hit)[1])}
        self._is_unclear = False

    def _in_order(self) -> list[Chunk]:
        orders = list(map(_order, self._chunks.values()))
        known = [each for each in orders if math.isfinite(each[1])]
        self._is_unclear |= 0 < len(set(known)) < len(orders)
        return list(self._chunks.values()) if self._is_unclear else sorted(self._chunks.values(), key=_order)

    def add(self, chunk: Chunk) -> None:
        self._chunks.pop(chunk.document.id, None)  # a hit takes its place in the stream
        self._chunks[chunk.document.id] = chunk
        if len(self._chunks) > _SLACK + (2 * REACH + 1) * len(self._hit_ids):
            latest = list(self._chunks.values())[-REACH:]  # the next chunk may be a hit
            kept = [*(each for stretch in self._stretches() for each in stretch), *latest]
            ids = {each.document.id for each in kept}
            self._chunks = {key: each for key, each in self._chunks.items() if key in ids}

    def _stretches(self) -> Iterator[list[Chunk]]:
        """The chunks around the hits, in order. Between two stretches some are left out."""
        chunks = self._in_order()
        start = end = 0
        for place, chunk in enumerate(chunks):
            if chunk.document.id in self._hit_ids:
                if place - REACH >= end:
                    yield chunks[start:end]
                    start = max(place - REACH, 0)
                end = place + REACH + 1
        yield chunks[start:end]

    def kept(self) -> Iterator[Chunk]:
        """The kept chunks, with their positions counted anew, so that only true neighbours differ by one."""
        numbers = {_order(chunk)[1] for chunk in self._chunks.values()} - {math.inf}
        are_counted = any(number + 1 in numbers for number in numbers)
        position = 0
        previous = math.nan
        for stretch in self._stretches():
            position += 1
            for chunk in stretch:
                assert chunk.place is not None
                has_a_gap = are_counted and not self._is_unclear and chunk.place.number - previous > 1
                position += 2 if has_a_gap else 1
                previous = chunk.place.number
                yield chunk._replace(place=Place(chunk.place.parent, number=position, is_counted=True))


class FirstOfATitle:
    """The documents that a mention of one title leads to: the first by position, and then by id."""

    def __init__(self) -> None:
        self._ranked: list[tuple[float, str, Chunk]] = []
        self._seen: Counter[str] = Counter()

    def _position(self, place: Place | None) -> float:
        if place is None:
            return math.inf
        self._seen[place.parent] += 1
        return self._seen[place.parent] - 1 if math.isnan(place.number) else place.number

    def add(self, chunk: Chunk) -> None:
        insort(self._ranked, (self._position(chunk.place), chunk.document.id, chunk), key=itemgetter(0, 1))
        del self._ranked[MOST_OF_A_TITLE:]

    def kept(self) -> list[Chunk]:
        return [chunk for _, _, chunk in self._ranked]
