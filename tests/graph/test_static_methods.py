"""Each query-independent method against a dense version of its formula."""

import literal
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from literal import graph_of, l1, matrices, values
from scipy.linalg import block_diag
from scipy.spatial.distance import jensenshannon

import rerank
from rerank.graph.building.inputs import Inputs
from rerank.graph.methods.clustering import contextual_clusters, narrow_words
from rerank.graph.methods.d2pr import decoupled_walk
from rerank.graph.methods.weighted import typed_walk
from rerank.graph.node_data import Labels
from rerank.graph.spec import parse_method

TOY = pd.DataFrame({"source": list("11234"), "target": list("23353")})


def by_node(vector):
    return {f"n{node}": value for node, value in enumerate(vector)}


@given(matrices())
def test_degrees(matrix):
    assert values(matrix, "indegree") == pytest.approx(matrix.sum(axis=0))
    assert values(matrix, "outdegree") == pytest.approx(matrix.sum(axis=1))


@given(matrices(), st.sampled_from([0.0, 0.5, 0.85, 0.99]))
def test_pagerank_forward_reverse_and_personalised(matrix, alpha):
    assert l1(values(matrix, f"pagerank(alpha={alpha})"), literal.pagerank(matrix, alpha)) < 1e-9
    assert l1(values(matrix, f"reverse_pagerank(alpha={alpha})"), literal.pagerank(matrix.T, alpha)) < 1e-9
    teleport = np.arange(len(matrix)) % 3 * 1e-30
    personalised = rerank.method("pagerank", alpha=alpha, teleport=by_node(teleport))
    assert l1(values(matrix, personalised), literal.pagerank(matrix, alpha, teleport)) < 1e-9


@given(matrices())
def test_hits_and_hubs(matrix):
    assert l1(values(matrix, "hits"), literal.authorities(matrix)) < 1e-8
    assert l1(values(matrix, "hubs"), literal.authorities(matrix.T)) < 1e-8


def test_hits_is_even_on_disconnected_cycles():
    cycles = block_diag(np.roll(np.eye(3), 1, axis=1), np.roll(np.eye(2), 1, axis=1))
    assert values(cycles, "hits") == pytest.approx([0.2] * 5)


@given(matrices(), st.sampled_from([0.1, 2.0]))
def test_fatigued(matrix, beta):
    size, in_links = len(matrix), (matrix > 0).sum(axis=0)
    expected = literal.pagerank(matrix * (1 - (in_links + beta) / (size - 1 + beta)).round(14))
    assert l1(values(matrix, f"fatigued(beta={beta})"), expected) < 1e-9
    walk = literal.row_normalised(matrix * (1 - (in_links + beta) / (size - 1 + beta * size)))
    step = 0.85 * walk.T + np.outer(0.85 * (walk.sum(axis=1) == 0) + 0.15, np.ones(size) / size)
    roots, vectors = np.linalg.eig(step)
    leading = vectors[:, roots.real.argmax()].real
    assert l1(values(matrix, f"fatigued(beta={beta},variant=paper)"), leading / leading.sum()) < 1e-8


def test_fatigued_toy_example():
    scores = rerank.score(TOY, "fatigued", "fatigued(variant=paper)").sort_values("doc_id")
    assert scores["fatigued"].round(4).tolist() == [0.0907, 0.1485, 0.3132, 0.0907, 0.3569]
    assert scores["fatigued(variant=paper)"].round(4).tolist() == [0.0451, 0.0860, 0.2295, 0.0451, 0.5942]


@given(matrices(), st.sampled_from([-4, -0.5, 0, 1, 3]), st.sampled_from([0, 0.3, 1]))
def test_d2pr(matrix, p, beta):
    degrees = matrix.sum(axis=1)
    degrees[degrees == 0] = degrees[degrees > 0].min()
    walk = beta * literal.row_normalised(matrix) + (1 - beta) * literal.row_normalised((matrix > 0) * degrees**-p)
    assert l1(values(matrix, f"d2pr(p={p},beta={beta})"), literal.pagerank(walk)) < 1e-9


@pytest.mark.parametrize(
    ("p", "expected"),
    [(2, [0.18, 0.08, 0.73]), (-2, [0.29, 0.64, 0.07]), (5000, [0, 0, 1]), (-5000, [0, 1, 0])],
)
def test_d2pr_figure_1_and_extreme_p(p, expected):
    links = pd.DataFrame({"source": list("AAABC"), "target": list("BCDCE")})
    graph = rerank.read_graph(links, undirected=True, nodes=list("ABCDE"))
    assert decoupled_walk(graph, p).probabilities()[:3].round(2).tolist() == expected
    assert values(graph, f"d2pr(p={p})").sum() == pytest.approx(1)


@given(matrices(), st.sampled_from([0.3, 0.85]))
def test_reinforcement(matrix, gamma):
    rewards = np.arange(len(matrix)) % 4 + 0.0
    expected = literal.accumulated(matrix, gamma, rewards)
    method = rerank.method("reinforcement", gamma=gamma, rewards=by_node(rewards))
    assert l1(values(matrix, method), expected) < 1e-9 * expected.sum()
    step = gamma * literal.row_normalised(matrix).T
    terms = sum(np.linalg.matrix_power(step, power) for power in range(4)).sum(axis=1)
    assert values(matrix, f"reinforcement(gamma={gamma},depth=3)") == pytest.approx(terms)
    uniform = values(matrix, f"reinforcement(gamma={gamma})")
    assert l1(uniform / uniform.sum(), literal.pagerank(matrix, gamma)) < 3e-9


@given(matrices(), matrices())
def test_reinforcement_independence_propositions(one, other):
    alone, joined = values(one, "reinforcement"), block_diag(one, other)
    assert values(joined, "reinforcement") == pytest.approx([*alone, *values(other, "reinforcement")], abs=1e-6)
    # An altruistic part links out and is not linked to, so nothing outside it matters.
    joined[0, len(one)] = 1
    changed = joined.copy()
    changed[len(one) :, len(one) :] = other.T
    own = slice(len(one))
    assert values(changed, "reinforcement")[own] == pytest.approx(values(joined, "reinforcement")[own], abs=1e-6)


def equation_3(matrix, types_of, shares):
    walk = np.zeros(matrix.shape)
    for page, row in enumerate(matrix):
        links = row.nonzero()[0]
        counts = {kind: sum(kind in types_of(page, link) for link in links) for kind in shares}
        absent = sum(share for kind, share in shares.items() if not counts[kind])
        for link in links:
            walk[page, link] = sum(shares[kind] / counts[kind] for kind in types_of(page, link)) + absent / len(links)
    return walk


@given(matrices(weighted=False))
def test_weighted_by_link_types(matrix):
    def types_of(source, target):
        return [kind for bit, kind in enumerate("abc") if ((source * 5 + target) % 7 + 1) >> bit & 1]

    shares = {"a": 0.5, "b": 0.3, "c": 0.2}
    rows = [(f"n{s}", f"n{t}", kind) for s, t in zip(*matrix.nonzero(), strict=True) for kind in types_of(s, t)]
    method = rerank.method("weighted", types=pd.DataFrame(rows, columns=["source", "target", "type"]), weights=shares)
    assert l1(values(matrix, method), literal.pagerank(equation_3(matrix, types_of, shares))) < 1e-9


@given(matrices(weighted=False))
def test_weighted_by_clusters(matrix):
    shares = {"intra": 0.15, "inter": 0.85}
    walk = equation_3(matrix, lambda source, target: ["intra" if source % 3 == target % 3 else "inter"], shares)
    clusters = {f"n{node}": f"c{node % 3}" for node in range(len(matrix))}
    assert l1(values(matrix, rerank.method("weighted", clusters=clusters)), literal.pagerank(walk)) < 1e-9


@given(matrices())
def test_weighted_rows_sum_to_one_and_one_type_spreads_evenly(matrix):
    graph = graph_of(matrix)
    edges, shares = np.arange(graph.edge_count), {"a": 0.2, "b": 0.8}
    mixed = typed_walk(graph, Labels(edges, edges % 2, ["a", "b"]), shares)
    assert mixed.outgoing.degrees() == pytest.approx((matrix.sum(axis=1) > 0) * 1.0)
    single = typed_walk(graph, Labels(edges, edges * 0, ["a"]), shares)
    assert single.outgoing.to_scipy().toarray() == pytest.approx(literal.row_normalised(matrix))


def test_clusters_from_hosts_equal_the_same_clusters_from_a_file(write):
    pages = ["http://a.org/1", "https://A.org:8080/2", "a.org/3", "http://b.org/1"]
    links = pd.DataFrame([(s, t) for s in pages for t in pages[1:] if s != t], columns=["source", "target"])
    listed = write("clusters.tsv", "".join(f"{page}\t{host}\n" for page, host in zip(pages, "aaab", strict=True)))
    scores = rerank.score(links, "weighted(clusters=hosts)", f"weighted(clusters='{listed}')", "pagerank")
    assert scores.iloc[:, 1].tolist() == pytest.approx(scores.iloc[:, 2].tolist())
    assert l1(scores.iloc[:, 1], scores["pagerank"]) > 0.1
    with pytest.raises(rerank.InputError, match="needs URLs"):
        rerank.score(TOY, "weighted(clusters=hosts)")


def test_contextual_clustering_joins_the_nearest_context_and_keeps_subjects_apart():
    random = np.random.default_rng(0)
    vocabularies = [[subject + a + b for a in "abcdef" for b in "abcde"] for subject in "xyz"]
    texts = {f"n{n}": " ".join([*random.choice(vocabularies[n % 3], 8), "the", "of"]) for n in range(150)}
    spec = rerank.method("weighted", clusters="text", corpus=texts)
    corpus = Inputs(graph_of(np.roll(np.eye(150), 1, axis=1))).arguments(spec)["corpus"]
    clusters, counts = contextual_clusters(corpus, 12), corpus.counts.toarray()
    contexts = [counts[counts[:, word] > 0].sum(axis=0) for word in narrow_words(corpus.counts, 12)]
    assert clusters.labels.tolist() == [np.argmin([jensenshannon(row, each) for each in contexts]) for row in counts]
    assert [clusters.names[label][0] for label in clusters.labels] == list("xyz" * 50)


@pytest.mark.parametrize(
    ("method", "cause"),
    [
        ("pagernk", "Did you mean 'pagerank'"),
        ("pagerank(alfa=1)", "unknown parameter"),
        ("pagerank(alpha=1)", "below 1"),
        ("pagerank(alpha=nan)", "must be a number"),
        ("pagerank(iterations=1.5)", "whole number"),
        ("pagerank(0.8)", "named arguments"),
        ("__import__('os').getcwd()", "cannot read"),
        ("d2pr", "needs p"),
        ("d2pr(p=0:1:0)", "step"),
        ("d2pr(p=0:1e9:1)", "1,000,000,001 variants"),
        ("fatigued(variant=other)", "default, paper"),
        ("weighted", "source of link types"),
        ("propagate", "depends on the query"),
    ],
)
def test_bad_methods_are_refused(method, cause):
    with pytest.raises(rerank.InputError, match=cause):
        rerank.score(TOY, method)


def test_grids_make_columns_whose_names_parse_again():
    names = list(rerank.score(TOY, "d2pr(p=-0.1:0.2:0.1, beta=[0])", "hits").columns)
    assert names == ["doc_id", *(f"d2pr(p={p},beta=0)" for p in (-0.1, 0, 0.1, 0.2)), "hits"]
    for text in (names[1], "weighted(types='my types.tsv',weights={a:0.25,b:0.75})", "pagerank(teleport='7')"):
        assert str(parse_method(text)) == text
