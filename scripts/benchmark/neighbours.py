"""`graph --similar 16` on seeded passages, against an exact product and against searching Lucene."""

import json
import re
from pathlib import Path

import numpy as np
from measuring import PEERS, RERANK, Cost, Places, process, show

from rerank.core.threads import thread_count
from rerank.formats.corpora.reading import read_corpus
from rerank.formats.output.files import open_output, write_text

_WORDS, _PASSAGES_A_SUBJECT, _WORDS_A_SUBJECT, _LENGTH = 500_000, 50, 200, 56
_COMPARED = 30_000


def _zipf(size: int, shape: tuple[int, ...], random: np.random.Generator) -> np.ndarray:
    """Rank r is drawn about in proportion to 1/r."""
    return (float(size) ** random.random(shape)).astype(np.int64) - 1


def write_passages(path: Path, count: int) -> Path:
    """Each passage takes 40% of its words from one subject, and the others from the language at large.

    The language's hundred commonest words are left out, as stop words are.
    """
    if path.exists():
        return path
    random = np.random.default_rng(0)
    words = np.array([f"w{number}x" for number in range(_WORDS)], object)
    common = np.cumsum(1 / np.arange(100, _WORDS + 100))

    def language(shape: tuple[int, int]) -> np.ndarray:
        return np.searchsorted(common, random.random(shape) * common[-1])

    subjects = language((count // _PASSAGES_A_SUBJECT, _WORDS_A_SUBJECT))
    with open_output(path) as file:
        for first in range(0, count, 10_000):
            shape = (10_000, _LENGTH)
            own = subjects[random.integers(len(subjects), size=(shape[0], 1)), _zipf(_WORDS_A_SUBJECT, shape, random)]
            rows = words[np.where(random.random(shape) < 0.4, own, language(shape))]
            records = ({"id": f"p{first + number}", "contents": " ".join(row)} for number, row in enumerate(rows))
            file.write("".join(json.dumps(record) + "\n" for record in records).encode())
    return path


def _recall(cost: Cost) -> str:
    said = re.search(r"recall is ([\d.]+)", cost.log)
    return said[1] if said else "exact"


def _ours(places: Places, corpus: Path, repeats: int) -> Cost:
    return process(*RERANK, "graph", corpus, "--similar", 16, "-o", places.work / "similar.tsv", repeats=repeats)


def similar(places: Places) -> None:
    corpus, output = write_passages(places.work / "passages.jsonl", _COMPARED), places.work / "similar.tsv"
    ours, threads, index = _ours(places, corpus, 3), thread_count(), places.work / "passages.index"
    process(*RERANK, "index", corpus, "-o", index, repeats=1)
    costs = {
        f"rerank ({_recall(ours)})": ours,
        "scikit-learn and sparse-dot-topn": process(*PEERS, "exact_product", corpus, output, threads, repeats=1),
        "Lucene, given its index": process(*PEERS, "search_by_document", index, corpus, output, threads, repeats=1),
    }
    rows = [[name, each.seconds, each.seconds / ours.seconds, each.gigabytes] for name, each in costs.items()]
    show(f"{_COMPARED:,} passages, {threads} threads each", ["", "s", "ratio", "GB"], rows)


def analysis(places: Places) -> None:
    """Real passages, cut down to ASCII, and then with one other word added to each."""
    files = [places.data / name / "docs.jsonl" for name in ("obliqa", "arguana", "musique", "twowiki")]
    texts = [each.text.encode("ascii", "ignore").decode() for file in files for each in read_corpus([file])]
    seconds = {}
    for word in ("", "café", "中文"):
        records = ({"id": str(row), "contents": f"{text} {word}"} for row, text in enumerate(texts[:_COMPARED]))
        write_text("".join(json.dumps(record) + "\n" for record in records), places.work / "real.jsonl")
        seconds[word] = _ours(places, places.work / "real.jsonl", 5).seconds
    rows = [[word or "nothing", own, own / seconds[""]] for word, own in seconds.items()]
    show(f"graph --similar 16 on {_COMPARED:,} real passages", ["added to each", "s", "ratio"], rows)


def similar_scale(places: Places) -> None:
    sizes = (100_000, 1_000_000)
    costs = [_ours(places, write_passages(places.work / f"passages-{size}.jsonl", size), 1) for size in sizes]
    rows = [
        [f"{size:,}", each.seconds, each.seconds / costs[0].seconds, each.gigabytes, _recall(each)]
        for size, each in zip(sizes, costs, strict=True)
    ]
    show("graph --similar 16", ["passages", "s", "ratio", "GB", "recall"], rows)
