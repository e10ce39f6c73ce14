"""Neighbours among embeddings, against faiss's HNSW. The recall of both is measured here, by brute force."""

from pathlib import Path

import numpy as np
from measuring import PEERS, RERANK, Cost, Places, process, show
from scipy.sparse import csr_array
from texts import REAL, real_passages

import rerank
from rerank.core.threads import thread_count
from rerank.formats.corpora.reading import read_corpus
from rerank.graph.building.term_vectors import vectors_of_texts

_DIMENSIONS, _CHECKED, _WITH_DUPLICATES = 128, 500, 100_000
_FAISS_EFFORT = 17  # the least for 16 neighbours besides the vector itself


def _lsa_vectors(places: Places) -> Path:
    """The real passages by latent semantic analysis, which needs no neural model."""
    path = places.work / "lsa.npy"
    if not path.exists():
        found = vectors_of_texts(read_corpus([real_passages(places)]), "en")
        matrix = csr_array((found.weights, found.terms.astype(np.int32), found.starts))
        basis = np.random.default_rng(0).standard_normal((matrix.shape[0], _DIMENSIONS), np.float32)
        for _ in range(2):
            basis = np.linalg.qr(matrix @ (matrix.T @ basis)).Q
        basis[np.diff(found.starts) == 0] = 1  # a passage without words needs some direction
        np.save(path, basis / np.linalg.norm(basis, axis=1, keepdims=True))
    return path


def _ours(places: Places, vectors: Path, count: int) -> Cost:
    ids = places.work / "rows.txt"
    ids.write_text("".join(f"{row}\n" for row in range(count)))
    return process(
        *RERANK, "graph", vectors, "--ids", ids, "--similar", 16, "-o", places.work / "near.graph", repeats=1
    )


def _recall(vectors: np.ndarray, rows: np.ndarray, found: list[np.ndarray]) -> float:
    """A neighbour that ties with the 16th counts as true."""
    right = 0
    for row, cosines, own in zip(rows, vectors[rows] @ vectors.T, found, strict=True):
        cosines[row] = -1
        right += min((cosines[own] >= np.sort(cosines)[-16] - 1e-6).sum(), 16)
    return right / (16 * len(rows))


def embeddings(places: Places) -> None:
    path = _lsa_vectors(places)
    vectors = np.load(path)
    fewer = vectors[:_WITH_DUPLICATES].copy()
    seconds = []
    for has_duplicates in (False, False, True):  # the first compiles
        if has_duplicates:
            fewer[::2] = fewer[0]
        np.save(places.work / "fewer.npy", fewer)
        seconds.append(_ours(places, places.work / "fewer.npy", len(fewer)).seconds)
    rows = [["as they are", seconds[1], 1], ["half are identical", seconds[2], seconds[2] / seconds[1]]]
    show(f"{_WITH_DUPLICATES:,} vectors", ["", "s", "ratio"], rows)

    checked = np.random.default_rng(1).choice(REAL, _CHECKED, replace=False)
    ours = _ours(places, path, REAL)
    graph = rerank.read_graph(places.work / "near.graph").outgoing
    found = [graph.neighbours[graph.starts[row] : graph.starts[row + 1]] for row in checked]
    output = places.work / "faiss.npy"
    theirs = process(*PEERS, "faiss_neighbours", path, output, thread_count(), _FAISS_EFFORT, repeats=1)
    rows = [
        ["rerank", ours.seconds, 1, _recall(vectors, checked, found)],
        ["faiss", theirs.seconds, theirs.seconds / ours.seconds, _recall(vectors, checked, np.load(output)[checked])],
    ]
    show(
        f"{REAL:,} vectors of {_DIMENSIONS} dimensions, {thread_count()} threads each",
        ["", "s", "ratio", "recall"],
        rows,
    )
