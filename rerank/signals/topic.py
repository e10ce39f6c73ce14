"""One topic's candidates, as a signal sees them."""

from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from rerank.core.errors import InputError
from rerank.core.gaps import score_gaps
from rerank.core.ids import Array
from rerank.core.ragged import find_among
from rerank.corpus.access import View
from rerank.corpus.graphs import CorpusGraphs, Query
from rerank.corpus.network import Network
from rerank.signals.hits import LOWEST_FLOOR, Hits

Value = TypeVar("Value")
LEADERS = 10  # the best candidates, whose links may admit documents
REWARD_SHARPNESS = 4.0
VOICE_SHARPNESS = 6.0


class Scored(NamedTuple):
    """The documents that a scorer has read for one query, in that order, and its scores."""

    nodes: Array
    scores: Array


NOTHING_SCORED = Scored(np.empty(0, np.int64), np.empty(0))


@dataclass(eq=False)
class Topic:
    """A query with its candidates. Each array has a *row* for each candidate, and the run's own hits come first.

    Attributes:
        id: the query's id.
        nodes: each candidate's number in the network. One that no source knows has a number beyond it.
        view: what the query may see, if that is not everything.
        runs: the hits of the run that is reranked, and then those of any other run.
        reward: 1 for the best candidate, fading to 0 at about rank 100.
        voice: the same, but fading faster. It says how much a single link from that candidate counts.
        leaders: the rows of the ten best candidates. senders: the rows through which rewards may flow.
        signals: the values of the signals that are computed so far, by name.
        kept_ranks: for a hit that the corpus lacks, the rank that it keeps, from 0; else -1. None if there is none.
        has_kept_out_itself: the document with the topic's own id would have been admitted.
        barred: the ids of the topics of which a `TopicSignal` may use nothing.
        linked: by the name of each graph, the nodes that it may admit.
        earlier: the topic as it was before such a signal admitted documents.
        scored: what a scorer has read so far.
    """

    network: Network
    query: Query
    runs: Sequence[Hits]
    nodes: Array
    view: View | None = None
    id: str = ""
    reward: Array = field(init=False)
    voice: Array = field(init=False)
    leaders: Array = field(init=False)
    senders: Array = field(init=False, default_factory=lambda: np.empty(0, np.int64))
    signals: dict[str, Array] = field(default_factory=dict)
    kept_ranks: Array | None = None
    has_kept_out_itself: bool = False
    barred: Set[str] = frozenset()
    earlier: "Topic | None" = None
    scored: Scored = NOTHING_SCORED
    linked: dict[str, Array] = field(default_factory=dict)
    _shared: dict[Any, Any] = field(default_factory=dict)

    @property
    def corpus(self) -> CorpusGraphs:
        assert self.network.corpus is not None
        return self.network.corpus

    @property
    def retrieved(self) -> int:
        """How many of the candidates are the run's own hits."""
        return len(self.runs[0].nodes)

    def _of_known(self, known: int, strings_of: Callable[[Array], list[str]]) -> list[str]:
        is_known = self.nodes < known
        found = iter(strings_of(self.nodes[is_known]))
        return [next(found) if own else "" for own in is_known.tolist()]

    @cached_property
    def ids(self) -> list[str]:
        """Each candidate's id. It is empty for a hit that no input knows."""
        return self._of_known(self.network.size, self.network.ids_of)

    @cached_property
    def texts(self) -> list[str]:
        """Each candidate's text. It is empty for a document that the corpus lacks."""
        texts = self.corpus.texts
        if texts is None:
            raise InputError("a signal uses `topic.texts`, which were not kept", "Set reads_texts = True in its class")
        return self._of_known(len(texts), lambda nodes: texts.take(nodes).to_pylist())

    @cached_property
    def gaps(self) -> list[Array]:
        """For each run, the candidates' normalised scores in it."""
        own, *others = self.runs
        admitted = np.full(len(self.nodes) - len(own.nodes), own.missed_gap)
        return [np.concatenate([own.gaps, admitted]), *(run.gaps_of(self.nodes) for run in others)]

    @cached_property
    def standing(self) -> Array:
        """Each candidate's gap in the run, or in the mean of all the runs."""
        if len(self.runs) == 1:
            return self.gaps[0]
        return score_gaps(np.mean([np.maximum(gaps, LOWEST_FLOOR) for gaps in self.gaps], axis=0))

    @cached_property
    def _limit(self) -> int:
        """A number above every node that can come up."""
        return max(self.network.size, *(int(run.nodes.max(initial=0)) + 1 for run in self.runs))

    def find(self, nodes: Array) -> tuple[Array, Array]:
        """Which of some nodes are candidates, and their rows."""
        return find_among(self.nodes, nodes, self._limit)

    def with_nodes(self, nodes: Array) -> "Topic":
        """The same query with more candidates, and as yet without rewards or signals."""
        larger = Topic(self.network, self.query, self.runs, np.concatenate([self.nodes, nodes]), self.view, self.id)
        larger.has_kept_out_itself = self.has_kept_out_itself
        larger.barred = self.barred
        larger.scored = self.scored
        return larger

    def with_rewards_of(self, fewer: "Topic") -> "Topic":
        """Take over the rewards of the same topic with fewer candidates. The later ones get none."""
        nothing = np.zeros(len(self.nodes) - len(fewer.nodes))
        self.reward = np.concatenate([fewer.reward, nothing])
        self.voice = np.concatenate([fewer.voice, nothing])
        self.leaders = fewer.leaders
        return self

    def may_see(self, nodes: Array) -> Array:
        """Marks those of some nodes that this query may see. No other can become a candidate."""
        return self.view.visible(nodes) if self.view else np.ones(len(nodes), bool)

    def shared(self, compute: Callable[["Topic"], Value]) -> Value:
        """The result of a function of this topic. It is computed once, for the signals that all need it."""
        if compute not in self._shared:
            self._shared[compute] = compute(self)
        return self._shared[compute]

    def of_the_query(self, compute: Callable[["Topic"], Value]) -> Value:
        """`shared`, for a result that does not depend on the candidates. `admits` and `values` then share it too."""
        return (self.earlier or self).shared(compute)

    def of_documents(self, values: Array, missing: Any) -> Array:
        """The candidates' entries in an array over the corpus. One that the corpus lacks gets `missing`."""
        if not len(values):
            return np.full(len(self.nodes), missing)
        return np.where(self.nodes < len(values), values.take(self.nodes, mode="clip"), missing)

    def numbers(self, signal: Any) -> Array:
        """What a signal's `read` kept of each candidate. It is NaN where that was nothing."""
        return self.of_documents(self.corpus.numbers[signal.name], np.nan)

    def links_from(self, rows: Array, graph: str, damped: bool = True) -> tuple[Array, Array, Array]:
        """A graph's links from some candidates to any others: the rows at both ends, and the weights."""
        links = self.network.links[graph]
        owners, edges = links.edges_from(self.nodes[rows])
        inside, targets = self.find(links.targets[edges])
        sources = rows[owners[inside]]
        if not damped:
            return sources, targets, links.weights(edges[inside])
        return sources, targets, links.damped(edges[inside], self.nodes[sources], self.nodes[targets])

    def best_rows(self, count: int, but: int) -> Array:
        """The rows with the highest rewards, best first, without one row and without those that have none."""
        rows = np.argsort(-self.reward, kind="stable")[:count]
        return rows[(rows != but) & (self.reward[rows] > 0)]

    def title_of(self, row: int) -> str:
        """A candidate's title. It is empty if none is known."""
        corpus = self.network.corpus
        node = int(self.nodes[row])
        return corpus.titles[node].as_py() if corpus and node < len(corpus.ids) else ""

    def name_of(self, row: int, beside: int) -> str:
        """A candidate as a reason names it. Chunks of one document share its title, so among them the id is used."""
        title = self.title_of(row)
        name = self.network.ids[int(self.nodes[row])].as_py()
        if title and title != self.title_of(beside):
            name = f"“{title}”"
        return f"{name} (rank {row + 1})" if row < self.retrieved else name
