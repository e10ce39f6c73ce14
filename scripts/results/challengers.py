"""Attempts to beat `propagate`, each tuned and judged by the same cross-validation."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import sparse, stats
from testbeds import Testbed

import rerank
from rerank.report.tables import Listing

SEEDS = range(3)
_DEPTH, _LEADERS = 1000, 20
_GRID = "gamma=[0.3,0.6,0.85],sharpness=[1,2,4,8,16,32]"

Setup = tuple[pd.DataFrame, rerank.Features]


def with_siblings(bed: Testbed, cocited: bool) -> Setup:
    """Add an edge between documents that share a citer or a reference, at the same total weight as the links."""
    links, both = bed.graph.outgoing.to_scipy(), bed.graph.undirected.to_scipy()
    shared = links.T @ links if cocited else links @ links.T
    shared -= sparse.diags_array(shared.diagonal())
    graph = rerank.read_graph(both + shared * (both.sum() / shared.sum()), nodes=bed.graph.ids.to_pylist())
    return bed.run, rerank.Features(graph=graph, methods="propagate")


def with_missed_neighbours(bed: Testbed) -> Setup:
    """Neighbours of the top documents that the run lacks join it just below its last score."""
    edges = bed.graph.undirected.to_scipy().tocoo()
    ids = np.array(bed.graph.ids.to_pylist())
    links = pd.DataFrame({"doc_id": ids[edges.row], "neighbour": ids[edges.col]})
    topics = bed.run.groupby("query_id")
    found = topics.head(_LEADERS).merge(links)[["query_id", "neighbour"]].rename(columns={"neighbour": "doc_id"})
    found["score"] = found["query_id"].map(topics["score"].min() * 0.99)
    return pd.concat([bed.run, found]).drop_duplicates(["query_id", "doc_id"]), bed.features("propagate")


def _methods(*methods: str) -> Callable[[Testbed], Setup]:
    return lambda bed: (bed.run, bed.features(*methods))


CHALLENGERS: dict[str, Callable[[Testbed], Setup]] = {
    "without degree-normalised edges (p = 0)": _methods(f"propagate({_GRID})"),
    "with co-citation edges": lambda bed: with_siblings(bed, cocited=True),
    "with coupling edges": lambda bed: with_siblings(bed, cocited=False),
    "admitting missed neighbours": with_missed_neighbours,
    "a static prior on top": _methods("propagate", "pagerank", "indegree"),
    "direction tuned too": _methods(f"propagate(direction=[both,forward,backward],p=[0,0.5],{_GRID})"),
}


def held_out_ap(bed: Testbed, run: pd.DataFrame, features: rerank.Features) -> np.ndarray:
    """Each topic's AP, averaged over several divisions into folds."""
    runs = (rerank.sweep(bed.qrels, run, features, seed=seed, measures=["AP"]).run for seed in SEEDS)
    evaluation = rerank.evaluate(bed.qrels, [each.groupby("query_id").head(_DEPTH) for each in runs], ["AP"])
    return np.mean([values[0] for values in evaluation.values.values()], axis=0)


def challenger_table(beds: list[Testbed]) -> Listing:
    plain = [held_out_ap(bed, bed.run, bed.features("propagate")) for bed in beds]
    rows = [["propagate, default grid", *(cell for values in plain for cell in (values.mean(), ""))]]
    for name, setup in CHALLENGERS.items():
        rows.append([name])
        for bed, champion in zip(beds, plain, strict=True):
            values = held_out_ap(bed, *setup(bed))
            p = stats.ttest_rel(values, champion).pvalue if (values != champion).any() else 1.0
            rows[-1] += [values.mean(), f"{p:.2f}" if p >= 0.005 else "<0.01"]
    return Listing(["variant", *(cell for bed in beds for cell in (bed.name, "p"))], rows)
