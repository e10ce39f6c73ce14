"""Columns of numbers, however they are spelled."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rerank.core.errors import InputError, shown
from rerank.core.ids import Array, first_true, is_text
from rerank.formats.tables.table import Rows

_NUMBER = re.compile(r"[-+−]?((\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?|nan|inf|infinity)", re.IGNORECASE)
FLAGS = {"true": 1, "false": 0, "yes": 1, "no": 0}
_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2},\d{3}")


def is_number(field: str) -> bool:
    return len(field) < 400 and _NUMBER.fullmatch(field) is not None


def is_number_type(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


class NumberColumn:
    """Parses one column, batch by batch. Whether its commas mark decimals is decided on the whole column."""

    def __init__(self, what: str, commas_are_decimal: bool = False, takes_flags: bool = False) -> None:
        self._what = what
        self._flags = FLAGS if takes_flags else {}
        self._commas_are_decimal, self._has_points = commas_are_decimal, False
        self._doubts: list[tuple[int, InputError]] = []  # about each batch's first comma

    def parse(self, column: Any, rows: Rows) -> Array:
        """Finite floats."""
        if column.null_count:
            raise rows.error(
                first_true(column.is_null()) or 0, f"the {self._what} is missing or NaN", "Give it a number"
            )
        if is_text(column.type):
            values = self._parse_text(column, rows)
        elif is_number_type(column.type) or (self._flags and pa.types.is_boolean(column.type)):
            values = column.cast(pa.float64(), safe=False).to_numpy()
        else:
            raise InputError(f"the {self._what} has the type {column.type}", "Store it as a number", rows.file)
        row = first_true(~np.isfinite(values))
        if row is not None:
            spelled = "NaN" if np.isnan(values[row]) else "infinite"
            raise rows.error(row, f"the {self._what} is {spelled}", "Replace it with a finite number or remove the row")
        return values

    def _parse_text(self, column: Any, rows: Rows) -> Array:
        if not self._has_points and pc.any(pc.match_substring(column, ".")).as_py():
            self._has_points = True
        with suppress(pa.ArrowInvalid):
            return column.cast(pa.float64()).to_numpy()
        fields = column.to_pylist()
        self._note_commas(fields, rows)
        values = np.empty(len(fields))
        for row, field in enumerate(fields):
            if field.lower() in self._flags:
                values[row] = self._flags[field.lower()]
                continue
            try:
                # float() would take 1_000.
                values[row] = float(field.replace(",", ".").replace("−", "-").replace("_", "?"))
            except ValueError:
                cause = f"the {self._what} {shown(field)} is not a number"
                raise rows.error(row, cause, "Mend it, and check the order of the columns") from None
        return values

    def _note_commas(self, fields: list[str], rows: Rows) -> None:
        with_comma = [row for row, field in enumerate(fields) if "," in field]
        if not with_comma:
            return
        if not all(_LIKE_THOUSANDS.fullmatch(fields[row]) for row in with_comma):
            self._commas_are_decimal = True
        first = with_comma[0]
        cause = f"the comma in the {self._what} {shown(fields[first])} may mark decimals or thousands"
        doubt = rows.error(first, cause, "Write numbers with a decimal point and no grouping")
        self._doubts.append((int(rows.places[first]), doubt))

    def finish(self) -> None:
        """Commas were read as decimal marks; refuse that reading unless the column bears it out."""
        if self._doubts and (self._has_points or not self._commas_are_decimal):
            raise min(self._doubts, key=lambda doubt: doubt[0])[1]
