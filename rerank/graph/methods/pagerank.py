"""PageRank, plain, personalised and reversed."""

import numpy as np

from rerank.core.errors import InputError, check_range
from rerank.graph.graph import Graph
from rerank.graph.node_data import NodeValues
from rerank.graph.registry import method
from rerank.graph.solver import Solution, Solver
from rerank.graph.walk import Walk

_CITATION = "Page, Brin, Motwani and Winograd, The PageRank Citation Ranking, 1998"


@method(_CITATION)
def pagerank(
    graph: Graph,
    solver: Solver,
    *,
    alpha: float = 0.85,
    teleport: NodeValues | None = None,
    iterations: int | None = None,
) -> Solution:
    """Where a surfer stays who follows a link with probability alpha and otherwise jumps; sums to 1.

    `teleport` personalises the jump, also from sinks. `iterations` asks for that many plain power
    iterations from the uniform vector instead of convergence, as LDBC Graphalytics does.
    """
    walk = Walk(graph)
    if iterations is None:
        return solver.stationary(walk, alpha, teleport)
    check_range("alpha", alpha, 0, 1)
    check_range("iterations", iterations, 0, solver.max_iterations)
    values = np.full(graph.node_count, 1 / graph.node_count)
    if teleport is not None and not teleport.any():
        raise InputError("the teleport values sum to 0", "Give some node a positive value")
    jump = values if teleport is None else teleport / teleport.sum()
    for _ in range(iterations):
        values = alpha * walk.spread(values) + (1 - alpha + alpha * values[walk.share == 0].sum()) * jump
    return Solution(values, iterations)


@method(_CITATION)
def reverse_pagerank(
    graph: Graph,
    solver: Solver,
    *,
    alpha: float = 0.85,
    teleport: NodeValues | None = None,
    iterations: int | None = None,
) -> Solution:
    """PageRank with every link reversed: high for nodes from which much can be reached."""
    return pagerank(graph.reversed(), solver, alpha=alpha, teleport=teleport, iterations=iterations)
