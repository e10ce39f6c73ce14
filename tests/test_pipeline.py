"""Run fusion, sampled judgments, other runs as features, anchor text and notebooks."""

import json
import pickle
from pathlib import Path

import ir_measures
import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from peers import with_ranx
from planted import ap, planted, scores_of

import rerank


def test_fusion_against_ranx(data, cli):
    """Ties are broken first, since ranx breaks them in its own way."""
    for name, file in (("a", "input.aplrob03a.gz"), ("b", "input.rutcor03100.gz")):
        run = rerank.read_run(data / "trec" / file)
        rerank.write_run(run.assign(score=run["score"] - run.groupby("query_id").cumcount() * 1e-3), f"{name}.txt")
    methods = {"rrf": "rrf", "combsum": "sum", "combmnz": "mnz", "borda": "bordafuse"}
    with_ranx(
        "runs = [ranx.Run.from_file(name) for name in ('a.txt', 'b.txt')]\n"
        f"for ours, theirs in {methods}.items(): rerank.write_run(ranx.fuse(runs, 'min-max', theirs), ours)"
    )
    for method in methods:
        assert np.allclose(scores_of(rerank.fuse(["a.txt", "b.txt"], method)), scores_of(rerank.read_run(method)))


def test_fuse_on_the_command_line(cli, tiny, write):
    write("other.txt", "1 Q0 c 1 9 t\n1 Q0 d 2 8 t\n")
    done = cli("fuse", "run.txt", "other.txt", "--hits", 2, "-o", "fused.run")
    assert "lacks 1 topic" in done.err
    assert scores_of(rerank.read_run("fused.run"))["1"].to_dict() == pytest.approx({"c": 1 / 63 + 1 / 61, "a": 1 / 61})


def test_inferred_measures_equal_nists(data):
    folder = data / "sampled"
    expected = pd.read_csv(
        folder / "expected.txt", sep=r"\s+", names=["measure", "topic", "value"], dtype={"topic": str}
    )
    measures = ["infAP@100", "infNDCG@100"]
    result = rerank.evaluate(folder / "pm2017.qrels", folder / "seeded.run", measures).per_topic().set_index("query_id")
    for measure in measures:
        wanted = expected.query(f"measure == '{measure[:-4]}' and topic != 'all'").set_index("topic")["value"]
        assert len(wanted) == len(result) and np.abs(result[measure] - wanted).max() <= 5.1e-5
    deep = rerank.evaluate(folder / "pm2017.qrels", folder / "seeded.run", ["infNDCG", "infNDCG@1000"]).to_frame()
    assert deep.iloc[0, 0] == deep.iloc[0, 1] != pytest.approx(result["infNDCG@100"].mean())
    run = rerank.read_run(folder / "seeded.run")
    prior = dict.fromkeys(run["doc_id"][::3], 2.0) | {"other": 1.0}
    swept = rerank.sweep(folder / "pm2017.qrels", run, prior, w=[0, 1], k=1, a=1, measures=measures[::-1])
    assert swept.grid[measures].iloc[0].tolist() == pytest.approx(result[measures].mean().tolist())


def test_another_run_is_a_feature(cli):
    bed = planted().write()
    dense = bed.run.merge(bed.qrels, how="left").fillna(0)
    dense["score"] = dense["relevance"] + np.random.default_rng(0).normal(size=len(dense))
    rerank.write_run(dense[["query_id", "doc_id", "score"]], "dense.run")
    assert "raises AP" in cli("sweep", "qrels.txt", "run.txt", "--with", "dense.run", "-o", "out").out
    assert "--with" in cli("apply", "run.txt", "--model", "out/model.json", code=2).err
    cli("apply", "run.txt", "--model", "out/model.json", "--with", "dense.run", "-o", "fused.run")
    assert ap("qrels.txt", "fused.run") == pytest.approx(json.loads(Path("out/summary.json").read_text())["in_sample"])


def test_passages_become_documents_and_own_hits_go(cli, write):
    write("run.txt", "a Q0 a#1 1 9 t\na Q0 b#1 2 5 t\na Q0 c#d#2 3 4 t\na Q0 b#2 4 3 t\nb Q0 b#1 1 2 t\n")
    write("qrels.txt", "a 0 b 1\n")
    cli("convert", "run.txt", "--best-passage", "#", "-o", "run.txt")
    assert "--drop-self" in cli("eval", "qrels.txt", "run.txt").err
    assert scores_of(rerank.convert_run("run.txt", drop_self=True))["a"].to_dict() == {"b": 5, "c#d": 4}


def test_anchor_text_is_a_corpus(cli, write):
    write("site/a.html", '<a href="b.html">river <b>otters</b></a> <a href="a.html">self</a> <a href="gone.html">x</a>')
    write("site/b.html", "<p>plain</p>")
    write("site/c.html", '<a href="b.html#top">mustelids</a>')
    cli("graph", "site", "--write-anchors", "anchors.jsonl")
    rerank.write_anchors("site", "again.jsonl")
    (record,) = map(json.loads, Path("anchors.jsonl").read_text().splitlines())
    assert (record["id"], record["contents"].split()) == ("b", ["river", "otters", "mustelids"])
    assert Path("again.jsonl").read_text() == Path("anchors.jsonl").read_text()


def test_the_reverse_fatigued_walk_by_hand():
    edges = [("a", "b"), ("a", "c"), ("b", "c"), ("c", "a"), ("d", "c")]
    steps = np.array([[0, 0.75, 0.25, 0], [0, 0, 1, 0], [1, 0, 0, 0], [0, 0, 1, 0]])
    expected = np.linalg.solve(np.eye(4) - 0.85 * steps.T, np.full(4, 0.15 / 4))
    assert rerank.score(edges, "fatigued(variant=reverse)").iloc[:, 1].tolist() == pytest.approx(expected)


def test_other_libraries_objects_are_taken(cli, tiny):
    expected = rerank.evaluate("qrels.txt", rerank.read_run("run.txt"), "nDCG@10").means["run"]["nDCG@10"]
    qrels, run = ir_measures.read_trec_qrels("qrels.txt"), ir_measures.read_trec_run("run.txt")
    assert rerank.evaluate(qrels, run, ir_measures.nDCG @ 10).means["run"]["nDCG@10"] == expected
    assert list(rerank.evaluate("qrels.txt", ["run.txt"], "NDCG@10").means["run.txt"].values()) == [expected]
    assert list(rerank.score([("a", "b")], ["indegree", "pagerank"])) == ["doc_id", "indegree", "pagerank"]
    result = rerank.sweep("qrels.txt", "run.txt", "scores.tsv", w=np.linspace(0, 1, 3), k=np.array([1]), a=1, folds=2)
    assert result.grid["w"].tolist() == [0, 0.5, 1]
    for shown in (result, result.evaluation, rerank.correlate("scores.tsv")):
        assert len(repr(shown)) < 600 and "<table" in shown._repr_html_()
    objects = "ranx.Qrels.from_file('qrels.txt'), ranx.Run.from_file('run.txt')"
    assert float(with_ranx(f"print(rerank.evaluate({objects}, 'ndcg@10').to_frame().iloc[0, 0])")) == expected


def test_a_used_link_prior_pickles_and_is_inspected(cli, tiny, monkeypatch, tmp_path):
    pt = pytest.importorskip("pyterrier")
    from rerank.integrations.pyterrier import LinkPrior

    stage = LinkPrior(graph="links.tsv")
    hits = rerank.read_run("run.txt").rename(columns={"query_id": "qid", "doc_id": "docno"})
    expected = stage(hits)
    assert np.allclose(expected["score"], rerank.apply("run.txt", graph="links.tsv")["score"])
    monkeypatch.chdir(tmp_path.parent)
    assert pickle.loads(pickle.dumps(stage))(hits).equals(expected)
    assert {each.name: each.value for each in pt.inspect.transformer_attributes(stage)}["w"] == 1.5
    assert pt.inspect.transformer_apply_attributes(stage, w=0.5).get_parameter("w") == 0.5 != stage.get_parameter("w")


def test_the_example_notebook_runs():
    nbformat, nbclient = pytest.importorskip("nbformat"), pytest.importorskip("nbclient")
    notebook = nbformat.read(ROOT / "examples/quickstart.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": ROOT / "examples"}}).execute()
    shown = [
        output.get("data", {}).get("text/html", "") for cell in notebook.cells for output in cell.get("outputs", [])
    ]
    assert any("held-out" in html and "<table" in html for html in shown)
