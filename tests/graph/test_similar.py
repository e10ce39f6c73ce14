"""Graphs from text, indexes and embeddings, against a slow exact search."""

import json
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT

import rerank
from rerank.graph.building import similar
from rerank.graph.numerics import nearest, nearest_vectors
from rerank.graph.numerics.nearest import TwoSteps
from rerank.graph.numerics.nearest_vectors import VectorSearch
from rerank.graph.numerics.term_search import TermSearch


def texts(count, seed=0):
    random = np.random.default_rng(seed)
    words = (random.integers(count // 20, size=(count, 1)) * 15 + random.zipf(1.3, (count, 25)) % 40).tolist()
    common = (random.zipf(1.2, (count, 10)) % 50).tolist()
    return {f"d{n}": " ".join([*map("w{}x".format, words[n]), *map("c{}x".format, common[n])]) for n in range(count)}


def tf_idf(corpus):
    counts = pd.DataFrame([Counter(text.split()) for text in corpus.values()], list(corpus))
    return ((1 + np.log(counts)) * np.log((len(counts) + 1) / counts.count())).fillna(0).to_numpy()


def cosines(vectors):
    unit = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    return unit @ unit.T - 2 * np.eye(len(unit))


def matrix(graph, count):
    order = [graph.ids.to_pylist().index(f"d{number}") for number in range(count)]
    return graph.outgoing.to_scipy().toarray()[np.ix_(order, order)]


def recall(graph, true, neighbours):
    found = matrix(graph, len(true))
    assert np.abs(found - true)[found > 0].max() < 1e-5
    return ((found > 0) & (true >= np.sort(true)[:, [-neighbours]] - 1e-6)).sum() / len(true) / neighbours


def write_corpus(corpus):
    Path("docs.jsonl").write_text("".join(json.dumps({"id": k, "contents": v}) + "\n" for k, v in corpus.items()))


def test_a_small_corpus_is_exact(cli):
    write_corpus(corpus := texts(200))
    assert "are exact" in cli("graph", "docs.jsonl", "--similar", 5, "-o", "g.tsv").err
    assert recall(rerank.read_graph("g.tsv"), cosines(tf_idf(corpus)), 5) == 1


@pytest.mark.parametrize("kind", ["text", "embeddings"])
def test_an_approximate_graph_states_its_recall_and_ignores_threads(cli, monkeypatch, write, kind):
    random, count = np.random.default_rng(0), 3000
    if kind == "text":
        write_corpus(corpus := texts(count))
        vectors, source = tf_idf(corpus), ["docs.jsonl"]
        monkeypatch.setattr(TermSearch, "first_effort", 20)
    else:
        vectors = random.normal(size=(60, 16))[random.integers(60, size=count)] + random.normal(size=(count, 16)) / 2
        np.save("v.npy", vectors)
        source = ["v.npy", "--ids", write("ids.txt", "".join(f"d{n}\n" for n in range(count)))]
    for searcher in (TermSearch, VectorSearch):
        monkeypatch.setattr(searcher, "cheap_enough", 0)
        monkeypatch.setattr(searcher, "cost", lambda self, effort: effort or 10**6)
    for threads in "13":
        monkeypatch.setenv("RERANK_THREADS", threads)
        log = cli("graph", *source, "--similar", 8, "-o", f"{threads}.tsv").err
    assert Path("1.tsv").read_bytes() == Path("3.tsv").read_bytes()
    true = recall(rerank.read_graph("1.tsv"), cosines(vectors), 8)
    assert true > 0.8 and float(re.search(r"approximate: their recall is ([\d.]+)", log)[1]) == pytest.approx(
        true, abs=0.05
    )


@pytest.mark.parametrize("form", ["v.parquet", "v.jsonl"])
def test_embeddings_in_a_field(cli, form):
    vectors = np.random.default_rng(0).normal(size=(60, 8))
    frame = pd.DataFrame({"id": [f"d{n}" for n in range(60)], "vector": vectors.tolist()})
    frame.to_parquet(form) if form.endswith("parquet") else frame.to_json(form, orient="records", lines=True)
    cli("graph", form, "--similar", 3, "-o", "g.tsv")
    assert recall(rerank.read_graph("g.tsv"), cosines(vectors), 3) == 1


@pytest.mark.parametrize("effort", [None, 20, 300])
@pytest.mark.parametrize("seed", range(2))
def test_the_plain_and_the_compiled_search_find_the_same_neighbours(monkeypatch, effort, seed):
    """A third of the documents are copies, some of them hundreds of times, so that ties must be broken alike."""
    originals = list(texts(1000).values())
    copied = np.random.default_rng(seed).zipf(1.5, 500) % 1000
    corpus = {f"d{n}": text for n, text in enumerate([*originals, "", *(originals[each] for each in copied)])}
    if effort:
        monkeypatch.setattr(TermSearch, "cheap_enough", 0)
        monkeypatch.setattr(TermSearch, "cost", lambda self, own: own or 10**6)
        monkeypatch.setattr(nearest, "_enough_effort", lambda *arguments: effort)
    plain = rerank.similar_graph(corpus, 8).outgoing
    monkeypatch.setattr(similar, "_WORTH_COMPILING", 0)
    compiled = rerank.similar_graph(corpus, 8).outgoing
    assert np.array_equal(plain.neighbours, compiled.neighbours) and np.array_equal(plain.weights, compiled.weights)


def test_two_steps_are_a_documents_neighbours_and_finders_with_their_neighbours():
    random = np.random.default_rng(0)
    queries = np.arange(0, 400, 2)
    found = np.array([random.choice(60, 12, replace=False) * 2 for _ in queries], np.int32)
    closeness = -np.sort(-random.random(found.shape) * (random.random(found.shape) < 0.9))
    lists = {query: own[cosines > 0].tolist() for query, own, cosines in zip(queries, found, closeness, strict=True)}
    starts, candidates = TwoSteps(400, queries, found, closeness).of(queries)
    for row, query in enumerate(queries):
        rows, columns = np.nonzero((found == query) & (closeness > 0))
        finders = queries[rows[np.argsort(-closeness[rows, columns])]][:16].tolist()
        further = [other for near in (*lists[query][:8], *finders[:8]) for other in lists[near]]
        assert candidates[starts[row] : starts[row + 1]].tolist() == sorted({*lists[query], *finders, *further})


def test_an_index_gives_the_corpuss_graph(java, cli):
    write_corpus(corpus := texts(100))
    cli("index", "docs.jsonl", "-o", "index")
    cli("graph", "index", "--similar", 4, "-o", "g.tsv")
    assert recall(rerank.read_graph("g.tsv"), cosines(tf_idf(corpus)), 4) == 1


def test_empty_and_duplicate_documents():
    corpus = {"empty": "", "stop": "the of", "a": "river otters", "copy": "river otters", "b": "river stones"}
    with pytest.warns(rerank.RerankWarning, match="2 empty documents"):
        graph = rerank.similar_graph(corpus, 16)
    edges = graph.outgoing.to_scipy().toarray()
    assert graph.ids.to_pylist() == list(corpus) and not edges[:2].any() and not edges.diagonal().any()
    assert edges[2, 3] == edges[3, 2] == 1 and edges[4, 2] == edges[4, 3] > 0


def test_only_a_runs_documents_get_neighbours():
    corpus, run = texts(100), {"1": {"d3": 2.0, "d7": 1.0}}
    whole, part = (rerank.similar_graph(corpus, 4, for_run=each) for each in (None, run))

    def edges(graph):
        ids, listed = graph.ids.to_pylist(), graph.to_edges()
        return {(ids[s], ids[t], w) for s, t, w in zip(listed.sources, listed.targets, listed.weights, strict=True)}

    assert edges(part) == {edge for edge in edges(whole) if edge[0] in run["1"]}


def test_a_corpus_graph_of_pyterrier_adaptive():
    graph = rerank.read_graph(ROOT / "tests/corpus_graph")
    edges = pd.DataFrame(graph.outgoing.to_scipy().toarray(), graph.ids.to_pylist(), graph.ids.to_pylist())
    assert edges.stack()[lambda weight: weight > 0].to_dict() == {
        ("d1", "d2"): 3, ("d1", "d3"): 1.5, ("d2", "d1"): 2.5, ("d2", "other"): 0.5, ("d3", "d1"): 1,
    }  # fmt: skip


def test_the_printed_recall_is_that_of_an_independent_sample(cli, write, monkeypatch):
    """With small clusters there are more centres than sampled documents, as on a large corpus."""
    monkeypatch.setattr(nearest_vectors, "_CLUSTER_SIZE", 10)
    monkeypatch.setattr(nearest_vectors.VectorSearch, "cheap_enough", 0)
    vectors = np.random.default_rng(5).normal(size=(6500, 10)).astype(np.float32)
    np.save("v.npy", vectors)
    write("ids", "".join(f"{number}\n" for number in range(len(vectors))))
    said = cli("graph", "v.npy", "--ids", "ids", "--similar", 8, "-o", "g.tsv").err
    found = set(map(tuple, pd.read_csv("g.tsv", sep="\t", header=None, comment="#", dtype=str).values[:, :2]))
    unit = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    nearest = np.argsort(-unit[:1500] @ unit.T, axis=1)[:, 1:9]
    truth = np.mean([(str(row), str(other)) in found for row, own in enumerate(nearest) for other in own])
    assert float(re.search(r"recall is (\S+)", said)[1]) == pytest.approx(truth, abs=0.025) and truth > 0.83
