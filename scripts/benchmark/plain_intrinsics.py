"""What each LLVM intrinsic is worth: the same work with plain numba in its place.

As a process, `python plain_intrinsics.py WORK FOLDER [NAME...]` replaces those names and logs the work's seconds.
"""

import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from large_runs import run_of
from measuring import Places, best_of, process, show
from webgraph import SIMPLE_WIKIPEDIA, write_web_graph

import rerank
from rerank.core import intrinsics as llvm
from rerank.core.intrinsics import LANES, WORD_BITS

_USED_BY = {
    "sweep": ["add_outranking", "greater_bits", "lowest_bit", "store_line"],
    "propagate": ["LANES"],
    "number": ["prefetch"],
}


def prefetch(array: Any, index: int) -> None:
    """Plain numba has no such hint."""


def add_outranking(scores: Any, rows: Any, split: int, end: int, own: int, counts: Any, at: int) -> None:
    for index in range(end):
        for lane in range(LANES):
            other, pivot = scores[np.uint64(rows[index] * LANES + lane)], scores[np.uint64(own * LANES + lane)]
            counts[np.uint64(at + lane)] += other >= pivot if index < split else other > pivot


def greater_bits(array: Any, start: int, limit: float) -> np.uint64:
    word = np.uint64(0)
    for bit in range(WORD_BITS):
        word |= np.uint64(array[np.uint64(start + bit)] > np.float32(limit)) << np.uint64(bit)
    return word


def lowest_bit(word: np.uint64) -> int:
    bit = 0
    while bit < WORD_BITS and not word >> np.uint64(bit) & np.uint64(1):
        bit += 1
    return bit


def store_line(scores: Any, row: int, base: float, slope: float, weights: Any, at: int) -> None:
    for lane in range(LANES):
        scores[np.uint64(row * LANES + lane)] = base + weights[np.uint64(at + lane)] * slope


def _work(name: str, folder: Path) -> Callable[[], Any]:
    random = np.random.default_rng(0)
    if name == "number":
        from rerank.core.matching import IdTable

        graph = rerank.read_graph(write_web_graph(folder / "ordered.tsv", *SIMPLE_WIKIPEDIA))
        find, ids = IdTable(graph.ids).find, graph.ids.take(graph.outgoing.neighbours)
        return lambda: find(ids)
    graph = rerank.read_graph(write_web_graph(folder / "small.tsv", 5000, 100_000))
    ids = graph.ids.to_numpy(zero_copy_only=False)
    run = run_of(np.array([random.choice(ids, 1000, replace=False) for _ in range(160)]), random)
    if name == "propagate":
        return lambda: rerank.apply(run, rerank.Features(graph=graph, methods="propagate(gamma=0.95)"))
    qrels, prior = run[3::16].assign(relevance=1), dict(zip(ids, random.lognormal(0, 1, len(ids)), strict=True))
    return lambda: rerank.sweep(qrels[["query_id", "doc_id", "relevance"]], run, prior, w="0:2:0.04")


def intrinsics(places: Places) -> None:
    def seconds(work: str, *replaced: str) -> float:
        with tempfile.TemporaryDirectory() as cache:
            command = (sys.executable, __file__, work, places.work, *replaced)
            return float(
                re.findall(r"took (\S+)", process(*command, repeats=1, env={"NUMBA_CACHE_DIR": cache}).log)[-1]
            )

    rows = []
    for work, names in _USED_BY.items():
        with_all = seconds(work)
        rows += [[name, work, seconds(work, name) / with_all] for name in names]
    show("With one intrinsic in plain numba", ["intrinsic", "work", "times as long"], rows)


if __name__ == "__main__":
    for each in sys.argv[3:]:
        if each == "LANES":  # without rows in registers, columns go one at a time
            llvm.LANES = 1
            continue
        signature = {"lowest_bit": "int64(uint64)"}.get(each)
        setattr(llvm, each, numba.njit(signature, error_model="numpy", forceinline=True)(globals()[each]))
    print("took", best_of(_work(sys.argv[1], Path(sys.argv[2])), 6)[0], file=sys.stderr)
