"""The exported files, in a real OpenSearch on loopback. OPENSEARCH_HOME names its folder."""

import json
import os
import shutil
import socket
import subprocess
import tempfile
import time
import urllib.error
import urllib.request
from pathlib import Path

import pandas as pd
import pytest

import rerank
from rerank.ranking.models.model import Model, make_term

_STARTING_SECONDS = 180


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Server:
    def __init__(self, port):
        self._port = port
        self._opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def __call__(self, method, path, body=None):
        data = body.read_bytes() if isinstance(body, Path) else body and body.encode()
        kind = "application/x-ndjson" if path.endswith("_bulk") else "application/json"
        request = urllib.request.Request(f"http://127.0.0.1:{self._port}/{path}", data, {"Content-Type": kind})
        request.method = method
        with self._opener.open(request, timeout=60) as response:
            answer = json.load(response)
        assert not answer.get("errors"), answer
        return answer

    def is_up(self):
        try:
            return "version" in self("GET", "")
        except OSError:
            return False

    def scores(self, index, query):
        hits = self("POST", f"{index}/_search", json.dumps({"query": query, "size": 4000, "_source": False}))
        return {hit["_id"]: hit["_score"] for hit in hits["hits"]["hits"]}


@pytest.fixture(scope="module")
def server():
    home = Path(os.environ.get("OPENSEARCH_HOME", "absent"))
    if not (home / "bin/opensearch").exists():
        pytest.skip("OPENSEARCH_HOME names no OpenSearch; see docs/architecture.md")
    (home / "plugins").mkdir(exist_ok=True)  # conda-forge's build lacks it
    user = "nobody" if os.geteuid() == 0 else None  # it refuses to run as root
    with tempfile.TemporaryDirectory() as scratch:
        config = Path(shutil.copytree(home / "config", Path(scratch, "config")))
        options = (config / "jvm.options").read_text().splitlines()
        kept = [line for line in options if "logs/" not in line and not line.startswith("-Xm")]
        (config / "jvm.options").write_text("\n".join([*kept, "-Xmx512m", ""]))
        for path in (Path(scratch), *Path(scratch).rglob("*")) if user else ():
            shutil.chown(path, user)
        port = free_port()
        settings = {
            "network.host": "127.0.0.1",
            "http.port": port,
            "transport.port": free_port(),
            "discovery.type": "single-node",
            "cluster.routing.allocation.disk.threshold_enabled": "false",
            "path.data": f"{scratch}/data",
            "path.logs": f"{scratch}/logs",
        }
        command = [home / "bin/opensearch", *(f"-E{name}={value}" for name, value in settings.items())]
        environment = os.environ | {"OPENSEARCH_PATH_CONF": str(config), "OPENSEARCH_TMPDIR": scratch}
        log = Path(scratch, "output")
        with log.open("w") as output:
            process = subprocess.Popen(command, env=environment, user=user, cwd=scratch, stdout=output, stderr=output)
        try:
            call, deadline = Server(port), time.monotonic() + _STARTING_SECONDS
            while not call.is_up():
                assert process.poll() is None and time.monotonic() < deadline, log.read_text()
                time.sleep(0.5)
            yield call
        finally:
            process.terminate()
            process.wait()


@pytest.mark.parametrize(
    ("settings", "tolerance"),
    [
        ({"transform": "sigm", "w": 2}, 2 / 256),
        ({"transform": "satu", "w": 2}, 2 / 256),
        ({"transform": "log", "w": 2, "offset": 1}, 2 / 256),
        ({"transform": "sigm", "w": 2, "k": 3, "decreasing": True}, 2 / 256),
        ({"transform": "linear", "w": 0.05}, 0.05 / 256),
    ],
)
def test_opensearch_ranks_cacm_as_apply_does(server, cacm_files, cacm_graph, request, settings, tolerance):
    features, model = rerank.Features(graph=cacm_graph), Model((make_term("pagerank", **settings),))
    rerank.export(model, "opensearch", "out", features, bm25_scale="opensearch3")
    index = f"cacm-{request.node.callspec.indices['settings']}"
    server("PUT", index, Path("out/settings.json"))
    server("PUT", f"{index}/_mapping", Path("out/mapping.json"))
    documents = map(json.loads, (cacm_files / "docs.jsonl").read_text().splitlines())
    lines = (each for own in documents for each in ({"index": {"_id": own["id"]}}, {"contents": own["contents"]}))
    server("POST", f"{index}/_bulk", "".join(json.dumps(each) + "\n" for each in lines))
    server("POST", f"{index}/_bulk", Path("out/bulk.ndjson"))
    server("POST", f"{index}/_refresh")
    server("POST", f"{index}/_forcemerge?max_num_segments=1")  # so that no merge changes BM25 between two searches
    server("POST", f"{index}/_refresh")
    assert server("GET", f"{index}/_settings")[index]["settings"]["index"]["similarity"]["default"]["k1"] == "0.9"

    plain, boosted = {}, {}
    for topic, text in rerank.read_topics(cacm_files / "topics.tsv").itertuples(index=False):
        query = json.loads(Path("out/query.json").read_text().replace('"YOUR QUERY"', json.dumps(text)))["query"]
        plain[topic] = server.scores(index, query["bool"]["must"][0])
        boosted[topic] = server.scores(index, query)
    ours = rerank.apply(plain, features, model=model)
    theirs = pd.Series([boosted[topic][doc] for topic, doc in zip(ours["query_id"], ours["doc_id"], strict=True)])
    assert (theirs - ours["score"]).abs().max() < tolerance
    means = rerank.evaluate(cacm_files / "qrels.txt", {"ours": ours, "theirs": boosted}, ["AP"]).means
    assert means["theirs"]["AP"] == pytest.approx(means["ours"]["AP"], abs=0.001)
    assert max(boosted[topic][doc] - score for topic in plain for doc, score in plain[topic].items()) > 1
