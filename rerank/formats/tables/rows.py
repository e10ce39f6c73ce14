"""Columns of ids and numbers that remember which line each row came from."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rerank.core.errors import InputError, shown
from rerank.core.ids import Array, Strings, joined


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
