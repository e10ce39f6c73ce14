"""One query of 1,000 hits through each plug-in, on a graph of MS MARCO's size."""

import time
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from large_runs import marco_files, marco_graph
from measuring import Places, show

import rerank
from rerank.integrations.pyserini import HitReranker

_QUERIES, _WARM_UP = 500, 10


class PandasReranker:
    """The recommended setting as merges and sums. It is given the links of both directions, sorted and indexed."""

    def __init__(self, graph: rerank.Graph) -> None:
        links = graph.undirected
        self._ids = pd.Index(graph.ids.to_pandas())
        self._starts, self._targets, self._weights = links.starts, links.neighbours, links.weights
        self._damping = links.degrees() ** -0.5

    def _step(self, values: pd.Series) -> pd.Series:
        nodes = values.index.to_numpy()
        edges = np.concatenate([np.arange(self._starts[node], self._starts[node + 1]) for node in nodes])
        sent = (values * self._damping[nodes]).repeat(self._starts[nodes + 1] - self._starts[nodes])
        links = pd.DataFrame({"target": self._targets[edges], "value": sent.to_numpy() * self._weights[edges]})
        received = links.groupby("target")["value"].sum()
        return received * self._damping[received.index]

    def __call__(self, hits: pd.DataFrame) -> pd.DataFrame:
        hits = hits.assign(node=self._ids.get_indexer(hits["docno"]))
        top = hits["score"].nlargest(100)
        hits["gap"] = (hits["score"] - top.max()) / (top.max() - top.min())
        hits["reward"] = ((np.exp(4 * hits["gap"]) - np.exp(-4)) / (1 - np.exp(-4))).clip(lower=0)
        values, total = hits.query("reward > 0").set_index("node")["reward"], pd.Series(0.0, hits.index)
        for step in range(3):
            values = self._step(values)
            total += 0.9**step * hits["node"].map(values).fillna(0)
            leaders = values.nlargest(201)
            values = (leaders - leaders.min())[:200]
        feature = np.maximum((total / total[top.index].max()).clip(upper=1), hits["reward"])
        hits = hits.assign(score=hits["gap"] + 1.5 * np.sqrt(feature))[["qid", "docno", "score"]]
        return hits.sort_values("score", ascending=False).assign(rank=range(len(hits)))


def _milliseconds(rerank_one: Callable[[Any], Any], queries: Sequence[Any]) -> list[float]:
    """The median and the 99th percentile."""
    times = []
    for query in queries:
        start = time.perf_counter()
        rerank_one(query)
        times.append(time.perf_counter() - start)
    return (1e3 * np.percentile(times[_WARM_UP:], [50, 99])).tolist()


def live(places: Places) -> None:
    from rerank.integrations.pyterrier import LinkPrior

    graph = rerank.read_graph(marco_graph(places.work))
    run = rerank.read_run(marco_files(places.work)[1])[: 1000 * (_QUERIES + _WARM_UP)]
    run = run.rename(columns={"query_id": "qid", "doc_id": "docno"})[["qid", "docno", "score"]]
    frames = [frame.reset_index(drop=True) for _, frame in run.groupby("qid")]
    hits = [[SimpleNamespace(docid=doc, score=score) for _, doc, score in frame.to_numpy()] for frame in frames]
    stage, by_pandas = LinkPrior(graph=graph), PandasReranker(graph)
    ours, theirs = (each(frames[0]).set_index("docno")["score"] for each in (stage, by_pandas))
    assert (ours - theirs).abs().max() < 1e-5
    times = {
        "LinkPrior (PyTerrier)": _milliseconds(stage.transform, frames),
        "HitReranker (Pyserini)": _milliseconds(HitReranker(graph=graph), hits),
        "pandas": _milliseconds(by_pandas, frames),
    }
    rows = [[name, *each, times["pandas"][0] / each[0]] for name, each in times.items()]
    show(f"One query on {graph}, one thread", ["", "median, ms", "99th percentile, ms", "times as fast"], rows)
