"""The signal of a query that contains a document's title."""

import numpy as np

from rerank.core.ids import Array
from rerank.signals.signal import Signal
from rerank.signals.topic import Topic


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
