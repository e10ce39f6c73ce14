"""Every printed figure is true of what is written."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from planted import planted

import rerank
from rerank.core.seeds import random_for
from rerank.evaluation.significance import compare
from rerank.graph.numerics import nearest_vectors
from rerank.report.verdicts import checklist
from rerank.tuning.controls import Controls, Placebo

NEAR_TIES = "".join(f"{q} Q0 a 1 0.999999999 t\n{q} Q0 b 2 0.99999999 t\n{q} Q0 c 3 0.5 t\n" for q in "12")
SCORES = [1.0, 0.999999999, 0.99999999, 0.9999999, 0.6, 0.5, 0.5, 0.3, 2e-9, 1e-9, 0.0]


def test_breaking_the_runs_own_ties_is_not_credited_to_a_graph(cli, write):
    write("run", NEAR_TIES)
    write("qrels", "1 0 a 1\n2 0 a 1\n")
    write("links", "c z\n")
    swept = cli("sweep", "qrels", "run", "--graph", "links", "--folds", 2, "-o", "out")
    assert "unchanged at 0.5000" in swept.out and "--keep-order" in swept.err
    assert cli("apply", "run", "--graph", "links").out.startswith("1 Q0 b 1")
    cli("convert", "run", "--keep-order", "-o", "parted")
    kept = cli("eval", "qrels", "parted", "--format", "json")
    assert kept.json["parted"]["AP"] == 1 and kept.err == ""


@given(st.lists(st.sampled_from([*SCORES, -1e-60, -1e-61, -0.3, -0.30000000001, 1e30]), min_size=1, max_size=12))
def test_keep_order_keeps_every_order_and_every_tie(scores):
    run = {"1": {f"d{number}": score for number, score in enumerate(scores)}}
    parted = rerank.convert_run(run, keep_order=True).set_index("doc_id")["score"][list(run["1"])].astype("float32")
    assert parted.rank().tolist() == pd.Series(scores).rank().tolist()
    assert parted.tolist() == pytest.approx(scores, rel=1e-5, abs=1e-40)


def test_equal_scores_draw_a_warning():
    with pytest.warns(rerank.RerankWarning, match="in 1 topic, such as '2', all scores are equal"):
        rerank.read_run({"1": {"a": 2, "b": 1}, "2": {"a": 1, "b": 1}, "3": {"a": 1}})


@given(st.integers(0, 10**6), st.sampled_from(["graph", "admit", "scores", "first stage", "beyond", "normalise"]))
def test_the_summary_equals_eval_of_the_written_runs(seed, kind):
    random = np.random.default_rng(seed)
    docs = [f"d{number}" for number in range(12)]

    def some_run():
        return {
            topic: dict(zip(random.permutation(docs)[:8].tolist(), random.choice(SCORES, 8), strict=True))
            for topic in "12345"
        }

    def some_graph():
        return rerank.read_graph([("d0", "d1"), *map(tuple, random.choice(docs, (6, 2)).tolist())], nodes=docs)

    run, qrels = some_run(), {topic: dict.fromkeys(random.choice(docs, 3).tolist(), 1) for topic in "12346"}
    prior = dict(zip(docs, random.integers(3, size=12).tolist(), strict=True))
    options = {
        "graph": {"graph": some_graph()},
        "admit": {"graph": some_graph(), "admit": 2},
        "scores": {"features": prior},
        "normalise": {"features": prior, "normalise": True},
        "first stage": {"graph": some_graph(), "first_stages": [some_run()]},
        "beyond": {"graph": some_graph(), "beyond": some_graph()},
    }[kind]
    result = rerank.sweep(qrels, run, folds=2, **options)
    baseline = result.baseline.to_frame() if kind in ("first stage", "beyond") else run
    written = rerank.evaluate(qrels, {"baseline": baseline, "held-out": result.run})
    assert vars(result.comparison) == pytest.approx(vars(written.comparisons["held-out"]["AP"]), nan_ok=True)
    for name, means in written.means.items():
        assert result.evaluation.means[name] == pytest.approx(means)
    if kind not in ("first stage", "beyond"):
        assert result.grid.query("w == 0")["AP"].to_numpy() == pytest.approx(result.comparison.baseline)
        sources = {key: options[key] for key in ("graph", "features") if key in options}
        replayed = rerank.evaluate(qrels, rerank.apply(run, model=result.model, **sources))
        assert replayed.means["run"]["AP"] == pytest.approx(result.in_sample)
        at_zero = rerank.apply(run, w=0, **options)
        assert at_zero["doc_id"].tolist() == rerank.read_run(run)["doc_id"].tolist()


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


def test_a_model_knows_its_first_stage(cli):
    bed = planted(topics=8, hits=30).write()
    worse = bed.run.assign(score=-bed.run["score"])
    rerank.write_run(worse, "worse.run")
    rerank.write_run(bed.run.query("query_id == 't1'"), "new.run")
    cli("sweep", "qrels.txt", "worse.run", "--graph", "links.tsv", "--first-stage", "run.txt", "-o", "out")
    messages = {
        name: cli("apply", name, "--model", "out/model.json").err for name in ("run.txt", "worse.run", "new.run")
    }
    assert "first stage" not in messages["run.txt"]
    assert "run.txt, which beat worse.run" in messages["worse.run"]
    assert "made in the same way" in messages["new.run"]
    written = cli("eval", "qrels.txt", "out/cv-baseline.run", "--format", "json").json["out/cv-baseline.run"]
    assert written["AP"] == pytest.approx(json.loads(Path("out/summary.json").read_text())["baseline"])


def test_a_model_with_shares_is_not_stamped_version_1():
    bed = planted(topics=6, hits=20)
    features = rerank.Features(graphs=[bed.graph, bed.graph], methods="indegree")
    stored = json.loads(rerank.sweep(bed.qrels, bed.run, features, w=1).model.to_json("."))
    assert "shares" in stored["terms"][0] and stored["version"] > 1


def test_an_experiment_with_beyond_leads_with_that_comparison(cli, write):
    from conftest import ROOT

    folder = ROOT / "tests/released/ee18a08"
    text = (folder / "experiment.toml").read_text().replace('= "', f'= "{folder}/')
    write("e.toml", text + '[sweep]\nbeyond = "text"\n[fusion]\nw = 3\n')
    outcome = cli("experiment", "e.toml", "-o", "out")
    lead = re.search('class="verdict">([^<]*)', Path("out/report.html").read_text())[1]
    assert "on top of" in lead and outcome.out.startswith(lead[:40])
    assert "nothing in this experiment uses w in [fusion]" in outcome.err


def test_affinity_says_how_many_pairs_and_groups_warn_of_case():
    run = {topic: {"a": 3, "b": 2, "c": 1} for topic in "123"}
    qrels = {"1": {"a": 1, "b": 1}, "2": {"a": 1, "c": 1}, "3": {"c": 1}}
    with pytest.warns(rerank.RerankWarning, match="'Law' and 'law' differ only in letter case"):
        result = rerank.sweep(qrels, run, graph=[("a", "b")], groups={"1": "Law", "2": "law", "3": "art"}, folds=2)
    assert "1 of 2 pairs" in result.verdict() and "few pairs" in result.verdict()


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


def test_purposes_share_no_random_stream():
    streams = [
        np.random.default_rng(0),
        random_for("k-means"),
        random_for("rewiring", 0, 0),
        random_for("shuffling", 0, 0),
    ]
    assert len({stream.integers(2**62) for stream in streams}) == 4


def test_admit_never_brings_back_a_topics_own_document():
    reranked = rerank.apply({"q": {"a": 3, "b": 2, "c": 1}}, graph=[("a", "q"), ("a", "z")], admit=5, w=10)
    assert "z" in set(reranked["doc_id"]) and "q" not in set(reranked["doc_id"])


@pytest.mark.parametrize("edges", [[("c4", "c5"), ("c5", "c6")], [("c5", "c6"), ("c4", "c5")]])
def test_admit_takes_one_of_two_neighbours_that_tie(edges):
    reranked = rerank.apply({"q": {"c5": 3, "x": 2, "y": 1}}, graph=edges, admit=1)
    assert set(reranked["doc_id"]) == {"c5", "c6", "x"}
