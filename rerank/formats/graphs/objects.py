"""Graphs from other Python libraries: igraph, NetworkX and scipy."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rerank.core.edges import EdgeList
from rerank.core.errors import InputError, shown, unknown
from rerank.core.ids import Array, Strings, as_strings, first_true
from rerank.core.notices import counted, warn
from rerank.formats.graphs.options import GraphOptions


def _name(value: Any) -> str:
    if isinstance(value, float):  # igraph holds every number as a float
        if math.isnan(value):
            return ""
        return str(int(value)) if value.is_integer() else str(value)
    return "" if value is None else str(value).strip()


def _distinct_names(values: Sequence[Any], numbers: Sequence[Any], file: str) -> Strings:
    """Nodes that share a label stay apart: later ones get their own number after a tilde."""
    names = [_name(value) or _name(number) for value, number in zip(values, numbers, strict=True)]
    taken, seen, renamed = set(names), set(), []
    for node, name in enumerate(names):
        if name in seen:
            while names[node] in taken:
                names[node] += f"~{_name(numbers[node])}"
            taken.add(names[node])
            renamed.append(names[node])
        seen.add(name)
    if renamed:
        warn(
            f"{file}: {counted(len(renamed), 'node')} with the label of an earlier one, kept apart under a new name "
            f"such as {shown(renamed[0])}. --node-id picks another attribute, and --id-map can merge nodes."
        )
    return as_strings(names)


def _checked(edges: EdgeList, weights: Any, file: str) -> EdgeList:
    if weights is None:
        return edges
    try:
        values: Array = np.asarray(weights, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError("the weights are not all numbers", "Give another --weight, or --unweighted", file) from error
    if (row := first_true(~np.isfinite(values) | (values < 0))) is not None:
        ends = " to ".join(shown(edges.ids[end[row]].as_py()) for end in (edges.sources, edges.targets))
        problem = "negative" if values[row] < 0 else "missing, NaN or infinite"
        raise InputError(f"the weight of the edge from {ends} is {problem}", "Mend it, or give --unweighted", file)
    return EdgeList(edges.ids, edges.sources, edges.targets, values, edges.directed)


def _weight_attribute(available: Sequence[str], options: GraphOptions, file: str) -> str | None:
    if options.weight and options.weight not in available:
        raise unknown("edge attribute", options.weight, available, file)
    return options.weight or ("weight" if "weight" in available and not options.unweighted else None)


def _edge_list(ids: Strings, pairs: Any, directed: bool) -> EdgeList:
    sources, targets = np.array(pairs, np.int32).reshape(-1, 2).T.copy()
    return EdgeList(ids, sources, targets, None, directed)


def igraph_edges(
    graph: Any, options: GraphOptions, file: str, id_attributes: Sequence[str] = ("name",), nan_is_absent: bool = False
) -> EdgeList:
    """igraph gives NaN for an attribute that an edge lacks; only the file's reader can tell that from a real NaN."""
    available = graph.vs.attributes()
    if options.node_id and options.node_id not in available:
        raise unknown("node attribute", options.node_id, available, file)
    attribute = options.node_id or next((name for name in id_attributes if name in available), None)
    numbers = graph.vs["id"] if "id" in available else range(graph.vcount())
    weight = _weight_attribute(graph.es.attributes(), options, file)
    try:
        ids = _distinct_names(graph.vs[attribute] if attribute else numbers, numbers, file)
        weights = graph.es[weight] if weight else None
    except UnicodeError as error:
        raise InputError("a label is not valid text", "Save the file as UTF-8", file) from error
    if weights and nan_is_absent and not options.weight and (absent := sum(each != each for each in weights)):
        warn(
            f"{file}: {counted(absent, 'edge')} without a weight, which counts as 1; --unweighted ignores all weights."
        )
        weights = [each if each == each else 1.0 for each in weights]
    return _checked(_edge_list(ids, graph.get_edgelist(), graph.is_directed()), weights, file)


def networkx_edges(graph: Any, options: GraphOptions) -> EdgeList:
    file = "the NetworkX graph"
    numbers = {node: number for number, node in enumerate(graph)}
    labels = [data.get(options.node_id) if options.node_id else node for node, data in graph.nodes(data=True)]
    links = list(graph.edges(data=True))
    weight = _weight_attribute(sorted({str(key) for *_, data in links for key in data}), options, file)
    pairs = [(numbers[source], numbers[target]) for source, target, _ in links]
    edges = _edge_list(_distinct_names(labels, list(graph), file), pairs, graph.is_directed())
    # NetworkX's own algorithms give an edge without the attribute the weight 1.
    return _checked(edges, [data.get(weight, 1) for *_, data in links] if weight else None, file)


def matrix_edges(matrix: Any, file: str, first_id: int = 0, weighted: bool = True, names: Strings = None) -> EdgeList:
    """Entry (i, j) is a link from i to j; a stored zero is no link."""
    from scipy.sparse import coo_array

    entries = coo_array(matrix)
    if entries.ndim != 2 or entries.shape[0] != entries.shape[1] or entries.dtype.kind == "c":
        raise InputError(
            f"a {entries.dtype} matrix of shape {entries.shape} is no graph", "Give a square real one", file
        )
    if names is not None and len(set(names.to_pylist())) != entries.shape[0]:
        raise InputError("the nodes do not fit the matrix", "Give one distinct id for each row", file)
    ids = as_strings(np.arange(entries.shape[0]) + first_id) if names is None else names
    present = entries.data != 0
    edges = EdgeList(ids, entries.row[present].astype(np.int32), entries.col[present].astype(np.int32))
    values = entries.data[present]
    return _checked(edges, values if weighted and (values != 1).any() else None, file)
