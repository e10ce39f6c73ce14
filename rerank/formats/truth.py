"""What a node ranking is judged against: `id value` rows, or weights summed over incoming links."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rerank.core.edges import EdgeList
from rerank.core.errors import InputError
from rerank.core.ids import Array, Strings
from rerank.core.matching import codes_of
from rerank.formats import scores
from rerank.formats.graphs import edgelist
from rerank.formats.graphs.edge_columns import click_columns
from rerank.formats.graphs.options import GraphOptions
from rerank.formats.graphs.reading import detect_format, read_source
from rerank.formats.tables.opening import table_in
from rerank.formats.text.source import is_path, open_source


@dataclass(frozen=True, eq=False)
class Truth:
    """With `counts`, a node that is not listed has a true value of 0."""

    name: str
    ids: Strings
    values: Array
    counts: bool


def _incoming(name: str, edges: EdgeList) -> Truth:
    if edges.weights is None:
        raise InputError("the graph has no edge values to sum", "Name the attribute with --truth-column", name)
    arcs = edges.as_arcs()
    return Truth(name, edges.ids, np.bincount(arcs.targets, arcs.weights, len(edges.ids)), True)


def _listed(table: scores.ScoreTable, column: str | None) -> Truth:
    if column is None and len(table.names) > 1:
        cause = f"there are several columns: {', '.join(table.names)}"
        raise InputError(cause, "Choose one with --truth-column", table.name)
    rows = table.read([column or table.names[0]])
    scores.check_distinct(rows, codes_of(rows.texts[0]))
    return Truth(table.name, rows.texts[0], rows.numbers[0], False)


def read_truth(data: Any, column: str | None = None) -> Truth:
    """`column` picks a table's column or a graph file's edge attribute."""
    if not is_path(data):
        with scores.open_scores(data) as table:
            return _listed(table, column)
    with open_source(data) as source:
        if (format := detect_format(source)) in ("gml", "graphml", "pajek", "mtx"):
            return _incoming(source.name, read_source(source, format, GraphOptions(weight=column)))
        opened = table_in(source, scores.SCORES)
        if click_columns(opened):
            return _incoming(source.name, edgelist.table_edges(opened, GraphOptions()))
        return _listed(scores.ScoreTable(opened), column)
