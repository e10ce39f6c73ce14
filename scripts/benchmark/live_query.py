"""One query through `Reranker`, beside the last release. Each query is asked once, so that no cache has seen it."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack
from typing import Any

import numpy as np
from corpora import bm25_run
from measuring import HERE, Places, show
from released import COMMIT, checkout

import rerank

_COLLECTIONS = ("musique", "obliqa", "qmsum", "nfcorpus", "arguana")
_QUERIES, _TURN = 300, 5


def _told(worker: subprocess.Popen, message: Any) -> None:
    assert worker.stdin is not None
    worker.stdin.write(json.dumps(message) + "\n")
    worker.stdin.flush()


def _milliseconds(places: Places, name: str) -> list[list[float]]:
    """For 100 hits and for 10: the medians of the release, of ours, and of ours with text_match. They take turns."""
    texts = dict(rerank.read_topics(places.data / name / "topics.tsv").to_numpy()[:_QUERIES])
    run = rerank.read_run(bm25_run(places, name)).query("query_id in @texts").groupby("query_id").head(100)
    queries = [(texts[topic], own[["doc_id", "score"]].to_numpy().tolist()) for topic, own in run.groupby("query_id")]
    sides = [(checkout(places), {}), (HERE.parents[1], {}), (HERE.parents[1], {"text_match": True})]
    times: dict[int, list[list[float]]] = {count: [[] for _ in sides] for count in (100, 10)}
    with ExitStack() as stack:
        workers = []
        for code, options in sides:
            command, env = [sys.executable, "-P", HERE / "live_worker.py"], os.environ | {"PYTHONPATH": str(code)}
            worker = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=env)
            workers.append(stack.enter_context(worker))
            _told(worker, [str(places.data / name / "docs.jsonl"), options, queries])
        for turn, first in enumerate(range(0, len(queries), _TURN)):
            count = 10 if turn % 3 == 2 else 100
            for worker, own in zip(workers, times[count], strict=True):
                assert worker.stdout is not None
                _told(worker, [first, first + _TURN, count])
                own += json.loads(worker.stdout.readline())
    return [[1e3 * float(np.median(own)) for own in of_sides] for of_sides in times.values()]


def live_query(places: Places) -> None:
    rows = []
    for name in _COLLECTIONS:
        for hits, (old, plain, text) in zip((100, 10), _milliseconds(places, name), strict=True):
            rows.append([name, hits, old, plain, plain / old, text, text / old])
    show("One thread each", ["", "hits", f"{COMMIT}, ms", "ours", "ratio", "with text_match", "ratio"], rows)
