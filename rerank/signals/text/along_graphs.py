"""The signals that carry the query's words along a graph. Each counts as that graph's.

Words pass only among a topic's candidates. That costs little, and a document that may not be seen passes nothing on.
"""

from typing import NamedTuple

import numpy as np

from rerank.core.ids import Array
from rerank.core.ragged import numbered
from rerank.corpus.text_index import idf_of
from rerank.signals.graphs import Sequence, Similar
from rerank.signals.graphs.kind import GraphSignal
from rerank.signals.text.reading import Reading, over_the_best
from rerank.signals.text.trust import TextSignal
from rerank.signals.topic import Topic

_BESIDE = 0.4  # what a word counts in the next chunk, or in all the similar documents


def _summed(groups: Array, table: Array, count: int) -> Array:
    """Add up the rows of a table, each into the row that `groups` gives it."""
    width = table.shape[1]
    cells = (groups[:, None] * width + np.arange(width)).ravel()
    return np.bincount(cells, table.ravel(), count * width).reshape(count, width)


def _adjacent(topic: Topic) -> tuple[Array, Array]:
    """The pairs of rows that the sequence graph joins."""
    rows, beside, _ = topic.links_from(np.arange(len(topic.nodes)), Sequence.name, damped=False)
    return rows, beside


class Context(TextSignal):
    """What a chunk's BM25 gains if the words of the chunks on each side count a little too."""

    name = "sequence context"
    graph = Sequence.name
    late_boost = 1.0

    def measure(self, topic: Topic, reading: Reading) -> Array:
        rows, beside = topic.shared(_adjacent)
        counts = reading.counts + _BESIDE * _summed(rows, reading.counts[beside], reading.size)
        sides = np.minimum(topic.network.links[Sequence.name].counts(topic.nodes), 2)
        lengths = reading.lengths + _BESIDE * sides * reading.index.mean_length
        return (reading.saturated(counts, lengths) @ reading.shares - reading.bm25) / reading.best_bm25

    def describe(self, topic: Topic, reading: Reading, row: int) -> str:
        rows, beside = topic.shared(_adjacent)
        beside = beside[rows == row]
        if not len(beside):
            return ""
        worth = reading.parts[beside] * (1 - reading.saturation[row]) ** 2
        best = worth.sum(axis=1).argmax()
        words = reading.sought.quoted(worth[best], most=2)
        return words and f"{self._where(topic, row, beside[best])} has {words}"

    def _where(self, topic: Topic, row: int, other: int) -> str:
        parents = topic.of_documents(topic.corpus.parents, -1)
        if parents[row] != parents[other] or topic.corpus.places is None:
            return topic.name_of(other, beside=row)
        places = topic.corpus.places[topic.nodes[[row, other]]]
        return "the chunk before it" if places[1] < places[0] else "the chunk after it"


class _Families(NamedTuple):
    """The candidates by parent. A document without a parent is a family of its own.

    of_rows: each row's family. sizes: how many chunks each family has in the corpus.
    """

    of_rows: Array
    sizes: Array


def _families(topic: Topic) -> _Families:
    parents = topic.of_documents(topic.corpus.parents, -1)
    families, of_rows = numbered(np.where(parents >= 0, parents, -1 - np.arange(len(parents))))
    return _Families(of_rows, np.where(families >= 0, topic.corpus.family_sizes.take(families, mode="clip"), 1))


class ParentWords(TextSignal):
    """The BM25 of a chunk's parent document, from those of its chunks that are candidates."""

    name = "sequence words"
    graph = Sequence.name
    late_boost = 1.0

    def measure(self, topic: Topic, reading: Reading) -> Array:
        of_rows, sizes = topic.shared(_families)
        counts = _summed(of_rows, reading.counts, len(sizes))
        lengths = sizes / topic.corpus.mean_family_size * reading.index.mean_length
        return over_the_best(reading.saturated(counts, lengths) @ reading.shares)[of_rows]

    def describe(self, topic: Topic, reading: Reading, row: int) -> str:
        of_rows, _ = topic.shared(_families)
        is_sibling = of_rows == of_rows[row]
        is_sibling[row] = False
        worth = reading.counts[is_sibling].any(axis=0) * reading.shares * (1 - reading.saturation[row])
        words = reading.sought.quoted(worth)
        return words and f"other chunks of its document have {words}"


class Contrast(TextSignal):
    """BM25 with the idf inside the parent. A word that is all over a document does not say which chunk is meant."""

    name = "sequence contrast"
    graph = Sequence.name
    late_boost = 1.0

    def _parts(self, topic: Topic, reading: Reading) -> Array:
        of_rows, sizes = topic.shared(_families)
        holders = _summed(of_rows, reading.counts > 0, len(sizes))
        return reading.saturation * (idf_of(holders, sizes[:, None]) * (reading.shares > 0))[of_rows]

    def measure(self, topic: Topic, reading: Reading) -> Array:
        return over_the_best(self._parts(topic, reading).sum(axis=1))

    def describe(self, topic: Topic, reading: Reading, row: int) -> str:
        of_rows, sizes = topic.shared(_families)
        holders = np.count_nonzero(reading.counts[of_rows == of_rows[row]], axis=0)
        size = sizes[of_rows[row]]
        words = reading.sought.quoted(self._parts(topic, reading)[row] * (holders < size / 2))
        return words and f"has {words}, which few hits from its document have"


class SimilarWords(TextSignal):
    """BM25 of a blend of a document with its similar ones, which may put the same thing in the query's words."""

    name = "similar words"
    graph = Similar.name

    def _of_neighbours(self, topic: Topic) -> Array:
        """The mean counts of each candidate's neighbours, by weight. One that is no candidate counts as empty."""
        reading = topic.shared(Reading)
        rows, others, weights = topic.links_from(np.arange(reading.size), Similar.name, damped=False)
        over_degrees = topic.of_documents(topic.network.links[Similar.name].sending, 0) ** 2
        return _summed(rows, reading.counts[others] * weights[:, None], reading.size) * over_degrees[:, None]

    def measure(self, topic: Topic, reading: Reading) -> Array:
        counts = (1 - _BESIDE) * reading.counts + _BESIDE * topic.shared(self._of_neighbours)
        return over_the_best(reading.saturated(counts, reading.lengths) @ reading.shares)

    def describe(self, topic: Topic, reading: Reading, row: int) -> str:
        words = reading.sought.quoted(topic.shared(self._of_neighbours)[row] * reading.shares)
        return words and f"similar documents have {words}"


class Hop(GraphSignal, TextSignal):
    """High for a candidate that is linked to a leader, and has the part of the query that this leader lacks."""

    word = "hop"
    weight = 3.0

    def _hops(self, topic: Topic) -> tuple[Array, Array, Array]:
        """For each link from a leader to a candidate: the rows at its ends, and how good a hop it is."""
        reading = topic.shared(Reading)
        leaders, targets, weights = topic.links_from(topic.leaders, self.kind.name, damped=False)
        added = np.maximum(reading.parts[targets] - reading.parts[leaders], 0).sum(axis=1) / reading.best_bm25
        return leaders, targets, 2 * np.sqrt(topic.voice[leaders] * weights) * added

    def measure(self, topic: Topic, reading: Reading) -> Array:
        _, targets, strengths = topic.shared(self._hops)
        best = np.zeros(reading.size)
        np.maximum.at(best, targets, strengths)
        return best

    def reason(self, topic: Topic, row: int) -> str:
        reading = topic.shared(Reading)
        leaders, targets, strengths = topic.shared(self._hops)
        leader = leaders[np.argmax(np.where(targets == row, strengths, -1))]
        words = reading.sought.quoted(reading.parts[row] * (reading.counts[leader] == 0), most=2)
        link = f"{self.kind.phrase} {topic.name_of(leader, beside=row)}"
        return f"{link}, and adds {words}" if words else link
