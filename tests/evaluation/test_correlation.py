import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rerank
from rerank.evaluation.correlation import kendall_distance


@given(st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6)), min_size=2, max_size=40))
def test_kendall_distance_counts_opposed_pairs(points):
    opposed = [(a[0] - b[0]) * (a[1] - b[1]) < 0 for a, b in itertools.combinations(points, 2)]
    assert kendall_distance(*np.array(points, float).T) == pytest.approx(np.mean(opposed))


def test_every_figure_on_random_scores():
    random = np.random.default_rng(0)
    table = pd.DataFrame(
        {"doc_id": np.arange(300).astype(str), "x": random.random(300), "indegree": random.random(300)}
    )
    truth = table["x"] + random.random(300)
    result = rerank.correlate(table, pd.Series(truth.to_numpy(), table["doc_id"])[::-1], k=20)
    tops = [table["x"].nlargest(cut).index for cut in (10, 25, 100, 250)]
    by_cut = [stats.spearmanr(table["x"][top], truth[top])[0] for top in tops]
    assert result.cuts[result.cuts["method"] == "x"]["spearman"].tolist() == pytest.approx(by_cut)
    assert result.overall["spearman_variance"][0] == pytest.approx(np.var(by_cut, ddof=1))
    assert result.overall["pearson"][0] == pytest.approx(stats.pearsonr(table["x"], truth)[0])
    x, degree = table["x"], table["indegree"]
    overlap = len(set(x.nlargest(20).index) & set(degree.nlargest(20).index)) / 20
    assert result.pairs[["l1", "overlap@20"]].iloc[0].tolist() == pytest.approx(
        [(x / x.sum() - degree / degree.sum()).abs().sum(), overlap]
    )
    assert result.degree["spearman"][0] == pytest.approx(stats.spearmanr(x, degree)[0])
    assert result.top["doc_id"][0] == str(x.idxmax())


def test_nodes_that_the_truth_lacks(cli, tiny, write):
    write("truth", "a 2\nb 5\n")
    arguments = ("correlate", "scores.tsv", "--truth", "truth", "--format", "json")
    outcome = cli(*arguments)
    assert outcome.json["overall"][0]["nodes"] == 2 and "--missing zero" in outcome.err
    assert cli(*arguments, "--missing", "zero").json["overall"][0]["nodes"] == 3


def test_wikispeedia_reference_values(cli, data):
    cli("score", data / "wikispeedia/links.tsv", "-m", "indegree", "-m", "hits", "-m", "pagerank", "-o", "s.tsv")
    outcome = cli(
        "correlate", "s.tsv", "--truth", data / "wikispeedia/clicks.tsv", "--format", "json", "--plot", "p.pdf"
    )
    figures = [(round(row["pearson"], 4), round(row["spearman"], 4)) for row in outcome.json["overall"]]
    assert figures == [(0.7922, 0.8095), (0.6586, 0.7530), (0.7762, 0.8277)]
    assert Path("p.pdf").read_bytes().startswith(b"%PDF")


def test_lastfm_reference_values(cli, data):
    friends, plays = data / "lastfm/user_friends.dat", data / "lastfm/user_artists.dat"
    for graph, expected in (
        (rerank.read_graph(friends), (1892, 25_434, 13.44, 17.31)),
        (rerank.project_graph(plays), (17_626, 2_640_150, 149.79, 299.65)),
    ):
        degrees = graph.outgoing.counts()
        degrees = degrees[degrees > 0]
        assert (len(degrees), graph.edge_count, degrees.mean(), degrees.std()) == pytest.approx(expected, abs=0.006)
    pd.read_csv(plays, sep="\t").groupby("userID")["weight"].sum().to_csv("truth.csv")
    methods = ("-m", "d2pr(p=-4:4:0.5)")
    result = cli(
        "correlate", "--graph", friends, *methods, "--truth", "truth.csv", "--format", "json", "--plot", "p.svg"
    ).json
    curve = {row["value"]: row["spearman"] for row in result["curves"]}
    expected = {-4: 0.2106, -1: 0.2287, -0.5: 0.2288, 0: 0.2264, 1: -0.0220, 4: -0.1673}
    # Rounding decides how the reference ranks the equal scores of small components, which moves its fourth decimal.
    assert {p: curve[p] for p in expected} == pytest.approx(expected, abs=3e-4)
    exact = rerank.score(friends, "pagerank(iterations=400)").set_index("doc_id").iloc[:, 0]
    truth = rerank.read_scores("truth.csv").set_index("doc_id").iloc[:, 0]
    assert curve[0] == pytest.approx(stats.spearmanr(exact, truth[exact.index])[0], abs=1e-9)
    assert result["best"][0]["method"] == "d2pr(p=-0.5)"
    assert result["degree"][8]["spearman"] == pytest.approx(0.8958, abs=2e-4)
