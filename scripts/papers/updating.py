"""Does last year's solution speed up this year's? The Reinforcement Ranking paper's two algorithms, and our solver."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from testbeds import Testbed

import rerank
from rerank.core.matching import positions
from rerank.experiments.report.tables import Listing
from rerank.graph.building.inputs import Inputs
from rerank.graph.scoring import run_method
from rerank.graph.solver import Solver
from rerank.graph.spec import parse_method
from rerank.graph.walk import Walk

YEARS = range(1965, 1980)
_DAMPING, _TOLERANCE, _EARLY = 0.85, 1e-9, 10

Step = Callable[[Walk, np.ndarray], np.ndarray]


def _algorithm_1(walk: Walk, values: np.ndarray) -> np.ndarray:
    passed = _DAMPING * walk.spread(values)
    return passed + (values.sum() - passed.sum()) / len(values)


def _algorithm_2(walk: Walk, values: np.ndarray) -> np.ndarray:
    return _DAMPING * walk.spread(values) + 1


def _errors(step: Step, walk: Walk, values: np.ndarray, exact: np.ndarray) -> np.ndarray:
    errors = []
    for _ in range(200):
        errors.append(np.abs(values - exact).sum() / exact.sum())
        values = step(walk, values)
    return np.array(errors)


def _one_year(old: rerank.Graph, new: rerank.Graph, method: str, step: Step) -> list[float]:
    before, exact = (rerank.score(graph, method, tol=1e-13)[method].to_numpy() for graph in (old, new))
    rows = positions(new.ids, old.ids)
    cold = np.full(new.node_count, 1 / new.node_count if method == "pagerank" else 1.0)
    warm = np.where(rows >= 0, before[rows], cold)
    warm /= warm.sum() if method == "pagerank" else 1
    traces = [_errors(step, Walk(new), start, exact) for start in (cold, warm)]
    solvers = (Solver(), replace(Solver(), start=np.where(rows >= 0, before[rows], np.nan)))
    ours = [run_method(new, parse_method(method), solver, Inputs(new, ())).iterations for solver in solvers]
    return [*(int(np.argmax(trace < _TOLERANCE)) for trace in traces), traces[0][_EARLY] / traces[1][_EARLY], *ours]


def updating_figures(cacm: Testbed) -> pd.DataFrame:
    """For each method, medians over the years."""
    years = rerank.read_scores(cacm.folder / "years.tsv").set_index("doc_id").iloc[:, 0]
    of_nodes = years[cacm.graph.ids.to_pylist()].to_numpy()
    graphs = {year: cacm.graph.subgraph(np.flatnonzero(of_nodes <= year)) for year in (YEARS[0] - 1, *YEARS)}
    medians = {
        method: np.median([_one_year(graphs[year - 1], graphs[year], method, step) for year in YEARS], axis=0)
        for method, step in (("pagerank", _algorithm_1), ("reinforcement", _algorithm_2))
    }
    return pd.DataFrame(medians, ["cold", "warm", "gain", "our cold", "our warm"]).T


def updating_table(figures: pd.DataFrame) -> Listing:
    header = ["method", "as printed: cold", "warm", f"error after {_EARLY}, cold ÷ warm", "our solver: cold", "warm"]
    rows = [[name, int(a), int(b), f"{gain:.1f}", int(c), int(d)] for name, (a, b, gain, c, d) in figures.iterrows()]
    return Listing(header, rows)
