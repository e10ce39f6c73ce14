"""The papers' claims against what can be measured here. Each verdict is computed from its figures."""

from pathlib import Path

import numpy as np
import pandas as pd
from testbeds import Testbed

import rerank

Claim = tuple[str, str, str]  # what the paper says, the verdict, the evidence
LACKING = "needs data"


def _verdict(holds: bool) -> str:
    return "reproduces" if holds else "does not"


def fatigued(data: Path, cacm: Testbed) -> list[Claim]:
    toy = pd.DataFrame({"source": list("11234"), "target": list("23353")})
    values = rerank.score(toy, "fatigued(variant=paper)").sort_values("doc_id").iloc[:, 1].to_numpy()
    scores = rerank.score(data / "wikispeedia/links.tsv", "indegree", "hits", "pagerank", "fatigued")
    result = rerank.correlate(scores, data / "wikispeedia/clicks.tsv")
    overall, cut = result.overall.set_index("method"), result.cuts.query("cut == 1000").set_index("method")["spearman"]
    spearman, variance = overall["spearman"], overall["spearman_variance"]
    fused = {scale: rerank.apply(cacm.run, cacm.features("pagerank"), scale=scale) for scale in ("none", "mean")}
    ap = rerank.evaluate(cacm.qrels, {"BM25": cacm.run, **fused}).to_frame()["AP"]

    def listed(figures: pd.Series) -> str:
        return ", ".join(f"{name} {value:.4f}" for name, value in figures.items())

    return [
        (
            "The toy graph scores .05 .09 .23 .05 .59",
            _verdict(np.allclose(values, [0.05, 0.09, 0.23, 0.05, 0.59], atol=0.005)),
            " ".join(f"{value:.4f}" for value in values) + ", but only with variant=paper",
        ),
        (
            "Overall, it follows clicks worst of four metrics",
            _verdict(spearman.idxmin() == "fatigued"),
            f"Spearman on Wikispeedia: {listed(spearman)}",
        ),
        (
            "Among top nodes it beats in-degree and HITS",
            _verdict(cut["fatigued"] > cut[["indegree", "hits"]].max()),
            f"In each one's top 1,000: {listed(cut)}",
        ),
        ("It varies least over the cuts", _verdict(variance.idxmin() == "fatigued"), f"Variance: {listed(variance)}"),
        (
            "BM25 + PageRank equals BM25 (Table 4)",
            _verdict(round(ap["none"], 4) == round(ap["BM25"], 4)),
            f"AP on CACM: {ap['BM25']:.4f}, and {ap['none']:.4f} with unscaled PageRank, whose term all but vanishes; "
            f"{ap['mean']:.4f} at mean 1",
        ),
        ("The figures on Simple Wikipedia and the Washington Post", LACKING, "examples/wapo.toml holds the settings"),
    ]


def d2pr(data: Path) -> list[Claim]:
    friends, plays = rerank.read_graph(data / "lastfm/user_friends.dat"), data / "lastfm/user_artists.dat"
    artists = rerank.project_graph(plays)
    sizes = [(int((graph.outgoing.counts() > 0).sum()), graph.edge_count) for graph in (friends, artists)]
    listening = pd.read_csv(plays, sep="\t").groupby("userID")["weight"].sum()
    result = rerank.correlate(rerank.score(friends, "d2pr(p=-4:4:0.5)"), listening, graph=friends)
    curve = result.curves.set_index("value")["spearman"]
    with_degree = result.degree.set_index("method")["spearman"]["d2pr(p=0)"]
    return [
        (
            "The sizes of the Last.fm graphs (Table 3)",
            _verdict(sizes == [(1892, 25_434), (17_626, 2_640_150)]),
            "Listeners: {:,} nodes, {:,} arcs. Artists: {:,} and {:,}".format(*sizes[0], *sizes[1]),
        ),
        (
            "For listeners, a negative p helps slightly and a positive p hurts",
            _verdict(curve.idxmax() < 0 and curve[1] < curve[0]),
            "Spearman with total listening: "
            + ", ".join(f"{curve[p]:.4f} at p = {p}" for p in (-4, -1, -0.5, 0, 1, 4)),
        ),
        (
            "PageRank correlates .988 with degree (Table 1)",
            _verdict(abs(with_degree - 0.988) < 0.005),
            f"{with_degree:.4f} on the listeners",
        ),
        ("The results on IMDB, DBLP and Epinions", LACKING, ""),
    ]


def reinforcement(cacm: Testbed, updating: pd.DataFrame) -> list[Claim]:
    scores = rerank.score(cacm.graph, "pagerank", "reinforcement", tol=1e-13)
    gap = np.abs(scores["reinforcement"] / scores["reinforcement"].sum() - scores["pagerank"]).sum()
    gains = updating["gain"]
    return [
        (
            "A warm start does nothing for PageRank",
            _verdict(gains["pagerank"] < 1.2),
            f"It is {gains['pagerank']:.1f} times as accurate after 10 iterations",
        ),
        (
            "A warm start makes reinforcement ranking about 10 times as accurate",
            _verdict(gains["reinforcement"] > 5),
            f"{gains['reinforcement']:.1f} times, with a year between graphs where the paper has three months",
        ),
        (
            "It is an authority function distinct from PageRank",
            _verdict(gap > 1e-9),
            f"At sum 1 they differ by {gap:.0e} in L1 on CACM; only a depth or uneven rewards set them apart",
        ),
        ("The results on Wikipedia's dumps and DBLP", LACKING, ""),
    ]


def weighted(cacm: Testbed) -> list[Claim]:
    """By the paper's protocol: all documents that share a term with the query, ordered by the link score alone."""
    matching = rerank.search(cacm.folder / "index", cacm.folder / "topics.tsv", similarity="tfidf", hits=10_000)
    methods = {"pagerank": "pagerank", "weighted": "weighted(clusters=text,corpus=docs.jsonl)"}
    runs = {name: rerank.apply(matching, cacm.features(call), feature_only=True) for name, call in methods.items()}
    runs = {name: run.groupby("query_id").head(1000) for name, run in {**runs, "tfidf": matching}.items()}
    result = rerank.evaluate(cacm.qrels, runs, ["AP"], test="ks", correction="none")
    ap, against = result.to_frame()["AP"], {name: each["AP"] for name, each in result.comparisons.items()}
    return [
        (
            "Cluster weights do not improve on PageRank",
            _verdict(against["weighted"].change <= 0 or not against["weighted"].significant),
            f"AP on CACM: {ap['weighted']:.4f} against {ap['pagerank']:.4f}; Kolmogorov-Smirnov p = "
            f"{against['weighted'].p:.2f}",
        ),
        (
            "Either one alone is far below tf-idf",
            _verdict(ap["tfidf"] > 5 * ap[:2].max()),
            f"tf-idf: {ap['tfidf']:.4f}",
        ),
        ("The figures on TREC Enterprise 2008 (CSIRO)", LACKING, ""),
    ]
