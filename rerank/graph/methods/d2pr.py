"""Degree de-coupled PageRank."""

from typing import Any

import numpy as np

from rerank.core.errors import check_range
from rerank.graph.graph import Graph
from rerank.graph.registry import method
from rerank.graph.solver import Solution, Solver
from rerank.graph.walk import Walk

_SAFE_LOG_RANGE = 200


def log_attraction(log_degree: Any, p: float) -> Any:
    """ln of deg(j)^−p, for an array or a Spark column."""
    return -p * log_degree


def mixed(plain: Any, decoupled: Any, beta: float) -> Any:
    return beta * plain + (1 - beta) * decoupled


def decoupled_walk(graph: Graph, p: float, beta: float = 0.0) -> Walk:
    outgoing = graph.outgoing
    degrees = outgoing.degrees()
    logs = log_attraction(np.log(np.maximum(degrees, degrees[degrees > 0].min())), p)
    if outgoing.weights is None and beta == 0 and np.ptp(logs) < _SAFE_LOG_RANGE:
        return Walk(graph, attraction=np.exp(logs - logs.max()))
    # Each row is shifted by its own largest term, so no p overflows. A link of weight 0 is no link.
    edge_logs = logs[outgoing.neighbours]
    if outgoing.weights is not None:
        edge_logs[outgoing.weights == 0] = -np.inf
    counts = outgoing.counts()
    peaks = np.nan_to_num(np.maximum.reduceat(edge_logs, outgoing.starts[:-1][counts > 0]))
    decoupled = Walk(graph, weights=np.exp(edge_logs - np.repeat(peaks, counts[counts > 0])))
    return (
        Walk(graph, weights=mixed(Walk(graph).probabilities(), decoupled.probabilities(), beta)) if beta else decoupled
    )


@method("Kim, Candan and Sapino, PageRank Revisited, 2016", grid={"p": (-4, -2, -1, -0.5, 0, 0.5, 1, 2, 4)})
def d2pr(graph: Graph, solver: Solver, *, p: float, beta: float = 0.0, alpha: float = 0.85) -> Solution:
    """PageRank whose link i→j weighs deg(j)^−p: positive p shuns hubs, negative p seeks them.

    Degree is out-degree, or summed out-weight; a sink counts as the smallest positive degree.
    `beta` is the share of the plain weighted walk.
    """
    check_range("p", p, -1e6, 1e6)
    check_range("beta", beta, 0, 1)
    return solver.stationary(decoupled_walk(graph, p, beta), alpha)
