"""The way without -m: free of scale, safe without tuning, and the same through every door."""

import json
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from planted import ap, planted, scores_of
from scipy import stats

import rerank
from rerank.integrations.pyserini import HitReranker


@pytest.fixture(scope="module")
def bed():
    return planted(signal=0.7)


def slow_recommended(hits, edges):
    """docs/methods.md with dense matrices, for one topic of ordinary scores on a graph of under 200 nodes."""
    ids = sorted({*edges["source"], *edges["target"], *hits["doc_id"]})
    links = pd.crosstab(edges["source"], edges["target"]).reindex(index=ids, columns=ids, fill_value=0).to_numpy()
    links = np.maximum(links, links.T)
    damping = np.maximum(links.sum(axis=1), 1) ** -0.5
    flow, rows, scores = damping[:, None] * links * damping, np.searchsorted(ids, hits["doc_id"]), hits["score"].values
    gaps = (scores - scores[0]) / (scores[0] - scores[99])
    rewards = np.zeros(len(ids))
    rewards[rows] = np.maximum(np.exp(4 * gaps) - np.exp(-4), 0) / (1 - np.exp(-4))
    received = sum(0.9**step * np.linalg.matrix_power(flow, step + 1) @ rewards for step in range(3))[rows]
    return gaps + 1.5 * np.sqrt(np.maximum(np.minimum(received / received[:100].max(), 1), rewards[rows]))


def test_it_is_the_documented_formula(bed):
    hits = bed.run.query("query_id == 't0'").assign(score=20 - np.log(np.arange(1, 151)))
    edges = bed.edges[bed.edges.isin(set(hits["doc_id"])).all(axis=1)]
    expected = hits.assign(score=slow_recommended(hits, edges))
    assert np.abs(scores_of(rerank.apply(hits, graph=edges)) - scores_of(expected)).max() < 1e-6


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_shifting_and_scaling_each_topic_changes_nothing(bed, seed):
    random, topics = np.random.default_rng(seed), pd.factorize(bed.run["query_id"])[0]
    scales, shifts = 10 ** random.uniform(-3, 3, 30), random.uniform(-20, 20, 30)
    moved = bed.run.assign(score=(bed.run["score"] + shifts[topics]) * scales[topics])
    before, after = (scores_of(rerank.apply(run, graph=bed.graph)) for run in (bed.run, moved))
    assert np.abs(before - after).max() < 1e-5


def test_a_cut_run_keeps_its_scores(bed):
    deep, cut = (scores_of(rerank.apply(bed.run.groupby("query_id").head(n), graph=bed.graph)) for n in (150, 100))
    assert np.abs(deep[cut.index] - cut).max() < 1e-6


def test_topics_without_judgments_move_nothing(bed):
    extra = bed.run.assign(query_id=bed.run["query_id"] + "x", score=bed.run["score"] ** 3)
    plain, padded = (rerank.sweep(bed.qrels, run, graph=bed.graph) for run in (bed.run, pd.concat([bed.run, extra])))
    assert plain.grid.equals(padded.grid) and plain.model.terms == padded.model.terms


def test_a_static_prior_can_be_normalised_too(bed):
    prior = rerank.score(bed.graph, "pagerank")
    runs = (bed.run, bed.run.assign(score=bed.run["score"] / 100 - 4))
    first, second = (rerank.sweep(bed.qrels, run, prior, normalise=True) for run in runs)
    assert first.model.terms == second.model.terms and first.model.policy.normalise


@pytest.mark.parametrize("seed", range(3))
def test_a_useless_graph_leaves_the_baseline(seed):
    useless = planted(seed, signal=0, topics=60)
    result = rerank.sweep(useless.qrels, useless.run, graph=useless.graph)
    assert result.comparison.change > -0.005 and not result.comparison.significant


def test_on_few_topics_tuning_keeps_the_untuned_gain():
    few = planted(signal=0.7, topics=6)
    untuned, base = ap(few.qrels, rerank.apply(few.run, graph=few.graph)), ap(few.qrels, few.run)
    assert rerank.sweep(few.qrels, few.run, graph=few.graph).comparison.value >= untuned - 1e-9 > base


def test_every_door_gives_one_ranking(cli, bed, write):
    bed.write()
    cli("apply", "run.txt", "--graph", "links.tsv", "-o", "cli.run")
    write("e.toml", '[data]\nrun = "run.txt"\nqrels = "qrels.txt"\nlinks = "links.tsv"\n')
    cli("experiment", "e.toml", "-o", "out")
    expected = scores_of(rerank.apply("run.txt", graph="links.tsv"))
    for file in ("cli.run", "out/runs/1-recommended.run"):
        assert np.allclose(scores_of(rerank.read_run(file)), expected, atol=1e-6)
    hits = [SimpleNamespace(docid=doc, score=score) for _, doc, score in bed.run.query("query_id == 't3'").values]
    live = {hit.docid: hit.score for hit in HitReranker(graph="links.tsv")(hits)}
    assert live == pytest.approx(expected["t3"].to_dict(), abs=1e-6)


def test_two_graphs_are_mixed_and_the_model_replays(cli, bed):
    bed.write()
    planted(5, signal=0).edges.to_csv("noise.tsv", sep="\t", index=False)
    cli("sweep", "qrels.txt", "run.txt", "--graph", "noise.tsv", "--graph", "links.tsv", "-o", "out")
    summary = json.loads(Path("out/summary.json").read_text())
    noise, links = (each["share"] for each in summary["shares"])
    assert links > noise and f"links.tsv {links:.0%}" in Path("out/report.html").read_text()
    assert json.loads(Path("out/model.json").read_text())["version"] == 3
    cli("apply", "run.txt", "--model", "out/model.json", "-o", "again.run")
    assert ap("qrels.txt", "again.run") == pytest.approx(summary["in_sample"])
    assert "2 graphs" in cli("apply", "run.txt", "--model", "out/model.json", "--graph", "links.tsv", code=2).err


def test_admitted_neighbours_compete_for_the_runs_places(bed):
    short = bed.run.groupby("query_id").head(15)
    plain, admitting = (rerank.apply(short, graph=bed.graph, admit=count) for count in (None, 20))
    assert (admitting.groupby("query_id").size() == 15).all()
    assert len(admitting.merge(bed.qrels)) > len(plain.merge(bed.qrels))
    swept = rerank.sweep(bed.qrels, short, graph=bed.graph, admit=20)
    assert ap(bed.qrels, swept.run) == pytest.approx(swept.comparison.value)
    assert ap(bed.qrels, rerank.apply(short, graph=bed.graph, model=swept.model)) == pytest.approx(swept.in_sample)


def test_lexboost_is_swept_over_its_authors_lambdas(bed):
    grid = rerank.sweep(bed.qrels, bed.run, rerank.Features(graph=bed.graph, methods="lexboost")).grid
    assert sorted(set((1 / (1 + grid["w"])).round(4))) == [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 1]


@pytest.mark.parametrize(("form", "warned"), [("{s}", ""), ("{s} / 100 + 0.7", "nearly flat"), ("-{r}", "only ranks")])
def test_propagate_warns_of_flat_rewards(cli, bed, form, warned):
    bed.write()
    rank = bed.run.groupby("query_id").cumcount() + 1
    run = bed.run.assign(rank=rank).eval("score = " + form.format(s="score", r="rank"))
    columns = ["query_id", "doc_id", "rank" if warned == "only ranks" else "score"]
    run[columns].to_csv("form.tsv", sep="\t", index=False)
    log = cli("apply", "form.tsv", "--graph", "links.tsv", "-m", "propagate").err
    assert warned in log and ("Leave out -m" in log) == bool(warned)


def test_gains_on_cacm(cacm):
    """The floors are the aims that the defaults were set for."""
    qrels, run, text = cacm / "qrels.txt", rerank.read_run(cacm / "bm25.run"), rerank.similar_graph(cacm / "docs.jsonl")
    base, rank = ap(qrels, run), run.groupby("query_id").cumcount() + 1
    for graph, floor in ((cacm / "links.tsv", 0.05), (text, 0.10)):
        gain = ap(qrels, rerank.apply(run, graph=graph)) / base - 1
        assert gain > floor
        for scores in (-rank, 1 / (60 + rank)):
            assert ap(qrels, rerank.apply(run.assign(score=scores), graph=graph)) / base - 1 > 2 / 3 * gain
    assert rerank.sweep(qrels, run, graph=text).comparison.value / base > 1.14


def test_a_graph_with_no_share_changes_nothing(bed):
    model = rerank.sweep(bed.qrels, bed.run, graph=bed.graph).model
    mixed = replace(model, terms=(replace(model.terms[0], shares=(0.0, 1.0)),))
    both = rerank.apply(bed.run, graph=[planted(5, signal=0).graph, bed.graph], model=mixed)
    assert both.equals(rerank.apply(bed.run, graph=bed.graph, model=model))


@pytest.mark.parametrize(("seed", "signal"), [(0, 0), (1, 0.1), (2, 0.2), (3, 0.3), (4, 0.5), (5, 0.9)])
def test_the_cautious_choice_is_the_documented_rule(seed, signal):
    bed = planted(seed, signal, topics=15, hits=100)
    result = rerank.sweep(bed.qrels, bed.run, graph=bed.graph, measures=["AP"])

    def values(**settings):
        call = rerank.method(
            "propagate",
            reward="gap",
            steps=3,
            gamma=0.9,
            sharpness=settings["sharpness"],
            keep=settings["keep"] == "true",
        )
        fixed = {"transform": "power", "scale": "none", "normalise": True, "w": settings["w"], "a": settings["a"]}
        run = rerank.apply(bed.run, rerank.Features(graph=bed.graph, methods=call), **fixed)
        return rerank.evaluate(bed.qrels, run, ["AP"]).per_topic()["AP"].to_numpy()

    def lead(own, other, errors):
        return (own - other).mean() - errors * stats.sem(own - other)

    baseline, untuned = (values(sharpness=4, keep="true", a=0.5, w=w) for w in (0, 1.5))
    contenders = result.grid[result.grid["AP"] > max(baseline.mean(), untuned.mean())].nlargest(25, "AP")
    tried = [values(**row) for row in contenders.to_dict("records")]
    merits = [min(lead(each, untuned, 1.5), lead(each, baseline, 2)) for each in tried]
    chosen = result.best.values
    if np.array_equal(chosen.round(9), (baseline if lead(baseline, untuned, 0.5) >= 0 else untuned).round(9)):
        assert max(merits, default=0) <= 1e-9
    else:
        assert min(lead(chosen, untuned, 1.5), lead(chosen, baseline, 2)) >= max([1e-9, *merits]) - 1e-9
