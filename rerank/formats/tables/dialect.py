"""Work out how a delimited file is laid out: its separator, quoting, title rows and header."""

import csv
import re
from collections import Counter
from collections.abc import Container, Sequence
from dataclasses import dataclass

PADDING = " \t\xa0\x0b\x0c"
WHITESPACE = " "
_SPACES = re.compile(r"[ \t]+")
_NUMBER = re.compile(r"[-+−]?((\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?|nan|inf|infinity)", re.IGNORECASE)
# A percent sign before two hex digits starts a URL-encoded id, not a comment.
COMMENT = re.compile(r"#|%(?![0-9A-Fa-f]{2})")


@dataclass(frozen=True)
class Shape:
    """What one kind of table looks like. `names` are column names that give a header away."""

    kind: str
    expected: str
    widths: Container[int]
    names: frozenset[str]
    cure: str = "Mend or remove the line"
    ids_may_look_like_comments: bool = False


def is_number(field: str) -> bool:
    return len(field) < 400 and _NUMBER.fullmatch(field) is not None


def is_comment(line: str) -> bool:
    return COMMENT.match(line) is not None


def column_key(name: str) -> str:
    """A column name without case and punctuation: `Query-ID` and `query_id` are one."""
    return re.sub(r"[\W_]+", "", name.lower())


def find_column(header: Sequence[str], names: Sequence[str]) -> int | None:
    keys = [column_key(name) for name in header]
    return next((keys.index(name) for name in names if name in keys), None)


@dataclass(frozen=True)
class Dialect:
    separator: str
    quoted: bool

    def split(self, line: str) -> list[str]:
        """The fields of a line, without padding and without the empty cells that spreadsheets append."""
        if self.quoted and '"' in line:
            try:
                fields = next(csv.reader([line.strip(" ")], delimiter=self.separator, skipinitialspace=True))
            except csv.Error:
                fields = [line]
        elif self.separator == WHITESPACE:
            fields = _SPACES.split(line.strip(PADDING))
        else:
            fields = line.split(self.separator)
        fields = [field.strip(PADDING) for field in fields]
        while fields and not fields[-1]:
            fields.pop()
        return fields


PLAIN = Dialect(WHITESPACE, False)


def _fit(lines: Sequence[str], separator: str, shape: Shape) -> tuple[float, Dialect, int]:
    """How well a separator explains the lines: the share that have its commonest acceptable width."""
    all_quoted = all(re.match(r'\s*"|.*"\s*$', line) for line in lines[1:] or lines)
    dialect = Dialect(separator, separator in ",;" or all_quoted)
    rows = [fields for fields in map(dialect.split, lines) if fields]
    widths = Counter(len(fields) for fields in rows if len(fields) in shape.widths)
    if not widths:
        return 0.0, dialect, 0
    # In a draw the later width wins, since titles come first; but no title starts with a number.
    width = max(widths if is_number(rows[0][0]) else reversed(widths), key=lambda candidate: widths[candidate])
    fitting = [fields for fields in rows if len(fields) == width]
    if separator == WHITESPACE and any(all(_pads(fields, mark) for fields in fitting) for mark in ",;|"):
        return 0.0, dialect, 0
    return len(fitting) / len(rows), dialect, width


def _pads(fields: list[str], mark: str) -> bool:
    """Whether the spaces between these fields only pad another separator."""
    return any(field.endswith(mark) or field.startswith(mark) for field in fields)


def choose_dialect(lines: Sequence[str], shape: Shape) -> tuple[Dialect, int]:
    """The dialect and the width that fit best. The width is 0 if nothing fits."""
    fits = [_fit(lines, separator, shape) for separator in ("\t", WHITESPACE, ";", ",", "|")]
    tab_share, tabs, tab_width = fits[0]
    if tab_share > 0.5:
        return tabs, tab_width
    _, dialect, width = max(fits, key=lambda fit: fit[0])
    return (dialect, width) if width else (PLAIN, 0)


def _pattern(field: str) -> str:
    return re.sub(r"\d+", "0", field)


def leading_role(fields: list[str], later: list[list[str]], width: int, shape: Shape) -> str:
    """Whether a line at the top is 'data', a known 'header', a 'guessed header' or a 'title'.

    A line that resembles the rows below is data, so that a damaged first row is an error, never skipped.
    """
    body = [row for row in later if len(row) == width and row != fields]
    patterns = {_pattern(field) for row in body[1:] or body for field in row}
    if is_number(fields[0]) or _pattern(fields[0]) in patterns:
        return "data"
    if len(fields) != width:
        return "title" if body and not (len(fields) > 2 and is_number(fields[-1]) and is_number(fields[-2])) else "data"
    if any(map(is_number, fields)):
        return "data"
    named = sum(column_key(field) in shape.names for field in fields)
    if named >= 2 or (named and column_key(fields[0]).endswith(("id", "docno"))):
        return "header"
    if any(_pattern(field) in patterns for field in fields):
        return "data"
    numeric = body and any(all(is_number(row[column]) for row in body) for column in range(width))
    return "guessed header" if numeric else "data"
