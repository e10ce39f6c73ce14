"""The signals of which words a document has, wherever they stand."""

import numpy as np

from rerank.core.ids import Array
from rerank.corpus.text_index import idf_of
from rerank.signals.text.reading import Reading, over_the_best
from rerank.signals.text.trust import TextSignal
from rerank.signals.topic import Topic

_TOP_HITS = 30
_SHARE_WORTH_TELLING = 0.25


class Words(TextSignal):
    """BM25 without the question words, and with the root of the idf, so that one rare word does not decide."""

    name = "words"

    def measure(self, topic: Topic, reading: Reading) -> Array:
        return over_the_best(reading.saturation @ np.sqrt(reading.shares))

    def describe(self, topic: Topic, reading: Reading, row: int) -> str:
        share = reading.shares[reading.sought.heaviest(reading.parts[row])].sum()
        if share < _SHARE_WORTH_TELLING:
            return ""
        return f"has {reading.sought.quoted(reading.parts[row])}, {share:.0%} of the query by weight"


class RareWords(Words):
    """BM25 in which a word counts for more if few of the top hits have it. Those words tell the hits apart."""

    name = "rare words"
    label = Words.name
    late_boost = 1.0

    def measure(self, topic: Topic, reading: Reading) -> Array:
        top = reading.counts[: min(topic.retrieved, _TOP_HITS)]
        return over_the_best(reading.parts @ idf_of(np.count_nonzero(top, axis=0), len(top)))

    def describe(self, topic: Topic, reading: Reading, row: int) -> str:
        top = reading.counts[: min(topic.retrieved, _TOP_HITS)]
        words = reading.sought.quoted(reading.parts[row] * (np.mean(top > 0, axis=0) < 0.5))
        return f"has {words}, which most hits lack" if words else super().describe(topic, reading, row)


class Cosine(Words):
    """The cosine of the query with the document's distinct words. It is low if much of the document is about more."""

    name = "cosine"
    label = Words.name

    def measure(self, topic: Topic, reading: Reading) -> Array:
        norms = np.maximum(topic.of_documents(reading.index.norms, 0), reading.index.rarest_idf)
        return over_the_best((reading.counts > 0) @ (reading.shares * reading.sought.idf) / norms)


class Length(TextSignal):
    """The logarithm of a document's length. With it, tuning can mend a run that favours long or short documents."""

    name = "length"
    label = Words.name

    def values(self, topic: Topic) -> Array:
        return np.log1p(topic.shared(Reading).lengths) / 4
