"""Graphs that carry no information get no credit, however the run or the corpus is spoiled."""

import numpy as np
import pandas as pd
import pytest
from library import library, ranking

import rerank

TOPICS, SIZE, HITS = 120, 600, 30
SEEDS = range(4)


def useless(seed):
    """Texts that have nothing to do with the judgments, and a run that often ranks the one relevant document well."""
    random = np.random.default_rng(seed)
    records = [{"id": f"d{n}", "text": each["text"]} for n, each in enumerate(library(seed, SIZE // 3, 1).records)]
    runs = []
    for topic in range(TOPICS):
        scores = 5 + random.exponential(1, SIZE)
        scores[topic] = scores.max() + random.normal(-0.5, 1.2)
        best = np.argsort(-scores)[:HITS]
        runs.append(pd.DataFrame({"query_id": f"t{topic}", "doc_id": [f"d{n}" for n in best], "score": scores[best]}))
    return records, pd.concat(runs, ignore_index=True), {f"t{n}": {f"d{n}": 1} for n in range(TOPICS)}


def with_a_wrong_hit(run, random, rank):
    """A random document that is not relevant, just above the hit at some rank."""
    above = run.groupby("query_id").nth(rank - 1)
    wrong = above.assign(doc_id=[f"d{n}" for n in random.integers(TOPICS, SIZE, TOPICS)], score=above["score"] * 1.02)
    return pd.concat([wrong, run]).drop_duplicates(["query_id", "doc_id"])


def spoiled(how, seed):
    records, run, qrels = useless(seed)
    random = np.random.default_rng(seed)
    is_spared = (np.arange(SIZE) < TOPICS) | (random.random(SIZE) < 0.4)
    if how == "wrong first hit":
        run = with_a_wrong_hit(run, random, 1)
    if how == "two wrong hits":
        run = with_a_wrong_hit(with_a_wrong_hit(run, random, 1), random, 2)
    if how == "sampled corpus":
        records = [each for each, spared in zip(records, is_spared, strict=True) if spared]
    if how == "emptied texts":
        records = [each if spared else {**each, "text": ""} for each, spared in zip(records, is_spared, strict=True)]
    return records, run, qrels


@pytest.mark.parametrize("how", ["wrong first hit", "two wrong hits", "sampled corpus", "emptied texts"])
def test_the_rate_of_false_credit(how):
    credits = []
    for seed in SEEDS:
        records, run, qrels = spoiled(how, seed)
        credits.append(rerank.sweep(qrels, run, corpus=records, divisions=1).controls.parts.together)
    assert not any(each.significant and each.change > 0 for each in credits)
    assert abs(np.mean([each.change / each.baseline for each in credits])) < 0.02


def test_the_verdict_says_where_such_a_gain_comes_from_and_the_placebo_does_not_pass():
    records, run, qrels = spoiled("emptied texts", 0)
    result = rerank.sweep(qrels, run, corpus=records, divisions=1, placebo=19)
    assert result.controls.is_significant_gain and not result.controls.passes_placebo
    assert "Without any graph, reordering by rank and length gives +0." in result.verdict()
    assert "needs these links" not in result.verdict()


def test_a_wrong_first_hit_on_real_text(data):
    random = np.random.default_rng(0)
    records = pd.read_json(data / "musique/docs.jsonl", lines=True)
    corpus = dict(zip(random.permutation(records["id"]), records["text"], strict=True))
    run = rerank.read_run(data / "musique/minilm.run.gz")
    top = run.groupby("query_id").head(1)
    wrong = top.assign(doc_id=random.choice(records["id"], len(top)), score=top["score"] * 1.02)
    run = pd.concat([wrong, run]).drop_duplicates(["query_id", "doc_id"])
    result = rerank.sweep(data / "musique/qrels.txt", run, corpus=corpus, divisions=1, measures=["nDCG@10"])
    assert result.controls.is_significant_gain and abs(result.controls.parts.together.change) < 0.005


@pytest.mark.parametrize("options", [{}, {"depth": 12}, {"admit": 0}])
def test_a_hit_that_the_corpus_lacks_keeps_its_rank(options):
    books = library()
    half = books.records[::2]
    known = {each["id"] for each in half}
    before = ranking(books.run)
    after = ranking(rerank.apply(books.run, corpus=half, topics=books.topics, **options))
    reranker = rerank.Reranker(half, **options)
    for topic in before:
        missing = [(rank, doc) for rank, doc in enumerate(before[topic]) if doc not in known]
        assert missing == [(rank, doc) for rank, doc in enumerate(after[topic]) if doc not in known]
        assert [hit.doc_id for hit in reranker(books.topics[topic], books.hits(topic))] == after[topic]
    assert after != before
