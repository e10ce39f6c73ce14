"""Is the gain real? Each control must pass a true signal and fail a false one."""

import json
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from planted import ap, planted, scores_of
from scipy import stats

import rerank
from rerank.evaluation.significance import compare
from rerank.experiments.sweeping.checklist import checklist, describe_affinity
from rerank.experiments.sweeping.controls import Affinity, Controls, Placebo
from rerank.graph.building.rewiring import rewired


@pytest.fixture(scope="module")
def bed():
    return planted(signal=0.7)


@pytest.mark.parametrize("undirected", [False, True])
def test_rewiring_keeps_degrees_and_little_else(bed, undirected):
    graph = rerank.read_graph(bed.edges, undirected=undirected)
    real = graph.outgoing.to_scipy().toarray()
    fake, again = (rewired(graph, np.random.default_rng(1)).outgoing.to_scipy().toarray() for _ in range(2))
    assert (fake == again).all() and fake.max() == 1 and not fake.diagonal().any()
    assert (fake.sum(0) == real.sum(0)).all() and (fake.sum(1) == real.sum(1)).all()
    assert (fake * real).sum() < 0.1 * real.sum() and (fake == fake.T).all() == undirected


def test_the_placebo_finds_a_planted_signal(cli, bed):
    bed.write()
    printed = cli("sweep", "qrels.txt", "run.txt", "--graph", "links.tsv", "--placebo", 19, "-o", "out").out
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["placebo"]["p"] == 0.05 and len(summary["placebo"]["gains"]) == 19
    assert all(
        "placebo p = 0.050" in text for text in (printed, summary["verdict"], Path("out/report.html").read_text())
    )
    assert "FLOE" not in Path("out/report.html").read_text()


@pytest.mark.parametrize("kind", ["graph", "scores"])
def test_without_a_signal_placebo_p_is_spread_evenly(kind):
    def p(seed):
        null = planted(seed, signal=0, topics=10, hits=30)
        features = rerank.Features(graph=null.graph, methods="propagate(gamma=0.5,sharpness=4,p=0)")
        if kind == "scores":
            features = rerank.score(null.graph, "pagerank")
        grid = {"w": [0.2, 0.5], "k": 1, "transform": "satu", "measures": ["AP"], "divisions": 1}
        return rerank.sweep(null.qrels, null.run, features, placebo=19, seed=seed, **grid).controls.placebo.p

    values = np.array([p(seed) for seed in range(40)])
    assert (values <= 0.05).sum() <= 5 and 0.4 < values.mean() < 0.65


def test_a_score_files_signal_is_lost_by_shuffling():
    some = planted(topics=12)
    prior = {doc: 1.0 + (doc in set(some.qrels["doc_id"])) for doc in some.run["doc_id"].unique()}
    assert rerank.sweep(some.qrels, some.run, prior, k=1, a=2, placebo=19).controls.placebo.p == 0.05


def test_divisions_are_the_sweeps_of_the_following_seeds():
    weak = planted(signal=0.15)
    features = rerank.Features(graph=weak.graph, methods="propagate(p=0,gamma=0.6)")
    many, *single = (
        rerank.sweep(weak.qrels, weak.run, features, seed=seed, divisions=count)
        for seed, count in ((3, 10), (3, 1), (4, 1), (12, 1))
    )
    assert many.run.equals(single[0].run) and len({each.change for each in many.controls.divisions}) > 1
    assert [many.controls.divisions[place].change for place in (0, 1, 9)] == [each.comparison.change for each in single]
    mixed = len({each.significant for each in many.controls.divisions}) > 1
    assert ("significance depends on the division" in many.verdict()) == mixed


def test_twin_topics_are_noticed_and_grouped(bed):
    def twice(frame):
        return pd.concat([frame, frame.assign(query_id=frame["query_id"] + "-twin")])

    qrels, run = twice(bed.qrels), twice(bed.run)
    with pytest.warns(rerank.RerankWarning, match="100% of the topics share"):
        plain = rerank.sweep(qrels, run, graph=bed.graph)
    groups = {topic: topic.removesuffix("-twin") for topic in qrels["query_id"]}
    grouped = rerank.sweep(qrels, run, graph=bed.graph, groups=groups)
    assert all(fold == grouped.topic_folds[groups[topic]] for topic, fold in grouped.topic_folds.items())
    values = (grouped.topic_values(name)[:30] for name in ("baseline", "held-out"))
    assert grouped.comparison.p == pytest.approx(stats.ttest_rel(*values).pvalue, rel=1e-6, abs=0)
    assert grouped.comparison.p > plain.comparison.p and "30 groups" in grouped.verdict()
    assert rerank.sweep(bed.qrels, bed.run, graph=bed.graph).controls.twins == 0


def rival_runs(bed):
    noise = np.random.default_rng(0).normal(0, 0.3, (4, len(bed.run)))
    return [bed.run.assign(score=bed.run["score"] + each) for each in noise]


def test_each_fold_builds_on_the_first_stage_that_its_training_topics_chose(bed):
    first, *others = runs = rival_runs(bed)
    result = rerank.sweep(bed.qrels, first, graph=bed.graph, first_stages=others)
    values = pd.DataFrame(rerank.evaluate(bed.qrels, runs, ["AP"]).per_topic().pivot(index="query_id", columns="run"))
    folds = pd.Series(result.topic_folds)
    expected = [values.loc[topic, values[folds[values.index] != fold].mean().idxmax()] for topic, fold in folds.items()]
    assert result.comparison.baseline == pytest.approx(np.mean(expected))
    assert ap(bed.qrels, result.run) == pytest.approx(result.comparison.value)


@pytest.mark.parametrize("control", ["first_stages", "beyond"])
def test_a_folds_own_judgments_never_touch_its_ranking(bed, control):
    first, *others = rival_runs(bed)
    options = {control: others if control == "first_stages" else planted(2, signal=0.3).graph, "graph": bed.graph}
    before = rerank.sweep(bed.qrels, first, **options)
    own = [topic for topic, fold in before.topic_folds.items() if fold == before.topic_folds["t0"]]
    wrong = first[first["query_id"].isin(own)].groupby("query_id").head(3)[["query_id", "doc_id"]].assign(relevance=1)
    qrels = pd.concat([bed.qrels[~bed.qrels["query_id"].isin(own)], wrong])
    after = rerank.sweep(qrels, first, folds=before.topic_folds, **options)
    assert scores_of(before.run)[own].equals(scores_of(after.run)[own])


def test_beyond_credits_a_graph_only_with_what_it_adds(bed):
    alone = rerank.sweep(bed.qrels, bed.run, graph=bed.graph)
    copy = rerank.sweep(bed.qrels, bed.run, graph=bed.graph, beyond=bed.graph)
    assert copy.comparison.baseline == pytest.approx(alone.comparison.value) and abs(copy.comparison.change) < 1e-9
    assert rerank.sweep(bed.qrels, bed.run, graph=bed.graph, beyond=planted(5, signal=0).graph).comparison.change > 0.1


def test_affinity_against_counting_pairs():
    small = planted(signal=0.7, topics=5, hits=40)
    links, judged = set(map(frozenset, small.edges.values)), set(map(tuple, small.qrels.values[:, :2]))
    pairs = pd.DataFrame(
        (all((topic, doc) in judged for doc in pair), frozenset(pair) in links)
        for topic, docs in small.run.groupby("query_id")["doc_id"]
        for pair in combinations(docs, 2)
    )
    rates = pairs.groupby(0)[1].mean()
    (affinity,) = rerank.sweep(small.qrels, small.run, graph=small.graph).controls.affinities
    assert affinity.ratio == pytest.approx(rates[True] / rates[False])


def test_a_null_result_says_what_could_have_been_seen_and_what_was_judged():
    null = planted(signal=0)
    assert "could have detected" in rerank.sweep(null.qrels, null.run, graph=null.graph).verdict()
    prior, grid = rerank.score(null.graph, "pagerank"), {"w": 20, "k": 1, "a": 1}
    assert rerank.sweep(null.qrels, null.run, prior, **grid).controls.unjudged is None  # it lists only relevant ones
    pooled = pd.concat([null.qrels, pd.DataFrame({"query_id": ["t0"], "doc_id": "pooled", "relevance": 0})])
    with pytest.warns(rerank.RerankWarning, match="are unjudged"):
        rerank.sweep(pooled, null.run, prior, **grid)
    complete = pd.concat([null.qrels, null.run[["query_id", "doc_id"]].assign(relevance=0)])
    assert (
        rerank.sweep(complete.drop_duplicates(["query_id", "doc_id"]), null.run, prior, **grid).controls.unjudged == 0
    )


def test_an_experiment_with_every_control(cacm, cli, write):
    topics = rerank.read_topics(cacm / "topics.tsv")["query_id"]
    write("groups.tsv", "".join(f"{topic}\t{int(topic) // 2}\n" for topic in topics))
    files = {
        "corpus": "docs.jsonl",
        "index": "index",
        "topics": "topics.tsv",
        "qrels": "qrels.txt",
        "links": "links.tsv",
    }
    data = "".join(f'{key} = "{cacm / name}"\n' for key, name in files.items())
    sweep = 'methods = ["recommended"]\nbeyond = "text"\nplacebo = 1\ngroups = "groups.tsv"\n'
    write(
        "e.toml",
        f"[data]\n{data}[graph]\nsimilar = 16\n[first_stage]\nk1 = [2.0]\nrm3 = [false, true]\n[sweep]\n{sweep}",
    )
    cli("experiment", "e.toml", "-o", "out")
    summary = json.loads(next(Path("out/sweeps").glob("*/summary.json")).read_text())
    assert sum(summary["first_stages"].values()) == 5 and summary["groups"] and summary["placebo"]
    assert summary["baseline"] > summary["given_baseline"] + 0.02 and round(summary["given_baseline"], 4) == 0.3454


def test_a_placebo_that_ties_counts_against_the_graph():
    assert Placebo([0.1, 0.0, -0.1], real_gain=0.0).p == 3 / 4


def test_a_placebo_leaves_the_baselines_graph_alone():
    bed = planted(signal=0.7)
    result = rerank.sweep(bed.qrels, bed.run, graph=planted(5, signal=0).graph, beyond=bed.graph, placebo=2)
    assert min(result.controls.placebo.gains) > -0.03


def test_the_first_stage_is_chosen_by_the_optimised_measure():
    qrels = {topic: {"a": 1} for topic in "1234"}
    others = {f"x{number}": 1.0 + number for number in range(20)}
    uneven = {topic: others | {"a": 99.0 if topic in "123" else 0.0} for topic in "1234"}
    steady = {topic: {"x": 2.0, "a": 1.0} for topic in "1234"}
    for measure, expected in (("AP", "the run"), ("GMAP", "the run (2)")):
        result = rerank.sweep(
            qrels, uneven, pd.Series({"a": 1.0}), w=0, first_stages=[steady], optimize=measure, folds=2
        )
        assert result.best.run.name == expected


@pytest.mark.parametrize(
    ("changes", "state"), [([0.1, 0.11, 0.12], "pass"), ([0.1, -0.1, 0.02], "fact"), ([-0.1, -0.11, -0.12], "fact")]
)
def test_the_placebo_passes_only_a_significant_gain(changes, state):
    from rerank.evaluation.measures import parse_measure

    result = compare(parse_measure("AP"), np.full(3, 0.5), 0.5 + np.array(changes))
    controls = Controls([result], placebo=Placebo([min(result.change, 0.001) - 0.001] * 19, result.change))
    (check,) = (each for each in checklist(controls, "AP") if each.name == "Placebo")
    assert controls.placebo.p == 0.05 and check.state == state
    assert ("does not show" in check.text) == (state == "pass")


def test_affinity_says_how_many_pairs_and_groups_warn_of_case():
    run = {topic: {"a": 3, "b": 2, "c": 1} for topic in "123"}
    qrels = {"1": {"a": 1, "b": 1}, "2": {"a": 1, "c": 1}, "3": {"c": 1}}
    with pytest.warns(rerank.RerankWarning, match="'Law' and 'law' differ only in letter case"):
        result = rerank.sweep(qrels, run, graph=[("a", "b")], groups={"1": "Law", "2": "law", "3": "art"}, folds=2)
    assert "1 of 2 pairs" in result.verdict() and "few pairs" in result.verdict()


def test_a_share_is_never_printed_with_an_exponent():
    text = describe_affinity(Affinity("links.tsv", 40, 40, 10**7, 3))
    assert "100% against 0.00003%" in text
