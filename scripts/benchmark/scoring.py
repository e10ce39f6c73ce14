"""PageRank against its peers at equal accuracy, and at the size of the English Wikipedia."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from measuring import PEERS, RERANK, Places, best_in_turns, best_of, process, show
from webgraph import SIMPLE_WIKIPEDIA, WIKIPEDIA_2011, write_web_graph

import rerank
from rerank.graph.solver import Solver
from rerank.graph.walk import Walk

_ACCURACY = 1e-9


def _power_iteration(matrix: Any, tol: float) -> np.ndarray:
    backward = matrix.multiply(1 / np.maximum(matrix.sum(axis=1), 1)).T.tocsr()
    values = np.full(backward.shape[0], 1 / backward.shape[0])
    while True:
        following = backward @ values
        following *= 0.85
        following += (1 - following.sum()) / len(values)
        if np.abs(following - values).sum() < tol:
            return following
        values = following


def _solvers(graph: rerank.Graph) -> dict[str, Callable[[float], Any]]:
    """Each takes a tolerance. Every library starts from its own type of graph, with the links by their source."""
    import igraph
    import networkit
    from fast_pagerank import pagerank_power
    from scipy import sparse

    matrix, edges = sparse.csr_matrix(graph.outgoing.to_scipy()), graph.to_edges()
    theirs = igraph.Graph(graph.node_count, np.column_stack([edges.sources, edges.targets]), directed=True)
    kit = networkit.GraphFromCoo(
        (edges.sources.astype("u8"), edges.targets.astype("u8")), graph.node_count, directed=True
    )

    def ours(tol: float) -> np.ndarray:
        fresh = rerank.Graph(graph.ids, lambda: graph.outgoing)  # with no transpose and no schedule
        return Solver().stationary(Walk(fresh), 0.85).values

    def with_networkit(tol: float) -> Any:
        sinks = networkit.centrality.SinkHandling.DistributeSinks
        ranker = networkit.centrality.PageRank(kit, 0.85, tol, distributeSinks=sinks)
        ranker.norm = networkit.centrality.Norm.L1_NORM
        return ranker.run().scores()

    return {
        "scipy power iteration": lambda tol: _power_iteration(matrix, tol),
        "rerank": ours,
        "igraph PRPACK": lambda tol: theirs.pagerank(),
        "NetworKit": with_networkit,
        "fast-pagerank": lambda tol: pagerank_power(matrix, tol=tol, max_iter=1000),
    }


def _solve_times(graph: rerank.Graph) -> dict[str, tuple[float, float]]:
    """Seconds and L1 error, at the loosest tolerance that is accurate enough."""
    solvers, calls, errors = _solvers(graph), {}, {}
    reference = solvers["scipy power iteration"](1e-14)
    for name, solve in solvers.items():
        for tol in 1e-9 / 3.0 ** np.arange(12):
            values = np.array(solve(tol))
            calls[name], errors[name] = partial(solve, tol), float(np.abs(values / values.sum() - reference).sum())
            if errors[name] < _ACCURACY:
                break
        assert errors[name] < _ACCURACY, name
    return {name: (seconds, errors[name]) for name, seconds in best_in_turns(calls).items()}


def scoring(places: Places) -> None:
    for kind in ("ordered", "shuffled"):
        edges = write_web_graph(places.work / f"{kind}.tsv", *SIMPLE_WIKIPEDIA, shuffled=kind == "shuffled")
        graph = rerank.read_graph(edges)
        figures = _solve_times(graph)
        ours = figures["rerank"][0]
        rows = sorted(
            [[name, seconds, seconds / ours, error] for name, (seconds, error) in figures.items()],
            key=lambda row: row[1],
        )
        show(f"Solving, {kind}: {graph}", ["", "s", "ratio", "L1 error"], rows)
        output = places.work / "scores.tsv"
        costs = {
            "rerank": process(*RERANK, "score", edges, "-m", "pagerank", "-o", output, repeats=5),
            "igraph": process(*PEERS, "igraph_scores", edges, output, repeats=2),
        }
        rows = [
            [name, each.seconds, each.seconds / costs["rerank"].seconds, each.gigabytes] for name, each in costs.items()
        ]
        show(f"Edge file to score file, {kind}", ["", "s", "ratio", "GB"], rows)


def scale(places: Places) -> None:
    rows = []
    for share in (10, 1):
        nodes, count = (size // share for size in WIKIPEDIA_2011)
        edges, stored = write_web_graph(places.work / f"wiki-{share}.tsv", nodes, count), places.work / "wiki.graph"
        cost = process(*RERANK, "score", edges, "-m", "pagerank", "-o", places.work / "scores.tsv", repeats=2)
        process(*RERANK, "graph", edges, "-o", stored, repeats=1)
        opening, _ = best_of(lambda stored=stored: (graph := rerank.read_graph(stored), graph.outgoing, graph.incoming))
        per_edge = (cost.seconds * 1e9 / count, cost.gigabytes * 1e9 / count)
        rows.append([f"{nodes:,}", f"{count:,}", cost.seconds, cost.gigabytes, *per_edge, opening])
    show("Text to PageRank", ["nodes", "edges", "s", "GB", "ns an edge", "bytes an edge", "opening it stored, s"], rows)
