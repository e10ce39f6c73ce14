"""Tell titles and headers from data, in the first lines of a file."""

import re
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

from rerank.core.errors import shown
from rerank.formats.tables.dialect import Dialect, choose_dialect, unquote_doubled, without_trailing_blanks
from rerank.formats.tables.layout import Layout
from rerank.formats.tables.names import ID_WORDS, column_key, counts_up, has_word, is_made_of
from rerank.formats.tables.numbers import is_number

TITLE_LINES = 4
Line: TypeAlias = tuple[int, str]
Leading: TypeAlias = Literal["data", "title", "header", "guessed header"]


def _pattern(cell: str) -> str:
    return re.sub(r"\d+", "0", cell)


def _is_made_up(cells: list[str], body: list[list[str]]) -> bool:
    """Whether these are the names that R and pandas give to unnamed columns."""
    if cells == [f"V{number}" for number in range(1, len(cells) + 1)]:
        return not any(_pattern(cell) == "V0" for row in body for cell in row)
    if cells == [str(number) for number in range(len(cells))]:
        return any(not any(map(is_number, column)) for column in zip(*body, strict=False))
    return False


def _has_known_names(cells: list[str], layout: Layout) -> bool:
    known = sum(column_key(cell) in layout.names or cell in ("index", "Unnamed: 0") for cell in cells)
    return known >= 2 or (known == 1 and column_key(cells[0]).endswith(("id", "docno")))


def _has_role_words(cells: list[str], layout: Layout) -> bool:
    """Whether two cells name different roles in words that no title or id is likely to have."""
    named = set()
    for role in layout.required:
        for cell in cells:
            is_plain = is_made_of(cell, layout.words) or has_word(cell, ID_WORDS)
            if is_plain and has_word(cell, role.words):
                named.add((role.name, cell))
    return len({role for role, _ in named}) >= 2 and len({cell for _, cell in named}) >= 2


def _differs_in_kind(cells: list[str], body: list[list[str]]) -> bool:
    """Whether words stand above a column of numbers, or above nothing but numbered ids and addresses."""
    if any(all(is_number(cell) or cell in ("True", "False") for cell in column) for column in zip(*body, strict=False)):
        return {"True", "False"}.isdisjoint(cells)
    coded = re.compile(r"[\d/]")
    below = [cell for row in body for cell in row]
    return len(body) > 1 and all(map(coded.search, below)) and not any(map(coded.search, cells))


def leading_role(cells: list[str], later: list[list[str]], width: int, layout: Layout) -> Leading:
    """What a line at the top is. One that resembles the rows below is data, so that damage is never skipped."""
    body = [row for row in later if len(row) == width and row != cells]
    if len(cells) == width and body and _is_made_up(cells, body):
        return "header"
    patterns = {_pattern(cell) for row in body[1:] or body for cell in row}
    if is_number(cells[0]) or _pattern(cells[0]) in patterns:
        return "data"
    if len(cells) != width:
        ends_in_numbers = len(cells) > 2 and is_number(cells[-1]) and is_number(cells[-2])
        return "title" if body and not ends_in_numbers else "data"
    if any(map(is_number, cells)):
        return "data"
    if _has_known_names(cells, layout):
        return "header"
    if any(_pattern(cell) in patterns for cell in cells):
        return "data"
    if _has_role_words(cells, layout):
        return "header"
    if not body or any(cell in body[0] for cell in cells):
        return "data"
    in_header_words = all(is_made_of(cell, layout.words | layout.names) for cell in cells)
    return "guessed header" if in_header_words or _differs_in_kind(cells, body) else "data"


@dataclass
class Structure:
    """How a file of text is laid out. Its data starts after the line `skip_through`.

    `sample` has the first rows that fit the width. `guesses` describe the lines that were skipped on a guess.
    """

    dialect: Dialect
    width: int
    header: list[str] = field(default_factory=list)
    skip_through: int = 0
    first_row: tuple[int, list[str]] = (0, [])
    sample: list[list[str]] = field(default_factory=list)
    guesses: list[str] = field(default_factory=list)

    def fields(self, line: str) -> list[str]:
        """A line's cells, with as many empty ones at the end as the width has room for."""
        cells = self.dialect.cells(line)
        if self.header and '""' in line and not self.dialect.quoted:
            cells = [unquote_doubled(cell) for cell in cells]
        filled = without_trailing_blanks(cells)
        return cells[: self.width] if 0 < len(filled) < self.width else filled


def _names_above_an_index(line: str, later: list[list[str]], structure: Structure, layout: Layout) -> list[str]:
    """The header, if this line is one with a gap above the row labels, or as R's write.table has it, one name short."""
    cells = structure.dialect.split(line)
    body = [row for row in later if len(row) == structure.width]
    labels = [row[0] for row in body]
    if len(cells) == structure.width and not cells[0] and all(labels):
        return cells
    ends_in_a_gap = len(cells) + 1 == len(structure.fields(line)) == structure.width
    if ends_in_a_gap and (_has_known_names(cells, layout) or _has_role_words(cells, layout)):
        return [*cells, ""]
    if len(cells) != structure.width - 1 or not body or len(set(labels)) < len(labels):
        return []
    if structure.dialect.quoted and line.lstrip().startswith('"') and structure.dialect.separator in " \t":
        return ["", *cells]
    data = [row[1:] for row in body]
    is_named = _is_made_up(cells, data) or _has_known_names(cells, layout) or _has_role_words(cells, layout)
    numbers_before_text = all(map(str.isdecimal, labels)) and not any(is_number(row[0]) for row in data)
    if is_named and (counts_up(labels) or numbers_before_text):
        return ["", *cells]
    return []


def _take_leading_lines(lines: list[Line], structure: Structure, layout: Layout, header: bool | None) -> None:
    rows = [structure.fields(line) for _, line in lines]
    for taken, (number, line) in enumerate(lines[:TITLE_LINES]):
        later, cells = rows[taken + 1 :], structure.dialect.split(line)
        indexed = _names_above_an_index(line, later, structure, layout)
        role = leading_role(cells, later, structure.width, layout)
        if indexed or (header and len(cells) == structure.width):
            role = "header"
        if role == "data":
            return
        structure.skip_through = number
        if role != "header":
            structure.guesses.append(f"line {number}: {shown(' '.join(cells))} is taken as a {role.split()[-1]}")
        if role != "title":
            structure.header = indexed or cells
            written_by_r = structure.dialect.quoted and line.lstrip().startswith('"')
            structure.dialect = replace(structure.dialect, bare_na=written_by_r)
            return


def _with_sample(structure: Structure, lines: list[Line]) -> Structure:
    rows = [(number, structure.fields(line)) for number, line in lines if number > structure.skip_through]
    structure.first_row = rows[0] if rows else (structure.skip_through, [])
    structure.sample = [cells for _, cells in rows if len(cells) == structure.width and cells != structure.header]
    return structure


def structure_below(lines: list[Line], header_line: int, dialect: Dialect, names: list[str]) -> Structure:
    """The structure of a table whose header is known."""
    return _with_sample(Structure(dialect, len(names), names, header_line), lines)


def find_structure(lines: list[Line], layout: Layout, header: bool | None = None) -> Structure:
    """From the first lines that are not comments. `header` overrides the detection."""
    fit = choose_dialect([line for _, line in lines], layout.fewest_fields)
    structure = Structure(fit.dialect, fit.width)
    lines = [(number, line) for number, line in lines if fit.dialect.split(line)]
    if fit.width and header is not False:
        _take_leading_lines(lines, structure, layout, header)
    return _with_sample(structure, lines)
