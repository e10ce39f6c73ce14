"""LexBoost."""

import numpy as np

from rerank.core.errors import check_range
from rerank.graph.graph import Graph
from rerank.graph.node_data import Queries
from rerank.graph.registry import method
from rerank.graph.solver import Solution, Solver


@method(
    "Kulkarni, Goharian, Frieder and MacAvaney, LexBoost, 2024",
    per_topic=True,
    grid={"neighbours": (2, 4, 8, 16)},
    transform="linear",
    w=0.43,  # the paper's λ of 0.7
    scales_itself=True,
)
def lexboost(graph: Graph, solver: Solver, queries: Queries, *, neighbours: int = 16) -> Solution:
    """The mean score of a document's nearest neighbours: the targets of its heaviest links.

    A neighbour that the run lacks scores 0, after a topic with negative scores is shifted to start there.
    With the linear transform, w is the paper's (1 − λ)/λ.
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
        values[rows][known] = sums / np.maximum(np.bincount(owners[nearest], minlength=len(nodes)), 1)
        scores_of_nodes[nodes] = 0
    return Solution(values)
