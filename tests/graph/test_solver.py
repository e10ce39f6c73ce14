"""The solver and the graph against igraph, Graphalytics and the papers' figures."""

import igraph
import literal
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from literal import graph_of, l1, matrices, values

import rerank
from rerank.core.edges import EdgeList
from rerank.core.ids import as_strings
from rerank.graph.numerics.adjacency import build_adjacency
from rerank.graph.solver import Solver
from rerank.graph.walk import Walk


def as_igraph(graph):
    edges = graph.to_edges()
    return igraph.Graph(graph.node_count, np.column_stack([edges.sources, edges.targets]), directed=True)


@pytest.mark.filterwarnings("ignore:More than 30")
@pytest.mark.parametrize("file", ["wikispeedia/links.tsv", "graphs/polblogs.gml"])
def test_pagerank_and_hits_agree_with_igraph(data, file):
    graph = rerank.read_graph(data / file)
    peer = as_igraph(graph)
    for method, expected in (
        ("pagerank", peer.pagerank()),
        ("hits", peer.authority_score()),
        ("hubs", peer.hub_score()),
    ):
        assert l1(values(graph, method), np.array(expected) / sum(expected)) < 1e-8


def test_wikispeedia_top(data):
    graph = rerank.read_graph(data / "wikispeedia/links.tsv")
    assert (graph.node_count, graph.edge_count, graph.cleaning.loops) == (4592, 119_772, 110)
    top = rerank.score(graph, "pagerank").nlargest(3, "pagerank")
    assert top["doc_id"].tolist() == ["United_States", "France", "Europe"]
    assert round(top["pagerank"].iloc[0], 6) == 0.009576


@pytest.mark.parametrize(
    ("links", "expected", "iterations", "options"),
    [
        ("example/example-directed.e", "example/example-directed-PR", 2, {"unweighted": True}),
        ("example/example-undirected.e", "example/example-undirected-PR", 2, {"unweighted": True, "undirected": True}),
        ("pr/dir-input", "pr/dir-output", 14, {}),
        ("pr/undir-input", "pr/undir-output", 26, {}),
    ],
)
def test_graphalytics(data, links, expected, iterations, options):
    graph = rerank.read_graph(data / "graphalytics" / links, **options)
    ours = dict(rerank.score(graph, f"pagerank(iterations={iterations})").to_numpy())
    assert ours == pytest.approx(dict(rerank.read_scores(data / "graphalytics" / expected).to_numpy()), rel=1e-4)


@given(matrices(), st.sampled_from([1e-2, 1e-4, 1e-7]), st.sampled_from([0.5, 0.95]))
def test_the_reported_bound_is_true(matrix, tol, alpha):
    solved = Solver(tol).stationary(Walk(graph_of(matrix)), alpha)
    assert l1(solved.values, literal.pagerank(matrix, alpha)) <= solved.error + 1e-14 <= tol + 1e-14


@pytest.mark.parametrize("weighted", [False, True])
def test_blocks_and_threads_give_the_same_right_answer(monkeypatch, weighted):
    random, size, count = np.random.default_rng(1), 60_000, 700_000
    sources = random.integers(0, size * 3 // 4, count).astype(np.int32)
    targets = ((sources + random.zipf(1.3, count)) % size).astype(np.int32)
    weights = (sources + targets) % 5 + 1.0 if weighted else None
    results = []
    for threads in ("1", "2", "5"):
        monkeypatch.setenv("RERANK_THREADS", threads)
        graph = rerank.read_graph(EdgeList(as_strings(np.arange(size)), sources, targets, weights))
        results.append(values(graph, "pagerank"))
    assert len(graph.remember("schedule", (graph.outgoing.counts() > 0).tobytes(), list).blocks) > 1
    assert all(np.array_equal(results[0], other) for other in results[1:])
    assert (
        l1(results[0], as_igraph(graph).pagerank(weights=graph.outgoing.weights.tolist() if weighted else None)) < 1e-9
    )


@pytest.mark.parametrize("method", ["pagerank", "hits", "fatigued(variant=paper)"])
def test_not_converging_is_an_error(cli, sample, tmp_path, method):
    outcome = cli("score", sample.links, "-m", method, "--max-iterations", 2, "-o", "s.tsv", code=2)
    assert "no convergence after 2 iterations" in outcome.err
    assert not list(tmp_path.iterdir())


def test_score_reports_its_work_and_writes_full_precision(cli, sample):
    outcome = cli("score", sample.links, "-m", "pagerank", "-m", "indegree", "-o", "s.tsv")
    assert "730 nodes, 2,964 edges, 55 sinks" in outcome.err
    assert "iterations, error bound" in outcome.err
    cli("score", sample.links, "-m", "pagerank", "-m", "indegree", "-o", "s.parquet")
    expected = rerank.score(sample.links, "pagerank", "indegree")
    for file in ("s.tsv", "s.parquet"):
        pd.testing.assert_frame_equal(rerank.read_scores(file), expected, check_exact=True)


@pytest.mark.parametrize("method", ["pagerank", "reinforcement"])
def test_a_warm_start_is_matched_by_id_and_saves_iterations(cli, sample, write, method):
    lines = [line for line in sample.links.read_text().splitlines(keepends=True) if line[0] != "#"]
    write("old.tsv", "".join(lines))
    write("new.tsv", "".join(["fresh\tos\n", *lines[::-1]]))
    cli("score", "old.tsv", "-m", method, "-o", "old.scores")
    cold = cli("score", "new.tsv", "-m", method, "--tol", 1e-5, "-o", "cold")
    warm = cli("score", "new.tsv", "-m", method, "--tol", 1e-5, "--warm-start", "old.scores", "-o", "warm")
    iterations = [int(each.err.split(f"{method}: ")[1].split()[0]) for each in (warm, cold)]
    assert iterations[0] < iterations[1]
    one, other = (rerank.read_scores(name)[method] for name in ("warm", "cold"))
    assert l1(one, other) < 2e-5 * other.sum()


def test_loops_repeats_and_zero_weights(write):
    path = write("g.tsv", "a\ta\t1\na\tb\t2\na\tb\t5\nb\tc\t0\n")
    with pytest.warns(rerank.RerankWarning, match="another weight"):
        assert literal.edge_set(rerank.read_graph(path)) == {("a", "b"): 5, ("b", "c"): 0}
    kept = rerank.read_graph(path, keep_loops=True, sum_repeats=True)
    assert literal.edge_set(kept) == {("a", "a"): 1, ("a", "b"): 7, ("b", "c"): 0}
    assert l1(values(kept, "pagerank"), literal.pagerank(np.array([[1.0, 7, 0], [0, 0, 0], [0, 0, 0]]))) < 1e-9


def test_a_large_transpose_is_scipys_on_any_number_of_threads(monkeypatch):
    random = np.random.default_rng(0)
    rows, _ = build_adjacency(5000, *random.integers(5000, size=(2, 400_000)), random.random(400_000))
    expected = rows.to_scipy().T.tocsr()
    for threads in "13":
        monkeypatch.setenv("RERANK_THREADS", threads)
        turned = rows.transposed()
        assert np.array_equal(turned.neighbours, expected.indices) and np.array_equal(turned.weights, expected.data)
