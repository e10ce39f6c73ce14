"""What every table offers, whether it is text, Parquet, JSON or a data frame."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

from rerank.core.errors import InputError
from rerank.core.notices import counted, warn
from rerank.formats.tables.names import is_row_index
from rerank.formats.tables.rows import Rows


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
