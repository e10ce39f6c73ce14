"""`graph --all` on real passages, against Anserini's indexer, and on corpora that are full of duplicates."""

import json
import re
import shutil
from itertools import islice
from pathlib import Path

from measuring import PEERS, RERANK, Cost, Places, process, show
from texts import MARCO, REAL, real_passages, seeded_passages, write_records

from rerank.core.threads import thread_count
from rerank.formats.corpora.reading import read_corpus

_AS_IN_PYSERINI = ("storePositions", "storeDocvectors", "storeRaw")  # the flags of its guide to indexing
_SKEWED, _ANALYSED = 100_000, 30_000


def _records(corpus: Path) -> list[dict[str, str]]:
    with corpus.open(encoding="utf-8") as file:
        return list(map(json.loads, file))


def _all(places: Places, corpus: Path) -> Cost:
    return process(*RERANK, "graph", corpus, "--all", "-o", places.work / "graphs", repeats=1)


def _similar(places: Places, corpus: Path, repeats: int = 1) -> Cost:
    return process(*RERANK, "graph", corpus, "--similar", 16, "-o", places.work / "similar.graph", repeats=repeats)


def _anserini(places: Places, corpus: Path, *flags: str) -> Cost:
    """It needs a file for each thread, with the text in `contents`. Making those is not timed."""
    shards, index, threads = places.work / "shards", places.work / "index", thread_count()
    for folder in (shards, index):
        shutil.rmtree(folder, ignore_errors=True)
    for number in range(threads):
        with corpus.open(encoding="utf-8") as file:
            own = map(json.loads, islice(file, number, None, threads))
            records = ({"id": each["id"], "contents": f"{each['title']} {each['text']}"} for each in own)
            write_records(records, shards / f"{number}.jsonl")
    return process(*PEERS, "anserini_index", shards, index, threads, *flags, repeats=1)


def _recall(cost: Cost) -> str:
    said = re.search(r"recall is ([\d.]+)", cost.log)
    return said[1] if said else ""


def building(places: Places) -> None:
    tenth, whole = real_passages(places, REAL // 10), real_passages(places)
    _all(places, tenth)  # compiles
    costs = {
        f"graph --all, {REAL // 10:,}": _all(places, tenth),
        "graph --all": _all(places, whole),
        "graph --similar 16": _similar(places, whole),
        "Anserini, with positions, term vectors and raw text": _anserini(places, whole, *_AS_IN_PYSERINI),
        "Anserini, with none of them": _anserini(places, whole),
    }
    rows = [
        [name, each.seconds, costs["graph --all"].seconds / each.seconds, each.gigabytes, _recall(each)]
        for name, each in costs.items()
    ]
    show(f"{REAL:,} real passages, {thread_count()} threads each", ["", "s", "--all ÷ this", "GB", "recall"], rows)


def large_build(places: Places) -> None:
    corpus = seeded_passages(places, MARCO)
    _all(places, seeded_passages(places, _SKEWED))  # compiles
    ours = _all(places, corpus)
    print(ours.log, flush=True)
    on_disk = sum(file.stat().st_size for file in (places.work / "graphs").iterdir()) / 1e9
    peer = _anserini(places, corpus, *_AS_IN_PYSERINI)
    rows = [
        ["graph --all", ours.seconds, ours.seconds / peer.seconds, ours.gigabytes, on_disk, _recall(ours)],
        ["Anserini, with positions, term vectors and raw text", peer.seconds, 1, peer.gigabytes, "", ""],
    ]
    header = ["", "s", "ratio", "GB", "GB on disk", "recall"]
    show(f"{MARCO:,} seeded passages, {thread_count()} threads each", header, rows)


def duplicates(places: Places) -> None:
    records = _records(real_passages(places, _SKEWED))
    kinds = {
        "as they are": records,
        "half are identical": [{**records[0], "id": own["id"]} if row % 2 else own for row, own in enumerate(records)],
        "all have one parent": [{**own, "id": f"book#{row}"} for row, own in enumerate(records)],
        "all mention one title": [
            {"id": "hub", "title": "Grand Central", "text": "A station."},
            *({**own, "text": f"{own['text']} See Grand Central."} for own in records),
        ],
    }
    costs = {name: _all(places, write_records(own, places.work / "skewed.jsonl")) for name, own in kinds.items()}
    rows = [[name, each.seconds, each.seconds / costs["as they are"].seconds] for name, each in costs.items()]
    show(f"graph --all on {_SKEWED:,} real passages", ["", "s", "ratio"], rows)


def analysis(places: Places) -> None:
    """Real passages, cut down to ASCII, and then with one other word added to each."""
    files = [places.data / name / "docs.jsonl" for name in ("obliqa", "arguana", "musique", "twowiki")]
    texts = [each.text.encode("ascii", "ignore").decode() for file in files for each in read_corpus([file])]
    seconds = {}
    for word in ("", "café", "中文"):
        records = ({"id": str(row), "contents": f"{text} {word}"} for row, text in enumerate(texts[:_ANALYSED]))
        seconds[word] = _similar(places, write_records(records, places.work / "analysed.jsonl"), 3).seconds
    rows = [[word or "nothing", own, own / seconds[""]] for word, own in seconds.items()]
    show(f"graph --similar 16 on {_ANALYSED:,} real passages", ["added to each", "s", "ratio"], rows)
