"""How far to trust the text, which is less where the run is probably better at reading than we are.

A run that follows BM25 has only counted words, so a closer look at them can only help it. Any other run may know what
the words mean. The text then counts for less if it has little to say: either many hits have most of the query, or the
run's first hit is far ahead of the rest.
"""

import math
from functools import cache

import numpy as np

from rerank.core.gaps import HEAD, score_gaps
from rerank.core.ids import Array
from rerank.graph.methods.spread import rewards_of_gaps
from rerank.signals.run_scores import RUN
from rerank.signals.signal import Signal
from rerank.signals.text.reading import Reading
from rerank.signals.topic import REWARD_SHARPNESS, VOICE_SHARPNESS, Topic

_COMPARED_HITS = 50
_MOST_DOUBT = 0.9
# For each sign, the value at which it is absent, and the one at which it is full.
_CORRELATION = (0.9, 0.7)  # of the run with BM25
_TENTH_BEST_COVERAGE = (0.4, 0.7)
_FIELD = (0.9, 0.5)  # the sum of the rewards, over that of a usual run of this length
_VARIATION = (0.05, 0.1)  # of the hits' BM25, over its mean; with less, the correlation says nothing
_HITS = (4, 10)  # with fewer, it says nothing either


def _sign(value: float, ends: tuple[float, float]) -> float:
    absent, full = ends
    return min(max((value - absent) / (full - absent), 0), 1)


def _departs_from_bm25(topic: Topic, reading: Reading) -> float:
    """How surely the top hits' scores are not a search engine's BM25, in which question words and repeats count."""
    (rows,) = (topic.nodes[: min(topic.retrieved, _COMPARED_HITS)] < reading.index.size).nonzero()
    gaps = topic.standing[rows]
    saturation = reading.saturated(reading.counts[rows], reading.lengths[rows], k=1, b=0.5)
    bm25 = saturation @ (reading.sought.idf * reading.sought.repeats)
    if not bm25.any() or gaps.min() == gaps.max():
        return 0
    can_tell = _sign(bm25.std() / bm25.mean(), _VARIATION) * _sign(len(rows), _HITS)
    if not can_tell:
        return 0
    own = score_gaps(bm25)
    own -= own.mean()
    gaps = gaps - gaps.mean()
    return can_tell * _sign(own @ gaps / math.sqrt((own @ own) * (gaps @ gaps)), _CORRELATION)


@cache
def _usual_field(hits: int) -> float:
    """The sum of the rewards in a run whose scores fall as the logarithm of the rank does."""
    return float(rewards_of_gaps(-np.log(np.arange(1, hits + 1)) / math.log(HEAD), REWARD_SHARPNESS).sum())


def trust_in_text(topic: Topic) -> float:
    """The factor for every text signal of a topic, from 0.1 to 1."""
    reading = topic.shared(Reading)
    departs = _departs_from_bm25(topic, reading)
    if not departs:
        return 1
    coverage = np.sort(reading.coverage[: topic.retrieved])[::-1]
    many_have_it_all = _sign(coverage[min(9, len(coverage) // 2)], _TENTH_BEST_COVERAGE)
    field = rewards_of_gaps(topic.standing[: topic.retrieved], REWARD_SHARPNESS).sum()
    one_is_far_ahead = _sign(field / _usual_field(min(topic.retrieved, HEAD)), _FIELD)
    return 1 - departs * min(max(many_have_it_all, one_is_far_ahead), _MOST_DOUBT)


class TextSignal(Signal):
    """A signal that reads the query against the text, and counts as far as the text is trusted."""

    needs_query = True
    needs_text = True

    def measure(self, topic: Topic, reading: Reading) -> Array:
        """Each candidate's value before the trust. It is asked only if some candidate has a word of the query."""
        raise NotImplementedError

    def describe(self, topic: Topic, reading: Reading, row: int) -> str:
        """What one candidate has. It is empty if there is nothing true to say."""
        return ""

    def values(self, topic: Topic) -> Array:
        reading = topic.shared(Reading)
        if not reading.has_matches:
            return np.zeros(reading.size)
        return topic.shared(trust_in_text) * self.measure(topic, reading)

    def reason(self, topic: Topic, row: int) -> str:
        reading = topic.shared(Reading)
        return self.describe(topic, reading, row) if reading.has_matches else ""


class Lead(Signal):
    """Protects the run's very best hits, as far as the text is not trusted."""

    name = "lead"
    label = RUN
    needs_query = True
    needs_text = True

    def values(self, topic: Topic) -> Array:
        return (1 - topic.shared(trust_in_text)) * np.exp(VOICE_SHARPNESS * topic.standing)
