"""What a topic's candidates receive when their rewards flow along the links, by the way that costs least."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np

from rerank.core.ids import Array
from rerank.graph.graph import Graph
from rerank.graph.numerics.adjacency import Adjacency
from rerank.graph.numerics.exact import exact_solver, products_needed

Direction: TypeAlias = Literal["both", "forward", "backward"]

_PRODUCT_COST = 1 / 24  # of one column's visit to an edge, where a push's costs 1
_EXACT_SLACK = 70  # at mean 1, the exact values are within this many times `tol`


def _default_effort(edges: int) -> int:
    """Edge visits for one topic's push. A small graph stays in the cache, where a visit costs a tenth as much."""
    return int(np.clip(round(5e12 / edges, -5), 600_000, 10_000_000))


def _links(graph: Graph, direction: Direction) -> Adjacency:
    if direction == "both":
        return graph.undirected
    return graph.outgoing if direction == "forward" else graph.incoming


def _damping(links: Adjacency, p: float) -> Array:
    """Each node's degree^−p, up to a factor."""
    arriving = np.bincount(links.neighbours, links.weights, links.size)
    return np.where(arriving > 0, arriving / arriving.max(), 1.0) ** -p


def _decoupled(links: Adjacency, p: float) -> Adjacency:
    """Both ends are damped, which keeps a symmetric graph so; the sender's factor cancels within its row."""
    if not p:
        return links
    damping = _damping(links, p)
    weights = np.repeat(damping, links.counts())
    weights *= damping[links.neighbours]
    return links.reweighted(weights if links.weights is None else weights * links.weights)


def stepper_of(graph: Graph, direction: Direction) -> Any:
    """The engine that takes a few steps outward, prepared once for each graph."""
    from rerank.graph.numerics.steps import Stepper

    sides = {
        "both": (graph.outgoing, graph.incoming, None),
        "forward": (graph.outgoing, None, graph.incoming),
        "backward": (graph.incoming, None, graph.outgoing),
    }
    return graph.remember("stepper", direction, lambda: Stepper(*sides[direction]))


@dataclass(frozen=True)
class Flow:
    """The settings of a flow other than γ. Calls that share them can share their work."""

    graph: Graph
    direction: Direction
    p: float
    steps: int | None
    tol: float
    effort: int | None

    def is_exact(self, gamma: float) -> bool:
        """Whether products over the whole graph cost less than a push. The run has no say, so that a topic's
        values never depend on which others come with it.
        """
        if self.steps is not None or self.effort is not None:
            return False
        links = _links(self.graph, self.direction)
        visits = products_needed(gamma, self.direction == "both", self.tol / 100) * (len(links.neighbours) + links.size)
        return visits * _PRODUCT_COST <= _default_effort(len(links.neighbours))

    def _engine(self, name: str, make: Callable[[Adjacency, bool], Any]) -> Any:
        links, symmetric = _links(self.graph, self.direction), self.direction == "both"
        return self.graph.remember(name, (self.direction, self.p), partial(make, links, symmetric))

    def exact(self, sources: Iterable[tuple[Array, Array, int]], gammas: Sequence[float]) -> Iterator[Array]:
        """For distinct nodes, their rewards and their topic's number of candidates: an array of γ by those nodes."""
        solve = self._engine("exact", lambda links, symmetric: exact_solver(links, _damping(links, self.p), symmetric))
        return solve(sources, gammas, _EXACT_SLACK * self.tol)

    def local(self, gamma: float) -> Callable[[Array, Array], tuple[Array, float]]:
        """A function from one source to what its nodes receive, and a bound on the summed error of that."""
        if self.steps is not None:
            stepper = stepper_of(self.graph, self.direction)
            return lambda nodes, rewards: (stepper.received(nodes, rewards, gamma, self.steps), 0.0)
        from rerank.graph.numerics.push import Pusher

        pusher = self._engine("pusher", lambda links, symmetric: Pusher(_decoupled(links, self.p), symmetric))
        effort = self.effort or _default_effort(len(_links(self.graph, self.direction).neighbours))

        def push(nodes: Array, rewards: Array) -> tuple[Array, float]:
            received, share = pusher.received(nodes, rewards, gamma, self.tol, effort)
            return received, share * rewards.sum() if share > self.tol else 0.0

        return push
