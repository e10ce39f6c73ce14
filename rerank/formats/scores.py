"""Score files: a document id and one number for each feature."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from rerank.core import limits
from rerank.core.errors import InputError
from rerank.core.ids import Array, Strings, as_strings, encode, first_repeat
from rerank.core.notices import warn
from rerank.formats.output.files import open_output
from rerank.formats.output.rows import check_writable_ids, is_parquet_name, write_parquet, write_rows
from rerank.formats.tables.dialect import Shape, find_column
from rerank.formats.tables.opening import ID_NAMES, Table, check_width, open_table, pick_column, read_rows
from rerank.formats.tables.rows import Rows
from rerank.formats.text.source import PathLike

if TYPE_CHECKING:
    import pandas as pd

SHAPE = Shape(
    "score file",
    "an id and at least one number",
    range(2, limits.COLUMNS),
    frozenset((*ID_NAMES, "score", "value", "pagerank")),
    "Write each line as an id and its numbers",
    ids_may_look_like_comments=True,
)


class ScoreTable:
    """An open score file. `names` are its feature columns; a lone unnamed one is called 'value'."""

    def __init__(self, table: Table) -> None:
        check_width(table)
        self.table, self.name = table, table.name
        header = table.header or []
        self.id_column = find_column(header, ID_NAMES) or 0
        if not header:
            if (
                table.width >= 4
                and all(row[1] in ("Q0", "0") for row in getattr(table, "sample", []))
                and (not table.is_numeric(1) or not table.is_numeric(2))
            ):
                cure = "Are the arguments swapped? A score file holds: doc_id value"
                raise InputError("this looks like a run or judgments, not scores", cure, self.name, 1)
            header = ["doc_id", "value"] if table.width == 2 else [f"column{n + 1}" for n in range(table.width)]
        if len(set(header)) < len(header):
            raise InputError("two columns have the same name", "Rename one", self.name, 1)
        self._columns = {
            name: index for index, name in enumerate(header) if index != self.id_column and name != "__index_level_0__"
        }
        numeric = [name for name, index in self._columns.items() if table.is_numeric(index)]
        self.names = numeric if numeric and table.header else list(self._columns)
        if texts := [name for name in self._columns if name not in self.names]:
            warn(f"{self.name}: columns of text are ignored: {', '.join(texts)}.")
        if not self.names:
            raise InputError("there is no column of scores", "Add one beside the ids", self.name)

    def _numbers(self, names: Sequence[str]) -> dict[int, str]:
        indices = (self._columns[name] if name in self._columns else pick_column(self.table, name) for name in names)
        return {index: f"value of {name}" for index, name in zip(indices, names, strict=True)}

    def batches(self, names: Sequence[str]) -> Iterator[Rows]:
        return self.table.batches([self.id_column], self._numbers(names))

    def read(self, names: Sequence[str]) -> Rows:
        """All rows. The caller checks them for repeated ids."""
        return read_rows(self.table, SHAPE.kind, [self.id_column], self._numbers(names))


@contextmanager
def open_scores(data: Any) -> Iterator[ScoreTable]:
    if (
        hasattr(data, "rename_axis")
        and hasattr(data, "columns")
        and find_column([str(name) for name in data.columns], ID_NAMES) is None
    ):
        indexed = data.index.name is not None or data.index.dtype.kind not in "iu"
        data = data.rename_axis("doc_id").reset_index() if indexed else data
    with open_table(data, SHAPE, ("doc_id", "value")) as table:
        yield ScoreTable(table)


def check_distinct(rows: Rows, codes: Array) -> None:
    if repeat := first_repeat(codes):
        again, first = repeat
        cause = f"duplicate id {rows.text(0, again)}, as on {rows.place(first)}"
        raise rows.error(again, cause, "Keep one row for each id")


def load_scores(data: Any) -> tuple[Strings, dict[str, Array]]:
    with open_scores(data) as table:
        rows = table.read(table.names)
    check_distinct(rows, encode(rows.texts[0])[0])
    return rows.texts[0], dict(zip(table.names, rows.numbers, strict=True))


def scores_frame(ids: Strings, columns: Mapping[str, Array]) -> "pd.DataFrame":
    return pa.table({"doc_id": ids, **columns}).to_pandas()


def read_scores(path: PathLike) -> "pd.DataFrame":
    """Read a score file into a frame with doc_id and one column for each feature."""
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


def write_scores(scores: "pd.DataFrame", path: PathLike) -> None:
    """Write doc_id and the other columns as TSV at full precision, or as Parquet by extension."""
    ids, columns = load_scores(scores)
    save_scores(as_strings(ids), columns, path)
