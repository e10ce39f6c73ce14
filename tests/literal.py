"""Slow, obvious versions of the formulas, on dense matrices and plain dicts."""

import math

import ir_measures
import numpy as np
from hypothesis import strategies as st

import rerank
from rerank.core.edges import EdgeList
from rerank.core.ids import as_strings


@st.composite
def matrices(draw, weighted=None):
    """Adjacency matrices with sinks, sources and isolated nodes, and at least one edge."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    size = draw(st.integers(3, 25))
    matrix = (random.random((size, size)) < draw(st.sampled_from([0.05, 0.15, 0.5]))).astype(float)
    matrix[random.random(size) < 0.25] = 0
    matrix[0, 1] = 1
    np.fill_diagonal(matrix, 0)
    if draw(st.booleans()) if weighted is None else weighted:
        matrix *= random.uniform(0.1, 5, matrix.shape)
    return matrix


def graph_of(matrix):
    sources, targets = (side.astype(np.int32) for side in matrix.nonzero())
    weights = matrix[sources, targets]
    ids = as_strings([f"n{node}" for node in range(len(matrix))])
    return rerank.read_graph(EdgeList(ids, sources, targets, None if (weights == 1).all() else weights))


def values(graph, method, **options):
    return (
        rerank.score(graph_of(graph) if isinstance(graph, np.ndarray) else graph, method, **options)
        .iloc[:, 1]
        .to_numpy()
    )


def row_normalised(matrix):
    sums = matrix.sum(axis=1, keepdims=True)
    return matrix / np.where(sums > 0, sums, 1)


def pagerank(matrix, alpha=0.85, teleport=None):
    """The stationary vector of the full Google matrix."""
    size = len(matrix)
    jump = np.full(size, 1 / size) if teleport is None else teleport / teleport.sum()
    walk = row_normalised(matrix)
    walk[matrix.sum(axis=1) == 0] = jump
    return np.linalg.solve(np.eye(size) - alpha * walk.T, (1 - alpha) * jump)


def accumulated(matrix, gamma, rewards):
    return np.linalg.solve(np.eye(len(matrix)) - gamma * row_normalised(matrix).T, rewards)


def authorities(matrix):
    """The limit of power iteration from all ones: the projection on the leading eigenspace."""
    roots, vectors = np.linalg.eigh(matrix.T @ matrix)
    leading = vectors[:, roots > roots.max() * (1 - 1e-10)]
    limit = leading @ leading.T @ np.ones(len(matrix))
    return limit / limit.sum()


def l1(one, other):
    return np.abs(np.asarray(one) - np.asarray(other)).sum()


def nested(frame, column):
    result = {}
    for topic, doc, value in zip(frame["query_id"], frame["doc_id"], frame[column].tolist(), strict=True):
        result.setdefault(topic, {})[doc] = value
    return result


def without_ties(scores):
    """trec_eval's order, spelled out: by float32 score, then by id, both descending."""
    worst_first = sorted(scores, key=lambda doc: (np.float32(scores[doc]), doc.encode()))
    return {doc: float(place) for place, doc in enumerate(worst_first, 1)}


def by_ir_measures(qrels, run, names):
    """Means straight from ir-measures, one measure a call. Its RR@k has another rule for ties, so it gets none."""
    judged, ranked, means = nested(qrels, "relevance"), nested(run, "score"), {}
    for name in names:
        measure = ir_measures.parse_measure(name.replace("GMAP", "AP"))
        given = {topic: without_ties(docs) for topic, docs in ranked.items()} if name.startswith("RR@") else ranked
        per_topic = [metric.value for metric in ir_measures.iter_calc([measure], judged, given)]
        logs = [math.log(max(value, 1e-5)) for value in per_topic]
        means[name] = math.exp(np.mean(logs)) if "GMAP" in name else np.mean(per_topic)
    return means


def edge_set(graph):
    edges, ids = graph.to_edges(), graph.ids.to_pylist()
    weights = [1.0] * graph.edge_count if edges.weights is None else edges.weights.tolist()
    return {(ids[s], ids[t]): w for s, t, w in zip(edges.sources, edges.targets, weights, strict=True)}
