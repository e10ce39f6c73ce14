"""Each query-dependent method against a dense version of its formula."""

import warnings

import literal
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from literal import graph_of, l1, matrices
from planted import planted
from scipy import sparse
from scipy.sparse.linalg import splu

import rerank
from rerank.core.matching import positions
from rerank.formats.runs import load_run
from rerank.graph.methods.neighbourhood import in_link_sampler
from rerank.graph.numerics.push import Pusher
from rerank.graph.spec import parse_method
from rerank.ranking.inputs.inputs import Inputs
from rerank.ranking.models.feature import Variant
from rerank.ranking.models.options import Policy


def candidates(matrix, shift=0.0):
    """Two thirds of the nodes, best first, and their scores."""
    nodes = np.array([node for node in range(len(matrix)) if node % 3 != 2])
    return nodes, np.linspace(9, 1, len(nodes)) + shift


def feature(matrix, method, nodes, scores, **more):
    run = pd.DataFrame({"query_id": "q", "doc_id": [f"n{node}" for node in nodes], "score": scores})
    store = Inputs(rerank.Features(graph=graph_of(matrix), **more))
    return next(store.features_of([Variant.of(parse_method(method).single())], load_run(run), Policy())).raw


@given(
    matrices(),
    st.sampled_from(["both", "forward", "backward"]),
    st.sampled_from([0.3, 0.85]),
    st.sampled_from([0, -20]),
    st.sampled_from([0, 0.5, -1]),
)
def test_propagate(matrix, direction, gamma, shift, p):
    nodes, scores = candidates(matrix, shift)
    shifted = scores - scores.min() if shift else scores
    rewards = np.zeros(len(matrix))
    rewards[nodes] = (shifted / shifted.max()) ** 3
    links = {"both": np.maximum(matrix, matrix.T), "forward": matrix, "backward": matrix.T}[direction]
    links = links * np.where(links.sum(axis=0) > 0, links.sum(axis=0), 1.0) ** -p
    received = (literal.accumulated(links, gamma, rewards) - rewards)[nodes].round(14)
    actual = feature(
        matrix, f"propagate(gamma={gamma},sharpness=3,p={p},direction={direction},tol=1e-13)", nodes, scores
    )
    assert actual == pytest.approx(received / (received.mean() or 1), abs=1e-7)


@given(matrices(), st.booleans(), st.sampled_from([1, 30, 300]))
def test_the_push_bound_holds_when_effort_runs_out(matrix, symmetric, effort):
    graph, (nodes, scores) = graph_of(matrix), candidates(matrix)
    rewards = np.zeros(len(matrix))
    rewards[nodes] = scores
    exact = (literal.accumulated(np.maximum(matrix, matrix.T) if symmetric else matrix, 0.8, rewards) - rewards)[nodes]
    pusher = Pusher(graph.undirected if symmetric else graph.outgoing, symmetric)
    received, bound = pusher.received(nodes, scores, 0.8, 1e-12, effort)
    assert l1(received, exact) <= bound * scores.sum() + 1e-10
    assert np.array_equal(received, pusher.received(nodes, scores, 0.8, 1e-12, effort)[0])


def base_set(matrix, roots):
    inside = np.zeros(len(matrix), bool)
    inside[roots] = True
    inside |= matrix[roots].any(axis=0) | matrix[:, roots].any(axis=1)
    return matrix * np.outer(inside, inside)


@given(matrices())
def test_local_hits_and_salsa(matrix):
    nodes, scores = candidates(matrix)
    local = base_set(matrix, nodes[:2])
    assert feature(matrix, "local_hits(root=2)", nodes, scores) == pytest.approx(
        literal.authorities(local)[nodes], abs=1e-7
    )
    back_and_forth = literal.row_normalised(local.T) @ literal.row_normalised(local)
    start = local.any(axis=0) / local.any(axis=0).sum()
    limit = start @ np.linalg.matrix_power(back_and_forth, 2**20)
    assert feature(matrix, "salsa(root=2)", nodes, scores) == pytest.approx(limit[nodes], abs=1e-7)


def test_in_links_are_sampled_by_seed_whatever_the_line_order():
    links = pd.DataFrame({"source": [f"s{number}" for number in range(40)], "target": "hub"})

    def drawn(frame, seed):
        graph = rerank.read_graph(frame)
        return set(graph.ids.take(in_link_sampler(graph, 5, seed)(graph.ids.to_pylist().index("hub"))).to_pylist())

    assert len(drawn(links, 0)) == 5
    assert drawn(links, 0) == drawn(links[::-1], 0) != drawn(links, 1)


@given(matrices(), st.sampled_from([1, 400]))
def test_topic_sensitive(matrix, repeats):
    nodes, scores = candidates(matrix)
    size = len(matrix)
    texts = {f"n{node}": "cat cat dog" if node % 2 else "dog fish" for node in range(size)}
    method = rerank.method("topic_sensitive", categories={f"n{n}": f"c{n % 2}" for n in range(size)}, corpus=texts)
    odd, even = size // 2, size - size // 2
    log_odds = repeats * np.log((2 * odd + 1) * (odd + 1) / (3 * odd + 3) ** 2 / ((even + 1) / (2 * even + 3) ** 2))
    share = (1 + np.tanh(log_odds / 2)) / 2
    is_odd = np.arange(size) % 2.0
    expected = share * literal.pagerank(matrix, teleport=is_odd) + (1 - share) * literal.pagerank(
        matrix, teleport=1 - is_odd
    )
    actual = feature(matrix, method, nodes, scores, topics={"q": "Cat, dog and unicorn. " * repeats})
    assert actual == pytest.approx(expected[nodes], abs=1e-9)


def test_topic_sensitive_on_cacm_categories(cli, cacm):
    method = f"topic_sensitive(categories='{cacm}/categories.tsv',corpus='{cacm}/docs.jsonl')"
    arguments = ("apply", cacm / "bm25.run", "--graph", cacm / "links.tsv", "-m", method, "-o", "out.run")
    assert "--topics" in cli(*arguments, code=2).err
    cli(*arguments, "--topics", cacm / "topics.tsv")
    assert rerank.read_run("out.run")["doc_id"].tolist() != rerank.read_run(cacm / "bm25.run")["doc_id"].tolist()


def test_methods_are_listed_with_parameters_and_citations(cli):
    listing = cli("methods").out
    for expected in ("d2pr(p, beta=0, alpha=0.85)", "Kleinberg", "salsa(root=200", "direction=both|forward|backward"):
        assert expected in listing
    assert "reverse_pagerank" in cli("score", "--help").out


@pytest.mark.parametrize("direction", ["both", "forward"])
def test_a_grid_of_propagate_is_within_a_millionth_of_a_sparse_solve(direction):
    bed = planted(signal=0.9, topics=40)
    run, graph = load_run(bed.run), bed.graph
    specs = parse_method(f"propagate(direction={direction},p=[0,0.5],gamma=[0.3,0.85,0.99],sharpness=[1,32])").expand()
    features = Inputs(rerank.Features(graph=graph)).features_of(list(map(Variant.of, specs)), run, Policy())
    links = (graph.undirected if direction == "both" else graph.outgoing).to_scipy()
    nodes = positions(run.doc_ids, graph.ids)[run.docs].reshape(40, -1).T
    scores = run.scores.reshape(40, -1).T
    for spec, found in zip(specs, features, strict=True):
        damped = links * np.maximum(links.sum(axis=0), 1) ** -spec.arguments["p"]
        walk = sparse.diags_array(1 / np.maximum(damped.sum(axis=1), 1e-9)) @ damped
        rewards = np.zeros((graph.node_count, 40))
        np.put_along_axis(rewards, nodes, (scores / scores[0]) ** spec.arguments["sharpness"], 0)
        system = sparse.csc_array(sparse.eye_array(graph.node_count) - spec.arguments["gamma"] * walk.T)
        received = np.take_along_axis(splu(system).solve(rewards) - rewards, nodes, 0)
        assert np.abs(found.raw - (received / received.mean(axis=0)).T.ravel()).max() < 1e-6


def test_an_approximation_is_said_once_and_kept():
    bed = planted()
    for call, count in (("propagate(p=0,gamma=[0.6,0.8],effort=50)", 1), ("propagate(p=0,gamma=[0.6,0.8])", 0)):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = rerank.sweep(bed.qrels, bed.run, rerank.Features(graph=bed.graph, methods=call))
        assert sum("are approximate" in str(each.message) for each in caught) == count
        assert result.verdict().count("are approximate") == count
