"""What the ways to spend a scorer's budget share."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from rerank.core.errors import InputError
from rerank.core.ids import Array
from rerank.core.options import pick
from rerank.corpus.graphs import NO_QUERY, CorpusGraphs
from rerank.corpus.options import SCORER_OPTIONS, ScorerOptions
from rerank.signals.signal import Signal
from rerank.signals.topic import Scored, Topic

if TYPE_CHECKING:
    from rerank.signals.scorers.scorer import Scorer

RELEVANCE = "relevance"  # among a topic's signals, though it has no weight. It is 0 for what the scorer did not read


class Asking(NamedTuple):
    """One query, as far as the choice of what to read needs it.

    topic_after: gives the topic with its signals, once some documents are read. weights: the signals' untuned ones.
    graphs: the names of those to follow. depth: only so many hits may move.
    may_admit: marks those of some nodes that may join a topic's candidates.
    """

    topic_after: Callable[[Scored], Topic]
    weights: Mapping[str, float]
    graphs: Sequence[str]
    depth: int | None
    may_admit: Callable[[Topic, Array], Array]


class ScorerSignal(Signal):
    """A subclass chooses what the scorer reads, in `consult`, and makes its `values` of `topic.scored`."""

    name = "scorer"
    options = tuple(SCORER_OPTIONS)
    needs_query = True
    reads_texts = True
    budget = ScorerOptions.budget
    min_score: float | None = None
    source: "Scorer"

    def opened(self, corpus: CorpusGraphs, queries: Mapping[str, str]) -> Self:
        from rerank.signals.scorers.scorer import Scorer

        opened = copy.copy(self)
        opened.source = Scorer(ScorerOptions(**pick(ScorerOptions, vars(self))), remembers=bool(queries))
        if not queries:  # an application's first query should not wait for the model
            opened.source.source.prepare()
        return opened

    @property
    def reads_documents(self) -> bool:
        return False  # any folder with the texts will do

    def consult(self, asking: Asking) -> Topic:
        """Spend the budget on one query."""
        raise NotImplementedError

    def reading(self, topic: Topic, scored: Scored, nodes: Array) -> Scored:
        """What is `scored` once the scorer has read some more documents."""
        if topic.query is NO_QUERY:
            raise InputError("the scorer reads the query, and there is none", "Give the query's text")
        assert topic.corpus.texts is not None
        scores = self.source.scores(topic.query.text, topic.corpus.texts.take(nodes).to_pylist())
        return Scored(np.concatenate([scored.nodes, nodes]), np.concatenate([scored.scores, scores]))

    def admits(self, topic: Topic) -> Array:
        return topic.scored.nodes

    def relevance(self, topic: Topic) -> Array:
        values = np.zeros(len(topic.nodes))
        if len(topic.scored.nodes):
            values[topic.find(topic.scored.nodes)[1]] = self.source.relevance(topic.scored.scores)
        return values

    def reason(self, topic: Topic, row: int) -> str:
        nodes, scores = topic.scored
        (places,) = (nodes == topic.nodes[row]).nonzero()
        if not len(places):
            return ""
        rank = 1 + np.count_nonzero(scores > scores[places[0]])
        return f"the scorer's number {rank} of the {len(nodes)} that it read"


def unread(topic: Topic, scored: Scored, nodes: Array) -> Array:
    """Marks those of some nodes that a scorer could read, and has not. The corpus has no text for any other."""
    return (nodes < len(topic.corpus.ids)) & ~np.isin(nodes, scored.nodes)
