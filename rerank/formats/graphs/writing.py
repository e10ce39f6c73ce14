"""Edge lists out, as TSV or Parquet."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rerank.core.edges import EdgeList
from rerank.core.ids import Strings
from rerank.core.notices import warn
from rerank.core.types import PathLike
from rerank.formats.graphs.edge_columns import EDGES
from rerank.formats.output.files import open_output
from rerank.formats.output.rows import check_writable_ids, is_parquet_name, write_parquet, write_rows
from rerank.formats.tables.delimited import NODE_MARK
from rerank.formats.tables.headers import leading_role
from rerank.formats.tables.names import counts_up

_LIKE_A_YEAR = 1900


def _unlinked(edges: EdgeList) -> Strings:
    linked = np.zeros(len(edges.ids), bool)
    linked[edges.sources] = linked[edges.targets] = True
    return edges.ids.filter(~linked)


def write_edges(edges: EdgeList, path: PathLike, declare_nodes: bool = True) -> None:
    """Write `source target [weight]`. In TSV, each node without links follows as a `#node` comment."""

    def columns(rows: slice) -> list[Any]:
        weights = [] if edges.weights is None else [pa.array(edges.weights[rows])]
        return [edges.ids.take(edges.sources[rows]), edges.ids.take(edges.targets[rows]), *weights]

    names = ["source", "target", "weight"][: 2 + (edges.weights is not None)]
    unlinked = _unlinked(edges) if declare_nodes else edges.ids[:0]
    if is_parquet_name(path):
        if len(unlinked):
            warn(f"Parquet leaves out the {len(unlinked):,} nodes without links; keep them with --write-nodes.")
        write_parquet(pa.table(columns(slice(None)), names=names), path)
        return
    check_writable_ids(edges.ids, spaces_allowed=True)
    first, *later = ([str(cell.as_py()) for cell in row] for row in zip(*columns(slice(0, 200)), strict=True))
    # Only a header tells a reader that the first row, and ids that look like comments, are data.
    needs_header = leading_role(first, later, len(names), EDGES) != "data"
    needs_header |= pc.any(pc.match_substring_regex(edges.ids, r"^(#|%($|[^0-9A-Fa-f]|.[^0-9A-Fa-f]))")).as_py()
    # It also tells weights from times, and sources that count up from a row index.
    needs_header |= edges.weights is not None and edges.weights[0] >= _LIKE_A_YEAR
    needs_header |= edges.weights is not None and len(later) > 0 and counts_up([row[0] for row in (first, *later)])
    with open_output(path) as file:
        if needs_header:
            while pc.any(pc.equal(edges.ids, names[0])).as_py():  # a row that repeats the header is skipped
                names[0] += "_"
            file.write(("\t".join(names) + "\n").encode())
        write_rows(file, len(edges.sources), columns)
        write_rows(file, len(unlinked), lambda rows: [NODE_MARK.strip(), unlinked[rows]])


def write_nodes(ids: Strings, path: PathLike) -> None:
    check_writable_ids(ids, spaces_allowed=True)
    with open_output(path) as file:
        write_rows(file, len(ids), lambda rows: [ids[rows]])
