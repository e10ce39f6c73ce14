"""One topic's candidates before any graph is asked: the runs' hits, and the documents that the query names."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rerank.core.gaps import HEAD, score_gaps
from rerank.core.ids import Array
from rerank.core.ragged import distinct, places_in
from rerank.graph.methods.spread import rewards_of_gaps

LEADERS = 10  # the best candidates, whose links are followed
_BELOW_THE_LAST = 0.3  # where a document stands that a run missed
_LOWEST_FLOOR = -1.3
_SLOPE_BELOW_THE_FLOOR = 0.1  # deep hits keep their order, yet a link can lift one as it can a missed document
_TITLE_BONUS = 0.5
_REWARD_SHARPNESS = 4.0
_VOICE_SHARPNESS = 6.0


def rows_among(nodes: Array, wanted: Array) -> Array:
    """Where each wanted node stands among distinct `nodes`, or -1."""
    order = nodes.argsort()
    places = places_in(nodes[order], wanted)
    return np.where(places >= 0, order[places], -1)


@dataclass(frozen=True, eq=False)
class Hits:
    """A run's documents for one topic, best first, with their gaps. Any other document has the gap `floor`."""

    nodes: Array
    gaps: Array
    floor: float

    @classmethod
    def of(cls, nodes: Array, scores: Array) -> "Hits":
        if not len(nodes):
            return cls(nodes, scores, _LOWEST_FLOOR)
        gaps = score_gaps(scores)
        floor = max(float(gaps.min()) - _BELOW_THE_LAST, _LOWEST_FLOOR)
        gaps = np.maximum(gaps, floor + (gaps - floor) * _SLOPE_BELOW_THE_FLOOR)
        return cls(nodes, gaps, floor)

    def gaps_of(self, nodes: Array) -> Array:
        """A missed document stands below every hit, however deep."""
        if not len(self.nodes):
            return np.full(len(nodes), self.floor)
        rows = rows_among(self.nodes, nodes)
        return np.where(rows >= 0, self.gaps[rows], self.missed_gap)

    @cached_property
    def missed_gap(self) -> float:
        return min(self.floor, float(self.gaps.min(initial=0)) - 1e-3)


@dataclass(frozen=True, eq=False)
class Pool:
    """The first run's hits come first in `nodes`.

    by_run: each run's gaps. named: how strongly the query names each document's title.
    reward: 1 for the best candidate, fading to 0 at about rank 100. voice: the same, but fading faster.
    It says how much a link from that candidate counts.
    leaders: the rows of the best candidates.
    """

    nodes: Array
    by_run: Sequence[Array]
    named: Array
    reward: Array
    voice: Array
    leaders: Array

    def with_nodes(self, new: Array, runs: Sequence[Hits]) -> "Pool":
        """With more candidates, which have no standing of their own."""
        nothing = np.zeros(len(new))
        own, *others = runs
        new_gaps = [np.full(len(new), own.missed_gap), *(run.gaps_of(new) for run in others)]
        return replace(
            self,
            nodes=np.concatenate([self.nodes, new]),
            by_run=[np.concatenate(pair) for pair in zip(self.by_run, new_gaps, strict=True)],
            named=np.concatenate([self.named, nothing]),
            reward=np.concatenate([self.reward, nothing]),
            voice=np.concatenate([self.voice, nothing]),
        )


def _leaders(standing: Array) -> Array:
    """The best rows. Equal ones keep the run's order."""
    return np.argsort(-standing, kind="stable")[:LEADERS]


def pool_of(runs: Sequence[Hits], named: Array, strengths: Array, barred: int | None) -> Pool:
    """`barred` is a node that may not be admitted. If it is None, no document is."""
    own, *others = runs
    nodes = own.nodes
    if barred is not None and (others or len(named)):
        wanted = distinct(np.concatenate([named, *(run.nodes[:HEAD] for run in others)]))
        nodes = np.concatenate([nodes, wanted[(rows_among(nodes, wanted) < 0) & (wanted != barred)]])
    admitted = np.full(len(nodes) - len(own.nodes), own.missed_gap)
    by_run = [np.concatenate([own.gaps, admitted]), *(run.gaps_of(nodes) for run in others)]
    standing = by_run[0]
    if others:
        standing = score_gaps(np.mean([np.maximum(gaps, _LOWEST_FLOOR) for gaps in by_run], axis=0))

    is_named = np.zeros(len(nodes))
    if len(named):
        rows = rows_among(nodes, named)
        np.maximum.at(is_named, rows[rows >= 0], strengths[rows >= 0])
        standing = standing + _TITLE_BONUS * is_named
        standing -= standing.max()
    reward = rewards_of_gaps(standing, _REWARD_SHARPNESS)
    return Pool(nodes, by_run, is_named, reward, np.exp(_VOICE_SHARPNESS * standing), _leaders(standing))
