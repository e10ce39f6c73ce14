"""Fatigued PageRank."""

from typing import Any, Literal

from rerank.core.errors import check_range
from rerank.graph.graph import Graph
from rerank.graph.numerics.adjacency import reciprocal
from rerank.graph.registry import method
from rerank.graph.solver import Solution, Solver
from rerank.graph.walk import Walk


def freshness(in_links: Any, nodes: int, beta: float, variant: str) -> Any:
    """The weight of a link into a node, for an array or a Spark column. Loops are not among `in_links`."""
    denominator = nodes - 1 + beta * (nodes if variant == "paper" else 1)
    return (denominator - beta - in_links) / (denominator or 1)


def paper_jump(is_sink: Any, alpha: float, nodes: int) -> Any:
    """What a node receives besides links in the paper's equation 4, which gives sinks an extra share."""
    return (alpha * is_sink + 1 - alpha) / nodes


@method("Devezas and Nunes, Fatigued PageRank, 2021")
def fatigued(
    graph: Graph,
    solver: Solver,
    *,
    beta: float = 0.1,
    alpha: float = 0.85,
    variant: Literal["default", "paper", "reverse"] = "default",
) -> Solution:
    """PageRank whose surfer avoids much-linked nodes. On a large graph it is close to PageRank.

    The link i→j weighs 1 − (indegree(j) + β)/(n − 1 + β). `variant=paper` follows the paper's worked
    example instead: the denominator is n − 1 + βn, and each sink receives an extra α/n at every step.
    With `variant=reverse` the link weighs 1/indegree(j), the step back of Reverse PageRank's walk.
    """
    check_range("beta", beta, 0)
    check_range("alpha", alpha, 0, 1, below=True)
    nodes, incoming = graph.node_count, graph.incoming
    in_links = incoming.counts()
    if graph.has_loops:
        in_links[incoming.neighbours[incoming.neighbours == incoming.rows()]] -= 1
    if variant == "reverse":
        return solver.stationary(Walk(graph, attraction=reciprocal(incoming.degrees())), alpha)
    walk = Walk(graph, attraction=freshness(in_links, nodes, beta, variant))
    if variant == "default":
        return solver.stationary(walk, alpha)
    # Rescaling at every step makes this an eigenvector, not a solution of the linear system.
    jump = paper_jump(walk.share == 0, alpha, nodes)
    return solver.eigenvector(lambda values: alpha * walk.spread(values) + jump, nodes)
