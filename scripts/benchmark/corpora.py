"""`--corpus`: a sweep on a built folder, and a corpus that is too large to build."""

from pathlib import Path

import numpy as np
from large_runs import HITS, run_of
from measuring import PEERS, RERANK, Places, process, show
from released import COMMIT, released
from texts import MARCO, seeded_passages

import rerank

_TOPICS = 200


def bm25_run(places: Places, name: str) -> Path:
    folder, run = places.data / name, places.work / f"{name}.run"
    if not run.exists():
        rerank.index(folder / "docs.jsonl", places.work / f"{name}.index")
        rerank.write_run(rerank.search(places.work / f"{name}.index", folder / "topics.tsv"), run)
    return run


def corpus_sweep(places: Places) -> None:
    rows = []
    for name in ("twowiki", "qmsum"):
        folder, graphs = places.data / name, places.work / "graphs"
        rerank.corpus_graphs(folder / "docs.jsonl", graphs)
        inputs = (bm25_run(places, name), "--corpus", graphs, "--topics", folder / "topics.tsv")
        sweep = ("sweep", folder / "qrels.txt", *inputs)
        old = released(places, *sweep).seconds
        plain, text = (process(*RERANK, *sweep, *more, repeats=2).seconds for more in ([], ["--text-match"]))
        applying = process(*RERANK, "apply", *inputs, "--text-match", repeats=2).seconds
        rows.append([name, applying, text, text / applying, plain, plain / old])
    header = ["", "apply --text-match, s", "sweep --text-match, s", "ratio", "sweep, s", f"ratio to {COMMIT}"]
    show("BM25's 1,000 hits, on a built folder", header, rows)


def large_corpus(places: Places) -> None:
    corpus, run, topics = seeded_passages(places, MARCO), places.work / "large.run", places.work / "large.tsv"
    random = np.random.default_rng(0)
    hits = run_of(np.array([random.choice(MARCO, HITS, replace=False) for _ in range(_TOPICS)]), random)
    rerank.write_run(hits.assign(doc_id=[f"d{number // 4}#{number % 4}" for number in hits["doc_id"]]), run)
    topics.write_text("".join(f"{topic}\tsome words\n" for topic in range(_TOPICS)))
    loop = process(*PEERS, "json_loop", corpus, repeats=1)
    ours = process(*RERANK, "apply", run, "--corpus", corpus, "--topics", topics, repeats=1)
    rows = [
        ["apply --corpus", ours.seconds, ours.seconds / loop.seconds, ours.gigabytes],
        ["json.loads", loop.seconds, 1, ""],
    ]
    show(f"{MARCO:,} seeded passages, {_TOPICS} topics of {HITS:,} hits", ["", "s", "ratio", "GB"], rows)
