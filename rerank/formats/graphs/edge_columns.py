"""Which columns of a table hold the edges, and what the file says of their direction."""

import re
from dataclasses import dataclass, replace

from rerank.core.errors import InputError
from rerank.core.notices import note, warn
from rerank.formats.graphs.diagnostics import check_ends
from rerank.formats.graphs.options import GraphOptions
from rerank.formats.tables.layout import SOURCE, TARGET, Columns, Layout, Role
from rerank.formats.tables.names import TIME_WORDS, column_key, counts_up, has_word
from rerank.formats.tables.roles import columns_named, find_columns, pick_column
from rerank.formats.tables.table import Selection, Table

_WEIGHT = Role("weight", ("weight", "w", "count", "n", "value", "strength"), ("weight",), is_id=False, optional=True)
EDGES = Layout(
    "edge list",
    (SOURCE, TARGET, _WEIGHT, Role("type", ("type",), optional=True)),
    expected="2 (source target) or 3 (source target weight)",
    cure="Write one edge a line, with tabs if ids hold spaces; for lines of neighbours, give --graph-format adjacency",
    option="Name a source and a target with --columns",
    other_names=(
        *("docid", "userid", "nodeid", "head", "relation", "tail", "subject", "predicate", "object"),
        *("references", "refs", "citations", "links", "outlinks", "neighbors", "neighbours", "targets", "related"),
    ),
    ids_may_look_like_comments=True,
)
_NOT_WEIGHTS = ("time", "date", "year", "type", "label", "id", "key", "index")
_OWN_ID_NAMES = ("id", "docid", "paperid", "workid", "docno")
_LINK_LIST_NAMES = ("links", "references", "referencedworks", "outcitations")
_CLICK_TYPES = {"link", "external", "other", "redlink"}
_SAYS_UNDIRECTED = re.compile(r"%\s*sym\b|#\s*undirected graph\b", re.IGNORECASE)
_UNIX_SECONDS = (3e8, 4.2e9)  # 1979 to 2103


@dataclass(frozen=True)
class EdgeColumns:
    """Which columns of a table hold which part of an edge.

    `kind` is a column that says which rows are followed links (`is_clickstream`), or which are undirected.

    `turned` says that the header's words put the target first.
    """

    source: int
    target: int
    weight: int | None = None
    kind: int | None = None
    is_clickstream: bool = False
    undirected: bool = False
    turned: bool = False

    def selection(self) -> Selection:
        ends, kinds = [self.source, self.target], [] if self.kind is None else [self.kind]
        numbers = {} if self.weight is None else {self.weight: "weight"}
        return Selection([*ends, *kinds], numbers, skip_blank=ends, allow_blank=kinds, may_be_lists=ends)


def has_header(options: GraphOptions) -> bool | None:
    """Whether the options say that the table has a header.

    To choose a column by name is to say that there are names.
    """
    choices = [*(options.columns or "").split(","), options.weight or "", options.link_field or ""]
    if options.header is None and any(choice.strip() and not choice.strip().isdecimal() for choice in choices):
        return True
    return options.header


def click_columns(table: Table) -> Columns | None:
    """The roles of a Wikimedia clickstream, or None for another table."""
    columns, keys = table.data_columns, [column_key(name) for name in table.header]
    if {"prev", "curr", "type", "n"} <= set(keys):
        columns = [keys.index(name) for name in ("prev", "curr", "type", "n")]
    elif table.is_typed or len(columns) != 4:
        return None
    if not table.is_numeric(columns[3]) or not set(table.cells(columns[2])) <= _CLICK_TYPES:
        return None
    return dict(zip(("source", "target", "type", "weight"), columns, strict=True))


def _records_with_links(table: Table, options: GraphOptions) -> Columns:
    """The ends in a table with a row for each document: its id, and a column of links. Empty for other tables."""
    every = range(len(table.header))
    ids = [column for column in every if column_key(table.header[column]) in _OWN_ID_NAMES]
    if options.link_field:
        target = pick_column(table, options.link_field)
        return {"source": next(each for each in (*ids, *table.data_columns) if each != target), "target": target}
    targets = [column for column in every if column_key(table.header[column]) in _LINK_LIST_NAMES]
    if ids and targets and table.width > 2 and not columns_named(table.header, replace(SOURCE, words=()), every):
        return {"source": ids[0], "target": targets[0]}
    return {}


def _chosen_columns(table: Table, options: GraphOptions) -> Columns:
    if not options.columns:
        return _records_with_links(table, options)
    chosen = [pick_column(table, choice.strip()) for choice in options.columns.split(",")]
    if len(chosen) not in (2, 3) or len(set(chosen)) < len(chosen):
        cure = "An edge list needs two different columns; name them as in --columns 1,2 or --columns from,to,weight"
        raise InputError("there is no source and target", cure, table.name)
    return dict(zip(("source", "target", "weight"), chosen, strict=False))


def _check_unnamed(table: Table) -> None:
    """Stop where the first two columns are unlikely to be the edges."""
    columns = table.data_columns
    if table.is_typed or len(columns) < 3:
        return
    first, second, third = columns[:3]
    if len(columns) >= 4 and table.cells(second) and set(table.cells(second)) <= {"Q0", "0"}:
        cure = "Are the arguments swapped? If it is a graph, give --columns"
        raise table.error("this looks like a run or judgments, not an edge list", cure)
    if table.header or len(table.cells(first)) < 2 or not counts_up(table.cells(first)):
        return
    if not table.is_numeric(second) and not table.is_numeric(third):
        raise table.error("the first column counts up like a row index", "Give --columns 2,3, or --columns 1,2")
    if len(table.cells(first)) >= 10:
        warn(f"{table.name}: the first column counts up, and is taken as the source. For a row index, give --columns.")


def _is_time(cell: str) -> bool:
    """Whether a number is Unix time, in seconds down to nanoseconds, or a date such as 20041231."""
    if re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{6})?", cell):
        return True
    if not re.fullmatch(r"[0-9]{1,20}(\.[0-9]*)?(e\+?[0-9]{1,2})?", cell):
        return False
    low, high = _UNIX_SECONDS
    return any(low <= float(cell) / unit <= high for unit in (1, 1e3, 1e6, 1e9))


def _unnamed_weight(table: Table, others: list[int]) -> int | None:
    """The column after the ends, unless its name or its values speak against it."""
    column = others[0]
    if not table.is_numeric(column):
        return None
    if table.header:
        name = table.header[column]
        if len(others) > 1 or has_word(name, TIME_WORDS) or any(word in column_key(name) for word in _NOT_WEIGHTS):
            return None
    cells = table.cells(column)
    if cells and all(map(_is_time, cells)):
        warn(
            f"{table.name}: {table.label(column)} looks like times, such as {cells[0]}, and is not taken as the "
            f"weight. If it is one, give --weight {column + 1}."
        )
        return None
    if cells and all(re.fullmatch(r"(19|20)\d\d", cell) for cell in cells):
        warn(f"{table.name}: {table.label(column)} is the weight, but looks like years. --unweighted ignores it.")
    return column


def _weight(table: Table, found: Columns, chosen: Columns, options: GraphOptions) -> int | None:
    ends = (found["source"], found["target"])
    if options.weight:
        weight = pick_column(table, options.weight)
        if weight in ends:
            cause = f"--weight {options.weight} names the {'source' if weight == ends[0] else 'target'} ids"
            raise InputError(cause, "Give the column of the weights, counted from 1", table.name)
        return weight
    others = [column for column in table.data_columns if column not in ends]
    if options.unweighted or not others:
        return None
    if chosen:
        return chosen.get("weight")
    guess = found["weight"] if "weight" in found else _unnamed_weight(table, others)
    if guess is None:
        note(f"{table.name}: no column is taken as a weight; --weight names one.")
    else:
        note(f"{table.name}: {table.label(guess)} is the weight; --unweighted ignores it.")
    return guess


def _says_undirected(table: Table) -> bool:
    """KONECT and SNAP say so in an opening comment."""
    for comment in table.comments:
        if _SAYS_UNDIRECTED.match(comment):
            note(f"{table.name} says that it is undirected, so every link goes both ways.")
            return True
        if re.match(r"%\s*bip\b", comment):
            warn(f"{table.name} says that it is bipartite: its columns are numbered apart, as only --project knows.")
    return False


def edge_columns(table: Table, options: GraphOptions) -> EdgeColumns:
    table.check_width()
    clicks = None if options.columns or options.format == "edges" else click_columns(table)
    if options.format == "clickstream" and not clicks:
        if len(table.data_columns) != 4:
            raise InputError("a clickstream has 4 fields", "Write: prev curr type n", table.name)
        clicks = dict(zip(("source", "target", "type", "weight"), table.data_columns, strict=True))
    if clicks:
        weight = _weight(table, clicks, clicks, options)
        return EdgeColumns(clicks["source"], clicks["target"], weight, clicks["type"], is_clickstream=True)
    chosen = _chosen_columns(table, options)
    if not chosen:
        _check_unnamed(table)
    found = find_columns(table, EDGES, chosen)
    source, target, kind = found["source"], found["target"], found.get("type")
    if not chosen:
        check_ends(table, source, target, is_said_to_be_edges=options.format == "edges")
    whole_names = {column_key(table.label(source)), column_key(table.label(target))} & (EDGES.names - {"citedby"})
    return EdgeColumns(
        source,
        target,
        _weight(table, found, chosen, options),
        None if kind is None or table.is_numeric(kind) else kind,
        undirected=_says_undirected(table),
        turned=target < source and not chosen and not whole_names,
    )
