"""Clusters from URL hosts, and from text by contextual document clustering.

A word's *context* is the distribution of words in the documents that contain it. Words with narrow contexts stand for
the clusters, and a document joins the context that is nearest by Jensen-Shannon divergence. Our own rule picks them:
the words in at least 5 documents and at most a tenth are cut into five bands of frequency, and the bands take turns
to give the word whose context has the lowest entropy.
"""

from typing import Any

import numpy as np

from rerank.core.errors import InputError, check_range, shown
from rerank.core.ids import Array, as_strings
from rerank.core.matching import encode
from rerank.formats.corpora.urls import host_of
from rerank.graph.graph import Graph
from rerank.graph.node_data import Labels, TermCounts

_BANDS = 5
_WORDS_AT_ONCE = 256


def cluster_labels(
    graph: Graph, clusters: Labels | str, urls: Labels | None, corpus: TermCounts | None, count: int
) -> Labels:
    if isinstance(clusters, Labels):
        return clusters
    if clusters == "hosts":
        return host_clusters(graph, urls)
    if corpus is None:
        raise InputError("clustering by text needs the documents", "Add corpus=FILE to the method")
    return graph.remember("text clusters", (corpus, count), lambda: contextual_clusters(corpus, count))


def host_clusters(graph: Graph, urls: Labels | None) -> Labels:
    nodes = np.arange(graph.node_count) if urls is None else urls.items
    addresses = graph.ids.to_pylist() if urls is None else [urls.names[label] for label in urls.labels]
    hosts = [host_of(address) for address in addresses]
    if not any(hosts):
        cause = f"clusters=hosts needs URLs, and {shown(addresses[0])} is none"
        raise InputError(cause, "Add urls=FILE with lines of doc_id and URL; `rerank graph --write-urls` makes it")
    labels, names = encode(as_strings([host for host in hosts if host]))
    return Labels(nodes[np.array([bool(host) for host in hosts])], labels, names.to_pylist())


def _contexts(counts: Any, holders: Any, chosen: Array) -> Any:
    """For each chosen word, the distribution of all words in the documents that hold it."""
    together = (holders[chosen] @ counts).tocsr()
    together.data /= np.repeat(together.sum(axis=1), np.diff(together.indptr))
    return together


def narrow_words(counts: Any, count: int) -> Array:
    """The words with the lowest context entropy, taken in turn from five bands of document frequency.

    Entropy grows with frequency, hence the bands. They are equal on a log scale and span the words in
    at least 5 documents and at most a tenth of them; a corpus under 100 documents uses 2 and a half.
    """
    holders = (counts > 0).astype(np.float64).T.tocsr()
    frequency = np.diff(holders.indptr)
    documents = int((np.diff(counts.indptr) > 0).sum())
    low, high = (5, documents / 10) if documents >= 100 else (2, max(documents / 2, 2))
    eligible = np.flatnonzero((frequency >= low) & (frequency <= high))
    if not len(eligible):
        raise InputError("no word occurs in enough documents to cluster by text", "Give clusters=FILE instead")
    entropies = []
    for start in range(0, len(eligible), _WORDS_AT_ONCE):
        contexts = _contexts(counts, holders, eligible[start : start + _WORDS_AT_ONCE])
        entropies.append(np.add.reduceat(-contexts.data * np.log(contexts.data), contexts.indptr[:-1]))
    bands = (_BANDS * np.log(frequency[eligible] / low) / np.log((high + 1) / low)).astype(int)
    order = np.lexsort((np.concatenate(entropies), bands))
    place_in_band = np.arange(len(order)) - np.searchsorted(bands[order], bands[order])
    return eligible[order[np.argsort(place_in_band, kind="stable")[:count]]]


def contextual_clusters(corpus: TermCounts, count: int) -> Labels:
    """Each document joins the narrow word whose context is nearest by Jensen-Shannon divergence."""
    from scipy.special import xlogy

    check_range("n_clusters", count, 1)
    counts = corpus.counts
    attractors = narrow_words(counts, count)
    contexts = _contexts(counts, (counts > 0).astype(np.float64).T.tocsr(), attractors)
    documents = np.flatnonzero(np.diff(counts.indptr))
    own = counts.data / np.repeat(counts.sum(axis=1), np.diff(counts.indptr))
    nearest, distance = np.zeros(len(documents), np.int32), np.full(len(documents), np.inf)
    for index in range(len(attractors)):
        context = contexts[[index]].toarray()[0][counts.indices]
        # Twice the divergence, less what is the same for all attractors; words outside the document add q·ln 2.
        terms = xlogy(context, context) - xlogy(own + context, own + context)
        divergence = np.add.reduceat(terms, counts.indptr[documents])
        closer = divergence < distance - 1e-12
        nearest[closer], distance[closer] = index, divergence[closer]
    names = list(corpus.vocabulary)
    return Labels(documents, nearest, [names[word] for word in attractors])
