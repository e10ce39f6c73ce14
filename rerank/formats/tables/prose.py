"""Tables whose cells are running text, which may hold any separator and span lines."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from rerank.core.errors import InputError
from rerank.formats.tables.dialect import (
    PADDING,
    WHITESPACE,
    Dialect,
    is_a_row_after_all,
    is_comment,
    unquote_doubled,
    without_trailing_blanks,
)
from rerank.formats.tables.headers import TITLE_LINES, Line
from rerank.formats.tables.names import is_row_index

_LONGEST_CELL = 1000  # lines


@dataclass(frozen=True)
class ProseHeader:
    """The header stands on the `place`-th line of content. A row index has the empty name."""

    dialect: Dialect
    names: list[str]
    place: int


def _dialects(line: str) -> Iterator[Dialect]:
    """The dialects in which a header may be written.

    Tabs come with quoting only where R or pandas has left its mark on the header.
    """
    by_r = line.startswith('"')
    yield Dialect("\t", by_r or line.startswith("\t"), by_r)
    yield Dialect(";", True, by_r)
    yield Dialect(",", True, by_r)
    yield Dialect(WHITESPACE, by_r, by_r)


def find_prose_header(lines: Sequence[Line], is_header: Callable[[list[str]], bool]) -> ProseHeader | None:
    """Look among the first lines of content, since a title may come first."""
    for place, (_, line) in enumerate(lines[: TITLE_LINES - 1]):
        for dialect in _dialects(line):
            names = dialect.split(line)
            if len(names) < 2 or not is_header(names):
                continue
            below = next(_joined(iter(lines[place + 1 :]), dialect), (0, ""))[1]
            cells = dialect.split(below)
            one_name_short = len(cells) == len(names) + 1 and (dialect.bare_na or cells[0] == "1")
            if one_name_short and names[0] and dialect.separator in " \t" and (dialect.quoted or "\t" in line):
                names = ["", *names]
            return ProseHeader(dialect, names, place)
    return None


def find_prose_table(lines: Sequence[Line], is_header: Callable[[list[str]], bool]) -> tuple[int, ProseHeader] | None:
    """The header of a table with real separators, and the line that it is on. Only titles may stand above it."""
    header = find_prose_header(lines, is_header)
    if header is None or (header.dialect.separator == WHITESPACE and not header.dialect.quoted):
        return None
    for _, line in lines[: header.place]:
        if sum(map(bool, header.dialect.cells(line))) > 1 or "\t" in line.strip():
            return None
    return lines[header.place][0], header


def _joined(lines: Iterator[Line], dialect: Dialect) -> Iterator[Line]:
    for number, line in lines:
        for _ in range(_LONGEST_CELL):
            more = next(lines, None) if dialect.is_unfinished(line) else None
            if more is None:
                break
            line += "\n" + more[1]
        yield number, line


def prose_records(lines: Iterable[Line], header: ProseHeader, file: str) -> Iterator[tuple[int, dict[str, str]]]:
    """Each row below the header by column name, without a row index. `lines` start after the header."""
    dialect, names = header.dialect, header.names
    kept = [column for column, name in enumerate(names) if not is_row_index(name, list)]
    for number, line in _joined(iter(lines), dialect):
        cells = dialect.cells(line)
        if not any(cells) or without_trailing_blanks(cells) == names:
            continue
        if is_comment(line) and not (any(cells[1:]) and is_a_row_after_all(line, dialect, len(names))):
            continue
        if dialect.is_unfinished(line):
            raise InputError("a quote is never closed", "Close it, or double it", file, number)
        if any(cells[len(names) :]):  # the last column holds the separator, without quotes
            cells = [cell.strip(PADDING) for cell in line.split(dialect.separator, len(names) - 1)]
        cells += [""] * (len(names) - len(cells))
        if not dialect.quoted:
            cells = [unquote_doubled(cell) for cell in cells]
        yield number, {names[column]: cells[column] for column in kept}
