"""The server, over loopback."""

import http.client
import json
import os
import re
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest
from library import library
from scorers import service, tei_answer, text_of

import rerank

pytest.importorskip("uvicorn")
BOOKS = library(books=40, topics=4, hits=12)
TEXTS = {record["id"]: text_of(record) for record in BOOKS.records}
QUERY = BOOKS.topics["t0"]
IDS = [each for each, _ in BOOKS.hits("t0")]
DOCUMENTS = [TEXTS[each] for each in IDS]
KEY = "s3cret"


@dataclass
class Server:
    process: subprocess.Popen
    port: int

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    def send(self, path, body=None, headers=None):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        content = json.dumps(body) if isinstance(body, dict) else body
        headers = {"Authorization": f"Bearer {KEY}"} if headers is None else headers
        connection.request("GET" if body is None else "POST", path, content, headers)
        response = connection.getresponse()
        return response.status, json.loads(response.read())

    def post(self, path, **body):
        status, answer = self.send(path, body)
        assert status == 200, answer
        return answer


@contextmanager
def serving(*arguments, key=KEY):
    environment = os.environ | ({"RERANK_API_KEY": key} if key else {})
    command = [sys.executable, "-m", "rerank", "serve", "--port", "0", *map(str, arguments)]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, env=environment
    ) as process:
        try:
            said = ""
            while not (found := re.search(r"Listening on http://127.0.0.1:(\d+)", said)):
                line = process.stdout.readline()
                assert line, said
                said += line
            yield Server(process, int(found[1]))
        finally:
            process.kill()


def write_corpus(path):
    Path(path).write_text("".join(json.dumps(record) + "\n" for record in BOOKS.records))
    return path


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """On a built folder that holds no text."""
    folder = tmp_path_factory.mktemp("served")
    rerank.corpus_graphs(write_corpus(folder / "docs.jsonl"), folder / "built")
    with serving(folder / "built", "--max-megabytes", 1, "--max-documents", 50) as running:
        yield running


@pytest.fixture(scope="module")
def expected():
    places = [hit.place for hit in rerank.Reranker(BOOKS.records, text_match=True, admit=0)(QUERY, IDS)]
    assert places != sorted(places)
    return places


def test_coheres_own_client(server, expected):
    cohere = pytest.importorskip("cohere")
    second = cohere.ClientV2(KEY, base_url=server.url).rerank(model="any", query=QUERY, documents=DOCUMENTS, top_n=5)
    assert [each.index for each in second.results] == expected[:5]
    objects = [{"heading": TEXTS[each][:17], "body": TEXTS[each][17:], "noise": QUERY} for each in IDS]
    first = cohere.Client(KEY, base_url=server.url).rerank(
        query=QUERY, documents=objects, rank_fields=["heading", "body"], return_documents=True
    )
    assert [each.index for each in first.results] == expected
    assert first.results[0].document.body == objects[expected[0]]["body"]
    with pytest.raises(cohere.UnauthorizedError):
        cohere.ClientV2("wrong", base_url=server.url).rerank(model="any", query=QUERY, documents=DOCUMENTS)


@pytest.mark.parametrize(
    ("provider", "path"), [("cohere", ""), ("hosted_vllm", ""), ("jina_ai", "/v1"), ("huggingface", "")]
)
def test_litellm(server, expected, monkeypatch, provider, path):
    monkeypatch.setenv("LITELLM_LOCAL_MODEL_COST_MAP", "True")  # or else it downloads its price list
    litellm = pytest.importorskip("litellm")
    monkeypatch.setattr(litellm, "telemetry", False, raising=False)
    options = {"api_base": server.url + path, "api_key": KEY, "return_documents": True}
    results = litellm.rerank(model=f"{provider}/any", query=QUERY, documents=DOCUMENTS, **options).results
    assert [each["index"] for each in results] == expected
    assert results[0]["document"]["text"] == DOCUMENTS[expected[0]]


def test_llama_indexs_class_for_tei(server, expected):
    tei = pytest.importorskip("llama_index.postprocessor.tei_rerank")
    from llama_index.core.schema import NodeWithScore, TextNode

    ranker = tei.TextEmbeddingInference(base_url=server.url, top_n=4, auth_token=f"Bearer {KEY}")
    found = ranker.postprocess_nodes([NodeWithScore(node=TextNode(text=text)) for text in DOCUMENTS], query_str=QUERY)
    assert [each.text for each in found] == [DOCUMENTS[place] for place in expected[:4]]


@pytest.mark.parametrize("top_n", [None, 0, 99])
def test_every_document_comes_back_with_a_falling_score(server, top_n):
    documents = [*DOCUMENTS, DOCUMENTS[0], "", " ", "new \ud800 text", "new \ud800  text", "中文"]
    results = server.post("/v1/rerank", model="m", query=QUERY, documents=documents, top_n=top_n)["results"]
    scores = [each["relevance_score"] for each in results]
    assert sorted(each["index"] for each in results) == list(range(len(documents))) and "document" not in results[0]
    assert scores == sorted(set(scores), reverse=True) and 1 >= scores[0] > scores[-1] > 0
    assert server.post("/rerank", query=QUERY, texts=[]) == []


def test_hits_by_id_equal_the_rerankers(server):
    reranker = rerank.Reranker(BOOKS.records, text_match=True)
    given = [{"id": each, "score": score} for each, score in BOOKS.hits("t0")]
    for limit in ({}, {"allow": IDS[1:]}, {"allow": []}):
        found = server.post("/hits", query=QUERY, hits=given, explain=True, **limit)["hits"]
        assert [(each["id"], each["score"], each["place"], each["reason"]) for each in found] == reranker(
            QUERY, BOOKS.hits("t0"), explain=True, **limit
        )
    admitted = [each for each in server.post("/hits", query=QUERY, hits=IDS)["hits"] if each["place"] is None]
    assert admitted and all(each["text"] == TEXTS[each["id"]] for each in admitted)


@pytest.mark.parametrize(
    ("path", "body", "status", "words"),
    [
        ("/v2/rerank", b"{", 400, "not valid JSON"),
        ("/v2/rerank", b"[" * 99_999, 400, "not valid JSON"),
        ("/v2/rerank", b"\xff\xfe\xfd", 400, "not valid JSON"),
        ("/v2/rerank", b"[]", 400, "must be an object"),
        ("/v2/rerank", {"documents": ["a"]}, 400, "query"),
        ("/v2/rerank", {"query": " ", "documents": ["a"]}, 400, "query"),
        ("/v2/rerank", {"query": "q", "documents": "/etc/passwd"}, 400, "documents must be a list"),
        ("/v2/rerank", {"query": "q", "documents": ["a", 1]}, 400, "documents[1]"),
        ("/v2/rerank", {"query": "q", "documents": [{"body": "a"}]}, 400, "documents[0] has no field text"),
        ("/v2/rerank", {"query": "q", "documents": ["a"], "top_n": True}, 400, "top_n"),
        ("/v2/rerank", {"query": "q", "documents": ["a"], "top_n": -1}, 400, "top_n"),
        ("/v2/rerank", {"query": "q", "documents": ["a"] * 51}, 413, "documents"),
        ("/v2/rerank", {"query": "q", "documents": ["a" * 1_100_000]}, 413, "1 MB"),
        ("/v2/rerank", iter([b" " * 600_000] * 2), 413, "1 MB"),
        ("/rerank", {"query": "q", "texts": ["a"], "raw_scores": True}, 400, "raw_scores"),
        ("/rerank", {"query": "q", "texts": ["a"], "documents": ["b"]}, 400, "differ"),
        ("/hits", {"query": "q", "hits": IDS, "alow": []}, 400, "alow"),
        ("/hits", {"query": "q", "hits": IDS, "allow": None}, 400, "allow"),
        ("/hits", {"query": "q", "hits": IDS, "allow": {IDS[0]: False}}, 400, "allow"),
        ("/hits", {"query": "q", "hits": [{"id": IDS[0], "score": "1"}]}, 400, "hits[0].score"),
        ("/hits", {"query": "q", "hits": [{"id": IDS[0], "score": 10**400}]}, 400, "score"),
        ("/hits", {"query": "q", "hits": IDS, "min_score": 0.5}, 400, "--scorer"),
        ("/pages/replace", {"parent": "p", "chunks": ["docs.jsonl"]}, 400, "chunks[0]"),
        ("/pages/remove", {"ids": IDS}, 403, "--changes"),
        ("/clicks", {"query": "q", "id": IDS[0]}, 403, "--changes"),
        ("/embed", {}, 404, "/v2/rerank"),
    ],
    ids=lambda value: str(value)[:30] if not hasattr(value, "__next__") else "chunks",
)
def test_a_bad_request_is_told_why(server, path, body, status, words):
    found, answer = server.send(path, body)
    assert found == status and words in answer["message"]


@pytest.mark.parametrize("sent", [None, "Bearer", "Bearer s3cre", f"Basic {KEY}", f"Bearer {KEY}x", "Bearer é"])
def test_only_the_health_route_needs_no_key(server, sent):
    headers = {"Authorization": sent} if sent else {}
    assert server.send("/hits", {"query": "q", "hits": IDS}, headers)[0] == 401
    assert server.send("/health", headers=headers)[0] == 200


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("", "Give a corpus, --scorer or --learn"),
        ("docs.jsonl --host 0.0.0.0", "RERANK_API_KEY"),
        ("docs.jsonl --key-file empty", "the key is empty"),
        ("docs.jsonl --learn-limit 5", "without --learn"),
        ("docs.jsonl --changes docs.jsonl", "no file of changes"),
        ("docs.jsonl --scorer http://127.0.0.1:1 --min-score 0.5", "every text"),
        ("built", "--store-text"),
    ],
)
def test_it_refuses_to_start(cli, write, arguments, words):
    rerank.corpus_graphs(write_corpus("docs.jsonl"), "built")
    before = write("docs.jsonl", Path("docs.jsonl").read_text() + '{"id": "new", "text": "new"}').read_bytes()
    write("empty", "\n")
    assert words in cli("serve", *arguments.split(), "--port", 0, code=2).err
    assert Path("docs.jsonl").read_bytes() == before


def test_an_acknowledged_change_survives_kill_9(cli):
    write_corpus("docs.jsonl")
    reranker = rerank.Reranker("docs.jsonl", text_match=True)
    chunks = [{"id": "b0#0", "text": f"A private rewrite {QUERY}"}, {"id": "b0#7", "text": "More."}]
    changes = [
        ("/pages/replace", {"parent": "b0", "chunks": chunks}, lambda: reranker.replace("b0", chunks)),
        ("/pages/remove", {"parents": ["b5"]}, lambda: reranker.remove(parents="b5")),
        ("/clicks", {"query": QUERY, "id": "b0#7"}, lambda: reranker.record(QUERY, "b0#7")),
    ]
    with serving("docs.jsonl", "--changes", "changes.jsonl") as server:
        for path, body, in_process in changes:
            assert server.post(path, **body).get("removed") == in_process()
        assert server.send("/clicks", {"query": "a private query", "id": "absent"})[0] == 400
        assert "another server" in cli("serve", "docs.jsonl", "--changes", "changes.jsonl", "--port", 0, code=2).err
        server.process.send_signal(signal.SIGKILL)
        assert server.process.stdout.read() == ""
    with open("changes.jsonl", "a") as file:
        file.write('["remove", {"ids": ["b0#7"')  # as if it died while writing
    with serving("docs.jsonl", "--changes", "changes.jsonl") as server:
        found = server.post("/hits", query=QUERY, hits=IDS)["hits"]
        assert [(each["id"], each["score"]) for each in found] == [hit[:2] for hit in reranker(QUERY, IDS)]
        assert "b0#7" in [each["id"] for each in found[:3]]
        server.post("/pages/remove", ids=["b0#7"])
    assert len([json.loads(line) for line in Path("changes.jsonl").read_text().splitlines()]) == 5
    Path("docs.jsonl").write_text('{"id": "other", "text": "other"}')
    assert "another corpus" in cli("serve", "docs.jsonl", "--changes", "changes.jsonl", "--port", 0, code=2).err


def test_while_a_scorer_works():
    """Health answers, a full queue is refused, and SIGTERM lets the work end."""
    may_answer = threading.Event()

    def answer(body):
        if "fail" in body["query"]:
            return 400, {"error": body["query"]}
        may_answer.wait(30)
        return tei_answer(body)

    with service(answer) as scorer, serving("--scorer", scorer.url, "--max-queue", 2, key=None) as server:
        body = {"query": "private cat", "documents": ["a private dog", "a cat", "private cat"]}
        assert server.send("/rerank", body | {"query": "private fail"}) == (
            502,
            dict.fromkeys(["message", "error"], "The scorer failed."),
        )
        assert server.send("/rerank", body, {"Origin": "http://127.0.0.1:9"})[0] == 403
        scorer.requests.clear()
        with ThreadPoolExecutor() as clients:
            answers = [clients.submit(server.send, "/rerank", body) for _ in range(2)]
            while len(scorer.requests) < 2:
                time.sleep(0.01)
            assert server.send("/health")[0] == 200 and server.send("/rerank", body)[0] == 429
            server.process.terminate()
            time.sleep(0.3)
            may_answer.set()
            assert [each.result()[1]["results"][0]["index"] for each in answers] == [2, 2]
        assert server.process.wait(20) == 0
        log = server.process.stdout.read()
    assert "A request failed" in log and "private" not in log
