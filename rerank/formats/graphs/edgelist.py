"""Edges from the rows of a table."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rerank.core.edges import EdgeList
from rerank.core.ids import Array, as_strings, first_true
from rerank.core.notices import note, warn
from rerank.formats.graphs.edge_columns import EdgeColumns, edge_columns
from rerank.formats.graphs.listed_links import with_lists_split
from rerank.formats.graphs.options import GraphOptions
from rerank.formats.tables.table import Rows, Table


def has_float_ids(table: Table, column: int, other: int) -> bool:
    """pandas writes a column of whole numbers as 1.0, 2.0 once one of its cells is empty."""
    cells = [cell for cell in table.cells(column) if cell]
    if table.is_typed or not cells or not all(re.fullmatch(r"\d+\.0", cell) for cell in cells):
        return False
    return all(cell.isdecimal() for cell in table.cells(other) if cell)


def oriented(table: Table, columns: EdgeColumns, options: GraphOptions) -> EdgeColumns:
    """--reverse says that the target comes first. Where the header's words say the same, that is one reversal."""
    if not (columns.turned and options.reverse):
        return columns
    warn(f"{table.name}: the header puts the target first, as --reverse does, so the links are reversed once.")
    return replace(columns, source=columns.target, target=columns.source)


def _edge_rows(table: Table, columns: EdgeColumns, options: GraphOptions) -> Iterator[Rows]:
    """Rows of a source, a target and perhaps a weight. An undirected row comes again, turned round."""
    ends = (columns.source, columns.target)
    float_ids = [has_float_ids(table, *pair) for pair in (ends, ends[::-1])]
    for batch in table.batches(columns.selection()):
        ids = [
            pc.replace_substring_regex(texts, r"\.0$", "") if are_floats else texts
            for texts, are_floats in zip(batch.texts, float_ids, strict=False)
        ]
        rows = replace(batch, texts=ids)
        if columns.kind is None:
            yield rows
            continue
        kinds = pc.utf8_lower(batch.texts[2])
        if columns.is_clickstream:  # other rows come from pseudo-sources or searches
            yield rows.filter(pc.equal(kinds, "link").to_numpy(zero_copy_only=False))
            continue
        yield rows
        both_ways = pc.and_(pc.equal(kinds, "undirected"), pc.not_equal(*ids)).to_numpy(zero_copy_only=False)
        if both_ways.any() and not options.undirected:
            note(f"{table.name}: rows of the type Undirected go both ways.")
            yield replace(rows, texts=ids[::-1]).filter(both_ways)


def table_edges(table: Table, options: GraphOptions) -> EdgeList:
    columns = oriented(table, edge_columns(table, options), options)
    edges = replace(edges_of_rows(_edge_rows(table, columns, options)), directed=not columns.undirected)
    names = table.label(columns.source), table.label(columns.target)
    edges = with_lists_split(edges, names, options.list_separator, table.name)
    if table.declared_nodes:
        return edges.with_nodes(pa.concat_arrays([edges.ids, as_strings(table.declared_nodes)]))
    return edges


class _Growing:
    """An array that is appended to. Thousands of small parts would leave the heap fragmented."""

    def __init__(self, dtype: type) -> None:
        self._values: Array = np.empty(0, dtype)
        self._size = 0

    def append(self, part: Array) -> None:
        end = self._size + len(part)
        if end > len(self._values):
            grown = np.empty(3 * end, self._values.dtype)  # pages cost nothing until they are written
            grown[: self._size] = self._values[: self._size]
            self._values = grown
        self._values[self._size : end] = part
        self._size = end

    def array(self) -> Array:
        return self._values[: self._size]


def edges_of_rows(batches: Iterable[Rows]) -> EdgeList:
    from rerank.core.interning import Interner

    interner = Interner()
    sources, targets, weights = _Growing(np.int32), _Growing(np.int32), _Growing(np.float64)
    for rows in batches:
        sources.append(interner.add(rows.texts[0]))
        targets.append(interner.add(rows.texts[1]))
        if rows.numbers:
            if (row := first_true(rows.numbers[0] < 0)) is not None:
                cause = f"the weight {rows.numbers[0][row]:g} is negative"
                raise rows.error(row, cause, "Use weights of 0 or more, or give --unweighted")
            weights.append(rows.numbers[0])
    return EdgeList(interner.ids(), sources.array(), targets.array(), weights.array() if len(weights.array()) else None)


def pair_edges(pairs: Iterable[tuple[str, str]], file: str) -> EdgeList:
    def batches() -> Iterator[Rows]:
        remaining = iter(pairs)
        while chunk := list(islice(remaining, 200_000)):
            columns = [pa.array([pair[side] for pair in chunk], pa.string()) for side in (0, 1)]
            yield Rows(file, np.arange(len(chunk)), columns, [])

    return edges_of_rows(batches())
