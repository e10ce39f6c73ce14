"""An input may be rewritten in place only if the new file keeps all that it held."""

import os
import re
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from rerank.core.errors import InputError, shown
from rerank.core.types import PathLike
from rerank.formats.graphs.edge_columns import EDGES, edge_columns, has_header
from rerank.formats.graphs.options import GraphOptions
from rerank.formats.graphs.reading import detect_format
from rerank.formats.output.guard import descriptor_of, same_file
from rerank.formats.run_columns import RUN, distance_column, run_columns
from rerank.formats.scores import open_scores
from rerank.formats.tables.delimited import NODE_MARK
from rerank.formats.tables.names import column_key
from rerank.formats.tables.opening import table_in
from rerank.formats.tables.table import Selection, Table
from rerank.formats.text.source import open_source

_REWRITTEN_RUN_COLUMNS = {"q0", "iter", "iteration", "tag", "runtag", "run", "runid", "runname", "system", "name"}


def is_in_place(source: PathLike, output: PathLike | None) -> bool:
    if output is None or descriptor_of(output) is not None:
        return False
    return os.fspath(source) != "-" and same_file(source, output)


def refuse_loss(path: PathLike, what: str) -> InputError:
    cause = f"this output would overwrite the input {os.fspath(path)}, and lose {what}"
    return InputError(cause, "Choose another output path")


@contextmanager
def _quietly() -> Iterator[None]:
    """The file is read again for the work itself, which says what there is to say."""
    with warnings.catch_warnings(action="ignore"):
        yield


def _check_columns(path: PathLike, table: Table, kept: Collection[int]) -> None:
    for column in table.data_columns:
        if column not in kept:
            raise refuse_loss(path, f"its column {shown(table.label(column).removeprefix('column '))}")
    if table.leaves_data_out:
        raise refuse_loss(path, "the fields that rerank does not read")


def _check_rows(path: PathLike, table: Table, selection: Selection) -> None:
    """Every line must be a row, the header or a node without links."""
    rows = sum(map(len, table.batches(selection)))
    if table.skipped_rows:
        raise refuse_loss(path, "the rows that are skipped")
    if table.is_typed:
        return
    with open_source(path) as source:
        lines = sum(1 for _, line in source.lines() if re.search(r"[^\s,;]", line) and not line.startswith(NODE_MARK))
    if lines > rows + bool(table.header):
        raise refuse_loss(path, "its comments or titles")


def check_run_in_place(run: PathLike, output: PathLike) -> None:
    """A run's scores, ranks and tag are what a command is asked to rewrite. Anything else would be lost."""
    if not is_in_place(run, output):
        return
    with _quietly(), open_source(run) as source:
        table = table_in(source, RUN)
        kept = list(run_columns(table, distance_column(table, lower_is_better=True)).values())
        kept += [column for column, name in enumerate(table.header) if column_key(name) in _REWRITTEN_RUN_COLUMNS]
        _check_columns(run, table, kept if table.header else range(table.width))
        _check_rows(run, table, Selection(kept[:1]))


def check_graph_in_place(path: PathLike, options: GraphOptions) -> None:
    """Only a stored graph or a plain list of links can be written again whole."""
    with _quietly(), open_source(path) as source:
        format = options.format or detect_format(source)
        if format == "stored":
            if options.unweighted:
                raise refuse_loss(path, "any weights")
            return
        if format not in (None, "edges"):
            raise refuse_loss(path, f"all that the {format} file holds besides links")
        table = table_in(source, EDGES, has_header(options))
        columns = edge_columns(table, options)
        _check_columns(
            path, table, [each for each in (columns.source, columns.target, columns.weight) if each is not None]
        )
        if any(column_key(name) in ("title", "text", "contents", "body", "abstract") for name in table.header):
            raise refuse_loss(path, "what looks like a corpus")
        _check_rows(path, table, columns.selection())


def check_scores_in_place(scores: PathLike, output: PathLike, new_columns: Collection[str]) -> None:
    """A warm start may give way to new values of the same methods. A lone column may have any name."""
    if not is_in_place(scores, output):
        return
    with _quietly(), open_scores(scores) as old:
        kept = [column for name, column in old.columns.items() if name in new_columns or len(old.columns) == 1]
        _check_columns(scores, old.table, [old.id_column, *kept])
