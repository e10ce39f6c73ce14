"""The small rules of fusion and tuning, each against a case worked by hand or a slow version."""

import math

import numpy as np
import pandas as pd
import pytest
from planted import planted, scores_of
from scipy import stats

import rerank
from rerank.cli import console
from rerank.core.gaps import score_gaps
from rerank.tuning.controls import Placebo
from rerank.tuning.folds import Folds, TrainingSets


@pytest.mark.parametrize(
    ("scores", "expected"),
    [
        ([9, 5, 2, 1], np.array([0, -4, -7, -8]) / 8 * math.log(4, 100)),
        (-np.arange(150), -np.log(np.arange(1, 151)) / math.log(100)),
        ([1, 1e-3, 1e-4, 1e-5], -np.log([1, 2, 3, 4]) / math.log(100)),
        ([3, 3, 3], [0, 0, 0]),
    ],
    ids=["short", "ranks", "probabilities", "ties"],
)
def test_gaps(scores, expected):
    assert score_gaps(np.array(scores, float)) == pytest.approx(expected)


def test_static_scores_of_two_graphs_are_mixed_at_mean_1():
    graphs = [[("a", "b"), ("c", "b")], [("b", "a"), ("c", "a"), ("a", "c"), ("b", "c")]]
    features = rerank.Features(graphs=graphs, methods="indegree")
    table = rerank.explain({"1": {"a": 3.0, "b": 2.0, "c": 1.0}}, features, topic="1").set_index("doc_id")
    assert table["indegree scaled"].to_dict() == pytest.approx({"a": 0.75, "b": 1.5, "c": 0.75})


def test_another_runs_scores_are_min_max_and_0_where_absent():
    features = rerank.Features(runs=[{"1": {"b": 7.0, "c": 3.0, "x": 2.0}}])
    fused = rerank.apply({"1": dict.fromkeys("abc", 1.0)}, features, transform="linear", w=5)
    assert scores_of(fused)["1"].to_dict() == pytest.approx({"a": 1, "b": 6, "c": 2})


def test_a_placebo_that_ties_counts_against_the_graph():
    assert Placebo([0.1, 0.0, -0.1], real_gain=0.0).p == 3 / 4


def test_a_placebo_leaves_the_baselines_graph_alone():
    bed = planted(signal=0.7)
    result = rerank.sweep(bed.qrels, bed.run, graph=planted(5, signal=0).graph, beyond=bed.graph, placebo=2)
    assert min(result.controls.placebo.gains) > -0.03


def test_an_unjudged_topic_gets_the_setting_of_all_topics():
    bed = planted(signal=0.3)
    features = rerank.Features(graph=bed.graph, methods="propagate(p=0,gamma=0.6)")
    result = rerank.sweep(bed.qrels.query("query_id != 't0'"), bed.run, features, w="0:3:0.01")
    assert str(result.model) not in set(result.folds["setting"][:1])
    assert scores_of(result.run)["t0"].equals(scores_of(rerank.apply(bed.run, features, model=result.model))["t0"])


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


def test_a_log_shows_the_time_left_without_the_first_steps_delay(monkeypatch, capsys):
    clock = iter([0, 100, 101, 110])
    monkeypatch.setattr(console, "time", type("Clock", (), {"monotonic": lambda: next(clock)}))
    with console._progress_lines("Working", 10) as advance:
        for _ in range(3):
            advance(1)
    assert capsys.readouterr().err == "Working: 3 of 10, about 35 s left\n"


def test_a_lead_is_the_mean_less_standard_errors():
    values, rival = np.random.default_rng(0).random((2, 6))
    training = TrainingSets([Folds(["1", "2"], np.array([0, 1, 0, 1, 1, 0]), "")])
    first_folds_training = (values - rival)[[1, 3, 4]]
    expected = first_folds_training.mean() - 2 * stats.sem(first_folds_training)
    assert training.sure_lead(values[:, None], rival, 2)[0, 0] == pytest.approx(expected)


def test_a_default_weight_shrinks_with_normalised_scores():
    table = rerank.explain({"1": {"a": 3.0, "b": 2.0}}, {"a": 1, "b": 1}, topic="1", normalise=True)
    assert table.filter(like=" term").iloc[0, 0] == pytest.approx(1.8 / 5 / 2)
