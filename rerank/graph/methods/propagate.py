"""The run's own scores, spread along links."""

from typing import Literal

import numpy as np

from rerank.core.errors import check_range
from rerank.core.ids import Array
from rerank.core.notices import note
from rerank.core.threads import ordered_map
from rerank.graph.graph import Graph
from rerank.graph.methods.reinforcement import CITATION
from rerank.graph.node_data import Queries
from rerank.graph.numerics.adjacency import Adjacency
from rerank.graph.registry import method
from rerank.graph.solver import Solution, Solver


def _default_effort(edges: int) -> int:
    """Edge visits for one topic. A small graph stays in the cache, where a visit costs a tenth as much."""
    return int(np.clip(round(5e12 / edges, -5), 600_000, 10_000_000))


def rewards_of(scores: Array, sharpness: float) -> Array:
    """(score / top score)^sharpness. Only a topic with negative scores is shifted, to start at 0."""
    shifted = scores - min(scores.min(), 0)
    return (shifted / shifted.max()) ** sharpness if shifted.max() > 0 else np.ones(len(scores))


def _decoupled(links: Adjacency, p: float) -> Adjacency:
    """Both ends are damped, which keeps a symmetric graph so; the sender's factor cancels within its row."""
    if not p:
        return links
    arriving = np.bincount(links.neighbours, links.weights, links.size)
    damping = np.where(arriving > 0, arriving / arriving.max(), 1.0) ** -p
    weights = np.repeat(damping, links.counts())
    weights *= damping[links.neighbours]
    return links.reweighted(weights if links.weights is None else weights * links.weights)


@method(
    f"After {CITATION}",
    per_topic=True,
    grid={"p": (0, 0.5), "gamma": (0.3, 0.6, 0.85), "sharpness": (1, 2, 4, 8, 16, 32)},
    transform="satu",
)
def propagate(
    graph: Graph,
    solver: Solver,
    queries: Queries,
    *,
    gamma: float = 0.6,
    sharpness: float = 4.0,
    direction: Literal["both", "forward", "backward"] = "both",
    p: float = 0.0,
    tol: float = 1e-8,
    effort: int | None = None,
) -> Solution:
    """What a document receives when the run's scores flow along links. Try this one first.

    Reinforcement ranking with the rewards (score / top score)^sharpness; the value is R − r, at mean 1
    over a topic's candidates. With `p`, a step to j weighs degree(j)^−p, which keeps hubs from soaking up
    the flow. A local push stops at `tol`, or after `effort` edge visits for the topic, and its error bound
    is reported.
    """
    from rerank.graph.numerics.push import Pusher

    check_range("gamma", gamma, 0, 1, below=True)
    check_range("sharpness", sharpness, 0)
    check_range("p", p, -4, 4)
    check_range("tol", tol, 1e-14, 1)
    links = graph.undirected if direction == "both" else graph.outgoing if direction == "forward" else graph.incoming
    effort = _default_effort(len(links.neighbours)) if effort is None else effort
    check_range("effort", effort, 1, 1e18)
    pusher = graph.remember("pusher", (direction, p), lambda: Pusher(_decoupled(links, p), direction == "both"))

    def one_topic(rows: slice) -> tuple[Array, float]:
        nodes, values = queries.nodes[rows], np.zeros(rows.stop - rows.start)
        known = nodes >= 0
        # Passages of one document share a node, which takes the best one's reward: the first.
        seeds, first, seed_of_row = np.unique(nodes[known], return_index=True, return_inverse=True)
        rewards = rewards_of(queries.run.scores[rows], sharpness)[known][first]
        received, error = pusher.received(seeds, rewards, gamma, tol, effort)
        values[known] = received[seed_of_row]
        return values / (values.mean() or 1), error

    values, errors = zip(*ordered_map(one_topic, queries.run.slices()), strict=True)
    if max(errors) > tol:
        note(
            f"propagate stopped at its effort limit: the L1 error on a topic's candidates is at most {max(errors):.1e} "
            f"of its total reward (median {np.median(errors):.1e}). Raise effort={effort} for more."
        )
    return Solution(np.concatenate(values), error=max(errors))
