"""`--corpus`: a sweep on a built folder, and a corpus that is too large to build."""

from pathlib import Path

import numpy as np
from large_runs import HITS, run_of
from measuring import PEERS, RERANK, Places, process, show
from released import COMMIT, released
from texts import seeded_passages

import rerank

_PASSAGES, _TOPICS = 8_800_000, 200


def bm25_run(places: Places, name: str) -> Path:
    folder, run = places.data / name, places.work / f"{name}.run"
    if not run.exists():
        rerank.index(folder / "docs.jsonl", places.work / f"{name}.index")
        rerank.write_run(rerank.search(places.work / f"{name}.index", folder / "topics.tsv"), run)
    return run


def corpus_sweep(places: Places) -> None:
    rows = []
    for name in ("twowiki", "qmsum"):
        folder, graphs, similar = places.data / name, places.work / "graphs", places.work / "similar.graph"
        rerank.corpus_graphs(folder / "docs.jsonl", graphs)
        rerank.write_graph(rerank.similar_graph(folder / "docs.jsonl"), similar)
        sweep = ("sweep", folder / "qrels.txt", bm25_run(places, name))
        old = released(places, *sweep, "--graph", similar).seconds
        new = process(*RERANK, *sweep, "--corpus", graphs, "--topics", folder / "topics.tsv", repeats=2).seconds
        rows.append([name, new, old, new / old])
    show("BM25's 1,000 hits, ten divisions", ["", "sweep --corpus, s", f"sweep --graph at {COMMIT}, s", "ratio"], rows)


def large_corpus(places: Places) -> None:
    corpus, run, topics = seeded_passages(places, _PASSAGES), places.work / "large.run", places.work / "large.tsv"
    random = np.random.default_rng(0)
    hits = run_of(np.array([random.choice(_PASSAGES, HITS, replace=False) for _ in range(_TOPICS)]), random)
    rerank.write_run(hits.assign(doc_id=[f"d{number // 4}#{number % 4}" for number in hits["doc_id"]]), run)
    topics.write_text("".join(f"{topic}\tsome words\n" for topic in range(_TOPICS)))
    loop = process(*PEERS, "json_loop", corpus, repeats=1)
    ours = process(*RERANK, "apply", run, "--corpus", corpus, "--topics", topics, repeats=1)
    rows = [
        ["apply --corpus", ours.seconds, ours.seconds / loop.seconds, ours.gigabytes],
        ["json.loads", loop.seconds, 1, ""],
    ]
    show(f"{_PASSAGES:,} seeded passages, {_TOPICS} topics of {HITS:,} hits", ["", "s", "ratio", "GB"], rows)
