"""One query of 1,000 hits through each plug-in, on a graph of MS MARCO's size."""

from collections.abc import Callable, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from large_runs import marco_files, marco_graph
from measuring import Places, best_of, show

import rerank
from rerank.integrations.pyserini import Hit, HitReranker

_QUERIES, _WARM_UP, _TURN = 1000, 10, 50


class PandasReranker:
    """The recommended setting as look-ups and sums over a frame of links, which is indexed by their source."""

    def __init__(self, graph: rerank.Graph) -> None:
        links = graph.undirected
        damping = links.degrees() ** -0.5
        weights = links.weights * damping.repeat(links.counts()) * damping[links.neighbours]
        self._ids = pd.Index(graph.ids.to_pandas())
        self._links = pd.DataFrame({"target": links.neighbours, "weight": weights}, links.rows(), copy=False)

    def _step(self, values: pd.Series) -> pd.Series:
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


def _through_pandas(by_pandas: PandasReranker, hits: list[Any]) -> list[Hit]:
    """From hits to hits, as `HitReranker` goes."""
    docs, scores = [hit.docid for hit in hits], [hit.score for hit in hits]
    ranked = by_pandas(pd.DataFrame({"qid": "query", "docno": docs, "score": scores}))
    rows = zip(ranked.index.tolist(), ranked["score"].tolist(), strict=True)
    return [Hit(docs[row], score, hits[row]) for row, score in rows]


def _as_hits(frame: pd.DataFrame) -> list[Any]:
    return [SimpleNamespace(docid=doc, score=score) for _, doc, score in frame.to_numpy()]


def _milliseconds(
    rerankers: Sequence[Callable[[Any], Any]], queries: Sequence[Any], retrieve: Callable[[Any], Any]
) -> list[list[float]]:
    """Each one's median and 99th percentile. They take turns, so that a slow spell of the machine hits all alike.

    As in a pipeline, each input is made just before it is reranked.
    """
    times: list[list[float]] = [[] for _ in rerankers]
    for first in range(0, len(queries), _TURN):
        for rerank_one, own in zip(rerankers, times, strict=True):
            own += [best_of(partial(rerank_one, retrieve(query)), 1)[0] for query in queries[first : first + _TURN]]
    return [(1e3 * np.percentile(own[_WARM_UP:], [50, 99])).tolist() for own in times]


def live(places: Places) -> None:
    from rerank.integrations.pyterrier import LinkPrior

    graph = rerank.read_graph(marco_graph(places.work))
    run = rerank.read_run(marco_files(places.work)[1])[: 1000 * (_QUERIES + _WARM_UP)]
    run = run.rename(columns={"query_id": "qid", "doc_id": "docno"})[["qid", "docno", "score"]]
    frames = [frame.reset_index(drop=True) for _, frame in run.groupby("qid")]
    stage, by_pandas = LinkPrior(graph=graph), PandasReranker(graph)
    ours, theirs = (each(frames[0]).set_index("docno")["score"] for each in (stage, by_pandas))
    assert (ours - theirs).abs().max() < 1e-5
    contests = {
        "LinkPrior (PyTerrier), frames": ([stage.transform, by_pandas], frames, pd.DataFrame.copy),
        "HitReranker (Pyserini), hits": (
            [HitReranker(graph=graph), partial(_through_pandas, by_pandas)],
            frames,
            _as_hits,
        ),
    }
    rows = []
    for name, contest in contests.items():
        own, peer = _milliseconds(*contest)
        rows.append([name, *own, *peer, peer[0] / own[0]])
    header = ["", "median, ms", "99th percentile", "pandas, median", "99th percentile", "times as fast"]
    show(f"One query on {graph}, one thread", header, rows)
