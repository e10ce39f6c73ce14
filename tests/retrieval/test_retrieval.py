"""Real Pyserini, against published figures."""

import json
import math
import os
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
from literal import nested

import rerank
from rerank.retrieval import jvm, searching


def test_anserinis_cacm_gives_its_published_figures(java, data, cli):
    folder = data / "cacm-anserini"
    cli("index", folder / "cacm.tar.gz", "-o", "index")
    cli("search", "index", folder / "topics.cacm.txt", "-o", "run")
    outcome = cli("eval", folder / "qrels.cacm.txt", "run", "--measure", "AP", "P@30", "--format", "json")
    assert {name: round(value, 4) for name, value in outcome.json["run"].items()} == {"AP": 0.3123, "P@30": 0.1942}
    assert "55 near misses" in outcome.err


def test_our_cacm_gives_the_reference_table(cacm, cacm_graph):
    def fused(method, **settings):
        return rerank.apply(cacm / "bm25.run", rerank.Features(graph=cacm_graph, methods=method), **settings)

    runs = [
        cacm / "bm25.run",
        fused("pagerank", scale="none"),
        fused("pagerank"),
        fused("indegree", scale="none"),
        fused("propagate", transform="satu", w=3, k=4),
    ]
    means = rerank.evaluate(cacm / "qrels.txt", runs).to_frame().round(4)
    assert means["AP"].tolist() == [0.3454, 0.3454, 0.3465, 0.3514, 0.3549]
    assert means[["nDCG@10", "P@10"]].iloc[0].tolist() == [0.4885, 0.3538]


DOCUMENTS = {"a": "cat cat dog", "bé😀": "cat fish fish bird owl", "c": "dog owl", "empty": " "}


@pytest.fixture
def index(java, write, tmp_path):
    write("docs", "".join(json.dumps({"id": key, "contents": text}) + "\n" for key, text in DOCUMENTS.items()))
    assert rerank.index(tmp_path / "docs", tmp_path / "index") == 3
    return tmp_path / "index"


def test_bm25_and_tfidf_follow_their_formulas(index):
    counts = {"a": (2, 3), "bé😀": (1, 5)}
    bm25 = {d: math.log(1 + 1.5 / 2.5) * tf / (tf + 1.2 * (0.25 + 0.75 * n * 3 / 10)) for d, (tf, n) in counts.items()}
    tfidf = {d: (1 + math.log(4 / 3)) * math.sqrt(tf / n) for d, (tf, n) in counts.items()}
    for settings, expected in (({"k1": 1.2, "b": 0.75}, bm25), ({"similarity": "tfidf"}, tfidf)):
        run = rerank.search(index, {"q": "cats", "stop": "the"}, **settings)
        assert nested(run, "score") == {"q": pytest.approx(expected, abs=1e-4)}
    assert len(rerank.search(index, {"q": "cats"}, hits=1, threads=1)) == 1


def test_rm3_expands_and_needs_vectors(cacm, index):
    topics = rerank.read_topics(cacm / "topics.tsv").head(3)
    plain, expanded = (set(rerank.search(cacm / "index", topics, hits=50, rm3=rm3)["doc_id"]) for rm3 in (False, True))
    assert plain != expanded and len(plain & expanded) > 50
    rerank.index(index.with_name("docs"), index, vectors=False)
    with pytest.raises(rerank.InputError, match="term vectors"):
        rerank.search(index, {"q": "cat"}, rm3=True)


def test_an_index_built_by_anserini_itself(java, write, tmp_path):
    write("corpus/docs.json", '{"id": "only", "contents": "cat"}\n')
    options = ["-collection", "JsonCollection", "-input", str(tmp_path / "corpus"), "-index", str(tmp_path / "index")]
    jvm.java_class("io.anserini.index.IndexCollection").main([*options, "-threads", "1"])
    assert rerank.search(tmp_path / "index", {"q": "cat"})["doc_id"].tolist() == ["only"]


def test_failures_keep_what_was_there(index, cli, write):
    before = sorted(Path().rglob("*"))
    write("docs", '{"id": "a", "contents": "x"}\n{broken\n')
    assert "docs, line 2" in cli("index", "docs", "-o", "index", code=2).err
    assert "not an index" in cli("index", "docs", "-o", ".", code=2).err
    assert "not a Lucene index" in cli("search", "docs", "index", code=2).err
    assert sorted(Path().rglob("*")) == before
    assert len(rerank.search(index, {"q": "cat"})) == 2
    assert "torch" not in sys.modules


def test_without_the_extra_the_message_gives_the_install_command(cli, write, monkeypatch):
    monkeypatch.setattr(jvm, "_anserini_jar", lambda: None)
    jvm.start_jvm.cache_clear()
    assert "pip install --no-deps" in cli("index", write("docs", "{}"), "-o", "index", code=2).err


def corpus(**texts):
    return "".join(json.dumps({"id": key, "contents": text}) + "\n" for key, text in texts.items())


@pytest.mark.parametrize(
    ("analysis", "query", "found"),
    [
        ({}, "running", "ab"),
        ({"stemmer": "none"}, "running", "a"),
        ({"keep_stopwords": True}, "the", "b"),
        ({"language": "de"}, "Haus", "c"),
        ({"language": "none"}, "Häuser", "c"),
    ],
)
def test_an_index_records_its_analysis(java, write, tmp_path, analysis, query, found):
    rerank.index(write("docs", corpus(a="running", b="the run", c="Häuser")), tmp_path / "index", **analysis)
    with warnings.catch_warnings(action="error", category=rerank.RerankWarning):
        assert sorted(rerank.search(tmp_path / "index", {"q": query})["doc_id"]) == list(found)
    with pytest.raises(rerank.InputError, match="the index was built with"):
        rerank.search(tmp_path / "index", {"q": query}, language="fr")


def test_anothers_index_is_searched_as_told_or_with_the_assumption_stated(java, write, tmp_path):
    write("corpus/docs.json", corpus(a="Häuser", b="cat"))
    options = ["-collection", "JsonCollection", "-input", str(tmp_path / "corpus"), "-index", str(tmp_path / "index")]
    jvm.java_class("io.anserini.index.IndexCollection").main([*options, "-threads", "1", "-language", "de"])
    assert rerank.search(tmp_path / "index", {"q": "Häuser"}, language="de")["doc_id"].tolist() == ["a"]
    with pytest.warns(rerank.RerankWarning, match="assumed: English, stemmer porter"):
        rerank.search(tmp_path / "index", {"q": "cat"})


def test_long_queries_work_and_an_empty_one_is_named(index, write):
    long_query = " ".join(f"w{number}" for number in range(3000))
    with pytest.warns(rerank.RerankWarning, match="without text, such as '2'"):
        run = rerank.search(index, write("topics", f"1\t{long_query} dog\n2\t\n3\tfish\n"))
    assert {topic: set(docs) for topic, docs in nested(run, "score").items()} == {"1": {"a", "c"}, "3": {"bé😀"}}


def test_rm3_takes_as_many_feedback_documents_as_asked(cacm, monkeypatch):
    topics = rerank.read_topics(cacm / "topics.tsv").head(3)
    capped, deep = (rerank.search(cacm / "index", topics, rm3=True, fb_docs=count) for count in (50, 200))
    assert not capped.equals(deep)
    monkeypatch.setattr(searching, "_RERANK_CUTOFF", 0)  # our own steps, where Anserini's can be the peer
    assert rerank.search(cacm / "index", topics, rm3=True, fb_docs=50).equals(capped)


def test_a_document_of_22_megabytes(java, write, tmp_path):
    assert rerank.index(write("docs", corpus(a="word " * 4_400_000 + "é😀 otter", b="x")), tmp_path / "index") == 2
    assert rerank.search(tmp_path / "index", {"q": "otter"})["doc_id"].tolist() == ["a"]


def test_running_out_of_heap_is_named(java, write, tmp_path):
    words = " ".join(f"w{number}" for number in range(3_000_000))
    command = [sys.executable, "-m", "rerank", "index", write("docs", corpus(a=words)), "-o", tmp_path / "index"]
    done = subprocess.run(command, env={**os.environ, "JAVA_TOOL_OPTIONS": "-Xmx100m"}, capture_output=True, text=True)
    assert done.returncode == 2 and "heap" in done.stderr and "disk" not in done.stderr


@pytest.mark.parametrize("name", ["_notes.txt", "segments_2020.csv", "_9.cfs", "write.lock"])
def test_only_what_a_lucene_commit_owns_is_replaced(index, cli, write, name):
    cli("index", "docs", "-o", "index")
    write(f"index/{name}", "mine")
    assert "not an index" in cli("index", "docs", "-o", "index", code=2).err
    assert (index / name).read_text() == "mine"


def test_a_corpus_named_like_a_commit_is_kept(java, cli, write):
    files = [write("data/segments.jsonl", corpus(a="x")), write("data/segments_2020.csv", "mine")]
    cli("index", files[0], "-o", "data", code=2)
    assert sorted(Path("data").resolve().iterdir()) == files


@pytest.mark.parametrize(("topics", "hits"), [(60, 1000), (1, 30_000)])
def test_megabytes_of_hits_in_one_batch_or_for_one_topic(java, write, tmp_path, topics, hits):
    ids = [f'"é"-{number:040}' for number in range(hits)]
    rerank.index(write("docs", corpus(**dict.fromkeys(ids, "cat"))), tmp_path / "index")
    queries = {f"q{number}": "cat" for number in range(topics)}
    found = nested(rerank.search(tmp_path / "index", queries, hits=hits), "score")
    assert {topic: sorted(docs) for topic, docs in found.items()} == dict.fromkeys(queries, ids)
