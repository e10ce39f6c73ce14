"""Reranking with a scorer on a budget."""

import json
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from library import library
from scipy.special import expit
from scorers import Spy, oracle, overlap, service, tei_answer, text_of, tiny_bert

import rerank

BOOKS = library(topics=20)
BOOKS.topics = {topic: " ".join(text.split()) for topic, text in BOOKS.topics.items()}
TEXTS = {record["id"]: text_of(record) for record in BOOKS.records}
INPUTS = ["run.txt", "--corpus", "docs.jsonl", "--topics", "topics.tsv"]


@pytest.fixture(scope="module")
def built():
    return rerank.corpus_graphs(BOOKS.records, store_text=True)


def applied(corpus, scorer, run=BOOKS.run, **options):
    return rerank.apply(run, corpus=corpus, topics=BOOKS.topics, scorer=scorer, **options)


def ndcg(run):
    return rerank.evaluate(BOOKS.qrels, {"run": run}, ["nDCG@10"]).means["run"]["nDCG@10"]


def order_of(run):
    return run.groupby("query_id")["doc_id"].agg(list).to_dict()


@pytest.mark.parametrize("budget", [1, 7, None])
@pytest.mark.parametrize("way", [{}, {"scorer_only": True}, {"recipe": "gar"}, {"admit": 0}])
def test_the_budget_is_spent_and_never_exceeded(built, budget, way):
    spy, way = Spy(), dict(way)
    features = rerank.Features(recipe=way.pop("recipe", None))
    rerank.apply(BOOKS.run, features, corpus=built, topics=BOOKS.topics, scorer=spy, budget=budget, **way)
    assert {(len(own), len(set(own))) for own in spy.read.values()} == {(budget or 20,) * 2}


def test_nothing_below_the_depth_is_read(built):
    spy = Spy()
    applied(built, spy, depth=5)
    topic, query = next(iter(BOOKS.topics.items()))
    assert sorted(spy.read[query]) == sorted(TEXTS[each] for each, _ in BOOKS.hits(topic)[:5])


@pytest.mark.parametrize("score", [overlap, lambda query, texts: [len(each) % 2 * 1e9 for each in texts]])
def test_scorer_only_is_the_plain_baseline(built, score):
    result = order_of(applied(built, score, budget=8, scorer_only=True))
    for topic, hits in order_of(BOOKS.run).items():
        top = sorted(hits[:8], key=lambda each: -score(BOOKS.topics[topic], [TEXTS[each]])[0])
        assert result[topic] == top + hits[8:]


@pytest.mark.parametrize(
    "scaled", [lambda x: 1e-30 * x - 1e-29, lambda x: 300 * x + 7, expit, lambda x: list(map(float, 1e200 * x))]
)
def test_the_scale_does_not_matter(built, scaled):
    expected = order_of(applied(built, overlap))
    assert order_of(applied(built, lambda query, texts: scaled(np.array(overlap(query, texts))))) == expected


def test_a_scorer_that_says_nothing_leaves_the_text_match(built):
    plain = rerank.apply(BOOKS.run, corpus=built, topics=BOOKS.topics, text_match=True)
    flat = applied(built, lambda query, texts: [0.5] * len(texts), admit=0)
    assert flat.equals(rerank.apply(BOOKS.run, corpus=built, topics=BOOKS.topics, text_match=True, admit=0))
    assert ndcg(applied(built, lambda query, texts: [0.5] * len(texts))) == pytest.approx(ndcg(plain), abs=0.02)


def test_a_near_perfect_scorers_first_hit_stays_first_and_more_budget_helps(built):
    relevant = set(zip(BOOKS.qrels["query_id"], BOOKS.qrels["doc_id"], strict=True))
    values = []
    for budget in (5, 20, 60):
        spy = Spy(oracle(BOOKS))
        result = applied(built, spy, budget=budget)
        values.append(ndcg(result))
        for topic, (first, *_) in order_of(result).items():
            if any((topic, each) in relevant for each, text in TEXTS.items() if text in spy.read[BOOKS.topics[topic]]):
                assert (topic, first) in relevant
    assert values == sorted(values) and values[1] > ndcg(applied(built, oracle(BOOKS), scorer_only=True))


def test_what_the_scorer_likes_brings_in_its_neighbour():
    records = [{"id": f"d{number}", "text": f"apple word{number}"} for number in range(40)]
    records.append({"id": "missed", "text": "the answer"})
    hits = [(f"d{number}", 40.0 - number) for number in range(40)]
    liked = {"apple word14": 5, "the answer": 9}
    options = {"graph": pd.DataFrame({"source": ["d14"], "target": ["missed"]}), "without": "similar", "budget": 30}
    found = rerank.Reranker(records, scorer=lambda query, texts: [liked.get(each, -5) for each in texts], **options)
    assert [(hit.doc_id, hit.place) for hit in found("apple", hits)[:2]] == [("missed", None), ("d14", 14)]
    indifferent = Spy(lambda query, texts: [0] * len(texts))
    rerank.Reranker(records, scorer=indifferent, **options)("apple", hits)
    assert "the answer" not in indifferent.texts


@pytest.mark.parametrize("options", [{}, {"scorer_only": True}, {"min_score": 0.3}])
def test_a_live_query_and_explain_equal_the_batch(built, options):
    batch = applied(built, overlap, **options)
    reranker = rerank.Reranker(built, scorer=overlap, **options)
    for topic, query in list(BOOKS.topics.items())[:5]:
        hits = reranker(query, BOOKS.hits(topic), explain=True)
        expected = batch[batch["query_id"] == topic]
        assert [hit[:2] for hit in hits] == list(zip(expected["doc_id"], expected["score"], strict=True))
        spy = Spy()
        frame = rerank.explain(BOOKS.run, corpus=built, topics=BOOKS.topics, topic=topic, top=99, scorer=spy, **options)
        assert len(spy.texts) == 20 and frame["reason"].tolist() == [hit.reason for hit in hits]
        assert frame["relevance"].fillna(-1).tolist() == [hit.relevance or -1 for hit in hits]


def test_a_hidden_text_never_reaches_the_scorer():
    records = [record | {"tenant": f"t{int(record['id'][1:].split('#')[0]) % 2}"} for record in BOOKS.records]
    own = {record["id"] for record in records if record["tenant"] == "t0"}
    for way in ({"partition_field": "tenant"}, {"partition_field": "none"}):
        spy = Spy()
        reranker = rerank.Reranker(records, scorer=spy, **way)
        removed = sorted(own)[::3]
        reranker.remove(removed)
        for topic, query in BOOKS.topics.items():
            if way["partition_field"] == "none":
                reranker(query, BOOKS.hits(topic), allow=own)
            else:
                reranker(query, [hit for hit in BOOKS.hits(topic) if hit[0] in own])
        assert spy.texts and set(spy.texts) <= {TEXTS[each] for each in own.difference(removed)}


def test_relevance_is_the_scorers_own_probability_and_min_score_cuts_by_it():
    records = {"a": "cat one", "b": "cat two", "c": "cat three"}
    logits = {"cat one": -3.0, "cat two": 4.0}

    def hits(scaled, **options):
        reranker = rerank.Reranker(
            records, scorer=lambda q, texts: [scaled(logits[t]) for t in texts], budget=2, **options
        )
        return reranker("cat", [("a", 3), ("b", 2), ("c", -9)])

    expected = {"b": pytest.approx(expit(4)), "a": pytest.approx(expit(-3)), "c": None}
    for found in (hits(float), hits(expit), hits(lambda x: 100 * expit(x), scorer_scale="0,100")):
        assert {hit.doc_id: hit.relevance for hit in found} == expected
    _, _, place, _ = hits(float)[0]
    assert place in (0, 1)
    assert [hit.doc_id for hit in hits(float, min_score=0.5)] == ["b"] and hits(float, min_score=0.999) == []
    with pytest.warns(rerank.RerankWarning, match="--scorer-scale"):
        large = {hit.doc_id: hit.relevance for hit in hits(lambda x: 500 + x)}
    assert large["a"] < large["b"] < 1
    with pytest.raises(rerank.InputError, match="a score is -3"):
        hits(float, scorer_scale="probability")


def test_a_scorer_that_finds_nothing_relevant_counts_for_less(built):
    def part(shift):
        options = {"scorer": lambda q, texts: np.add(overlap(q, texts), shift), "scorer_scale": "logit"}
        return rerank.explain(BOOKS.run, corpus=built, topics=BOOKS.topics, topic=next(iter(BOOKS.topics)), **options)

    assert part(-15)["scorer"].min() > part(0)["scorer"].min() / 10


def test_a_folder_holds_text_only_when_asked_and_keeps_it_through_changes(cli):
    BOOKS.write()
    with service(tei_answer) as server:
        command = ["apply", "run.txt", "--topics", "topics.tsv", "--scorer", server.url, "--corpus"]
        cli("graph", "docs.jsonl", "--all", "-o", "bare")
        assert "--all --store-text" in cli(*command, "bare", code=2).err
        cli("graph", "docs.jsonl", "--all", "--store-text", "-o", "whole")
        assert cli(*command, "whole").out == cli(*command, "docs.jsonl").out
        assert cli(*command, "whole", "--min-score", 1).out == ""
    words = BOOKS.records[0]["text"].encode()
    assert not any(words in file.read_bytes() for file in Path("bare").iterdir())
    changed = rerank.Reranker("whole")
    changed.add([{"id": "new", "text": "a fresh text"}])
    changed.remove(BOOKS.records[0]["id"])
    changed.save("whole")
    spy = Spy()
    rerank.Reranker("whole", scorer=spy, admit=0)("query", ["new", BOOKS.records[1]["id"]])
    assert sorted(spy.texts) == sorted(["a fresh text", text_of(BOOKS.records[1])])
    assert not any(words in file.read_bytes() for file in Path("whole").iterdir())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run.txt --scorer m", "--corpus"),
        ("run.txt --corpus docs.jsonl --scorer m", "--topics"),
        ("INPUTS --budget 5", "--budget has no effect without --scorer"),
        ("INPUTS --scorer-only", "needs a scorer"),
        ("INPUTS --scorer URL --budget 0", "above 0"),
        ("INPUTS --scorer URL --min-score 2", "at most 1"),
        ("INPUTS --scorer URL --scorer-tokens 64", "no effect on a service"),
        ("INPUTS --scorer URL --scorer-scale 5,1", "a range such as"),
        ("INPUTS --scorer URL --without scorer", "nothing to do"),
        ("INPUTS --scorer URL --scorer-only --history qrels.txt", "--history has no effect"),
        ("INPUTS --scorer URL --scorer-only --text-match", "takes no --text-match"),
        ("INPUTS --scorer ./absent/folder", "no folder"),
    ],
)
def test_refusals(cli, arguments, message):
    BOOKS.write()
    with service(tei_answer) as server:
        words = arguments.replace("INPUTS", " ".join(INPUTS)).replace("URL", server.url).split()
        assert message in cli("apply", *words, code=2).err
    assert server.requests == []


def test_a_sweep_pays_once_and_compares_with_the_scorer_alone(built):
    score = oracle(BOOKS, noise=0.5)
    spy = Spy(score)
    result = rerank.sweep(
        BOOKS.qrels, BOOKS.run, corpus=built, topics=BOOKS.topics, scorer=spy, budget=10, measures="nDCG@10"
    )
    assert all(len(own) == len(set(own)) for own in spy.read.values())
    assert result.comparison.baseline == pytest.approx(ndcg(applied(built, score, budget=10, scorer_only=True)))
    gar = rerank.apply(
        BOOKS.run, rerank.Features(recipe="gar"), corpus=built, topics=BOOKS.topics, scorer=score, budget=5
    )
    runs = {
        "scorer alone": applied(built, score, budget=5, scorer_only=True),
        "GAR": gar,
        "rerank": applied(built, score, budget=5),
    }
    assert result.controls.scorer.by_budget[5] == pytest.approx({name: ndcg(run) for name, run in runs.items()})
    assert result.controls.scorer.over_the_run.baseline == pytest.approx(ndcg(BOOKS.run))
    for words in ("against the scorer alone on the top 10", "the text with the scorer", "The graphs add", "two rounds"):
        assert words in result.verdict()
    assert ndcg(applied(built, score, model=result.model)) == pytest.approx(result.in_sample)


def test_a_folds_judgments_cannot_change_its_ranking(built):
    folds = {topic: str(number % 2) for number, topic in enumerate(BOOKS.topics)}
    is_own = BOOKS.qrels["query_id"].map(folds) == "0"
    wrong = BOOKS.run.groupby("query_id").nth(3)[["query_id", "doc_id"]].assign(relevance=1)
    changed = pd.concat([BOOKS.qrels[~is_own], wrong[wrong["query_id"].map(folds) == "0"]])
    options = {"corpus": built, "topics": BOOKS.topics, "scorer": oracle(BOOKS, 0.5), "budget": 4, "folds": folds}
    before, after = (rerank.sweep(qrels, BOOKS.run, **options).run for qrels in (BOOKS.qrels, changed))
    in_the_fold = before["query_id"].map(folds) == "0"
    assert before[in_the_fold].equals(after[in_the_fold]) and not before.equals(after)


def test_a_model_and_an_experiment_find_their_scorer(cli, write, monkeypatch):
    pytest.importorskip("onnxruntime")
    library(topics=6).write()
    tiny_bert(Path("bert"))
    data = '[data]\ncorpus = "docs.jsonl"\ntopics = "topics.tsv"\nqrels = "qrels.txt"\nrun = "run.txt"\n'
    write("e.toml", f'methods = ["corpus"]\n{data}[corpus]\nscorer = "bert"\nbudget = 6\n')
    cli("sweep", "qrels.txt", *INPUTS, "--scorer", "bert", "--budget", 6, "--folds", 2, "-o", "out")
    assert Path("out/budgets.tsv").read_text().startswith("budget\tscorer alone\tGAR\trerank\n5\t")
    assert json.loads(Path("out/summary.json").read_text())["scorer"]["budget"] == 6
    assert "Quality against budget" in Path("out/report.html").read_text()
    cli("apply", *INPUTS, "--scorer", "bert", "--budget", 6, "-o", "untuned.run")
    monkeypatch.chdir("out")
    assert "scored 36 texts" in cli("apply", "../run.txt", "--topics", "../topics.tsv", "--model", "model.json").err
    cli("experiment", "../e.toml", "-o", "e")
    assert rerank.read_run("e/runs/1-corpus.run").equals(rerank.read_run("../untuned.run"))


def test_gar_equals_its_authors_code(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyterrier_adaptive._laff", SimpleNamespace(Laff=None))  # which needs torch
    adaptive = pytest.importorskip("pyterrier_adaptive")
    import pyterrier as pt

    random = np.random.default_rng(0)
    ids = [f"d{number}" for number in range(120)]
    scores = dict(zip(ids, random.normal(size=len(ids)), strict=True))
    edges = pd.DataFrame({"source": ids * 2, "target": np.roll(ids, 1).tolist() + np.roll(ids, 37).tolist()})
    edges["weight"] = random.uniform(0.1, 1, len(edges))
    both_ways = pd.concat([edges, edges.rename(columns={"source": "target", "target": "source"})])
    nearest = both_ways.sort_values("weight", ascending=False).groupby("source")["target"].agg(list)
    graph = type("Graph", (), {"neighbours": staticmethod(nearest.get)})
    peer = adaptive.GAR(pt.apply.doc_score(lambda row: scores[row["docno"]]), graph, num_results=24, batch_size=6)
    for _ in range(5):
        run = pd.DataFrame({"query_id": "q", "doc_id": random.permutation(ids)[:40], "score": np.arange(40.0, 0, -1)})
        expected = peer(run.rename(columns={"query_id": "qid", "doc_id": "docno"}).assign(query="x"))["docno"].tolist()
        features = rerank.Features(recipe="gar", graph=edges, corpus={each: each for each in ids}, topics={"q": "x"})
        result = rerank.apply(run, features, scorer=lambda query, texts: [scores[each] for each in texts], budget=24)
        assert result["doc_id"].tolist()[:24] == expected and not set(expected) <= set(run["doc_id"])


def test_without_a_scorer_nothing_of_it_is_loaded():
    BOOKS.write()
    program = "import sys; from rerank.cli import run; run(sys.argv[1:]); print(*sys.modules)"
    command = [sys.executable, "-c", program, "apply", *INPUTS, "--text-match", "-o", "new.run"]
    modules = set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())
    assert "rerank.signals.pipeline" in modules
    assert not modules & {
        "onnxruntime",
        "onnx",
        "tokenizers",
        "huggingface_hub",
        "sqlite3",
        "rerank.signals.scorers.scorer",
    }


@pytest.mark.parametrize("place", ["scorer", "corpus_options"])
def test_a_models_file_cannot_name_a_service(write, place):
    content = json.loads(rerank.Reranker(["a text"], scorer=overlap).model.to_json("."))
    write("model.json", json.dumps(content | {"source": {place: {"scorer": "http://127.0.0.1:1"}}}))
    with pytest.raises(rerank.InputError, match="where to send texts"):
        rerank.read_model("model.json")
