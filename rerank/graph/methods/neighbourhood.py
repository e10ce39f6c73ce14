"""HITS and SALSA on the neighbourhood of a topic's best documents."""

import hashlib
from collections.abc import Callable
from functools import cache

import numpy as np

from rerank.core.errors import check_range
from rerank.core.ids import Array
from rerank.graph.graph import Graph
from rerank.graph.methods.hits import CITATION, hits
from rerank.graph.node_data import Queries
from rerank.graph.registry import method
from rerank.graph.solver import Solution, Solver

_GRID = {"root": (10, 50, 200)}


def in_link_sampler(graph: Graph, limit: int, seed: int) -> Callable[[int], Array]:
    """At most `limit` of a node's in-links, drawn by a hash of ids so that line and topic order do not matter."""
    incoming = graph.incoming

    @cache
    def sample(node: int) -> Array:
        sources = incoming.neighbours[incoming.starts[node] : incoming.starts[node + 1]]
        if len(sources) <= limit:
            return sources
        salt = f"{seed} {graph.ids[node].as_py()} "
        draws = [hashlib.blake2b((salt + name).encode()).digest() for name in graph.ids.take(sources).to_pylist()]
        return sources[sorted(range(len(sources)), key=draws.__getitem__)[:limit]]

    return sample


def _on_base_sets(
    graph: Graph, queries: Queries, root: int, d: int, seed: int, rank: Callable[[Graph], Array]
) -> Solution:
    """The base set is the top `root` documents, their out-links, and at most `d` in-links of each."""
    check_range("root", root, 1)
    check_range("d", d, 0)
    sample, values = in_link_sampler(graph, d, seed), np.zeros(len(queries.run))
    for rows in queries.run.slices():
        nodes = queries.nodes[rows]
        roots = nodes[:root][nodes[:root] >= 0]
        linked = graph.outgoing.neighbours[graph.outgoing.edges_of(roots)[1]]
        base = np.unique(np.concatenate([roots, linked, *map(sample, roots.tolist())]).astype(np.int64))
        if len(base) and (local := graph.subgraph(base)).edge_count:
            places = np.minimum(np.searchsorted(base, nodes), len(base) - 1)
            values[rows] = np.where(base[places] == nodes, rank(local)[places], 0)
    return Solution(values)


@method(CITATION, per_topic=True, grid=_GRID)
def local_hits(
    graph: Graph, solver: Solver, queries: Queries, *, root: int = 200, d: int = 50, seed: int = 0
) -> Solution:
    """HITS authority on each topic's base set: its top `root` documents, their out-links and `d` in-links each."""

    def authorities(local: Graph) -> Array:
        values = hits(local, solver).values
        # Outside the leading component the limit is 0, and what is left there is only iteration error.
        return np.where(values > solver.tol, values, 0)

    return _on_base_sets(graph, queries, root, d, seed, authorities)


def salsa_authorities(graph: Graph) -> Array:
    """The limit of the back-and-forth walk: in-degree within a component, times its share of the authorities."""
    from scipy.sparse import block_array
    from scipy.sparse.csgraph import connected_components

    links, degrees = graph.outgoing.to_scipy(), graph.incoming.degrees()
    links.eliminate_zeros()
    components = connected_components(block_array([[None, links], [links.T, None]]), directed=False)[1]
    authorities = np.flatnonzero(degrees)
    component = components[graph.node_count + authorities]
    values = np.zeros(graph.node_count)
    share = np.bincount(component)[component] / len(authorities)
    values[authorities] = share * degrees[authorities] / np.bincount(component, degrees[authorities])[component]
    return values


@method("Lempel and Moran, SALSA, 2001", per_topic=True, grid=_GRID)
def salsa(graph: Graph, solver: Solver, queries: Queries, *, root: int = 200, d: int = 50, seed: int = 0) -> Solution:
    """SALSA authority on the same base set as local_hits; no single tight cluster takes all the score."""
    return _on_base_sets(graph, queries, root, d, seed, salsa_authorities)
