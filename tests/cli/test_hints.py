"""A weaker way to rerank says so, if the inputs for a better one are there."""

import pytest
from conftest import ROOT

FIVE = ROOT / "examples/five"
CORPUS = ("--corpus", FIVE / "docs.jsonl")
TOPICS = ("--topics", FIVE / "topics.tsv")
GRAPH = ("--graph", FIVE / "links.tsv")


@pytest.mark.parametrize(
    ("options", "hint"),
    [
        ((*CORPUS, *TOPICS), "Add --text-match"),
        ((*GRAPH, "-m", "pagerank"), "without -m"),
        ((*CORPUS, *TOPICS, "--text-match"), None),
        ((*CORPUS, *TOPICS, "--recipe", "corpus"), None),
        (CORPUS, None),
        (GRAPH, None),
        ((*GRAPH, "-m", "propagate"), None),
    ],
)
def test_apply_hints_once_at_a_better_way(cli, options, hint):
    done = cli("apply", FIVE / "bm25.run", *options)
    hints = [line for line in done.err.splitlines() if "Hint" in line]
    assert [hint in line for line in hints] == ([True] if hint else [])
    assert "Hint" not in done.out


def test_a_sweep_hints_too(cli, sample):
    assert "without -m" in cli("sweep", sample.qrels, sample.run, "--graph", sample.links, "-m", "indegree").err
