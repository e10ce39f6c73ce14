"""What a user waits for: the first use, a short command, and search."""

import json
import random
import subprocess
import sys
import tempfile
from pathlib import Path

from corpora import bm25_run
from measuring import HERE, PEERS, RERANK, Places, process, show
from released import COMMIT, released
from texts import write_records

import rerank
from rerank.core.threads import thread_count

_QUERIES = 3000


def _cisi_files(places: Places) -> tuple[Path, Path]:
    folder = places.work / "cisi"
    if not (folder / "bm25.run").exists():
        rerank.dataset("cisi", folder, places.data / "cisi")
        rerank.index(folder / "docs.jsonl", folder / "index")
        rerank.write_run(rerank.search(folder / "index", folder / "topics.tsv"), folder / "bm25.run")
    return folder / "qrels.txt", folder / "bm25.run"


def _pooled(places: Places) -> Path:
    """MuSiQue among the documents of other collections."""
    records = []
    for name in ("musique", "twowiki", "ottqa", "obliqa", "nq"):
        prefix = "" if name == "musique" else f"{name}-"
        lines = (places.data / name / "docs.jsonl").read_bytes().splitlines()
        records += [each | {"id": prefix + each["id"]} for each in map(json.loads, lines)]
    return write_records(records, places.work / "pooled.jsonl")


def first_use(places: Places) -> None:
    """`apply --corpus` with nothing compiled yet, and then again."""
    rows = []
    for name in ("musique", "obliqa", "ottqa", "pooled"):
        folder = places.data / ("musique" if name == "pooled" else name)
        corpus = _pooled(places) if name == "pooled" else folder / "docs.jsonl"
        command = ("apply", bm25_run(places, folder.name), "--corpus", corpus, "--topics", folder / "topics.tsv")
        with tempfile.TemporaryDirectory() as cache:
            env = {"NUMBA_CACHE_DIR": cache}
            first, later = (process(*RERANK, *command, repeats=1, env=env).seconds for _ in range(2))
            old_first, old_later = (released(places, *command, repeats=1, env=env).seconds for _ in range(2))
        documents = len(corpus.read_bytes().splitlines())
        rows.append([name, documents, first, later, first / later, old_first, old_later])
    header = ["", "documents", "first, s", "later, s", "ratio", f"{COMMIT}: first, s", "later, s"]
    show("apply --corpus, from an empty compilation cache", header, rows)


def first_command(places: Places) -> None:
    """The README's demo, in a new clone. Both find their downloads in uv's cache."""
    seconds = {}
    for commit in (COMMIT, "HEAD"):
        with tempfile.TemporaryDirectory(dir=places.work) as clone:
            subprocess.run(["git", "clone", "-q", HERE.parents[1], clone], check=True)
            subprocess.run(["git", "checkout", "-q", commit], cwd=clone, check=True)
            command = ("uv", "run", "--directory", clone, "--extra", "pyserini", "rerank", "demo")
            seconds[commit] = process(*command, repeats=1, env={"NUMBA_CACHE_DIR": f"{clone}/cache"}).seconds
    show(
        "The README's demo",
        ["", "s", "ratio"],
        [[key, own, own / seconds[COMMIT]] for key, own in seconds.items()],
    )


def startup(places: Places) -> None:
    qrels, run = _cisi_files(places)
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
