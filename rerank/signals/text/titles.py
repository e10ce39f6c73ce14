"""The signals of whether the query has a document's title, and whether its words stand there or at the start."""

import numpy as np

from rerank.core.ids import Array
from rerank.signals.signal import Signal
from rerank.signals.text.reading import Reading
from rerank.signals.text.trust import TextSignal
from rerank.signals.topic import Topic

# A title counts for nothing below the first idf, and fully above the second. See `_title_idf` for the scale.
_COMMON_TITLE, _SPECIFIC_TITLE = 0.35, 0.75
_OPENING = 20  # tokens after the title


class TitleMatch(Signal):
    """1 if the query contains the document's title, or 1/√m if m documents have that title."""

    name = "title match"
    phrase = "the query contains its title"
    needs_query = True
    boost = 0.5

    def admits(self, topic: Topic) -> Array:
        return topic.query.named

    def values(self, topic: Topic) -> Array:
        values = np.zeros(len(topic.nodes))
        if len(topic.query.named):
            found, rows = topic.find(topic.query.named)
            np.maximum.at(values, rows, topic.query.strengths[found])
        return values


def _title_idf(topic: Topic) -> Array:
    """The idf of each candidate's title, where 1 is that of a word that only one document has."""
    index = topic.corpus.text
    assert index is not None
    return topic.of_documents(index.title_idf, 0) / index.rarest_idf


class SpecificTitle(TitleMatch):
    """The title match, as far as the title is specific. A heading such as "Python" is in many queries by chance."""

    name = "specific title"
    label = "title words"
    needs_text = True
    late_boost = 0.5

    def values(self, topic: Topic) -> Array:
        named = super().values(topic)
        if not len(topic.query.named):
            return named
        return named * np.interp(_title_idf(topic), (_COMMON_TITLE, _SPECIFIC_TITLE), (0, 1))


class TitleWords(TextSignal):
    """The share of the title's idf that the query has. A short, common title cannot reach a high share."""

    name = "title words"
    late_boost = 1.0

    def _in_the_title(self, reading: Reading) -> Array:
        is_in_the_title = reading.held(reading.offsets < reading.title_lengths[reading.rows])
        return is_in_the_title * (reading.sought.idf * (reading.shares > 0))

    def measure(self, topic: Topic, reading: Reading) -> Array:
        if not reading.title_lengths.any():
            return np.zeros(reading.size)
        return self._in_the_title(reading).sum(axis=1) / reading.index.rarest_idf / (_title_idf(topic) + 0.5)

    def describe(self, topic: Topic, reading: Reading, row: int) -> str:
        words = reading.sought.quoted(self._in_the_title(reading)[row])
        return words and f"its title has {words}"


class Opening(TextSignal):
    """The share of the query in the title and the next 20 tokens, where a text usually says what it is about."""

    name = "opening"
    late_boost = 0.5

    def _in_the_opening(self, reading: Reading) -> Array:
        return reading.held(reading.offsets < reading.title_lengths[reading.rows] + _OPENING)

    def measure(self, topic: Topic, reading: Reading) -> Array:
        return self._in_the_opening(reading) @ reading.shares / reading.best_coverage

    def describe(self, topic: Topic, reading: Reading, row: int) -> str:
        words = reading.sought.quoted(self._in_the_opening(reading)[row] * reading.shares)
        return words and f"has {words} near its start"
