"""A real 100 × 1,000 Robust run with the four default measures, against loops around other evaluators."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from measuring import PEERS, RERANK, Places, best_in_turns, best_of, process, show
from peers import loop_evaluator

import rerank

_SETTINGS, _LOOPED = 40_000, 200
_GRID = {"w": "0:3.96:0.04", "k": "0.25:5:0.25", "a": "0.1:2:0.1"}


def _ranx(qrels: pd.DataFrame, run: pd.DataFrame, prior: pd.DataFrame) -> float:
    """Seconds for a setting, on its one measure, AP."""
    import ranx

    def as_run(frame: pd.DataFrame, column: str) -> ranx.Run:
        return ranx.Run.from_df(frame.astype({"query_id": object, "doc_id": object}), "query_id", "doc_id", column)

    judged = ranx.Qrels.from_df(qrels.astype({"query_id": object, "doc_id": object}), "query_id", "doc_id", "relevance")
    runs = [as_run(run, "score"), as_run(run.merge(prior), "prior")]
    options = {"norm": None, "method": "wsum", "metric": "map", "step": 0.05, "show_progress": False}
    seconds, (_, report) = best_of(
        lambda: ranx.optimize_fusion(judged, runs, return_optimization_report=True, **options)
    )
    return seconds / len(report.configs)


def _grid_scan(qrels: pd.DataFrame, run: pd.DataFrame, prior: pd.DataFrame) -> float:
    """Seconds for a setting. PyTerrier has no GMAP."""
    import pyterrier as pt

    class Prior(pt.Transformer):
        w = 0.0

        def transform(self, topics: pd.DataFrame) -> pd.DataFrame:
            return rows.assign(score=rows["score"] + self.w * curve)

    names = {"query_id": "qid", "doc_id": "docno", "relevance": "label"}
    rows, judged = run.merge(prior).rename(columns=names), qrels.rename(columns=names)
    curve = rows["prior"] ** 0.6 / (1 + rows["prior"] ** 0.6)
    stage, weights, topics = Prior(), np.linspace(0, 4, 10).tolist(), rows[["qid"]].drop_duplicates().assign(query="")
    scan = partial(pt.GridScan, stage, {stage: {"w": weights}}, topics, judged, ["map", "ndcg_cut_10", "P_10"])
    return best_of(scan, 2)[0] / len(weights)


def _prior(run: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Robust has no links, so the feature is seeded and heavy-tailed."""
    prior = pd.DataFrame({"doc_id": run["doc_id"].unique()})
    prior["prior"] = np.random.default_rng(0).lognormal(0, 1.5, len(prior))
    rerank.write_scores(prior, path)
    return prior


def _show_default_grid(ours: Callable[[], rerank.Sweep], evaluate: Callable[..., Any]) -> None:
    cells = list(ours().grid.itertuples())
    calls = {"rerank.sweep": ours, "the loop": lambda: [evaluate(cell.w, cell.k, cell.a) for cell in cells]}
    times = best_in_turns(calls)
    rows = [[name, seconds, seconds / times["rerank.sweep"]] for name, seconds in times.items()]
    show(f"The default grid of {len(cells):,} settings, as one call on frames", ["", "s", "ratio"], rows)


def sweep(places: Places) -> None:
    files = (
        places.data / "trec/robust03_qrels.txt",
        places.data / "trec/input.aplrob03a.gz",
        places.work / "prior.tsv",
    )
    qrels, run = rerank.read_qrels(files[0]), rerank.read_run(files[1])
    prior = _prior(run, files[2])
    ours, result = best_of(lambda: rerank.sweep(qrels, run, prior, **_GRID))
    fixed, _ = best_of(lambda: rerank.sweep(qrels, run, prior, w=1, k=1, a=1))
    assert len(result.grid) == _SETTINGS
    cells, evaluate = result.grid.sample(40, random_state=0), loop_evaluator(*map(str, files))
    loop, values = best_of(lambda: [evaluate(cell.w, cell.k, cell.a) for cell in cells.itertuples()])
    assert np.abs(cells[["AP", "GMAP", "nDCG@10", "P@10"]].to_numpy() - values).max() < 1e-9
    _show_default_grid(partial(rerank.sweep, qrels, run, prior), evaluate)
    times = {
        "rerank": (ours - fixed) / _SETTINGS,
        "numpy + pytrec_eval loop": loop / len(cells),
        "ranx optimize_fusion (AP only)": _ranx(qrels, run, prior),
        "PyTerrier GridScan (no GMAP)": _grid_scan(qrels, run, prior),
    }
    rows = [[name, seconds * 1e3, seconds / times["rerank"]] for name, seconds in times.items()]
    show("One more setting", ["", "ms", "ratio"], rows)

    grid = [part for name, values in _GRID.items() for part in (f"-{name}", values)]
    whole = process(*RERANK, "sweep", *files[:2], "--scores", files[2], *grid, "-o", places.work / "sweep").seconds
    start, some = (process(*PEERS, "loop_sweep", *files, count, repeats=2).seconds for count in (0, _LOOPED))
    looped = start + (some - start) * _SETTINGS / _LOOPED
    rows = [["rerank, with folds and report", whole, 1], [f"the loop, from {_LOOPED} settings", looped, looped / whole]]
    show(f"A whole process of {_SETTINGS:,} settings", ["", "s", "ratio"], rows)
