"""Graphs held as tables: edge lists, Wikimedia clickstreams and adjacency lists."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rerank.core import limits
from rerank.core.edges import EdgeList
from rerank.core.errors import InputError
from rerank.core.ids import Array, as_strings, first_true
from rerank.core.notices import note
from rerank.formats.graphs.options import GraphOptions
from rerank.formats.tables.delimited import DelimitedTable
from rerank.formats.tables.dialect import PADDING, Shape, column_key, find_column, is_comment
from rerank.formats.tables.opening import Table, check_width, pick_column
from rerank.formats.tables.rows import Rows
from rerank.formats.text.source import Source

SOURCE_NAMES = (
    "source",
    "src",
    "from",
    "citing",
    "prev",
    "sourceid",
    "srcid",
    "fromid",
    "fromnodeid",
    "linksource",
)
TARGET_NAMES = ("target", "dst", "dest", "destination", "to", "cited", "curr", "targetid", "dstid", "toid", "tonodeid", "linktarget")  # fmt: skip # noqa: E501
_WEIGHT_NAMES = ("weight", "w", "count", "n", "value", "strength")
_NOT_WEIGHTS = ("time", "date", "year", "type", "label", "id", "key", "index")
_CLICK_TYPES = {"link", "external", "other"}

SHAPE = Shape(
    "edge list",
    "2 (source target) or 3 (source target weight)",
    range(2, limits.COLUMNS),
    frozenset((*SOURCE_NAMES, *TARGET_NAMES, *_WEIGHT_NAMES, "type", "docid", "userid", "nodeid")),
    "Write one edge a line, with tabs if ids hold spaces; for lines of neighbours, give --graph-format adjacency",
    ids_may_look_like_comments=True,
)
NESTED_NAMES = ("source", "target", "weight")


def is_clickstream(table: Table) -> bool:
    if not isinstance(table, DelimitedTable) or table.width != 4 or not table.is_numeric(3):
        return False
    return {row[2] for row in table.sample} <= _CLICK_TYPES


def _named_ends(table: Table) -> tuple[int, int]:
    """An end that the header does not name is the first column left over."""
    header = table.header or []
    source, target = find_column(header, SOURCE_NAMES), find_column(header, TARGET_NAMES)
    left = (column for column in range(table.width) if column not in (source, target))
    ends = next(left) if source is None else source, next(left) if target is None else target
    if find_column(header, ["weight"]) in ends:
        raise InputError(f"the columns are {', '.join(header)}", "Give a source and a target, or --columns", table.name)
    return ends


def edge_columns(table: Table, options: GraphOptions) -> tuple[int, int, int | None]:
    """The columns of source, target and, if there is one, weight."""
    check_width(table)
    header = table.header or []
    chosen = [pick_column(table, choice.strip()) for choice in options.columns.split(",")] if options.columns else []
    if table.width < 2 or (chosen and (len(chosen) not in (2, 3) or len(set(chosen)) < len(chosen))):
        cure = "An edge list needs two different columns; name them as in --columns 1,2 or --columns from,to,weight"
        raise InputError("there is no source and target", cure, table.name)
    sample = table.sample if isinstance(table, DelimitedTable) else []
    if not chosen and table.width >= 4 and sample and {row[1] for row in sample} <= {"Q0", "0"}:
        cure = "Are the arguments swapped? If it is a graph, give --columns"
        raise InputError("this looks like a run or judgments, not an edge list", cure, table.name, 1)
    source, target = chosen[:2] or _named_ends(table)
    others = [column for column in range(table.width) if column not in (source, target)]
    if options.weight:
        return source, target, pick_column(table, options.weight)
    if options.unweighted or not others or len(chosen) == 2:
        return source, target, None
    weight = chosen[2] if chosen else find_column(header, _WEIGHT_NAMES)
    if weight not in others:
        key = column_key(header[others[0]]) if header else ""
        plausible = not header or (len(others) == 1 and not any(word in key for word in _NOT_WEIGHTS))
        weight = others[0] if plausible and table.is_numeric(others[0]) else None
    if weight is None:
        note(f"{table.name}: no column is taken as a weight; --weight names one.")
    elif not chosen:
        note(f"{table.name}: column {header[weight] if header else weight + 1} is the weight; --unweighted ignores it.")
    return source, target, weight


def _followed_links(table: Table, weighted: bool) -> Iterator[Rows]:
    """Only rows of type 'link' are edges; the others come from pseudo-sources or searches."""
    for rows in table.batches([0, 1, 2], {3: "weight"} if weighted else {}):
        keep = pc.equal(rows.texts[2], "link").to_numpy(zero_copy_only=False)
        yield replace(rows, texts=rows.texts[:2]).filter(keep)


def table_edges(table: Table, options: GraphOptions) -> EdgeList:
    if options.format == "clickstream" or (not options.format and not options.columns and is_clickstream(table)):
        if table.width != 4:
            raise InputError("a clickstream has 4 fields", "Write: prev curr type n", table.name)
        batches = _followed_links(table, not options.unweighted)
    else:
        source, target, weight = edge_columns(table, options)
        batches = table.batches([source, target], {} if weight is None else {weight: "weight"})
    edges = edges_of_rows(batches)
    if isinstance(table, DelimitedTable) and table.declared_nodes:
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
    from rerank.formats.graphs.interning import Interner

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


def looks_like_adjacency(source: Source) -> bool:
    """Lines of many different lengths. Ids with spaces between tabs, commas or semicolons are not that."""
    lines = [line for line in source.preview.split("\n")[:-1][:200] if line.strip() and not is_comment(line)]
    for separator in "\t,;|":
        widths = [line.strip().count(separator) for line in lines]
        if 2 * widths.count(0) < len(widths):
            return separator == "\t" and len(set(widths)) >= 5
    return len({len(line.split()) for line in lines}) >= 5


def adjacency_edges(source: Source) -> EdgeList:
    """Each line is a node, an optional colon, and the nodes that it links to."""
    heads: list[str] = []
    # With one tab a line, as in `node<TAB>a b c`, spaces part the neighbours; with more, ids may hold spaces.
    separator = "\t" if any(line.strip().count("\t") > 1 for line in source.preview.split("\n")) else None

    def pairs() -> Iterator[tuple[str, str]]:
        for _, line in source.lines(limits.RECORD_BYTES):
            fields = [field for part in line.split(separator) if (field := part.strip(PADDING))]
            if fields and not is_comment(fields[0]):
                heads.append(fields[0].removesuffix(":"))
                yield from ((heads[-1], neighbour) for neighbour in fields[1:] if neighbour != ":")

    return pair_edges(pairs(), source.name).with_nodes(as_strings(heads))
