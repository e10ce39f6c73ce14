"""Services, functions, and the cache of their scores."""

import os
import pickle
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from library import library
from scorers import Spy, cohere_answer, overlap, service, tei_answer

import rerank
from rerank.corpus.options import ScorerOptions
from rerank.signals.scorers import cache as cache_module
from rerank.signals.scorers import service as service_module
from rerank.signals.scorers.scorer import Scorer

TEXTS = [f"word{number} and {number % 3}" for number in range(70)]


def scorer(given, **options):
    return Scorer(ScorerOptions(scorer=given, **options), remembers=False)


@pytest.fixture
def pauses(monkeypatch):
    taken = []
    monkeypatch.setattr(service_module, "time", type("Clock", (), {"sleep": taken.append}))
    return taken


@pytest.mark.parametrize(
    ("answer", "path", "requests"),
    [(cohere_answer, "/v2/rerank", 3), (cohere_answer, "/rerank", 5), (tei_answer, "/rerank", 3), (tei_answer, "", 3)],
)
def test_both_protocols_in_batches(answer, path, requests):
    with service(answer) as server:
        assert scorer(server.url + path, scorer_model="m").scores("and 1", TEXTS).tolist() == overlap("and 1", TEXTS)
    assert len(server.requests) == requests
    assert {(each, body["model"]) for each, _, body in server.requests} == {(path or "/rerank", "m")}


def test_a_busy_service_gets_a_few_more_tries(pauses):
    troubles = [(429, {}, {"Retry-After": "7"}), (503, {}), (500, {}, {"Retry-After": "9999"})]
    with service(lambda body: troubles.pop(0) if troubles else tei_answer(body)) as server:
        assert scorer(server.url).scores("q", ["a"]).tolist() == overlap("q", ["a"])
    assert pauses == [7, 1, 30]
    with service(lambda body: (502, {})) as server, pytest.raises(rerank.InputError, match="502"):
        scorer(server.url).scores("q", ["b"])
    assert len(server.requests) == 5


def test_a_slow_or_absent_service():
    with (
        service(lambda body: time.sleep(0.5) or (200, [])) as server,
        pytest.raises(rerank.InputError, match="no answer"),
    ):
        scorer(server.url, scorer_timeout=0.05).scores("q", ["a"])
    with pytest.raises(rerank.InputError, match="cannot be reached"):
        scorer(server.url).scores("q", ["a"])


@pytest.mark.parametrize(
    "content",
    [
        [{"index": 0, "score": 1}],
        [{"index": 0, "score": 1}, {"index": 0, "score": 2}],
        [{"index": 0, "score": 1}, {"index": 1, "score": 2}, {"index": 1, "score": 2}],
        [{"index": 0, "score": 1}, {"index": 2, "score": 2}],
        [{"index": 0, "score": 1}, {"index": 1, "score": float("nan")}],
        [{"index": 0, "score": 1}, {"index": 1, "score": "2"}],
        [{"index": 0, "score": 1}, {"index": 1}],
        [1, 2],
        {"error": "no"},
        b"<html>",
    ],
)
def test_a_bad_answer_is_an_error_and_is_not_kept(content):
    answers = [(200, content)]
    with service(lambda body: answers.pop() if answers else tei_answer(body)) as server:
        with pytest.raises(rerank.InputError):
            scorer(server.url).scores("q", ["a", "b"])
        assert scorer(server.url).scores("q", ["a", "b"]).tolist() == overlap("q", ["a", "b"])


@pytest.mark.parametrize("answer", [[1], [1, 2, 3], [1, np.inf], None, "12", {0: 1, 1: 2}, [[1, 2], [3, 4]], [1, None]])
def test_a_bad_answer_of_a_function(answer):
    with pytest.raises(rerank.InputError, match="one finite number for each text"):
        scorer(lambda query, texts: answer).scores("q", ["a", "b"])


def test_the_key_goes_only_to_the_service(cli, monkeypatch):
    library(topics=6).write()
    monkeypatch.setenv("RERANK_SCORER_KEY", "s3cret")
    inputs = ["run.txt", "--corpus", "docs.jsonl", "--topics", "topics.tsv", "--scorer"]
    with service(tei_answer) as server:
        cli("sweep", "qrels.txt", *inputs, server.url, "--budget", 4, "--folds", 2, "-o", "out")
        assert b"s3cret" not in pickle.dumps(rerank.Reranker("docs.jsonl", scorer=server.url))
    assert {headers["Authorization"] for _, headers, _ in server.requests} == {"Bearer s3cret"}
    files = [file for folder in ("out", os.environ["RERANK_CACHE"]) for file in Path(folder).rglob("*.*")]
    assert len(files) > 5 and not any(b"s3cret" in file.read_bytes() for file in files)
    assert (
        "needs a scorer" in cli("apply", "run.txt", "--topics", "topics.tsv", "--model", "out/model.json", code=2).err
    )
    with service(lambda body: (401, {"error": "bad key s3cret"})) as server:
        refusal = cli("apply", *inputs, server.url, code=2).err
        assert "RERANK_SCORER_KEY" in refusal and "s3cret" not in refusal
        assert "password" in cli("apply", *inputs, server.url.replace("//", "//me:pw@"), code=2).err
    with service(tei_answer) as other, service(lambda body: (302, {}, {"Location": other.url})) as server:
        assert "302" in cli("apply", *inputs, server.url, code=2).err
    assert other.requests == []


def test_a_run_that_fails_goes_on_where_it_was(cli, pauses):
    library(topics=6).write()
    limit = [5]
    with service(lambda body: tei_answer(body) if len(server.requests) <= limit[0] else (404, {})) as server:
        command = ["apply", "run.txt", "--corpus", "docs.jsonl", "--topics", "topics.tsv", "--scorer", server.url]
        cli(*command, "-o", "new.run", code=2)
        assert not Path("new.run").exists()
        limit[0] = 99
        resumed = cli(*command)
        assert "120 texts, 50 of them in earlier runs" in resumed.err and len(server.requests) == 13
        assert cli(*command, "--scorer-cache", "none").out == resumed.out


def test_the_cache_is_by_model_query_and_text_and_holds_no_text():
    spy = Spy()
    for name, query, text in [
        ("m", "ab", "private"),
        ("m", "ab", "private"),
        ("n", "ab", "private"),
        ("m", "a", "bprivate"),
    ]:
        scorer(spy, scorer_model=name).scores(query, [text, text])
    assert len(spy.texts) == 3
    assert b"private" not in Path(os.environ["RERANK_CACHE"], "scores.sqlite").read_bytes()
    scorer(spy).scores("ab", ["private"])
    scorer(spy).scores("ab", ["private"])
    assert len(spy.texts) == 5  # nothing tells two functions apart, unless they are named


def test_the_cache_is_bounded_and_may_be_broken(monkeypatch):
    monkeypatch.setattr(cache_module, "_MOST_SCORES", 10)
    spy = Spy()
    for _ in range(2):
        scorer(spy, scorer_model="m").scores("q", TEXTS)
    assert len(spy.texts) == 2 * len(TEXTS) - 10
    Path(os.environ["RERANK_CACHE"], "scores.sqlite").write_bytes(b"rubbish" * 999)
    with pytest.warns(rerank.RerankWarning, match="cannot be used"):
        assert scorer(spy, scorer_model="m").scores("q", ["a"]).tolist() == overlap("q", ["a"])


def test_two_processes_share_the_cache():
    program = """
import sys, pathlib
from rerank.signals.scorers.cache import *
cache = ScoreCache(default_folder())
for number in range(60):
    cache.put({key_of("m", sys.argv[1], str(number)): Entry(number, False), b"both": Entry(1, True)})
"""
    workers = [subprocess.Popen([sys.executable, "-W", "error", "-c", program, name]) for name in "ab"]
    assert [worker.wait() for worker in workers] == [0, 0]
    keys = [cache_module.key_of("m", name, str(number)) for name in "ab" for number in range(60)]
    found = cache_module.ScoreCache(cache_module.default_folder()).get(keys)
    assert [found[key].score for key in keys] == [*range(60)] * 2
