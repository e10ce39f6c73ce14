"""The papers' way."""

import pytest

import rerank


def test_a_default_weight_shrinks_with_normalised_scores():
    table = rerank.explain({"1": {"a": 3.0, "b": 2.0}}, {"a": 1, "b": 1}, topic="1", normalise=True)
    assert table.filter(like=" term").iloc[0, 0] == pytest.approx(1.8 / 5 / 2)


def test_lexboost_is_the_mean_score_of_the_neighbours():
    edges = [("a", "b"), ("a", "c"), ("b", "a"), ("b", "missed"), ("c", "b")]
    features = rerank.Features(graph=edges, methods="lexboost(neighbours=2)")
    table = rerank.explain({"1": {"a": 8.0, "b": 4.0, "c": 2.0}}, features, topic="1").set_index("doc_id")
    assert table["lexboost(neighbours=2) raw"].to_dict() == {"a": 3, "b": 4, "c": 2}  # c has one, and is divided by 2
