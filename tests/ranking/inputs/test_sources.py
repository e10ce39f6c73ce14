"""Features from several graphs, and from other runs."""

import pytest
from planted import scores_of

import rerank


def test_static_scores_of_two_graphs_are_mixed_at_mean_1():
    graphs = [[("a", "b"), ("c", "b")], [("b", "a"), ("c", "a"), ("a", "c"), ("b", "c")]]
    features = rerank.Features(graphs=graphs, methods="indegree")
    table = rerank.explain({"1": {"a": 3.0, "b": 2.0, "c": 1.0}}, features, topic="1").set_index("doc_id")
    assert table["indegree scaled"].to_dict() == pytest.approx({"a": 0.75, "b": 1.5, "c": 0.75})


def test_another_runs_scores_are_min_max_and_0_where_absent():
    features = rerank.Features(runs=[{"1": {"b": 7.0, "c": 3.0, "x": 2.0}}])
    fused = rerank.apply({"1": dict.fromkeys("abc", 1.0)}, features, transform="linear", w=5)
    assert scores_of(fused)["1"].to_dict() == pytest.approx({"a": 1, "b": 6, "c": 2})
