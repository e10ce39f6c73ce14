"""Columns of ids and numbers that remember which line each row came from."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rerank.core.errors import InputError, shown
from rerank.core.ids import Array, Strings, first_true, is_text, joined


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

    def parse_numbers(self, column: Any, what: str, commas_are_decimal: bool = False) -> Array:
        """A column of these rows as finite floats."""
        if column.null_count:
            raise self.error(first_true(column.is_null()) or 0, f"the {what} is missing or NaN", "Give it a number")
        if is_text(column.type):
            try:
                values = column.cast(pa.float64()).to_numpy()
            except pa.ArrowInvalid:
                values = self._parse_untidy(column.to_pylist(), what, commas_are_decimal)
        elif pa.types.is_integer(column.type) or pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
            values = column.cast(pa.float64(), safe=False).to_numpy()
        else:
            raise InputError(f"the {what} has the type {column.type}", "Store it as a number", self.file)
        if (row := first_true(~np.isfinite(values))) is not None:
            spelled = "NaN" if np.isnan(values[row]) else "infinite"
            raise self.error(row, f"the {what} is {spelled}", "Replace it with a finite number or remove the row")
        return values

    def _parse_untidy(self, fields: list[str], what: str, commas_are_decimal: bool) -> Array:
        with_comma = [row for row, field in enumerate(fields) if "," in field]
        if with_comma:
            grouped = pc.match_substring_regex(pa.array([fields[r] for r in with_comma]), r"^-?[1-9]\d{0,2},\d{3}$")
            if any("." in field for field in fields) or (pc.all(grouped).as_py() and not commas_are_decimal):
                cause = f"the comma in the {what} {shown(fields[with_comma[0]])} may mark decimals or thousands"
                raise self.error(with_comma[0], cause, "Write numbers with a decimal point and no grouping")
        values = np.empty(len(fields))
        for row, field in enumerate(fields):
            try:
                # float() would take 1_000.
                values[row] = float(field.replace(",", ".").replace("−", "-").replace("_", "?"))
            except ValueError:
                cause = f"the {what} {shown(field)} is not a number"
                raise self.error(row, cause, "Mend it, and check the order of the columns") from None
        return values

    def with_numbers(self, columns: Mapping[int, Any], names: Mapping[int, str], commas: bool = False) -> "Rows":
        numbers = [self.parse_numbers(columns[index], what, commas) for index, what in names.items()]
        return Rows(self.file, self.places, self.texts, numbers, self.unit)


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


def no_rows(file: str, kind: str) -> InputError:
    return InputError(f"the {kind} is empty: it has no rows of data", "Check the step that wrote it", file)
