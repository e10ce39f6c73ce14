import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from literal import by_ir_measures, nested
from planted import planted, scores_of

import rerank
from rerank.experiments.report.page import Page
from rerank.ranking.inputs import graph as source_graph

MEASURES = ["AP", "GMAP", "AP(rel=2)", "AP@5", "nDCG", "nDCG@3", "P@4", "P(rel=2)@70", "R@6", "R(rel=2)@9", "RR", "RR(rel=2)", "RR@3"]  # fmt: skip # noqa: E501


def settings_of(row):
    return {"transform": row["transform"], **{k: row[k] for k in ("w", "k", "a", "offset") if pd.notna(row.get(k))}}


def assert_cells_equal_apply(grid, qrels, run, features, measures, **policy):
    for row in grid.to_dict("records"):
        expected = by_ir_measures(qrels, rerank.apply(run, features, **settings_of(row), **policy), measures)
        assert {name: row[name] for name in measures} == pytest.approx(expected, abs=1e-9), row


@st.composite
def collections(draw):
    """Ties, float32 near-ties, graded and negative judgments, and topics with nothing relevant or retrieved."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    pool = np.array([f"{prefix}{number}" for prefix in ("d", "D", "é", "") for number in range(40)])
    step, level = draw(st.sampled_from([(0.5, 0), (1e-6, 16), (3e-8, -1), (1e-3, 1e4), (0.123, -2)]))
    run, qrels = [], [("lost", "d1", 1), ("barren", "d1", 0), ("barren", "d2", -1)]
    for topic in ("1", "2", "3", "barren", "unjudged"):
        docs = random.choice(pool, draw(st.sampled_from([1, 7, 64, 150])), replace=False)
        run += zip([topic] * len(docs), docs, level + step * random.integers(0, 12, len(docs)), strict=True)
        if topic.isdigit():
            judged = random.choice(pool, 70, replace=False)
            qrels += zip([topic] * 70, judged, [1, *random.integers(-2, 4, 69)], strict=True)
    prior = pd.Series(random.choice([0, 1, 1 + 1e-7, 2, 50], len(pool)), pool).drop(pool[:10])
    columns = ["query_id", "doc_id"]
    return (
        pd.DataFrame(qrels, columns=[*columns, "relevance"]),
        pd.DataFrame(run, columns=[*columns, "score"]),
        prior,
        step,
    )


@given(
    collections(),
    st.sampled_from(["sigm", "satu", "log", "linear"]),
    st.sampled_from([{}, {"depth": 5}, {"decreasing": True}, {"scale": "none", "missing": "mean"}]),
)
def test_every_cell_equals_apply_and_ir_measures(collection, transform, policy):
    qrels, run, prior, step = collection
    weights = step * np.array([-3, -1, 0, 0.01, 0.5, 1, 2, 7])
    shape = {"k": 1, "a": 0.6} if transform == "sigm" else {"k": 1} if transform == "satu" else {}
    result = rerank.sweep(qrels, run, prior, transform=transform, w=weights, measures=MEASURES, **shape, **policy)
    assert len(result.grid) == len(weights)
    assert_cells_equal_apply(result.grid, qrels, run, prior, MEASURES, **policy)


@pytest.mark.parametrize(
    ("qrels", "run"),
    [
        ("robust03_qrels.txt", "input.aplrob03a.gz"),
        ("robust03_qrels.txt", "input.rutcor03100.gz"),
        ("qrels.dl19-passage.txt", "run.msmarco-v1-passage.bm25-default.dl19.txt"),
    ],
)
def test_grid_file_on_real_runs(cli, data, qrels, run):
    files = data / "trec" / qrels, data / "trec" / run
    qrels, run = rerank.read_qrels(files[0]), rerank.read_run(files[1])
    docs = run["doc_id"].unique()
    rerank.write_scores(pd.DataFrame({"doc_id": docs, "x": np.random.default_rng(0).zipf(2, len(docs)) % 99}), "s.tsv")
    measures = ["AP", "GMAP", "nDCG@10", "P@10", "AP(rel=2)", "RR@10"]
    cli("sweep", *files, "--scores", "s.tsv", "-w", "0:3:0.02", "-k", 1, "-a", 0.6, "--measure", *measures, "-o", "out")
    grid = pd.read_csv("out/grid.tsv", sep="\t")
    assert list(grid.columns) == ["transform", "w", "k", "a", *measures] and len(grid) == 151
    assert_cells_equal_apply(grid.iloc[[0, 1, 17, 127, 150]], qrels, run, "s.tsv", measures)


@pytest.fixture(scope="module")
def linked(sample):
    return rerank.read_qrels(sample.qrels), rerank.read_run(sample.run), rerank.read_graph(sample.links)


def test_other_measures_fall_back_with_a_notice(cli, sample):
    cli("score", sample.links, "-m", "pagerank", "-o", "s.tsv")
    arguments = ("--scores", "s.tsv", "-t", "log", "-w", "0,0.5", "--measure", "Bpref", "AP", "--optimize", "Rprec")
    assert "Bpref, Rprec: not in the fast kernel" in cli("sweep", sample.qrels, sample.run, *arguments, "-o", "out").err
    grid = pd.read_csv("out/grid.tsv", sep="\t")
    assert_cells_equal_apply(grid, rerank.read_qrels(sample.qrels), sample.run, "s.tsv", ["Bpref", "AP", "Rprec"])


@pytest.mark.parametrize("folds", [5, "loo"])
@pytest.mark.parametrize("methods", [["propagate(gamma=[0.3,0.6])"], ["propagate(gamma=0.3)", "hits", "outdegree"]])
def test_a_topics_own_judgments_never_reach_its_setting(linked, folds, methods):
    """Few topics, so that one topic's judgments easily change the choice made on all of them."""
    qrels, run, graph = linked
    qrels, run = (frame[frame["query_id"].isin(list("12345"))] for frame in (qrels, run))

    def swept(judgments):
        return rerank.sweep(judgments, run, rerank.Features(graph=graph, methods=methods), folds=folds, k=1, a=1)

    honest, swayed = swept(qrels), 0
    for topic in "12345":
        last = run[run["query_id"] == topic].tail(1)[["query_id", "doc_id"]].assign(relevance=1)
        tampered = swept(pd.concat([qrels[qrels["query_id"] != topic], last]))
        assert nested(tampered.run, "score")[topic] == nested(honest.run, "score")[topic]
        swayed += tampered.model != honest.model
    assert swayed


def test_each_fold_gets_the_best_setting_of_the_others(linked):
    qrels, run, graph = linked
    features, weights = rerank.Features(graph=graph, methods="propagate(gamma=0.3)"), [0, 1, 2, 4, 8, 16]
    folds = {topic: f"f{int(topic) % 3}" for topic in qrels["query_id"]}
    result = rerank.sweep(qrels, run, features, w=weights, k=4, folds=folds, optimize="GMAP")
    runs = [rerank.apply(run, features, transform="satu", w=w, k=4) for w in weights]
    held_out = nested(result.run, "score")
    for fold in ("f0", "f1", "f2"):
        training = qrels[qrels["query_id"].map(folds) != fold]
        best = nested(max(runs, key=lambda each: by_ir_measures(training, each, ["GMAP"])["GMAP"]), "score")
        assert all(held_out[topic] == best[topic] for topic, own in folds.items() if own == fold)
    assert result.comparison.value == pytest.approx(by_ir_measures(qrels, result.run, ["GMAP"])["GMAP"])
    assert result.in_sample == pytest.approx(result.grid["GMAP"].max())


def test_ties_go_to_the_smaller_w_and_a_given_grid_is_run_as_given(linked):
    qrels, run, _ = linked
    constant = pd.Series(1.0, run["doc_id"].unique())
    result = rerank.sweep(qrels, run, constant, transform="satu", w="4,-3,2", k=[1, 3])
    assert sorted(result.grid["w"]) == [-3, -3, 2, 2, 4, 4]
    assert result.model.terms[0].w == 2


def test_folds_are_seeded_and_ignore_line_order(linked):
    qrels, run, graph = linked
    prior = rerank.score(graph, "indegree")
    folds = [
        rerank.sweep(q, run, prior, w=1, seed=s).topic_folds for q, s in ((qrels, 0), (qrels[::-1], 0), (qrels, 1))
    ]
    assert folds[0] == folds[1] != folds[2]


@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_the_default_grid_follows_the_scale_of_the_run(linked, factor):
    qrels, run, graph = linked
    features = rerank.Features(graph=graph, methods="propagate")
    plain, scaled = (rerank.sweep(qrels, each, features) for each in (run, run.assign(score=run["score"] * factor)))
    assert scaled.grid["w"].tolist() == pytest.approx((plain.grid["w"] * factor).tolist())
    assert 0 in set(plain.grid["w"]) and {"gamma", "sharpness"} < set(plain.grid.columns)
    assert scaled.comparison.value == pytest.approx(plain.comparison.value, abs=2e-3)
    assert plain.comparison.change > 0.03


def test_forward_selection_combines_useful_features_and_the_model_replays(cli):
    random, docs = np.random.default_rng(0), [f"d{number}" for number in range(2000)]
    table = pd.DataFrame({"doc_id": docs, **{name: random.random(2000) for name in ("one", "two")}, "flat": 1.0})
    run = pd.DataFrame({"query_id": np.arange(2000) // 50, "doc_id": docs, "score": random.random(2000)})
    relevant = run[table["one"] + table["two"] + run["score"] > 2.1]
    Path("qrels").write_text("".join(f"{topic} 0 {doc} 1\n" for topic, doc, _ in relevant.to_numpy()))
    rerank.write_run(run, "run")
    rerank.write_scores(table, "s.tsv")
    outcome = cli("sweep", "qrels", "run", "--scores", "s.tsv", "-t", "linear", "-w", "0:1:0.25", "-o", "out")
    assert {term.feature: term.w for term in rerank.read_model("out/model.json").terms} == {"one": 0.5, "two": 0.5}
    assert "in-sample" in outcome.out and "wins/ties/losses" in outcome.out
    cli("apply", "run", "--scores", "s.tsv", "--model", "out/model.json", "-o", "again")
    assert cli("eval", "qrels", "again", "--format", "json").json["again"]["AP"] > 0.99


def test_a_model_finds_its_graph_and_options_from_another_folder(cli, sample, monkeypatch, write):
    write("data/links.tsv", sample.links.read_text())
    feature = ("--graph", "data/links.tsv", "--undirected")
    outcome = cli(
        "sweep",
        sample.qrels,
        sample.run,
        *feature,
        "-m",
        "d2pr(p=[0,1])",
        "-w",
        "0.1,0.2",
        "-k",
        1,
        "-a",
        1,
        "-o",
        "out",
    )
    assert "edge of the grid" in outcome.err
    (term,) = rerank.read_model("out/model.json").terms
    expected = cli("apply", sample.run, *feature, "-m", term.feature, "-w", term.w, "-k", 1, "-a", 1).out
    assert (
        cli("apply", sample.run, "--graph", "data/links.tsv", "-m", "d2pr", "--model", "out/model.json").out == expected
    )
    assert "not hits" in cli("apply", sample.run, *feature, "-m", "hits", "--model", "out/model.json", code=2).err
    monkeypatch.chdir("out")
    assert cli("apply", sample.run, "--model", "model.json").out == expected


def test_each_graph_score_is_computed_once(linked, monkeypatch):
    qrels, run, graph = linked
    calls, original = [], source_graph.run_variants

    def counting(graph, specs, *rest):
        calls.extend(map(str, specs))
        return original(graph, specs, *rest)

    monkeypatch.setattr(source_graph, "run_variants", counting)
    rerank.sweep(qrels, run, rerank.Features(graph=graph, methods=["d2pr", "propagate(gamma=[0.3,0.6])"]), k=1, a=1)
    assert len(calls) == len(set(calls)) == 11


def test_an_absurd_grid_is_refused_before_any_work(cli, tiny):
    grid = ("-w", "0:1:1e-12", "-k", "1:10:1", "-a", "1")
    error = cli("sweep", "none", "none", "--graph", "none", "-m", "pagerank", *grid, "-o", "out", code=2).err
    assert "10,000,000,000,010 settings" in error and "2,000,000" in error


@pytest.fixture
def interruptible():
    """A shell's background job ignores Ctrl-C, and the tests may be one."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


def test_an_interrupt_while_writing_leaves_the_old_output(cli, sample, monkeypatch, interruptible):
    inputs = (sample.qrels, sample.run, "--graph", sample.links)
    arguments = ("sweep", *inputs, "-m", "hits", "-k", 1, "-a", 1, "-o", "out")
    cli(*arguments, "-w", 1)
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    monkeypatch.setattr(Page, "write", lambda *_: signal.raise_signal(signal.SIGINT))
    cli(*arguments, "-w", 2, code=130)
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_progress_bar_and_ctrl_c_leaves_nothing(sample, tmp_path, interruptible):
    ours, theirs = os.openpty()
    grid = ["-w", "0:9:0.1", "-k", "1:99:1", "-a", "0.1:9:0.1", "-o", str(tmp_path / "out")]
    command = [
        sys.executable,
        "-m",
        "rerank",
        "sweep",
        sample.qrels,
        sample.run,
        "--graph",
        sample.links,
        "-m",
        "hits",
        *grid,
    ]
    with subprocess.Popen(command, stderr=theirs, env={**os.environ, "TERM": "xterm"}) as process:
        os.close(theirs)
        shown = b""
        while b"Sweeping" not in shown:
            shown += os.read(ours, 4096)
        process.send_signal(signal.SIGINT)
    os.close(ours)
    assert process.returncode == 130
    assert not list(tmp_path.iterdir())


def test_an_unjudged_topic_gets_the_setting_of_all_topics():
    bed = planted(signal=0.3)
    features = rerank.Features(graph=bed.graph, methods="propagate(p=0,gamma=0.6)")
    result = rerank.sweep(bed.qrels.query("query_id != 't0'"), bed.run, features, w="0:3:0.01")
    assert str(result.model) not in set(result.folds["setting"][:1])
    assert scores_of(result.run)["t0"].equals(scores_of(rerank.apply(bed.run, features, model=result.model))["t0"])
