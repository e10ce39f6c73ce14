"""What a user waits for: --help, the first compilation, and search."""

import random
import shutil
import sys
import tempfile

from measuring import HERE, PEERS, RERANK, Places, process, show
from propagation import cisi_files

import rerank
from rerank.core.threads import thread_count

_QUERIES = 3000


def startup(places: Places) -> None:
    root = HERE.parents[1]
    links, run, qrels = root / "graphs/stdlib-imports.tsv", root / "runs/stdlib-bm25.run", root / "qrels/stdlib.txt"
    commands = {
        "--help": ("--help",),
        "score -m pagerank": ("score", links, "-m", "pagerank"),
        "apply --graph": ("apply", run, "--graph", links),
        "sweep --graph": ("sweep", qrels, run, "--graph", links),
        "demo": ("demo", "-o", demo := places.work / "demo"),
    }
    rows = []
    for name, command in commands.items():
        rows.append([name])
        with tempfile.TemporaryDirectory() as cache:
            for _ in range(2):
                shutil.rmtree(demo, ignore_errors=True)  # or its stages would be reused
                rows[-1].append(process(*RERANK, *command, repeats=1, env={"NUMBA_CACHE_DIR": cache}).seconds)
    show("With an empty compilation cache, and again", ["", "first, s", "again, s"], rows)

    qrels, run, _ = cisi_files(places)
    measures = ("AP", "nDCG@10", "P@10")
    commands = {
        "rerank eval": (*RERANK, "eval", qrels, run),
        "ir_measures": (sys.executable, "-m", "ir_measures", qrels, run, *measures),
    }
    rounds = [{name: process(*each, repeats=1).seconds for name, each in commands.items()} for _ in range(10)]
    best = {name: min(each[name] for each in rounds) for name in commands}
    rows = [[name, seconds, seconds / best["ir_measures"]] for name, seconds in best.items()]
    show("Evaluating CISI's run", ["", "s", "ratio"], rows)


def search(places: Places) -> None:
    """CACM is small, so handing over the hits weighs as much as it ever can."""
    folder = rerank.dataset("cacm", places.work / "cacm", places.data / "cacm")
    index, topics, output = folder / "index", folder / "many.tsv", folder / "many.run"
    rerank.index(folder / "docs.jsonl", index)
    queries = random.Random(0).choices(rerank.read_topics(folder / "topics.tsv")["query"].tolist(), k=_QUERIES)
    topics.write_text("".join(f"{number}\t{query}\n" for number, query in enumerate(queries, 1)))
    theirs = process(*PEERS, "anserini_search", index, topics, output, thread_count(), repeats=2)
    expected = len(rerank.read_run(output))
    ours = process(*RERANK, "search", index, topics, "-o", output, repeats=2)
    assert len(rerank.read_run(output)) == expected
    rows = [
        ["rerank search", ours.seconds, 1],
        ["Anserini's SearchCollection", theirs.seconds, theirs.seconds / ours.seconds],
    ]
    show(f"{_QUERIES:,} queries on CACM, {expected:,} hits", ["", "s", "ratio"], rows)
