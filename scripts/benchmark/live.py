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
    """The recommended setting as look-ups and sums over a frame of links, which is indexed by their source."""

    def __init__(self, graph: rerank.Graph) -> None:
        links = graph.undirected
        damping = links.degrees() ** -0.5
        weights = links.weights * damping.repeat(links.counts()) * damping[links.neighbours]
        self._ids, self._starts = pd.Index(graph.ids.to_pandas()), links.starts
        self._links = pd.DataFrame({"target": links.neighbours, "weight": weights}, links.rows(), copy=False)
        self.uses_our_rows = False

    def _step(self, values: pd.Series) -> pd.Series:
        if self.uses_our_rows:
            links = self._links.take(
                np.concatenate([np.arange(*self._starts[node : node + 2]) for node in values.index])
            )
        else:
            links = self._links.loc[values.index.astype(np.int32)]
        return (links["weight"] * links.index.map(values)).groupby(links["target"].to_numpy()).sum()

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
        "pandas": _milliseconds(by_pandas, frames[:110]),
    }
    by_pandas.uses_our_rows = True
    times["pandas, given our index of rows"] = _milliseconds(by_pandas, frames)
    rows = [[name, *each, times["pandas"][0] / each[0]] for name, each in times.items()]
    show(f"One query on {graph}, one thread", ["", "median, ms", "99th percentile, ms", "times as fast"], rows)
