"""Weighted PageRank: a page's probability is divided among the types of its links."""

from typing import Any

import numpy as np

from rerank.core.errors import InputError, check_range, unknown
from rerank.graph.graph import Graph
from rerank.graph.methods.clustering import cluster_labels
from rerank.graph.node_data import Clusters, Corpus, Labels, LinkTypes, NodeLabels
from rerank.graph.numerics.adjacency import reciprocal
from rerank.graph.registry import method
from rerank.graph.solver import Solution, Solver
from rerank.graph.walk import Walk

_EDGES_AT_ONCE = 2_000_000


def link_probability(typed: Any, present: Any, even: Any) -> Any:
    """The paper's equation 3, for arrays or Spark columns.

    `typed` sums α_m/n_i^m over the link's types, `present` sums α over the page's types, and `even` is 1/n_i.
    """
    return typed + (1 - present) * even


def type_shares(
    clusters: object,
    types: object,
    weights: dict[str, float] | None,
    intra: float | None,
    inter: float | None,
) -> dict[str, float]:
    """Each type's α, scaled to sum 1. Given alone, intra or inter leaves the rest to the other."""
    if (clusters is None) == (types is None) or (types is None) != (weights is None):
        cure = "Give clusters=FILE, clusters=hosts or clusters=text, or else types=FILE with weights={a:0.2,b:0.8}"
        raise InputError("weighted needs one source of link types", cure)
    if weights is None:
        if intra is None:
            intra = 0.15 if inter is None else 1 - inter
        weights = {"intra": intra, "inter": 1 - intra if inter is None else inter}
    elif intra is not None or inter is not None:
        raise InputError("intra and inter apply to clusters, not to types", "Put all weights into weights={...}")
    for name, weight in weights.items():
        check_range(f"the weight of {name}", weight, 0)
    if not (total := sum(weights.values())):
        raise InputError("the weights of the link types sum to 0", "Make one of them positive")
    return {name: weight / total for name, weight in weights.items()}


def _cluster_types(graph: Graph, clusters: Labels) -> Labels:
    """A link is intra if its ends share a cluster. A node without one shares none."""
    members = clusters.matrix(graph.node_count)
    sources, targets = graph.outgoing.rows(), graph.outgoing.neighbours
    parts = (slice(start, start + _EDGES_AT_ONCE) for start in range(0, len(sources), _EDGES_AT_ONCE))
    shared = np.concatenate([(members[sources[part]] * members[targets[part]]).sum(axis=1) for part in parts])
    return Labels(np.arange(len(sources)), (shared == 0).astype(np.int32), ["intra", "inter"])


def typed_walk(graph: Graph, types: Labels, shares: dict[str, float]) -> Walk:
    """On a weighted graph, summed weights take the place of the counts."""
    sources = graph.outgoing.rows()
    strength = np.ones(len(sources)) if graph.outgoing.weights is None else graph.outgoing.weights
    typed, present = np.zeros(len(sources)), np.zeros(graph.node_count)
    for label, name in enumerate(types.names):
        if name not in shares:
            raise unknown("link type (it needs a weight)", name, shares)
        of_type = np.zeros(len(sources))
        edges = types.items[types.labels == label]
        of_type[edges] = strength[edges]
        totals = np.bincount(sources, of_type, graph.node_count)
        typed += shares[name] * of_type * reciprocal(totals)[sources]
        present += shares[name] * (totals > 0)
    return Walk(graph, weights=link_probability(typed, np.minimum(present, 1)[sources], Walk(graph).probabilities()))


@method("Nemirovsky and Avrachenkov, Weighted PageRank: Cluster-Related Weights, 2008")
def weighted(
    graph: Graph,
    solver: Solver,
    *,
    clusters: Clusters | None = None,
    intra: float | None = None,
    inter: float | None = None,
    urls: NodeLabels | None = None,
    corpus: Corpus | None = None,
    n_clusters: int = 50,
    types: LinkTypes | None = None,
    weights: dict[str, float] | None = None,
    alpha: float = 0.85,
) -> Solution:
    """PageRank that gives links inside a cluster the share intra (0.15) and the others inter (0.85).

    `clusters` is a file of `doc_id cluster`, `hosts` (from the ids, or from `urls`), or `text` (from
    `corpus`). For any other link types give `types`, a file of `source target type`, and `weights`.
    """
    shares = type_shares(clusters, types, weights, intra, inter)
    if clusters is not None:
        types = _cluster_types(graph, cluster_labels(graph, clusters, urls, corpus, n_clusters))
    assert types is not None
    return solver.stationary(typed_walk(graph, types, shares), alpha)
