"""Score files: a document id and one number for each feature."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from rerank.core.errors import InputError
from rerank.core.ids import Array, Strings, as_strings
from rerank.core.matching import codes_of, first_repeat
from rerank.core.notices import warn
from rerank.core.types import PathLike, ScoresLike
from rerank.formats.output.files import open_output
from rerank.formats.output.rows import check_writable_ids, is_parquet_name, write_parquet, write_rows
from rerank.formats.tables.layout import NODE, Layout, Role
from rerank.formats.tables.names import DESCRIBING_WORDS, column_key, counts_up, has_word
from rerank.formats.tables.numbers import is_number
from rerank.formats.tables.opening import open_table, read_rows
from rerank.formats.tables.roles import columns_named, note_columns, pick_column, warn_of_numbered_ids
from rerank.formats.tables.table import Rows, Selection, Table

if TYPE_CHECKING:
    import pandas as pd

SCORES = Layout(
    "score file",
    (NODE, Role("value", is_id=False)),
    expected="an id and at least one number",
    cure="Write each line as an id and its numbers",
    option="Name the column of ids doc_id",
    other_names=("score", "value", "pagerank"),
    ids_may_look_like_comments=True,
)
_FEATURE_WORDS = (*DESCRIBING_WORDS, "indegree", "outdegree", "pagerank", "depth", "value", "citations", "links")


def _could_be_ids(table: Table, column: int) -> bool:
    cells = table.cells(column)
    if len(set(cells)) < len(cells):
        return False
    is_text = not any(map(is_number, cells))
    return is_text or (all(map(str.isdecimal, cells)) and not has_word(table.label(column), _FEATURE_WORDS))


def _id_column(table: Table) -> int:
    """By name; else the first column. An index holds the ids, unless it only numbers the rows of some."""
    data, named = table.data_columns, []
    if table.header:
        named = columns_named(table.header, NODE, data)
        named = [each for each in named if column_key(table.header[each]) in NODE.names or _could_be_ids(table, each)]
    if len(named) > 1 and not table.index_columns and 0 in named:
        return 0
    if len(named) == 1 or not table.index_columns:
        return named[0] if named else 0
    index = table.index_columns[-1]
    labels = table.cells(index)
    if len(data) > 1 and all(map(str.isdecimal, labels)):
        is_text = not table.is_numeric(data[0])
        if is_text or (counts_up(labels) and _could_be_ids(table, data[0])):
            note_columns(table, {NODE.name: data[0]})
            return data[0]
    if counts_up(labels):
        warn_of_numbered_ids(table)
    return index


def _refuse_runs(table: Table) -> None:
    if table.header or table.width < 4 or not set(table.cells(1)) <= {"Q0", "0"}:
        return
    if not table.is_numeric(1) or not table.is_numeric(2):
        cure = "Are the arguments swapped? A score file holds: doc_id value"
        raise table.error("this looks like a run or judgments, not scores", cure)


class ScoreTable:
    """An open score file. `columns` maps its features to their places; a lone unnamed one is called 'value'."""

    def __init__(self, table: Table) -> None:
        table.check_width()
        _refuse_runs(table)
        self.table, self.name = table, table.name
        self.id_column = _id_column(table)
        others = [column for column in table.data_columns if column != self.id_column]
        if table.header:
            self._all_columns = {table.header[column]: column for column in others}
        else:
            self._all_columns = {"value" if table.width == 2 else f"column{column + 1}": column for column in others}
        if len(self._all_columns) < len(others):
            raise InputError("two columns have the same name", "Rename one", self.name, 1)
        numeric = {name: column for name, column in self._all_columns.items() if table.is_numeric(column)}
        self.columns = numeric if numeric and table.header else self._all_columns
        ignored = [name for name in self._all_columns if name not in self.columns]
        if ignored:
            warn(f"{self.name}: columns of text are ignored: {', '.join(ignored)}.")
        if not self.columns:
            raise InputError("there is no column of scores", "Add one beside the ids", self.name)

    @property
    def names(self) -> list[str]:
        return list(self.columns)

    def selection(self, names: Sequence[str]) -> Selection:
        numbers = {}
        for name in names:
            column = self._all_columns[name] if name in self._all_columns else pick_column(self.table, name)
            numbers[column] = f"value of {name}"
        return Selection([self.id_column], numbers)

    def only_name(self) -> str:
        if len(self.columns) > 1:
            raise InputError(f"there are {len(self.columns)} columns of values", "Keep one", self.name)
        return self.names[0]

    def batches(self, names: Sequence[str]) -> Iterator[Rows]:
        return self.table.batches(self.selection(names))

    def read(self, names: Sequence[str]) -> Rows:
        """All rows. The caller checks them for repeated ids."""
        return read_rows(self.table, SCORES, self.selection(names))


def _with_id_column(frame: Any) -> Any:
    """A frame's index holds the ids if it has a name or is not numbers, and no column is named for them."""
    if any(column_key(str(name)) in NODE.names for name in frame.columns):
        return frame
    if frame.index.name is None and frame.index.dtype.kind in "iu":
        return frame
    return frame.rename_axis("doc_id").reset_index()


@contextmanager
def open_scores(data: Any) -> Iterator[ScoreTable]:
    if hasattr(data, "rename_axis") and hasattr(data, "columns"):
        data = _with_id_column(data)
    with open_table(data, SCORES) as table:
        yield ScoreTable(table)


def check_distinct(rows: Rows, codes: Array) -> None:
    if repeat := first_repeat(codes):
        again, first = repeat
        cause = f"duplicate id {rows.text(0, again)}, as on {rows.place(first)}"
        raise rows.error(again, cause, "Keep one row for each id")


def load_scores(data: Any) -> tuple[Strings, dict[str, Array]]:
    with open_scores(data) as table:
        rows = table.read(table.names)
    check_distinct(rows, codes_of(rows.texts[0]))
    return rows.texts[0], dict(zip(table.names, rows.numbers, strict=True))


def scores_frame(ids: Strings, columns: Mapping[str, Array]) -> "pd.DataFrame":
    return pa.table({"doc_id": ids, **columns}).to_pandas()


def read_scores(path: PathLike) -> "pd.DataFrame":
    """Read a score file into a frame with doc_id and one column for each feature.

    Example:
        scores = rerank.read_scores("scores.tsv")
    """
    return scores_frame(*load_scores(path))


def header_line(names: Sequence[str]) -> bytes:
    return ("\t".join(["doc_id", *names]) + "\n").encode()


def write_score_rows(file: Any, ids: Strings, columns: Sequence[Array]) -> None:
    check_writable_ids(ids, spaces_allowed=True)
    write_rows(file, len(ids), lambda rows: [ids[rows], *(column[rows] for column in columns)])


def save_scores(ids: Strings, columns: Mapping[str, Array], path: PathLike) -> None:
    if is_parquet_name(path):
        write_parquet(pa.table({"doc_id": ids, **columns}), path)
        return
    with open_output(path) as file:
        file.write(header_line(list(columns)))
        write_score_rows(file, ids, list(columns.values()))


def write_scores(scores: ScoresLike, path: PathLike) -> None:
    """Write doc_id and the other columns as TSV at full precision, or as Parquet by extension.

    Example:
        rerank.write_scores(rerank.score(graph, "pagerank"), "scores.tsv")
    """
    ids, columns = load_scores(scores)
    save_scores(as_strings(ids), columns, path)
