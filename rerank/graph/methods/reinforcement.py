"""Reinforcement ranking."""

import numpy as np

from rerank.core.errors import check_range
from rerank.graph.graph import Graph
from rerank.graph.node_data import NodeValues
from rerank.graph.registry import method
from rerank.graph.solver import Solution, Solver
from rerank.graph.walk import Walk

CITATION = "Yao and Schuurmans, Reinforcement Ranking, 2013"


@method(CITATION)
def reinforcement(
    graph: Graph,
    solver: Solver,
    *,
    gamma: float = 0.85,
    depth: int | None = None,
    rewards: NodeValues | None = None,
) -> Solution:
    """A node's reward plus the discounted rewards that flow into it: R = γPᵀR + r, not normalised.

    Rewards are 1 unless given, and edge weights are the policy. `depth` keeps the terms k = 0..depth.
    With uniform rewards and no depth, this is PageRank times a constant.
    """
    walk = Walk(graph)
    values = reward = np.ones(graph.node_count) if rewards is None else rewards
    check_range("gamma", gamma, 0, 1, below=depth is None)
    if depth is None:
        return solver.solve(walk, gamma, reward)
    check_range("depth", depth, 0, solver.max_iterations)
    for _ in range(depth):
        values = gamma * walk.spread(values) + reward
    return Solution(values, depth)
