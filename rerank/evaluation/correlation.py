"""Judge node rankings without a run: against a truth, and against each other."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from scipy import stats

from rerank.core.errors import InputError, check_choice, check_range, shown
from rerank.core.ids import Array, Strings
from rerank.core.matching import near_misses, positions, warn_near_misses
from rerank.core.notices import note, unused, warn
from rerank.core.types import ScoresLike
from rerank.formats.scores import load_scores
from rerank.formats.truth import read_truth
from rerank.graph.graph import Graph

CUTS = (10, 25, 100, 250, 500, 1000, 2500, 5000, 10_000)
_OVERLAP_DEPTH = 100
_ALL_PAIRS_UP_TO = 8
_TIE = 1e-8  # scores closer than this share of their size are equal


@dataclass(frozen=True, eq=False, repr=False)
class Correlation:
    """Frames, of which those that do not apply are empty.

    overall: Pearson and Spearman with the truth, and their variance over the cuts.
    cuts: the same among each method's top k. curves: Spearman along each parameter of a grid.
    best: each grid's best point. pairs: distances between methods. degree: correlation with in-degree.
    top: each method's top nodes.
    """

    overall: pd.DataFrame
    cuts: pd.DataFrame
    curves: pd.DataFrame
    best: pd.DataFrame
    pairs: pd.DataFrame
    degree: pd.DataFrame
    top: pd.DataFrame

    def _main_frame(self) -> pd.DataFrame:
        return next(frame for frame in (self.overall, self.pairs, self.top) if len(frame))

    def __repr__(self) -> str:
        return f"Correlation\n{self._main_frame().head(10).round(4)!r}"

    def _repr_html_(self) -> str:
        return str(self._main_frame().to_html(index=False, float_format="{:.4f}".format))


def pearson(first: Array, second: Array) -> float:
    """NaN if either side is constant."""
    if len(first) < 2 or not np.ptp(first) or not np.ptp(second):
        return float("nan")
    return float(np.corrcoef(first / np.abs(first).max(), second / np.abs(second).max())[0, 1])


def spearman(first: Array, second: Array) -> float:
    return pearson(stats.rankdata(first), stats.rankdata(second))


def kendall_distance(first: Array, second: Array) -> float:
    """The share of pairs that the two put in opposite orders, from scipy's n log n tau-b. Ties do not count."""

    def tied_pairs(values: Array) -> float:
        sizes = np.unique(values, return_counts=True)[1].astype(np.float64)
        return float((sizes * (sizes - 1)).sum() / 2)

    pairs = len(first) * (len(first) - 1) / 2
    open_first, open_second = pairs - tied_pairs(first), pairs - tied_pairs(second)
    if not open_first or not open_second:
        return 0.0
    decided = open_first + open_second - pairs + tied_pairs(first + 1j * second)
    surplus = stats.kendalltau(first, second).statistic * np.sqrt(open_first * open_second)
    return round((decided - surplus) / 2) / pairs


def _with_true_ties(values: Array) -> Array:
    """A solver leaves equal scores a hair apart, and ranks would make much of that."""
    order = np.argsort(values)
    ordered = values[order]
    apart = np.diff(ordered) > _TIE * np.minimum(np.abs(ordered[1:]), np.ptp(values))
    tied = np.empty_like(values)
    tied[order] = ordered[np.append(True, apart)][np.append(0, np.cumsum(apart))]
    return tied


def _best_first(values: Array, by_id: Array) -> Array:
    """Ties go by id, so that the order of a file's lines does not matter."""
    return by_id[np.argsort(-values[by_id], kind="stable")]


def _truth_values(ids: Strings, truth: Any, column: str | None, missing: str | None) -> Array:
    """NaN for the nodes that are left out."""
    known = read_truth(truth, column)
    rows = positions(ids, known.ids)
    if (rows < 0).all():
        examples = (
            f"{shown(known.ids[0].as_py())} against {shown(ids[0].as_py())}" if len(known.ids) else "it has no links"
        )
        raise InputError(f"no id is among the scored nodes: {examples}", "Make the ids equal", known.name)
    as_zero = missing == "zero" or (missing is None and known.counts)
    if absent := int((rows < 0).sum()):
        misses = near_misses(ids.filter(rows < 0), known.ids)
        warn_near_misses(misses, len(misses), "ids", "the scores", f"ids in {known.name}")
        fate = "count as 0" if as_zero else "are left out; --missing zero counts them as 0"
        (note if as_zero or missing else warn)(f"{absent:,} of {len(ids):,} nodes are not in {known.name} and {fate}.")
    return np.where(rows >= 0, known.values[rows], 0.0 if as_zero else np.nan)


def _against_truth(
    columns: Mapping[str, Array], orders: Mapping[str, Array], truth: Array, cuts: Sequence[int]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    overall, by_cut = [], []
    for name, values in columns.items():
        rows = orders[name][~np.isnan(truth[orders[name]])]
        ranked, true = values[rows], truth[rows]
        own = pd.DataFrame(
            [
                (name, cut, pearson(ranked[:cut], true[:cut]), spearman(ranked[:cut], true[:cut]))
                for cut in cuts
                if cut <= len(rows)
            ],
            columns=["method", "cut", "pearson", "spearman"],
        ).astype({"cut": int, "pearson": float, "spearman": float})
        by_cut.append(own)
        overall.append(
            (
                name,
                len(rows),
                pearson(ranked, true),
                spearman(ranked, true),
                own.pearson.var(),
                own.spearman.var(),
            )
        )
    names = ["method", "nodes", "pearson", "spearman", "pearson_variance", "spearman_variance"]
    return pd.DataFrame(overall, columns=names), pd.concat(by_cut, ignore_index=True)


def _grids(overall: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Find the grids in column names such as `d2pr(p=-1,beta=0)`."""
    points = [
        (
            row.method[: found.start(2)] + "*" + row.method[found.end(2) :],
            found[1],
            float(found[2]),
            row.pearson,
            row.spearman,
            row.method,
        )
        for row in overall.itertuples()
        for found in re.finditer(r"[(,](\w+)=(-?\d+\.?\d*(?:e[-+]?\d+)?)(?=[,)])", row.method)
    ]
    curves = pd.DataFrame(points, columns=["curve", "parameter", "value", "pearson", "spearman", "method"])
    curves = curves[curves.duplicated("curve", keep=False)].sort_values(["curve", "value"], ignore_index=True)
    ranked = curves.dropna(subset="spearman").sort_values("spearman", ascending=False, kind="stable")
    best = ranked[~ranked.method.str.split("(").str[0].duplicated()] if len(ranked) else ranked
    return curves.drop(columns="method"), best[["method", "pearson", "spearman"]].reset_index(drop=True)


def _between(columns: Mapping[str, Array], orders: Mapping[str, Array], k: int) -> pd.DataFrame:
    names = list(columns)
    pairs = combinations(names, 2) if len(names) <= _ALL_PAIRS_UP_TO else ((names[0], name) for name in names[1:])
    rows = []
    for first, second in pairs:
        one, other = columns[first], columns[second]
        distance = np.abs(one / (np.abs(one).sum() or 1) - other / (np.abs(other).sum() or 1)).sum()
        overlap = len(np.intersect1d(orders[first][:k], orders[second][:k])) / min(k, len(one))
        rows.append((first, second, float(distance), kendall_distance(one, other), spearman(one, other), overlap))
    return pd.DataFrame(rows, columns=["method", "other", "l1", "kendall_distance", "spearman", f"overlap@{k}"])


def correlate(
    scores: ScoresLike,
    truth: ScoresLike | None = None,
    *,
    graph: Graph | None = None,
    truth_column: str | None = None,
    missing: Literal["drop", "zero"] | None = None,
    cuts: Sequence[int] = CUTS,
    k: int = _OVERLAP_DEPTH,
    top: int = 5,
) -> Correlation:
    """Compare the columns of a score file or frame with a truth and with each other.

    Args:
        truth: `id value` rows, a Wikimedia clickstream, or a graph file with values on its edges.
        graph: gives the in-degrees. Without it they come from a column named indegree, if there is one.
        missing: nodes that the truth lacks are left out, or count as 0, which is the default for links.
        cuts, k, top: the depths of the correlations, of the overlap, and of the list of top nodes.

    Returns:
        A `Correlation`, whose frames are described there.

    Example:
        rerank.correlate(rerank.score(graph, "pagerank", "hits"), "clicks.tsv").overall
    """
    if missing is not None:
        check_choice("rule for missing values", missing, ("drop", "zero"))
    for name, value in (("k", k), ("top", top), ("a cut", min(cuts, default=1))):
        check_range(name, value, 1)
    ids, columns = load_scores(scores)
    if truth is None:
        for_truth = {"truth_column": truth_column, "missing": missing, "cuts": tuple(cuts) != tuple(CUTS)}
        unused([name for name, value in for_truth.items() if value], "without --truth")
    if len(columns) == 1 and k != _OVERLAP_DEPTH:
        unused(["k"], "on one method, since the overlap is between two")
    columns = {name: _with_true_ties(values) for name, values in columns.items()}
    by_id = pc.sort_indices(ids).to_numpy().astype(np.int64)
    orders = {name: _best_first(values, by_id) for name, values in columns.items()}
    overall = by_cut = curves = best = degree = pd.DataFrame()
    if truth is not None:
        overall, by_cut = _against_truth(columns, orders, _truth_values(ids, truth, truth_column, missing), cuts)
        curves, best = _grids(overall)
    degrees = columns.get("indegree")
    if graph is not None:
        if ((nodes := positions(ids, graph.ids)) < 0).all():
            raise InputError("no scored id is in the graph", "Give the graph that the scores came from")
        degrees = np.where(nodes >= 0, graph.incoming.degrees()[nodes], 0)
    if degrees is not None:
        rows = [(name, pearson(values, degrees), spearman(values, degrees)) for name, values in columns.items()]
        degree = pd.DataFrame(rows, columns=["method", "pearson", "spearman"])
    leaders = [
        (name, rank, ids[row].as_py(), columns[name][row])
        for name in columns
        for rank, row in enumerate(orders[name][:top].tolist(), 1)
    ]
    top_frame = pd.DataFrame(leaders, columns=["method", "rank", "doc_id", "value"])
    return Correlation(overall, by_cut, curves, best, _between(columns, orders, k), degree, top_frame)
