"""A verdict compares with the strongest rival, and says where tuning fell back."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from library import library, ranking

import rerank

BOOKS = library(topics=60)
SOURCES = {"corpus": BOOKS.records, "topics": BOOKS.topics}
NOISE = """
import numpy as np
import rerank

class Noise(rerank.Signal):
    name = "noise"
    weight = 2.0

    def values(self, topic):
        return (topic.nodes * 7919 % 101) / 101
"""


def mean(run, qrels=BOOKS.qrels, measure="AP"):
    return rerank.evaluate(qrels, {"run": run}, [measure], test="none").means["run"][measure]


def informed(run, qrels, strength, seed=0):
    """A run that knows the judgments, more or less."""
    judged = run.merge(qrels, how="left", on=["query_id", "doc_id"])
    noise = np.random.default_rng(seed).normal(size=len(run))
    return run.assign(score=strength * (judged["relevance"] > 0).to_numpy() + noise)


@pytest.mark.parametrize("has_plug_in", [False, True])
def test_no_ablation_is_weaker_than_the_untuned_text_and_the_steps_end_on_the_headline(cacm, write, has_plug_in):
    sources = {"corpus": cacm / "docs.jsonl", "topics": cacm / "topics.tsv", "text_match": True}
    run = rerank.read_run(cacm / "bm25.run").groupby("query_id").head(100)
    plugins = [write("noise.py", NOISE)] * has_plug_in
    result = rerank.sweep(cacm / "qrels.txt", run, measures=["nDCG@10"], divisions=1, plugins=plugins, **sources)
    parts = result.controls.parts
    graphs = [name for name in parts.graphs if name != "noise"]
    text_alone = mean(rerank.apply(run, without=graphs, **sources), cacm / "qrels.txt", "nDCG@10")
    assert parts.together.baseline >= text_alone - 1e-9
    assert parts.steps["with_graphs"] == result.comparison.value
    assert f"{parts.steps['without_graphs']:.4f} and {result.comparison.value:.4f}." in result.verdict()
    for name in graphs:
        untuned = rerank.apply(run, without=name, plugins=plugins, **sources)
        assert parts.graphs[name].baseline >= mean(untuned, cacm / "qrels.txt", "nDCG@10") - 1e-9


def test_a_fallback_is_said(cli):
    library(topics=8, seed=3).write()
    files = ["qrels.txt", "run.txt", "--corpus", "docs.jsonl", "--topics", "topics.tsv"]
    said = cli("sweep", *files, "--divisions", 1, "--folds", 4, "-o", "out").out
    ablations = json.loads(Path("out/summary.json").read_text())["ablations"]
    fell_back = {name: each for name, each in ablations.items() if each["folds"]}
    assert fell_back and "Of 4 folds, the refit fell back to the run without" in said
    assert all(f"{name} in {each['folds']}" in said for name, each in fell_back.items())
    assert any(each["untuned"] > each["tuned"] for each in ablations.values()) == ("stand in for it" in said)


@pytest.mark.parametrize("sources", [SOURCES, {}], ids=["corpus", "alone"])
def test_the_headline_is_against_the_better_run(sources):
    strong = informed(BOOKS.run, BOOKS.qrels, 6)
    result = rerank.sweep(BOOKS.qrels, BOOKS.run, rerank.Features(runs=strong), divisions=1, **sources)
    assert result.comparison.baseline == pytest.approx(mean(strong)) and mean(strong) > mean(BOOKS.run)
    assert result.evaluation.means["baseline"]["AP"] == pytest.approx(mean(strong))
    headline, *checks = result.verdict().splitlines()
    assert "the better run" in headline and f"the first run has AP {mean(BOOKS.run):.4f}" in " ".join(checks)
    swapped = rerank.sweep(BOOKS.qrels, strong, rerank.Features(runs=BOOKS.run), divisions=1, **sources)
    assert swapped.comparison.baseline == pytest.approx(mean(strong)) and not swapped.controls.better_run


def test_tuning_can_ignore_a_weak_run(cli, data):
    folder = rerank.dataset("cisi", "cisi", data / "cisi")
    qrels = rerank.read_qrels(folder / "qrels.txt")
    weak = rerank.read_run(data / "cisi/minilm.run.gz")
    rerank.write_run(informed(weak, qrels, 2), "strong.run")
    rerank.write_run(informed(weak.assign(doc_id=weak["doc_id"].to_numpy()[::-1]), qrels, 0, seed=1), "weak.run")
    sources = ["--corpus", folder / "docs.jsonl", "--topics", folder / "topics.tsv"]
    values = {}
    for name, more in {"alone": [], "both": ["--with", "weak.run"]}.items():
        cli("sweep", folder / "qrels.txt", "strong.run", *sources, *more, "--divisions", 1, "-o", name)
        values[name] = json.loads(Path(name, "summary.json").read_text())
    assert values["both"]["held_out"] >= values["alone"]["held_out"] - 1e-9
    applied = cli("apply", "strong.run", *sources, "--with", "weak.run", "--model", "both/model.json", "-o", "new.run")
    assert "that run changes nothing" in applied.err
    assert mean("new.run", qrels) == pytest.approx(values["both"]["in_sample"])


def test_a_graph_that_the_models_corpus_lacked():
    plain = [{"id": f"d{number}", "text": each["text"]} for number, each in enumerate(BOOKS.records)]
    model = rerank.Reranker(plain).model
    with pytest.warns(match=r"lacked \d graphs that this one has: .*mentions.*--fill-weights"):
        without = rerank.apply(BOOKS.run, model=model, **SOURCES)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*lacked")
        filled = rerank.apply(BOOKS.run, model=model, fill_weights=True, **SOURCES)
        live = rerank.Reranker(BOOKS.records, model=model, fill_weights=True)
    assert mean(filled) > mean(without) + 0.1
    assert live.model.weights.items() >= model.weights.items()
    untuned = rerank.Reranker(BOOKS.records).model.weights
    assert live.model.weights["mentions flow"] == untuned["mentions flow"]
    assert [hit.doc_id for hit in live(BOOKS.topics["t1"], BOOKS.hits("t1"))] == ranking(filled)["t1"]


def test_a_topic_may_admit_the_document_with_its_id():
    run = {"7": {"1": 3.0, "2": 2.9, "3": 1.0}}
    links = {"graph": pd.DataFrame({"source": ["1", "2"], "target": ["7", "7"]}), "admit": 5}
    assert "7" not in ranking(rerank.apply(run, **links))["7"]
    assert "7" in ranking(rerank.apply(run, admit_self=True, **links))["7"]

    query, hits = BOOKS.topics["t0"], dict(BOOKS.hits("t0"))
    own = next(hit.doc_id for hit in rerank.Reranker(BOOKS.records)(query, hits) if hit.doc_id not in hits)
    for admit_self in (False, True):
        live = rerank.Reranker(BOOKS.records, admit_self=admit_self)(query, hits, topic=own)
        whole = rerank.apply({own: hits}, corpus=BOOKS.records, topics={own: query}, admit_self=admit_self)
        assert (own in [hit.doc_id for hit in live]) == (own in ranking(whole)[own]) == admit_self


def test_a_corrected_p_is_labelled_beside_its_interval():
    from rerank.evaluation.verdicts import verdict

    runs = {f"run{strength}": informed(BOOKS.run, BOOKS.qrels, strength) for strength in range(3)}
    three = rerank.evaluate(BOOKS.qrels, runs, ["AP"])
    two = rerank.evaluate(BOOKS.qrels, {name: runs[name] for name in ("run0", "run2")}, ["AP"])
    for evaluation, is_corrected in ((three, True), (two, False)):
        for text in (rerank.format_evaluation(evaluation), verdict(evaluation.comparisons["run2"]["AP"], "AP", "It")):
            assert ("uncorrected 95% interval" in text) == ("Holm-corrected p" in text) == is_corrected
