"""A log of a million rows: the time to load it, and what it adds to a live query."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from corpora import bm25_run
from measuring import Places, best_in_turns, show

import rerank
from rerank.signals.history import History

_ROWS, _HITS, _QUERIES = 1_000_000, 100, 300


def _seeded_log(folder: Path, path: Path) -> Path:
    """Each query is a few words in a row from the document that answers it. Some are asked again."""
    documents = list(map(json.loads, (folder / "docs.jsonl").read_text().splitlines()))
    words = [each["text"].replace('"', "").split() or ["empty"] for each in documents]
    random = np.random.default_rng(0)
    rows = zip(random.integers(len(words), size=_ROWS), random.random(_ROWS), random.integers(3, 9, _ROWS), strict=True)
    lines = ["query\tdoc_id\n"]
    for number, share, length in rows:
        start = int(share * max(len(words[number]) - length, 0))
        lines.append(f"{' '.join(words[number][start : start + length])}\t{documents[number]['id']}\n")
    path.write_text("".join(lines))
    return path


def _by_pandas(log: Path) -> None:
    pd.read_csv(log, sep="\t", dtype=str)["query"].str.lower().str.findall(r"\w+")


def history(places: Places) -> None:
    folder = places.data / "musique"
    log = _seeded_log(folder, places.work / "log.tsv")
    graphs = rerank.corpus_graphs(folder / "docs.jsonl")
    loading = best_in_turns(
        {"ours": partial(History(history=log).opened, graphs, {}), "peer": partial(_by_pandas, log)}, 2
    )

    queries = dict(rerank.read_topics(folder / "topics.tsv").to_numpy()[:_QUERIES])
    run = rerank.read_run(bm25_run(places, "musique")).groupby("query_id").head(_HITS)
    hits = {topic: list(zip(own["doc_id"], own["score"], strict=True)) for topic, own in run.groupby("query_id")}

    def ask(reranker: rerank.Reranker) -> None:
        for topic, query in queries.items():
            reranker(query, hits[topic])

    rerankers = {"ours": rerank.Reranker(graphs, history=log), "peer": rerank.Reranker(graphs)}
    asking = best_in_turns({name: partial(ask, each) for name, each in rerankers.items()}, 3)
    asking = {name: 1e3 * seconds / len(queries) for name, seconds in asking.items()}
    rows = [
        [name, own["ours"], peer, own["peer"], own["ours"] / own["peer"]]
        for name, peer, own in (
            ("load, s", "pandas reads and tokenises", loading),
            ("a query, ms", "without the log", asking),
        )
    ]
    show(
        f"A seeded log of {_ROWS:,} rows on MuSiQue; only our reading has two threads",
        ["", "ours", "peer", "its time", "ratio"],
        rows,
    )
