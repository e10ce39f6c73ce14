"""The signals of one topic's candidates. Each runs from 0 to about 1. docs/methods.md has a worked example."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rerank.core.ids import Array
from rerank.core.ragged import distinct, ranges
from rerank.fusion.signals.following import Followed, follow, most_strongly_linked
from rerank.fusion.signals.network import MENTIONS, Network
from rerank.fusion.signals.pool import Hits, Pool, pool_of

_STEPS = 3
_GAMMA = 0.9  # what a step is worth, beside the one before
REACH = 50  # documents that each graph may add, by default
_NOT_BY_LIKENESS = (MENTIONS, "names", "sequence", "links")  # graphs that are always trusted in full
_OPEN_FIELD = 5  # the rewards add up to this much or more when no hit stands out
_SHORT_QUERY = 30  # terms
_ROOMY_CORPUS = 500  # documents


class Query(NamedTuple):
    """named: the documents whose titles it contains. strengths: how surely. terms: its terms' numbers."""

    named: Array
    strengths: Array
    terms: Array


NO_QUERY = Query(np.empty(0, np.int64), np.empty(0), np.empty(0, np.int64))


def _lift(received: Array, own: Array) -> Array:
    """What a graph adds to a document's own standing."""
    return np.sqrt(np.maximum(received, own)) - np.sqrt(own)


@dataclass(frozen=True, eq=False)
class _Topic:
    """`rows` leads from a node to its row in the pool. `senders` are the rows that the flow passes through."""

    network: Network
    pool: Pool
    query: Query
    rows: Array
    senders: Array

    def flow(self, name: str) -> Array:
        """The reward that reaches each candidate within three links, divided by the most that reaches any sender."""
        links = follow(self.network, name, self.pool.nodes[self.senders])
        targets = self.rows[links.targets]
        (inside,) = (targets >= 0).nonzero()
        sources = self.senders[links.sources[inside]]
        targets = targets[inside].astype(np.int64)
        weights = links.damped[inside]
        values = self.pool.reward
        received = np.zeros(len(values))
        for step in range(_STEPS):
            values = np.bincount(targets, values[sources] * weights, len(values))
            received += _GAMMA**step * values
        peak = received[self.senders].max()
        is_unknown = self.pool.nodes >= len(self.network.ids)  # nothing speaks against it, so it keeps its standing
        return np.where(is_unknown, self.pool.reward, np.minimum(received / (peak or 1), 1))

    def trust_in_likeness(self) -> float:
        """From 0 to 1. That two documents are alike says less

        - if one hit is far ahead: the query then seeks that document, and not a subject;
        - if the query is as long as a document: the run has then measured likeness already;
        - in a small corpus, where a document's 16 nearest are not near.
        """
        is_open = min(self.pool.reward.sum() / _OPEN_FIELD, 1)
        is_short = _SHORT_QUERY / max(len(self.query.terms), _SHORT_QUERY)
        is_roomy = min(self.network.collection_size / _ROOMY_CORPUS, 1)
        return math.sqrt(is_open * is_short * is_roomy)

    def _among_candidates(self, links: Followed, weights: Array) -> tuple[Array, Array, Array]:
        """For the leaders' links to candidates: the rows at both ends, and each weight times its leader's voice."""
        (inside,) = (self.rows[links.targets] >= 0).nonzero()
        leaders = self.pool.leaders[links.sources[inside]]
        return leaders, self.rows[links.targets[inside]], self.pool.voice[leaders] * weights[inside]

    def best_link(self, links: Followed) -> Array:
        """Each candidate's strongest link from a leader."""
        _, targets, strengths = self._among_candidates(links, links.damped)
        best = np.zeros(len(self.pool.nodes))
        np.maximum.at(best, targets, strengths)
        return best

    def bridge(self, links: Followed) -> Array:
        """High for a candidate that is linked to a leader, and has the query's words that the leader lacks."""
        leaders, targets, strengths = self._among_candidates(links, links.weights)
        best = np.zeros(len(self.pool.nodes))
        if len(self.query.terms) and len(targets):
            np.maximum.at(best, targets, np.sqrt(strengths) * self._added_terms(leaders, targets))
        return best

    def _added_terms(self, leaders: Array, targets: Array) -> Array:
        """For pairs of rows, the share of the query's idf that the target has and the leader lacks."""
        assert self.network.corpus is not None
        terms = self.network.corpus.terms
        rows = distinct(np.concatenate([leaders, targets]))
        nodes = self.pool.nodes[rows]
        counts = terms.starts[nodes + 1] - terms.starts[nodes]
        numbers = terms.numbers[ranges(terms.starts[nodes], counts)]
        (found,) = np.isin(numbers, self.query.terms, kind="table").nonzero()
        has_term = np.zeros((len(self.pool.nodes), len(self.query.terms)), bool)
        has_term[rows.repeat(counts)[found], self.query.terms.searchsorted(numbers[found])] = True
        idf = terms.idf[self.query.terms]
        return (has_term[targets] & ~has_term[leaders]) @ (idf / idf.sum())

    def parent(self) -> Array:
        """The rewards of all the chunks of a candidate's parent, with a large parent counting for less."""
        assert self.network.corpus is not None
        all_parents = self.network.corpus.parents
        (rows,) = (self.pool.nodes < len(all_parents)).nonzero()
        rows = rows[all_parents[self.pool.nodes[rows]] >= 0]
        parents, of_rows = np.unique(all_parents[self.pool.nodes[rows]], return_inverse=True)
        sums = np.bincount(of_rows, self.pool.reward[rows]) / np.sqrt(self.network.family_sizes[parents])
        values = self.pool.reward.copy()  # a document without a parent keeps its own reward
        values[rows] = sums[of_rows] / (sums.max(initial=0) or 1)
        return np.sqrt(values)

    def signals(self, name: str, links: Followed) -> dict[str, Array]:
        """One graph's signals, by name. `links` are those that start at the leaders, the ten best candidates."""
        if name == MENTIONS:  # one good mention is enough, so the best counts and not the sum
            received = self.best_link(links)
            own = self.pool.voice
        else:
            received = self.flow(name)
            own = self.pool.reward
        trust = 1.0 if name in _NOT_BY_LIKENESS else self.trust_in_likeness()
        signals = {"flow": trust * np.sqrt(received), "lift": trust * _lift(received, own)}
        if name == "names":
            signals["bridge"] = self.bridge(links)
        if name == "sequence":
            signals["parent"] = self.parent()
        return {f"{name} {signal}": values for signal, values in signals.items()}


def signal_names(graph: str) -> list[str]:
    own = {"names": ["bridge"], "sequence": ["parent"]}.get(graph, [])
    return [f"{graph} {signal}" for signal in ("flow", "lift", *own)]


def topic_signals(
    network: Network, runs: Sequence[Hits], query: Query, admit: int, own_node: int
) -> tuple[Pool, dict[str, Array]]:
    """The candidates, and each graph's signals for them.

    The document with the topic's own id stays out: where a topic is a document, a run leaves that out on purpose.
    """
    pool = pool_of(runs, query.named, query.strengths, own_node if admit else None)
    followed = {name: follow(network, name, pool.nodes[pool.leaders]) for name in network.links}
    with network.rows_by_node(pool.nodes) as rows:
        found = [most_strongly_linked(network, pool, rows, links, admit or REACH) for links in followed.values()]
        reached = distinct(np.concatenate([pool.nodes[:0], *found]))
        if admit:
            pool = pool.with_nodes(reached[(rows[reached] < 0) & (reached != own_node)], runs)
    with network.rows_by_node(pool.nodes) as rows:
        is_sender = pool.reward > 0
        is_sender[rows[reached][rows[reached] >= 0]] = True
        topic = _Topic(network, pool, query, rows, is_sender.nonzero()[0])
        signals: dict[str, Array] = {}
        for name, links in followed.items():
            signals |= topic.signals(name, links)
    return pool, signals
