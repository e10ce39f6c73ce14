"""The graph of shared names.

A name is a run of capitalised words, perhaps with "of" or "de" inside, that 2 to 30 documents contain. A single word
is no name if the corpus mostly writes it in lower case. Each name that n documents share adds 1/√(n − 1) to their link,
up to 1.
"""

import numpy as np

from rerank.core.analysis.names import NAMES, names_in
from rerank.core.ids import Array
from rerank.core.ragged import KeyTable
from rerank.corpus.keys import KeyIndex
from rerank.corpus.read import ReadCorpus
from rerank.signals.graphs.kind import GraphKind, GraphSignal
from rerank.signals.signal import Signal
from rerank.signals.topic import Topic


class Names(GraphKind):
    """Links the documents that share a rare name."""

    name = NAMES
    phrase = "shares a rare name with"
    most_holders = 30
    is_expected = False
    idle_options = ("link_field", "language", "parent_field", "position_field", "chunk_separator")

    def find_keys(self, corpus: ReadCorpus) -> None:
        common = KeyTable(corpus.word_cases.common)
        found = corpus.in_each_batch(lambda words, _: names_in(words, common))
        documents = np.concatenate([(first + texts).astype(np.int32) for first, (texts, _) in found])
        names = np.concatenate([hashes for _, (_, hashes) in found])
        corpus.keep_shared_keys(self.name, KeyIndex.of(names, documents))

    def why_not(self, corpus: ReadCorpus) -> str:
        return "no documents share a rare, capitalised name"

    def signals(self) -> list[Signal]:
        return [*super().signals(), Bridge(self)]


class Bridge(GraphSignal):
    """High for a candidate that shares a name with a leader, and has words of the query that this leader lacks."""

    word = "bridge"
    needs_query = True

    def _bridges(self, topic: Topic) -> tuple[Array, Array, Array]:
        """For each link from a leader to a candidate: the rows at its ends, and how good a bridge it is."""
        leaders, targets, weights = topic.links_from(topic.leaders, self.kind.name, damped=False)
        if not len(topic.query.terms) or not len(targets):
            return leaders, targets, np.zeros(len(targets))
        is_end = np.zeros(len(topic.nodes), bool)
        is_end[leaders] = is_end[targets] = True
        terms = topic.corpus.terms
        has_term = np.zeros((len(topic.nodes), len(topic.query.terms)), bool)
        has_term[is_end] = terms.held_by(topic.nodes[is_end], topic.query.terms)
        idf = terms.idf[topic.query.terms]
        added = (has_term[targets] & ~has_term[leaders]) @ (idf / idf.sum())
        return leaders, targets, np.sqrt(topic.voice[leaders] * weights) * added

    def values(self, topic: Topic) -> Array:
        _, targets, strengths = topic.shared(self._bridges)
        best = np.zeros(len(topic.nodes))
        np.maximum.at(best, targets, strengths)
        return best

    def reason(self, topic: Topic, row: int) -> str:
        leaders, targets, strengths = topic.shared(self._bridges)
        leader = leaders[np.argmax(np.where(targets == row, strengths, -1))]
        return f"{self.kind.phrase} {topic.name_of(leader, beside=row)}, and adds words of the query"
