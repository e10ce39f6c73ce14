"""A seeded collection in which a known share of the links joins a topic's relevant documents."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import rerank


@dataclass
class Planted:
    qrels: pd.DataFrame
    run: pd.DataFrame
    edges: pd.DataFrame

    @property
    def graph(self):
        return rerank.read_graph(self.edges)

    def write(self):
        rerank.write_run(self.run, "run.txt")
        self.qrels.assign(zero=0)[["query_id", "zero", "doc_id", "relevance"]].to_csv(
            "qrels.txt", sep=" ", header=False, index=False
        )
        self.edges.to_csv("links.tsv", sep="\t", index=False)
        return self


def planted(seed=0, signal=1.0, topics=30, hits=150, relevant=8):
    """`signal` is the chance that a link from a relevant document stays within its topic."""
    random, size = np.random.default_rng(seed), max(topics * relevant, 2 * hits)
    ids = np.array([f"d{number}" for number in range(size)])
    sources = np.repeat(np.arange(size), 4)
    inside = sources // relevant * relevant + random.integers(relevant, size=len(sources))
    targets = np.where(random.random(len(sources)) < signal, inside % size, random.integers(size, size=len(sources)))
    runs, qrels = [], []
    for topic in range(topics):
        is_relevant = np.arange(size) // relevant == topic
        scores = (5 + random.exponential(1, size) + 2 * is_relevant * random.random(size) * 1.5).round(4)
        best = np.argsort(-scores)[:hits]
        runs.append(pd.DataFrame({"query_id": f"t{topic}", "doc_id": ids[best], "score": scores[best]}))
        qrels.append(pd.DataFrame({"query_id": f"t{topic}", "doc_id": ids[is_relevant], "relevance": 1}))
    edges = pd.DataFrame({"source": ids[sources], "target": ids[targets]}).query("source != target").drop_duplicates()
    return Planted(pd.concat(qrels, ignore_index=True), pd.concat(runs, ignore_index=True), edges)


def ap(qrels, run):
    return rerank.evaluate(qrels, {"run": run}, ["AP"]).means["run"]["AP"]


def scores_of(run):
    return run.set_index(["query_id", "doc_id"])["score"].sort_index()
