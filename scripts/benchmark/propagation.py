"""The default sweeps on a graph, against version 0.1.0."""

from pathlib import Path

import numpy as np
from large_runs import HITS, run_of
from measuring import RERANK, Places, process, show
from released import COMMIT, released
from webgraph import write_web_graph

import rerank

_TOPICS, _NODES, _EDGES = 2000, 50_000, 400_000
_FEW, _MORE = 4, 64  # topics, from which the old version's time is extrapolated


def cisi_files(places: Places) -> tuple[Path, Path, Path]:
    folder = places.work / "cisi"
    if not (folder / "bm25.run").exists():
        rerank.dataset("cisi", folder, places.data / "cisi")
        rerank.index(folder / "docs.jsonl", folder / "index")
        rerank.write_run(rerank.search(folder / "index", folder / "topics.tsv"), folder / "bm25.run")
    return folder / "qrels.txt", folder / "bm25.run", folder / "links.tsv"


def _seeded_files(places: Places, topics: int) -> tuple[Path, Path, Path]:
    """Hits are drawn from the whole graph, and ten of each topic's are relevant."""
    links = write_web_graph(places.work / "middling.tsv", _NODES, _EDGES)
    qrels, run = (places.work / f"middling-{topics}.{kind}" for kind in ("qrels", "run"))
    ids, random = rerank.read_graph(links).ids.to_numpy(zero_copy_only=False), np.random.default_rng(0)
    docs = np.array([random.choice(ids, HITS, replace=False) for _ in range(topics)])
    qrels.write_text("".join(f"{topic} 0 {doc} 1\n" for topic, row in enumerate(docs) for doc in row[2:100:10]))
    rerank.write_run(run_of(docs, random), run)
    return qrels, run, links


def _sweep(files: tuple[Path, Path, Path], *more: object) -> tuple[object, ...]:
    qrels, run, links = files
    return ("sweep", qrels, run, "--graph", links, *more)


def _show(title: str, files: tuple[Path, Path, Path], old_seconds: float, repeats: int) -> None:
    costs = {
        "sweep -m propagate": process(*RERANK, *_sweep(files, "-m", "propagate"), repeats=repeats),
        "sweep, recommended": process(*RERANK, *_sweep(files), repeats=repeats),
    }
    rows = [[name, each.seconds, old_seconds / each.seconds, each.gigabytes] for name, each in costs.items()]
    show(title, ["", "s", "times as fast", "GB"], [[f"sweep -m propagate at {COMMIT}", old_seconds, 1, ""], *rows])


def propagate(places: Places) -> None:
    files = cisi_files(places)
    _show("CISI", files, released(places, *_sweep(files, "-m", "propagate")).seconds, 3)

    few, more = (
        released(places, *_sweep(_seeded_files(places, topics), "-m", "propagate", "--folds", 2), repeats=1).seconds
        for topics in (_FEW, _MORE)
    )
    extrapolated = few + (more - few) * (_TOPICS - _FEW) / (_MORE - _FEW)
    _show(f"{_TOPICS:,} topics, {_NODES:,} nodes, {_EDGES:,} edges", _seeded_files(places, _TOPICS), extrapolated, 1)
