"""Neighbours that a run missed."""

import pytest

import rerank


def test_admit_never_brings_back_a_topics_own_document():
    reranked = rerank.apply({"q": {"a": 3, "b": 2, "c": 1}}, graph=[("a", "q"), ("a", "z")], admit=5, w=10)
    assert "z" in set(reranked["doc_id"]) and "q" not in set(reranked["doc_id"])


@pytest.mark.parametrize("edges", [[("c4", "c5"), ("c5", "c6")], [("c5", "c6"), ("c4", "c5")]])
def test_admit_takes_one_of_two_neighbours_that_tie(edges):
    reranked = rerank.apply({"q": {"c5": 3, "x": 2, "y": 1}}, graph=edges, admit=1)
    assert set(reranked["doc_id"]) == {"c5", "c6", "x"}
