"""LexBoost."""

from typing import Literal

import numpy as np

from rerank.core.errors import check_range
from rerank.graph.graph import Graph
from rerank.graph.node_data import Queries
from rerank.graph.registry import method
from rerank.graph.solver import Solution, Solver

_LAMBDAS = (0.95, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1)  # those of the authors' code


@method(
    "Kulkarni, Goharian, Frieder and MacAvaney, LexBoost, 2024",
    per_topic=True,
    grid={"neighbours": (2, 4, 8, 16)},
    transform="linear",
    w=0.43,  # the paper's λ of 0.7
    weights=(0.0, *(round((1 - each) / each, 6) for each in _LAMBDAS)),
    scales_itself=True,
)
def lexboost(
    graph: Graph, solver: Solver, queries: Queries, *, neighbours: int = 16, divisor: Literal["n", "own"] = "n"
) -> Solution:
    """The mean score of a document's n nearest neighbours: the targets of its heaviest links.

    The sum is divided by n even where a document has fewer neighbours, as in the authors' code; `divisor=own` takes
    their own number. A neighbour that the run lacks scores 0, after a topic with negative scores is shifted to start
    there. With the linear transform, w is the paper's (1 − λ)/λ.
    """
    check_range("neighbours", neighbours, 1)
    links, run = graph.outgoing, queries.run
    scores_of_nodes, values = np.zeros(graph.node_count), np.zeros(len(run))
    for rows in run.slices():
        known = np.flatnonzero(queries.nodes[rows] >= 0)
        nodes, scores = queries.nodes[rows][known], run.scores[rows] - min(run.scores[rows].min(), 0)
        scores_of_nodes[nodes[::-1]] = scores[known][::-1]  # of a document's passages, the best is written last
        owners, edges = links.edges_of(nodes)
        if links.weights is not None:
            edges = edges[np.lexsort((-links.weights[edges], owners))]
        nearest = np.arange(len(owners)) - np.searchsorted(owners, owners) < neighbours
        sums = np.bincount(owners[nearest], scores_of_nodes[links.neighbours[edges[nearest]]], len(nodes))
        own_counts = np.maximum(np.bincount(owners[nearest], minlength=len(nodes)), 1)
        values[rows][known] = sums / (neighbours if divisor == "n" else own_counts)
        scores_of_nodes[nodes] = 0
    return Solution(values)
