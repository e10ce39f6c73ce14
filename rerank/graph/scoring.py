"""Run query-independent methods on a graph."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from rerank.core.errors import ConvergenceError, InputError
from rerank.core.ids import Array
from rerank.core.matching import positions
from rerank.core.notices import note, warn
from rerank.core.types import LinksLike, PathLike, ScoresLike, as_list
from rerank.formats.scores import load_scores, scores_frame
from rerank.formats.text.source import display_name, is_path
from rerank.graph.building.inputs import Inputs, locate
from rerank.graph.building.loading import read_graph
from rerank.graph.graph import Graph
from rerank.graph.node_data import Queries
from rerank.graph.solver import Solution, Solver
from rerank.graph.spec import MethodSpec, parse_method, told_apart

if TYPE_CHECKING:
    import pandas as pd


def static_variants(methods: Iterable[Any]) -> dict[str, MethodSpec]:
    """Each point of each method's grid, by its column name. A method may also be a list of them."""
    specs = [parse_method(method) for given in methods for method in as_list(given)]
    if not specs:
        raise InputError("no method was given", "Add one, as in -m pagerank; `rerank methods` lists them")
    for spec in specs:
        if spec.method.per_topic:
            cure = "Give it to apply or sweep, with --graph"
            raise InputError(f"{spec.method.name} depends on the query, so it has no score file", cure)
    variants = told_apart([variant for spec in specs for variant in spec.expand()])
    return {str(variant): variant for variant in variants}


def _starts(graph: Graph, earlier: Any, names: Sequence[str]) -> dict[str, Array]:
    """Earlier scores by id, NaN for new nodes. A lone column serves a lone method whatever its name."""
    ids, columns = load_scores(earlier)
    file = display_name(earlier) if is_path(earlier) else "the warm start"
    rows = positions(graph.ids, ids)
    if (rows < 0).all():
        cause = f"no id is in the graph: it has {ids[0].as_py()!r}, the graph {graph.ids[0].as_py()!r}"
        raise InputError(cause, "Give scores of an earlier version of this graph", file)
    if len(names) == len(columns) == 1:
        columns = {names[0]: next(iter(columns.values()))}
    note(f"Warm start: {(rows >= 0).sum():,} of {graph.node_count:,} nodes have an earlier score.")
    starts = {}
    for name in names:
        if name in columns and (columns[name] >= 0).all() and columns[name][rows[rows >= 0]].any():
            starts[name] = np.where(rows >= 0, columns[name][rows], np.nan)
        else:
            warn(f"{file} has no usable column for {name}, which starts cold.")
    return starts


def _finite(spec: MethodSpec, solution: Solution) -> Solution:
    if not np.isfinite(solution.values).all():
        raise InputError(f"{spec} overflowed", "Rescale the edge weights or the rewards")
    return solution


def run_method(graph: Graph, spec: MethodSpec, solver: Solver, inputs: Inputs, *queries: Queries) -> Solution:
    return _finite(spec, spec.method.function(graph, solver, *queries, **inputs.arguments(spec)))


def run_variants(graph: Graph, specs: Sequence[MethodSpec], inputs: Inputs, *queries: Queries) -> Iterator[Solution]:
    """The points of one method's grid, one after the other, for a caller who has no say in the solver's limits."""
    together = specs[0].method.together
    try:
        if together:
            yield from map(_finite, specs, together(graph, Solver(), *queries, list(map(inputs.arguments, specs))))
        else:
            yield from (run_method(graph, spec, Solver(), inputs, *queries) for spec in specs)
    except ConvergenceError as failure:
        cure = "Lower alpha or gamma, or make a score file with `rerank score`, which can iterate longer"
        raise ConvergenceError(failure.iterations, failure.error, failure.tol, cure) from None


def score_columns(
    graph: Graph,
    variants: dict[str, MethodSpec],
    solver: Solver,
    warm_start: Any = None,
    folders: Sequence[PathLike] = (),
) -> dict[str, Array]:
    starts = {} if warm_start is None else _starts(graph, warm_start, list(variants))
    inputs, columns = Inputs(graph, partial(locate, folders=folders)), {}
    sinks = int((graph.outgoing.counts() == 0).sum())
    kind = "edges" if graph.outgoing.weights is None else "weighted edges"
    note(f"{graph.node_count:,} nodes, {graph.edge_count:,} {kind}, {sinks:,} sinks")
    for name, spec in variants.items():
        solution = run_method(graph, spec, replace(solver, start=starts.get(name)), inputs)
        note(f"{name}: {solution.describe()}")
        columns[name] = solution.values
    return columns


def score(
    graph: Graph | LinksLike,
    *methods: str | MethodSpec | Sequence[str | MethodSpec],
    tol: float = 1e-9,
    max_iterations: int = 50_000,
    warm_start: ScoresLike | None = None,
) -> "pd.DataFrame":
    """Score every node with query-independent methods.

    Args:
        graph: a Graph, or anything that `read_graph` takes.
        methods: names, calls such as "d2pr(p=0.5)", or lists of them.
        tol: the bound on the L1 error, as a share of the total.
        warm_start: the scores of an earlier version of the graph.

    Returns:
        doc_id, and a column for each method or each point of its grid.

    Example:
        scores = rerank.score("links.tsv", "pagerank", "indegree")
    """
    variants, solver = static_variants(methods), Solver(tol, max_iterations)
    loaded = read_graph(graph)
    return scores_frame(loaded.ids, score_columns(loaded, variants, solver, warm_start))
