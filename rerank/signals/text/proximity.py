"""The signals of whether the query's words stand together."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rerank.core.analysis.tokens import phrase_of
from rerank.core.ids import Array
from rerank.core.ragged import ranges
from rerank.signals.text.reading import Reading
from rerank.signals.text.trust import TextSignal
from rerank.signals.topic import Topic

_WIDEST_PAIR = 3  # tokens from one word of the query to the next
_COLUMN_BITS = 56


def _in_text_order(topic: Topic) -> tuple[Array, Array]:
    """The occurrences in the order of the text, and for each the place in that order after the token's previous one."""
    reading = topic.shared(Reading)
    order = reading.spots.argsort()
    places = np.empty(len(order), np.int64)
    places[order] = np.arange(len(order))
    (repeats,) = (reading.columns[1:] == reading.columns[:-1]).nonzero()
    after_previous = np.zeros(len(order), np.int64)
    after_previous[places[repeats + 1]] = places[repeats] + 1
    return order, after_previous


class Window(TextSignal):
    """The largest share of the query in any 12 tokens, over the largest share that any whole candidate has."""

    name = "window"
    late_boost = 1.0
    width = 12  # tokens

    def _windows(self, topic: Topic, reading: Reading) -> tuple[Array, Array]:
        """The occurrences in the order of the text, and the share of the query in the window that starts at each.

        An occurrence counts in the windows that reach it, unless they also hold the token's previous one.
        """
        order, after_previous = topic.shared(_in_text_order)
        spots = reading.spots[order]
        first_windows = np.maximum(spots.searchsorted(spots - (self.width - 1)), after_previous)
        shares = reading.shares[reading.columns[order]]
        return order, (np.bincount(first_windows, shares, len(order)) - shares).cumsum() + shares

    def measure(self, topic: Topic, reading: Reading) -> Array:
        order, shares = self._windows(topic, reading)
        best = np.zeros(reading.size)
        np.maximum.at(best, reading.rows[order], shares)
        return best.round(9) / reading.best_coverage  # the running sum's rounding must not part equal documents

    def describe(self, topic: Topic, reading: Reading, row: int) -> str:
        order, shares = self._windows(topic, reading)
        start = reading.offsets[order[np.argmax(np.where(reading.rows[order] == row, shares, -1))]]
        is_inside = (reading.offsets >= start) & (reading.offsets < start + self.width)
        worth = reading.held(is_inside)[row] * reading.shares
        if len(reading.sought.heaviest(worth)) < 2:
            return ""
        return f"has {reading.sought.quoted(worth)} within {self.width} words"


class WideWindow(Window):
    """The largest share of the query in any 48 tokens, which are a few sentences."""

    name = "wide window"
    label = Window.name
    late_boost = 0.0
    width = 48


class _Pairs(NamedTuple):
    """The distinct pairs of words that follow each other in the query, as columns, and where candidates have them.

    rows, numbers: for each time that a candidate has a pair, its row and the pair's number.
    """

    firsts: Array
    seconds: Array
    rows: Array
    numbers: Array


def _pairs(topic: Topic) -> _Pairs:
    """Find the query's pairs of words in the candidates.

    A candidate has a pair if the second word follows the first, at most one token later than in the query.
    """
    reading = topic.shared(Reading)
    sought = [(place, column) for place, column in enumerate(reading.sought.columns.tolist()) if column >= 0]
    distances = {
        (first, second): min(later - earlier, _WIDEST_PAIR)
        for (earlier, first), (later, second) in pairwise(sought)
        if first != second
    }
    firsts, seconds = np.array(list(distances), np.int64).reshape(-1, 2).T
    keys = reading.columns << _COLUMN_BITS | reading.spots
    starts = reading.columns.searchsorted(firsts)
    counts = reading.columns.searchsorted(firsts, "right") - starts
    occurrences = ranges(starts, counts)
    numbers = np.arange(len(firsts)).repeat(counts)
    wanted = seconds[numbers] << _COLUMN_BITS | reading.spots[occurrences]
    ahead = keys.take(keys.searchsorted(wanted), mode="clip") - wanted
    is_pair = (ahead > 0) & (ahead <= np.array(list(distances.values()), np.int64)[numbers] + 1)
    return _Pairs(firsts, seconds, reading.rows[occurrences[is_pair]], numbers[is_pair])


def _longest_phrase(reading: Reading, row: int) -> range:
    """The longest stretch of the query's tokens that a candidate has with nothing between, as places in the query."""
    is_own = reading.rows == row
    offsets = reading.offsets[is_own]
    offsets = offsets + (offsets >= reading.title_lengths[row])  # no phrase runs from the title into the text
    columns = reading.columns[is_own]
    longest = range(0)
    lengths: dict[int, int] = {}  # of the stretches that end at the previous token, by their last offset
    for place, column in enumerate(reading.sought.columns.tolist()):
        lengths = {offset: lengths.get(offset - 1, 0) + 1 for offset in offsets[columns == column].tolist()}
        length = max(lengths.values(), default=0)
        if length > len(longest):
            longest = range(place + 1 - length, place + 1)
    return longest


class Phrase(TextSignal):
    """BM25 over the pairs of words that follow each other in the query, as in the sequential dependence model."""

    name = "phrase"
    late_boost = 1.0

    def measure(self, topic: Topic, reading: Reading) -> Array:
        pairs = topic.shared(_pairs)
        width = len(pairs.firsts)
        counts = np.bincount(pairs.rows * width + pairs.numbers, minlength=reading.size * width)
        saturation = reading.saturated(counts.reshape(reading.size, width), reading.lengths, k=0.9, b=0.4)
        return saturation @ (reading.shares[pairs.firsts] + reading.shares[pairs.seconds]) / (2 * reading.best_bm25)

    def describe(self, topic: Topic, reading: Reading, row: int) -> str:
        longest = _longest_phrase(reading, row)
        if len(longest) > 1:
            return f"has '{phrase_of(reading.sought.spellings[longest.start : longest.stop])}' as a phrase"
        pairs = topic.shared(_pairs)
        own = pairs.numbers[pairs.rows == row]
        if not len(own):
            return ""
        worth = np.zeros(len(reading.shares))
        worth[[pairs.firsts[own[0]], pairs.seconds[own[0]]]] = 1
        if len(reading.sought.heaviest(worth)) < 2:
            return ""
        return f"has {reading.sought.quoted(worth)} close together"
