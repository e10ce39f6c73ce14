"""`apply` and `sweep` on a run of MS MARCO's size, and `propagate` on a large graph."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from measuring import PEERS, RERANK, Places, best_of, process, show
from webgraph import SIMPLE_WIKIPEDIA, write_web_graph

import rerank
from rerank.core.ids import positions
from rerank.formats.runs import load_run
from rerank.graph.methods.propagate import propagate as propagate_method
from rerank.graph.node_data import Queries
from rerank.graph.solver import Solver

_TOPICS, _HITS, _PASSAGES, _HUGE = 7000, 1000, 8_841_823, 300_000_000


def _run_of(docs: np.ndarray, random: np.random.Generator) -> pd.DataFrame:
    """`docs` is topics by hits. The scores fall off as BM25's do."""
    scores = -np.sort(-(6 + random.exponential(1.3, docs.shape)), axis=1).round(4)
    topics = np.repeat(np.arange(len(docs)), docs.shape[1])
    return pd.DataFrame({"query_id": topics, "doc_id": docs.ravel(), "score": scores.ravel()})


def _marco_files(work: Path) -> tuple[Path, Path, Path]:
    qrels, run, prior = (work / f"marco.{name}" for name in ("qrels", "run", "tsv"))
    if not prior.exists():
        random = np.random.default_rng(0)
        docs = np.array([random.choice(_PASSAGES, _HITS, replace=False) for _ in range(_TOPICS)])
        qrels.write_text(
            "".join(f"{topic} 0 {row[min(random.geometric(0.05), 999)]} 1\n" for topic, row in enumerate(docs))
        )
        rerank.write_run(_run_of(docs, random), run)
        rerank.write_scores(
            pd.DataFrame({"doc_id": np.arange(_PASSAGES), "prior": random.lognormal(0, 1, _PASSAGES)}), prior
        )
    return qrels, run, prior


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
    qrels, run, prior = _marco_files(places.work)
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
    show(f"{_TOPICS:,} topics × {_HITS:,} documents, {_PASSAGES:,} scores", ["", "s", "ratio", "GB"], rows)


def propagate(places: Places) -> None:
    """Candidates are drawn from the whole graph, which is the worst case: their neighbourhoods hardly overlap."""
    graph, random = (
        rerank.read_graph(write_web_graph(places.work / "ordered.tsv", *SIMPLE_WIKIPEDIA)),
        np.random.default_rng(0),
    )
    docs = np.array([random.choice(graph.node_count, _HITS, replace=False) for _ in range(50)])
    run = load_run(_run_of(graph.ids.to_numpy(zero_copy_only=False)[docs], random))
    queries, rows = Queries(run, positions(run.doc_ids, graph.ids)[run.docs], None), []
    for gamma, p in ((0.3, 0), (0.6, 0), (0.85, 0), (0.85, 0.5)):
        seconds, ours = best_of(lambda gamma=gamma, p=p: propagate_method(graph, Solver(), queries, gamma=gamma, p=p))
        slow, full = best_of(
            lambda gamma=gamma, p=p: propagate_method(graph, Solver(), queries, gamma=gamma, p=p, effort=6 * 10**7), 1
        )
        gap = np.abs(ours.values - full.values).mean()
        rows.append([f"gamma={gamma}, p={p}", seconds * 1e3 / len(docs), ours.error, slow / seconds, float(gap)])
    header = ["", "ms a topic", "worst error bound", "ratio at 100 × the effort", "mean difference from that"]
    show(f"propagate on {graph}", header, rows)
