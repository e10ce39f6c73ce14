"""Topic-sensitive PageRank."""

import numpy as np

from rerank.core.analysis.words import letter_words
from rerank.core.errors import InputError, check_range, shown
from rerank.core.ids import Array
from rerank.graph.graph import Graph
from rerank.graph.methods.clustering import cluster_labels
from rerank.graph.node_data import Clusters, Corpus, Labels, Queries, TermCounts
from rerank.graph.registry import method
from rerank.graph.solver import Solution, Solver
from rerank.graph.walk import Walk


def category_probabilities(categories: Labels, corpus: TermCounts, texts: list[str], smoothing: float) -> Array:
    """Pr(c|q) for each query by multinomial naive Bayes with a uniform prior, in log space.

    The vocabulary is that of the categories' text; other query words say nothing.
    """
    counts = (categories.matrix(corpus.counts.shape[0]).T @ corpus.counts).tocsc()
    known = np.diff(counts.indptr) > 0
    log_totals = np.log(counts.sum(axis=1) + smoothing * max(known.sum(), 1))
    logs = np.zeros((len(texts), len(categories.names)))
    for row, words in enumerate(letter_words(texts)):
        columns = [column for word in words if (column := corpus.vocabulary.get(word)) is not None and known[column]]
        logs[row] = np.log(counts[:, columns].toarray() + smoothing).sum(axis=1) - len(columns) * log_totals
    probabilities = np.exp(logs - logs.max(axis=1, keepdims=True))
    return probabilities / probabilities.sum(axis=1, keepdims=True)


@method("Haveliwala, Topic-Sensitive PageRank, 2002", per_topic=True)
def topic_sensitive(
    graph: Graph,
    solver: Solver,
    queries: Queries,
    *,
    categories: Clusters,
    corpus: Corpus,
    alpha: float = 0.85,
    smoothing: float = 1.0,
    n_clusters: int = 50,
) -> Solution:
    """One personalised PageRank for each category, mixed by how well the category explains the query.

    `categories` is a file of `doc_id category`, or `text` to cluster the corpus. It needs --topics.
    """
    check_range("smoothing", smoothing, 1e-12)
    run = queries.run
    if queries.texts is None:
        raise InputError("topic_sensitive needs the text of the queries", "Give --topics FILE")
    if missing := [topic for topic in run.topics if topic not in queries.texts]:
        raise InputError(f"the run's topic {shown(missing[0])} is not among the topics", "Give the run's own --topics")
    labels = cluster_labels(graph, categories, None, corpus, n_clusters)
    used, renumbered = np.unique(labels.labels, return_inverse=True)
    labels = Labels(labels.items, renumbered, [labels.names[label] for label in used])
    mixtures = category_probabilities(labels, corpus, [queries.texts[topic] for topic in run.topics], smoothing)
    walk, values, error = Walk(graph), np.zeros(len(run)), 0.0
    for category in range(len(labels.names)):
        teleport = np.zeros(graph.node_count)
        teleport[labels.items[labels.labels == category]] = 1
        solved = solver.stationary(walk, alpha, teleport)
        values += run.per_row(mixtures[:, category]) * solved.values[queries.nodes]
        error = max(error, solved.error or 0)
    return Solution(np.where(queries.nodes >= 0, values, 0), error=error)
