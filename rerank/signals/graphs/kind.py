"""What a kind of graph declares, and the two signals that every graph gives: its flow and its lift."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from rerank.core.edges import EdgeList
from rerank.core.gaps import HEAD
from rerank.core.ids import Array
from rerank.core.ragged import distinct
from rerank.corpus.changes.change import IDS, Change, Relinking
from rerank.corpus.graphs import CorpusGraphs
from rerank.corpus.keys import NO_KEYS, joined_edges, matching_edges
from rerank.corpus.network import Degrees
from rerank.corpus.read import ReadCorpus, links_of
from rerank.formats.corpora.document import Document
from rerank.graph.numerics.adjacency import reciprocal
from rerank.signals.signal import Declaration, Signal
from rerank.signals.topic import Topic

_STEPS = 3
_GAMMA = 0.9  # what a step is worth, beside the one before
_OPEN_FIELD = 5  # the rewards add up to this much or more when no hit stands out
_SHORT_QUERY = 30  # terms
_ROOMY_CORPUS = 500  # documents


class GraphKind(Declaration):
    """A way to link the documents of a corpus. The best hits then lift the documents that they are linked to.

    Subclass it, give it a `name`, and write `keys` or `links`. docs/extending.md has an example.

    Attributes:
        weights: the weight of each of its signals without tuning.
        phrase: how a reason joins a document to a hit, as in "linked to".
        directed: rewards pass only along a link's direction. Otherwise they pass both ways.
        most_holders: a key that more documents have says too little about any two, and links none of them.
        is_likeness: its links only say that two documents are alike, so they count less where that says little.
        shares_a_subject: it joins documents on one subject. Such graphs overlap, so their weights have one cap.
    """

    weights: Mapping[str, float] = {"flow": 0.5, "lift": 1.5}
    phrase: str = "linked to"
    directed: bool = False
    most_holders: int = 100
    is_likeness: bool = False
    shares_a_subject: bool = False

    far_phrase = "a few links from the top hits"  # the reason for a document that no top hit is linked to
    senders = HEAD  # how many of the best candidates a reason may name
    is_slow_to_build = False
    is_expected = True  # whether to say so when a corpus does not have it
    idle_options: tuple[str, ...] = ()  # the options of reading that cannot change this graph

    def keys(self, document: Document) -> Iterable[Any]:
        """What a document may have in common with others, such as its authors. Those that share a key are linked."""
        return ()

    def links(self, document: Document) -> Iterable[Any]:
        """The ids of the documents that one document links to."""
        return ()

    def find_keys(self, corpus: ReadCorpus) -> None:
        """Give the corpus keys that only its analysed text shows. It is called before `edges` and `relinked`."""

    def edges(self, corpus: ReadCorpus) -> EdgeList:
        """The links of a whole corpus. A weight is at most 1, and those of a repeated link are added up."""
        shared = corpus.keys[self.name].shared_edges(corpus.ids, self.most_holders)
        links = corpus.keys.get(links_of(self.name), NO_KEYS)
        if not len(links.keys):
            return shared
        return joined_edges(corpus.ids, [shared, matching_edges(corpus.ids, links, corpus.id_keys)])

    def relinked(self, change: Change) -> Relinking:
        """The links that a change to a live corpus brings. A key's weight depends on how many hold it."""
        keys = change.keys(self.name)
        touched = distinct(np.concatenate([change.added_keys(self.name).keys, change.removed_keys(self.name)]))
        fewest = np.minimum(keys.counts(touched), change.keys_before(self.name).counts(touched))
        among = change.marks(keys.holders(touched[fewest <= self.most_holders])[1])
        shared = keys.shared_edges(change.ids, self.most_holders, among)
        links = change.references(links_of(self.name), IDS, among)
        return Relinking(joined_edges(change.ids, [shared, links]), among)

    def settled(self, corpus: CorpusGraphs) -> EdgeList | None:
        """All the links anew, after many changes to a live corpus. It is None where `relinked` is good enough."""
        return None

    def why_not(self, corpus: ReadCorpus) -> str:
        """Why a corpus has no such graph."""
        return f"no 2 to {self.most_holders} documents share a key, and none links to another"

    def remarks(self, corpus: ReadCorpus) -> list[str]:
        """What the user should know of how the graph was built."""
        return []

    @property
    def reads_documents(self) -> bool:
        return True

    def damping(self, degrees: Degrees) -> tuple[Array, Array]:
        """A factor for each node as it sends, and one as it receives. Each is degree^−½, so that hubs count less."""
        sending = np.sqrt(reciprocal(degrees.outgoing_weight))
        return sending, np.sqrt(reciprocal(degrees.incoming_weight)) if self.directed else sending

    def received(self, topic: Topic) -> Array:
        """The reward that reaches each candidate within three links, divided by the most that reaches any sender."""
        sources, targets, weights = topic.links_from(topic.senders, self.name)
        values = topic.reward
        received = np.zeros(len(values))
        for step in range(_STEPS):
            values = np.bincount(targets, values[sources] * weights, len(values))
            received += _GAMMA**step * values
        peak = received[topic.senders].max()
        received = np.minimum(received / (peak or 1), 1)
        is_unknown = topic.nodes >= topic.network.size  # nothing speaks against it, so it keeps its reward
        return np.where(is_unknown, topic.reward, received)

    def own_standing(self, topic: Topic) -> Array:
        """What `received` must exceed to lift a candidate."""
        return topic.reward

    def signals(self) -> list[Signal]:
        return [Flow(self), Lift(self)]

    def reason(self, topic: Topic, row: int) -> str:
        """Name the hit whose link gives a candidate most."""
        hits = topic.best_rows(self.senders, but=row)
        sources, targets, weights = topic.links_from(hits, self.name)
        (arriving,) = (targets == row).nonzero()
        if not len(arriving):
            return self.far_phrase
        best = arriving[np.argmax(topic.reward[sources[arriving]] * weights[arriving])]
        return f"{self.phrase} {topic.name_of(sources[best], beside=row)}"


def trust_in_likeness(topic: Topic) -> float:
    """How much it says, from 0 to 1, that two documents are alike. It says less

    - if one hit is far ahead: the query then seeks that document, and not a subject;
    - if the query is as long as a document: the run has then measured likeness already;
    - in a small corpus, where a document's 16 nearest are not near.
    """
    is_open = min(topic.reward.sum() / _OPEN_FIELD, 1)
    is_short = _SHORT_QUERY / max(len(topic.query.terms), _SHORT_QUERY)
    is_roomy = min(topic.network.collection_size / _ROOMY_CORPUS, 1)
    return math.sqrt(is_open * is_short * is_roomy)


class GraphSignal(Signal):
    """One of a graph's signals. Its name is the graph's and its own `word`, as in "names bridge"."""

    word: str
    weight = 0.0

    def __init__(self, kind: GraphKind) -> None:
        self.kind = kind
        self.graph = kind.name
        self.name = f"{kind.name} {self.word}"
        self.weight = kind.weights.get(self.word, self.weight)

    def reason(self, topic: Topic, row: int) -> str:
        return self.kind.reason(topic, row)

    def _received(self, topic: Topic) -> Array:
        return topic.shared(self.kind.received)

    def _trusted(self, topic: Topic, values: Array) -> Array:
        return topic.shared(trust_in_likeness) * values if self.kind.is_likeness else values


class Flow(GraphSignal):
    """How much reward reaches a candidate along the links."""

    word = "flow"

    def values(self, topic: Topic) -> Array:
        return self._trusted(topic, np.sqrt(self._received(topic)))


class Lift(GraphSignal):
    """The part of the flow that exceeds a candidate's own standing."""

    word = "lift"

    def values(self, topic: Topic) -> Array:
        own = self.kind.own_standing(topic)
        return self._trusted(topic, np.sqrt(np.maximum(self._received(topic), own)) - np.sqrt(own))
