"""`rerank serve` against the same call in the process, under load, and over many requests."""

import json
import re
import subprocess
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from http.client import HTTPConnection
from itertools import cycle, islice
from pathlib import Path
from statistics import median
from typing import Any

from cross_encoder import MODEL
from measuring import RERANK, Places, best_of, show

import rerank

_CLIENTS, _MANY_REQUESTS = 16, 100_000


@contextmanager
def _server(*arguments: Any) -> Iterator[tuple[int, int]]:
    """Its process's id, and its port."""
    with subprocess.Popen([*RERANK, "serve", "--port", "0", *arguments], stderr=subprocess.PIPE, text=True) as process:
        line = next(line for line in process.stderr if line.startswith("Listening"))
        try:
            yield process.pid, int(line.rpartition(":")[2])
        finally:
            process.terminate()


def _send(connection: HTTPConnection, body: bytes | None) -> None:
    connection.request("POST" if body else "GET", "/v2/rerank" if body else "/health", body)
    response = connection.getresponse()
    content = json.loads(response.read())
    assert response.status == 200, content


def _send_all(port: int, bodies: list[bytes]) -> None:
    connection = HTTPConnection("127.0.0.1", port)
    for body in bodies:
        _send(connection, body)


def _a_second(port: int, bodies: list[bytes], clients: int) -> float:
    shares = [bodies[number::clients] for number in range(clients)]
    with ThreadPoolExecutor(clients) as pool:
        return len(bodies) / best_of(lambda: list(pool.map(partial(_send_all, port), shares)), 2)[0]


def _requests(places: Places, hits: int) -> tuple[Path, rerank.Reranker, list[tuple[str, list[str]]], list[bytes]]:
    """The corpus, its reranker, each topic's query with its hits, and the same as requests."""
    folder = places.data / "musique"
    reranker = rerank.Reranker(folder / "docs.jsonl", text_match=True, admit=0, store_text=True)
    queries = dict(rerank.read_topics(folder / "topics.tsv").to_numpy())
    run = rerank.read_run(folder / "minilm.run.gz")
    calls = [(queries[topic], own["doc_id"].tolist()[:hits]) for topic, own in run.groupby("query_id")]
    bodies = [json.dumps({"query": query, "documents": reranker.documents(ids).texts}).encode() for query, ids in calls]
    return folder / "docs.jsonl", reranker, calls, bodies


def serving(places: Places) -> None:
    corpus, reranker, calls, bodies = _requests(places, 100)
    with _server(corpus) as (_, port):
        connection = HTTPConnection("127.0.0.1", port)
        turns = [
            (best_of(partial(reranker, *call), 1)[0], best_of(partial(_send, connection, body), 1)[0])
            for call, body in zip(calls, bodies, strict=True)
        ]
        in_process, over_http = (1e3 * median(own) for own in zip(*turns, strict=True))
        strange = [body.replace(b'", "', b' x", "') for body in bodies[:10]]
        unknown = 1e3 * median(best_of(partial(_send, connection, body), 1)[0] for body in strange)
        alone, together = _a_second(port, bodies * 2, 1), _a_second(port, bodies * 2, _CLIENTS)
    with _server("--scorer", MODEL, "--scorer-cache", "none") as (_, port), ThreadPoolExecutor(1) as pool:
        work, connection, waits = pool.submit(_send_all, port, bodies[:10]), HTTPConnection("127.0.0.1", port), []
        while not work.done():
            waits.append(1e3 * best_of(partial(_send, connection, None), 1)[0])
            time.sleep(0.02)
        work.result()
    rows = [
        ["100 passages in the process, ms", in_process],
        ["Over HTTP, ms more", over_http - in_process],
        ["Over HTTP, if the corpus has none of them, ms", unknown],
        [f"Requests a second with {_CLIENTS} clients, over one client's", together / alone],
        ["The slowest answer of /health while a scorer works, ms", max(waits)],
    ]
    show("MuSiQue's paragraphs", ["", ""], rows)


def serving_memory(places: Places) -> None:
    """Each request has a query of its own, and five passages."""
    corpus, _, _, bodies = _requests(places, 5)
    numbered = (body.replace(b'": "', b'": "w%d ' % number, 1) for number, body in enumerate(cycle(bodies)))
    rows = []
    with _server(corpus) as (pid, port):
        for part in range(1, 6):
            _send_all(port, list(islice(numbered, _MANY_REQUESTS // 5)))
            resident = re.findall(r"VmRSS:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
            rows.append([part * _MANY_REQUESTS // 5, int(resident[0]) / 1e3])
    show("The server's resident memory", ["requests", "MB"], rows)
