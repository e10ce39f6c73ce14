"""Signals that a graph's could stand in for without using its links.

A flow depends on a hit's own rank, and a long document has more links than a short one. So a graph of pure noise can
demote a bad first hit, or favour long documents. A sweep gives these signals to the comparison without graphs.
"""

import numpy as np

from rerank.core.ids import Array
from rerank.signals.graphs.kind import trust_in_likeness
from rerank.signals.signal import Signal
from rerank.signals.topic import Topic

_CUTOFFS = (1, 2, 3, 5, 10, 20)
_WORTH = 4  # of a mark. Large values need small weights, which the fit's penalty hardly holds back


class AmongTheTop(Signal):
    """Marks the run's first `count` hits."""

    count: int

    def values(self, topic: Topic) -> Array:
        return _WORTH * (np.arange(len(topic.nodes)) < min(self.count, topic.retrieved))


class Missed(Signal):
    """Marks the admitted documents."""

    name = "missed"

    def values(self, topic: Topic) -> Array:
        return _WORTH * (np.arange(len(topic.nodes)) >= topic.retrieved)


class TrustedReward(Signal):
    """The reward, as far as likeness is trusted for this topic."""

    name = "trusted reward"

    def values(self, topic: Topic) -> Array:
        return _WORTH * topic.shared(trust_in_likeness) * np.sqrt(topic.reward)


class Listed(Signal):
    """Marks the documents that the corpus or a graph lists at all."""

    name = "listed"

    def values(self, topic: Topic) -> Array:
        return _WORTH * (topic.nodes < topic.network.size)


class Length(Signal):
    """The logarithm of a document's number of distinct terms."""

    name = "length"

    def values(self, topic: Topic) -> Array:
        starts = topic.corpus.terms.starts
        return np.log1p(topic.of_documents(starts[1:], 0) - topic.of_documents(starts[:-1], 0))


class HasTitle(Signal):
    """Marks the documents that have a title, without which they cannot be mentioned."""

    name = "has a title"

    def values(self, topic: Topic) -> Array:
        return _WORTH * (topic.of_documents(topic.corpus.title_index.of_documents, -1) >= 0)


class IsChunk(Signal):
    """Marks the documents that have a parent."""

    name = "is a chunk"

    def values(self, topic: Topic) -> Array:
        return _WORTH * (topic.of_documents(topic.corpus.parents, -1) >= 0)


def control_signals(has_corpus: bool) -> list[Signal]:
    """The signals of the hits' ranks, and with a corpus those of the documents' shape. Each starts at the weight 0."""
    signals = [*(AmongTheTop(name=f"top {count}", count=count) for count in _CUTOFFS), Missed(), TrustedReward()]
    signals += [Length(), HasTitle(), IsChunk()] if has_corpus else [Listed()]
    for signal in signals:
        signal.name = f"control: {signal.name}"
        signal.weight = 0
    return signals
