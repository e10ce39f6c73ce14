"""The two published ways to spend a scorer's budget. Both rank what was read by the scorer alone."""

from collections.abc import Sequence

import numpy as np

from rerank.core.candidates import to_float32
from rerank.core.ids import Array
from rerank.corpus.network import Links
from rerank.signals.scorers.signal import Asking, ScorerSignal, unread
from rerank.signals.signal import NO_NODES
from rerank.signals.topic import NOTHING_SCORED, Topic

_GAR_BATCH = 16  # as published, unless the budget would then give fewer turns than these
_LEAST_TURNS = 4


def _strictly_falling(scores: Array) -> Array:
    """Falling scores, with each tie in float32 broken downwards. An evaluator would order a tie by the ids."""
    parted = to_float32(scores)
    for place in range(1, len(parted)):
        parted[place] = min(parted[place], np.nextafter(parted[place - 1], -np.inf))
    return parted.astype(np.float64)


class TopHits(ScorerSignal):
    """The usual reranking: the scorer reads the run's top hits. The others follow, in the run's order."""

    def consult(self, asking: Asking) -> Topic:
        topic = asking.topic_after(NOTHING_SCORED)
        hits = topic.runs[0].nodes[: min(self.budget, asking.depth or self.budget)]
        return asking.topic_after(self.reading(topic, NOTHING_SCORED, hits[unread(topic, NOTHING_SCORED, hits)]))

    def values(self, topic: Topic) -> Array:
        nodes, scores = topic.scored
        if not len(nodes):
            return np.zeros(len(topic.nodes))
        best_first = np.argsort(-scores, kind="stable")
        falling = _strictly_falling(scores[best_first])
        step = max(1.0, abs(falling[-1]) * 1e-4)
        values = falling[-1] - step * np.arange(1, len(topic.nodes) + 1)
        values[topic.find(nodes[best_first])[1]] = falling
        return values


def _neighbours(graphs: Sequence[Links], node: int) -> Array:
    """Those in any of the graphs, the most strongly linked first."""
    targets, weights = [NO_NODES], [np.empty(0)]
    for links in graphs:
        _, edges = links.edges_from(np.array([node]))
        targets.append(links.targets[edges].astype(np.int64))
        weights.append(links.weights(edges))
    return np.concatenate(targets)[np.argsort(-np.concatenate(weights), kind="stable")]


class Gar(TopHits):
    """Graph-based adaptive reranking (MacAvaney, Tonellotto and Macdonald, CIKM 2022).

    The scorer takes batches in turn from the run and from the *frontier*: the neighbours of what it scored best.
    """

    def consult(self, asking: Asking) -> Topic:
        scored = NOTHING_SCORED
        topic = asking.topic_after(scored)
        hits = topic.runs[0].nodes[: asking.depth]
        graphs = [topic.network.links[name] for name in asking.graphs]
        batch = min(_GAR_BATCH, max(self.budget // _LEAST_TURNS, 1))
        from_the_frontier = False
        while len(scored.nodes) < self.budget:
            best_first = scored.nodes[np.argsort(-scored.scores, kind="stable")].tolist()
            linked = np.concatenate([scored.nodes, *(_neighbours(graphs, node) for node in best_first)])
            frontier = linked[np.sort(np.unique(linked, return_index=True)[1])]
            frontier = frontier[asking.may_admit(topic, frontier) | np.isin(frontier, hits)]
            pools = [each[unread(topic, scored, each)] for each in (hits, frontier)]
            pool = next(filter(len, pools[::-1] if from_the_frontier else pools), None)
            if pool is None:
                break
            scored = self.reading(topic, scored, pool[: min(batch, self.budget - len(scored.nodes))])
            from_the_frontier = not from_the_frontier
        return asking.topic_after(scored)
