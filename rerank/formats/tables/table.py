"""What every table offers, whether it is text, Parquet, JSON or a data frame, and the rows that it gives."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from rerank.core.errors import InputError, shown
from rerank.core.ids import Array, Strings, joined
from rerank.core.notices import counted, warn
from rerank.formats.tables.names import is_row_index


@dataclass(frozen=True, eq=False)
class Rows:
    """`places` are line numbers, or row numbers where `unit` says so."""

    file: str
    places: Array
    texts: list[Strings]
    numbers: list[Array]
    unit: str = "line"

    def __len__(self) -> int:
        return len(self.places)

    def place(self, row: int) -> str:
        return f"{self.unit} {self.places[row]}"

    def error(self, row: int, cause: str, cure: str) -> InputError:
        return InputError(cause, cure, f"{self.file}, {self.place(row)}")

    def text(self, column: int, row: int) -> str:
        return shown(self.texts[column][row].as_py())

    def filter(self, keep: Array) -> "Rows":
        texts, numbers = [column.filter(keep) for column in self.texts], [column[keep] for column in self.numbers]
        return Rows(self.file, self.places[keep], texts, numbers, self.unit)


def concatenate(batches: Iterable[Rows], file: str, kind: str) -> Rows:
    parts = [part for part in batches if len(part)]
    if not parts:
        raise no_rows(file, kind)
    return Rows(
        file,
        np.concatenate([part.places for part in parts]),
        [joined(column) for column in zip(*(part.texts for part in parts), strict=True)],
        [np.concatenate(column) for column in zip(*(part.numbers for part in parts), strict=True)],
        parts[0].unit,
    )


class NoRowsError(InputError):
    """A table without any data."""


def no_rows(file: str, kind: str) -> NoRowsError:
    return NoRowsError(f"the {kind} is empty: it has no rows of data", "Check the step that wrote it", file)


@dataclass(frozen=True)
class Selection:
    """The columns to read. `numbers` maps each numeric column to its name in messages.

    A row that is empty in a column of `skip_blank` is left out and counted. A column of `allow_blank` may be
    empty. Any other empty cell is an error. A column of `may_be_lists` may have a list in each cell.
    With `takes_flags`, the numbers may also be True and False, or yes and no.
    """

    texts: Sequence[int]
    numbers: Mapping[int, str] = field(default_factory=dict)
    skip_blank: Collection[int] = ()
    allow_blank: Collection[int] = ()
    may_be_lists: Collection[int] = ()
    takes_flags: bool = False

    @property
    def columns(self) -> list[int]:
        return sorted({*self.texts, *self.numbers})


class Table(ABC):
    """`header` is empty where the columns have no names. `comments` are those above the first row."""

    name: str
    header: list[str]
    width: int
    is_typed = False
    first_line: int | None = None
    comments: Sequence[str] = ()
    declared_nodes: Sequence[str] = ()
    leaves_data_out = False  # whether the file has fields that are in no column
    skipped_rows = 0

    @abstractmethod
    def cells(self, column: int) -> list[str]:
        """The column's first cells, as text."""

    @abstractmethod
    def is_numeric(self, column: int) -> bool:
        """Whether the column is meant for numbers."""

    @abstractmethod
    def batches(self, selection: Selection) -> Iterator[Rows]:
        """The selected columns. A table of text can be read only once."""

    def check_width(self) -> None:  # noqa: B027  (only text can lack a width)
        """Refuse a table whose lines fit no layout."""

    @cached_property
    def index_columns(self) -> list[int]:
        return [column for column, name in enumerate(self.header) if is_row_index(name, partial(self.cells, column))]

    @property
    def data_columns(self) -> list[int]:
        return [column for column in range(self.width) if column not in self.index_columns]

    def label(self, column: int) -> str:
        if self.header and self.header[column]:
            return self.header[column]
        return f"column {column + 1}"

    def error(self, cause: str, cure: str) -> InputError:
        return InputError(cause, cure, self.name, self.first_line)

    def warn_of_blank_rows(self, count: int, first_place: str) -> None:
        self.skipped_rows = count
        warn(
            f"{self.name}: skipped {counted(count, 'row')} with an empty source or target; the first is {first_place}."
        )
