import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from literal import by_ir_measures, nested

import rerank
from rerank.formats.tables import columnar
from rerank.ranking.inputs import lookup

RUN = {"q": {"a": 4.0, "b": 3.0, "c": 2.0, "absent": 1.0}}
PRIOR = {"a": 0.0, "b": 2.0, "c": 8.0, "unretrieved": 30.0}


def scores_after(run=RUN, prior=PRIOR, **settings):
    return nested(rerank.apply(run, prior, **settings), "score")["q"]


@pytest.mark.parametrize(
    ("settings", "formula"),
    [
        ({}, lambda s: 1.8 * s**0.6 / (1 + s**0.6)),
        ({"w": 2, "k": 3, "a": 2}, lambda s: 2 * s**2 / (9 + s**2)),
        ({"w": 2, "k": 3, "a": 2, "decreasing": True}, lambda s: 2 * 9 / (9 + s**2)),
        ({"transform": "satu"}, lambda s: 1.34 * s / (1.36 + s)),
        ({"transform": "satu", "decreasing": True}, lambda s: 1.34 * 1.36 / (1.36 + s)),
        ({"transform": "log", "offset": 1}, lambda s: 0.2 * math.log(s + 1)),
        ({"transform": "linear"}, lambda s: 0.005 * s),
        ({"transform": "linear", "decreasing": True}, lambda s: -0.005 * s),
    ],
)
@pytest.mark.parametrize(("scale", "divisor"), [("mean", 10), ("none", 1)])
def test_transforms_scaling_and_the_least_favourable_value(settings, formula, scale, divisor):
    values = {**PRIOR, "absent": 30.0 if settings.get("decreasing") else 0.0}
    expected = {doc: score + formula(values[doc] / divisor) for doc, score in RUN["q"].items()}
    assert scores_after(scale=scale, **settings) == pytest.approx(expected, rel=1e-7)


def test_log_counts_zero_as_half_the_smallest_positive_value():
    assert scores_after(transform="log", w=1)["a"] == pytest.approx(4 + math.log(0.1))


@pytest.mark.parametrize(("missing", "w", "value"), [("worst", 1, 2), ("worst", -1, 6), ("zero", 1, 0), ("mean", 1, 4)])
def test_missing_documents(missing, w, value):
    result = scores_after(prior={"a": 2, "b": 6}, transform="linear", w=w, scale="none", missing=missing)
    assert result["absent"] == 1 + w * value


@pytest.mark.parametrize("settings", [{"w": 500}, {"w": -50}, {"transform": "log", "w": 50}, {"feature_only": True}])
def test_nothing_crosses_the_depth(settings):
    order = list(scores_after(prior={"a": 0.1, "b": 0.2, "c": 50, "absent": 99}, depth=2, **settings))
    assert order == [*("ab" if settings.get("w", 1) < 0 else "ba"), "c", "absent"]


def test_ranking_by_the_feature_alone():
    assert list(scores_after(feature_only=True)) == ["c", "b", "absent", "a"]
    assert list(scores_after(feature_only=True, decreasing=True)) == ["a", "b", "c", "absent"]


def test_coverage_is_reported_and_none_is_refused(cli, tiny, write):
    write("some.tsv", "a 1\nz 2\n")
    assert "40.0% of the run's documents" in cli("apply", "run.txt", "--scores", "some.tsv").err
    assert "'b' has no value" in cli("apply", "run.txt", "--scores", "some.tsv", "--missing", "error", code=2).err
    write("other.tsv", "x9 1\ny9 2\n")
    refusal = cli("apply", "run.txt", "--scores", "other.tsv", code=2).err
    assert "'a'" in refusal and "'x9'" in refusal


def test_a_term_that_moves_nothing_is_pointed_out(cli, tiny, write):
    write("small.tsv", "a 1e-9\nb 5e-9\nc 2e-9\n")
    assert "--scale mean" in cli("apply", "run.txt", "--scores", "small.tsv", "--scale", "none").err
    assert "too small" not in cli("apply", "run.txt", "--scores", "small.tsv", "-w", 9).err
    assert "too small" not in cli("apply", "run.txt", "--scores", "small.tsv", "-w", 0).err


def test_negative_features_need_the_linear_transform():
    with pytest.raises(rerank.InputError, match=r"negative values.*sigm"):
        scores_after(prior={"a": -1, "b": 5})
    assert scores_after(prior={"a": -1, "b": 5}, transform="linear", w=1, scale="none")["a"] == 3


@pytest.mark.parametrize("name", ["input.aplrob03a.gz", "input.rutcor03100.gz"])
def test_w_0_is_the_baseline_and_written_runs_read_back_exactly(data, tmp_path, name):
    qrels, run = rerank.read_qrels(data / "trec/robust03_qrels.txt"), rerank.read_run(data / "trec" / name)
    prior = pd.Series(np.random.default_rng(0).pareto(1, run["doc_id"].nunique()), run["doc_id"].unique())
    measures = ["AP", "GMAP", "nDCG@10", "P@10", "RR", "Bpref"]
    unchanged = rerank.evaluate(qrels, rerank.apply(run, prior, w=0), measures).means["run"]
    assert unchanged == pytest.approx(by_ir_measures(qrels, run, measures), abs=1e-12)
    reranked = rerank.apply(run, prior, w=1e-5)
    rerank.write_run(reranked, tmp_path / "out.run")
    lines = [line.split() for line in (tmp_path / "out.run").read_text().splitlines()]
    assert [float(line[4]) for line in lines] == reranked["score"].tolist()
    for topic in ("303", "650"):
        own = [line for line in lines if line[0] == topic]
        assert own == sorted(own, key=lambda line: (float(line[4]), line[2].encode()), reverse=True)
        assert [int(line[3]) for line in own] == list(range(1, len(own) + 1))
    assert rerank.evaluate(qrels, {"r": tmp_path / "out.run"}).means == rerank.evaluate(qrels, {"r": reranked}).means


def test_parquet_is_streamed_with_the_mean_of_all_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(columnar, "BATCH_ROWS", 7)
    monkeypatch.setattr(lookup, "_ROWS_AT_ONCE", 20)
    table = pd.DataFrame({"doc_id": [*map(str, range(97)), "a", "b", "c"], "prior": np.arange(100.0)})
    (tmp_path / "parts").mkdir()
    table[:98].to_parquet(tmp_path / "parts/0.parquet")
    table[98:].to_parquet(tmp_path / "parts/1.parquet")
    assert scores_after(prior=tmp_path / "parts", transform="linear", w=1)["c"] == pytest.approx(2 + 99 / 49.5)
    pd.concat([table[97:], table]).to_parquet(tmp_path / "twice.parquet")
    with pytest.raises(rerank.InputError, match="row 101: duplicate id 'a'"):
        scores_after(prior=tmp_path / "twice.parquet")


def test_passages_take_their_documents_value_and_an_id_map_joins_ids(cli, tiny, write):
    write("passages.run", "1 Q0 a#1 1 3 t\n1 Q0 b#2 2 2 t\n1 Q0 b#7 3 1 t\n")
    assert "--passage-separator" in cli("apply", "passages.run", "--scores", "scores.tsv", code=2).err
    plain = ("-t", "linear", "-w", 1, "--scale", "none")
    out = cli("apply", "passages.run", "--scores", "scores.tsv", "--passage-separator", "#", *plain).out
    assert out == "1 Q0 b#2 1 10 rerank\n1 Q0 b#7 2 9 rerank\n1 Q0 a#1 3 4 rerank\n"
    # The graph's own node "c" is another page than the run's document c.
    write("urls.tsv", "http://x/1\thttp://x/2\nhttp://x/3\thttp://x/2\nhttp://x/2\tc\n")
    write("map.tsv", "http://x/1\ta\nhttp://x/2\tb\nhttp://x/3\tc\n")
    out = cli("apply", "run.txt", "--graph", "urls.tsv", "-m", "indegree", "--id-map", "map.tsv", *plain).out
    assert out.startswith("1 Q0 b 1 4 rerank\n1 Q0 a 2 3 rerank\n1 Q0 c 3 1 rerank\n")


def test_an_enormous_number_is_refused(cli, tiny):
    assert "depth is too large" in cli("apply", "run.txt", "--scores", "scores.tsv", "--depth", 10**400, code=2).err


def test_several_columns_need_a_choice(cli, tiny):
    cli("score", "links.tsv", "-m", "indegree", "-m", "d2pr(p=1, beta=0)", "-o", "two.tsv")
    assert "--column" in cli("apply", "run.txt", "--scores", "two.tsv", code=2).err
    by_column = cli("apply", "run.txt", "--scores", "two.tsv", "--column", "d2pr(p=1, beta=0)").out
    assert by_column == cli("apply", "run.txt", "--graph", "links.tsv", "-m", "d2pr(p=1,beta=0)").out


def test_explain_shows_every_stage(cli, tiny):
    arguments = ("explain", "run.txt", "--scores", "scores.tsv", "-t", "linear", "-w", 3, "--format", "json")
    first = cli(*arguments, "--topic", 1).json[0]
    expected = {"rank": 1, "old_rank": 2, "doc_id": "b", "text_score": 2, "prior raw": 8, "prior term": 8, "score": 10}
    assert first == pytest.approx({**expected, "prior scaled": 8 / 3, "reason": first["reason"]})
    assert first["reason"].endswith("to 1: high prior")
    assert "unknown topic '9'" in cli(*arguments, "--topic", 9, code=2).err


def test_a_version_1_model_is_read_and_other_files_are_refused(cli, tiny):
    term = {"feature": "prior", "transform": "satu", "w": 2.0, "k": 3.0, "decreasing": False}
    model = {
        "format": "rerank-model",
        "version": 1,
        "terms": [term],
        "scale": "none",
        "missing": "worst",
        "depth": None,
    }
    arguments = ("apply", "run.txt", "--scores", "scores.tsv")
    Path("m.json").write_text(json.dumps(model))
    assert (
        cli(*arguments, "--model", "m.json").out
        == cli(*arguments, "-t", "satu", "-w", 2, "-k", 3, "--scale", "none").out
    )
    assert "together with w" in cli(*arguments, "--model", "m.json", "-w", 1, code=2).err
    for change, cause in (({"version": 4}, "Upgrade"), ({"terms": [{**term, "k": -1}]}, "above 0"), ({"x": 1}, "'x'")):
        Path("m.json").write_text(json.dumps(model | change))
        assert cause in cli(*arguments, "--model", "m.json", code=2).err
