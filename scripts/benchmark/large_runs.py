"""`apply` and `sweep` on a run of MS MARCO's size."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from measuring import PEERS, RERANK, Places, process, show

import rerank
from rerank.core.edges import EdgeList

_TOPICS, HITS, _PASSAGES, _HUGE = 7000, 1000, 8_841_823, 300_000_000
_NEIGHBOURS = 16


def run_of(docs: np.ndarray, random: np.random.Generator) -> pd.DataFrame:
    """`docs` is topics by hits. The scores fall off as BM25's do."""
    scores = -np.sort(-(6 + random.exponential(1.3, docs.shape)), axis=1).round(4)
    topics = np.repeat(np.arange(len(docs)), docs.shape[1])
    return pd.DataFrame({"query_id": topics, "doc_id": docs.ravel(), "score": scores.ravel()})


def marco_files(work: Path) -> tuple[Path, Path, Path]:
    qrels, run, prior = (work / f"marco.{name}" for name in ("qrels", "run", "tsv"))
    if not prior.exists():
        random = np.random.default_rng(0)
        docs = np.array([random.choice(_PASSAGES, HITS, replace=False) for _ in range(_TOPICS)])
        qrels.write_text(
            "".join(f"{topic} 0 {row[min(random.geometric(0.05), 999)]} 1\n" for topic, row in enumerate(docs))
        )
        rerank.write_run(run_of(docs, random), run)
        rerank.write_scores(
            pd.DataFrame({"doc_id": np.arange(_PASSAGES), "prior": random.lognormal(0, 1, _PASSAGES)}), prior
        )
    return qrels, run, prior


def marco_graph(work: Path) -> Path:
    """Sixteen weighted neighbours each. Twelve lie near the passage in a hidden order, as a subject's do."""
    path = work / "marco.graph"
    if not path.exists():
        random, count = np.random.default_rng(1), _PASSAGES * _NEIGHBOURS
        order = random.permutation(_PASSAGES).astype(np.int32)
        targets = random.integers(-32, 33, (_PASSAGES, _NEIGHBOURS), np.int32)
        targets[:, 12:] = random.integers(0, _PASSAGES, (_PASSAGES, _NEIGHBOURS - 12), np.int32)
        targets += np.arange(_PASSAGES, dtype=np.int32)[:, None]
        ids = pa.array(np.arange(_PASSAGES)).cast(pa.large_string())
        edges = EdgeList(
            ids, order.repeat(_NEIGHBOURS), order[targets.ravel() % _PASSAGES], random.uniform(0.2, 1, count)
        )
        rerank.write_graph(rerank.Graph.from_edges(edges), path)
    return path


def _huge_parquet(path: Path) -> Path:
    if not path.exists():
        random, step = np.random.default_rng(0), 1_000_000
        with pq.ParquetWriter(
            partial := path.with_suffix(".partial"), pa.schema({"doc_id": "string", "prior": "double"})
        ) as file:
            for start in range(0, _HUGE, step):
                ids = pa.array(np.arange(start, start + step)).cast("string")
                file.write_table(pa.table({"doc_id": ids, "prior": random.lognormal(0, 1, step)}))
        partial.rename(path)
    return path


def large_run(places: Places) -> None:
    qrels, run, prior = marco_files(places.work)
    output, huge = places.work / "fused.run", _huge_parquet(places.work / "huge.parquet")
    grid = ("-w", "0:3.9:0.1", "-k", "1:5:1", "-a", "0.4:2:0.4")
    costs = {
        "apply": process(*RERANK, "apply", run, "--scores", prior, "-o", output),
        "pandas: read, merge, sort, write": process(*PEERS, "pandas_apply", run, prior, output, repeats=2),
        f"apply, {_HUGE:,} scores in Parquet": process(
            *RERANK, "apply", run, "--scores", huge, "-o", output, repeats=1
        ),
        "sweep, 1,000 settings": process(
            *RERANK, "sweep", qrels, run, "--scores", prior, *grid, "-o", places.work / "sweep", repeats=1
        ),
    }
    rows = [[name, each.seconds, each.seconds / costs["apply"].seconds, each.gigabytes] for name, each in costs.items()]
    show(f"{_TOPICS:,} topics × {HITS:,} documents, {_PASSAGES:,} scores", ["", "s", "ratio", "GB"], rows)


def large_graph(places: Places) -> None:
    (qrels, run, prior), graph = marco_files(places.work), marco_graph(places.work)
    output = places.work / "fused.run"
    costs = {
        "apply --scores": process(*RERANK, "apply", run, "--scores", prior, "-o", output, repeats=2),
        "apply --graph": process(*RERANK, "apply", run, "--graph", graph, "-o", output, repeats=2),
        "sweep --graph": process(
            *RERANK, "sweep", qrels, run, "--graph", graph, "-o", places.work / "swept", repeats=1
        ),
    }
    base = costs["apply --scores"].seconds
    rows = [[name, each.seconds, each.seconds / base, each.gigabytes] for name, each in costs.items()]
    show(f"{_TOPICS:,} topics × {HITS:,} documents, {_PASSAGES:,} nodes", ["", "s", "ratio", "GB"], rows)
