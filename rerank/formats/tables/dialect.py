"""How the lines of a delimited file split into fields."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

from rerank.core import limits
from rerank.formats.tables.numbers import is_number

PADDING = " \t\xa0\x0b\x0c"
WHITESPACE = " "
# A percent sign before two hex digits starts a URL-encoded id, not a comment.
COMMENT = re.compile(r"#|%(?![0-9A-Fa-f]{2})")
_SEPARATORS = ("\t", WHITESPACE, ";", ",", "|")
_SPACES = re.compile(r"[ \t]+")
_QUOTED_FOR_ITS_QUOTES = re.compile(r'"[^"]*(?:""[^"]*)+"')


def is_comment(line: str) -> bool:
    return COMMENT.match(line) is not None


def is_a_row_after_all(line: str, dialect: "Dialect", width: int) -> bool:
    """Whether a line that starts like a comment is a row of text, as `#1 cause of rot,p2` is.

    It must have the table's width. A comment may too, but that has a space after its commas.
    """
    is_prose = re.match(r"[#%]+ ", line) and re.search(r"[,;] ", re.sub(r'"[^"]*"', "", line)) and "\t" not in line
    return not is_prose and dialect.separator != WHITESPACE and 1 < width <= len(dialect.cells(line))


def without_trailing_blanks(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


@cache
def _field_pattern(separator: str, escapes: str) -> re.Pattern[str]:
    """A field, quoted or bare, and what ends it."""
    if separator == WHITESPACE:
        return re.compile(rf'(?:"((?:{escapes})*+)"|([^" \t][^ \t]*+))([ \t]++|\Z)', re.DOTALL)
    mark = re.escape(separator)
    return re.compile(rf' *+(?:"((?:{escapes})*+)" *+|((?!")[^{mark}]*+))({mark}|\Z)', re.DOTALL)


@dataclass(frozen=True)
class Dialect:
    """`quoted` says that quotes enclose fields. Otherwise they belong to the ids, as in Wikipedia's titles.

    With `bare_na`, an NA without quotes is R's missing value.
    """

    separator: str
    quoted: bool
    bare_na: bool = False

    def _match_fields(self, line: str, escapes: str) -> list[re.Match[str]] | None:
        pattern, position, fields = _field_pattern(self.separator, escapes), 0, []
        while True:
            found = pattern.match(line, position)
            if not found:
                return None
            fields.append(found)
            if not found[3]:
                return fields
            position = found.end()

    def _unquoted(self, line: str) -> list[str] | None:
        """Quotes inside a field are doubled, or as R's write.table has it, follow a backslash."""
        for escapes, inner_quote in (('[^"]|""', '""'), (r'\\"|[^"]', '\\"')):
            fields = self._match_fields(line, escapes)
            if fields:
                return [self._text_of(field, inner_quote) for field in fields]
        return None

    def _text_of(self, field: re.Match[str], inner_quote: str) -> str:
        if field[1] is not None:
            return field[1].replace(inner_quote, '"')
        return "" if self.bare_na and field[2] == "NA" else field[2]

    def is_unfinished(self, line: str) -> bool:
        """Whether a quoted field goes on in the next line."""
        return self.quoted and line.count('"') % 2 == 1 and self._unquoted(line.strip(" ")) is None

    def cells(self, line: str) -> list[str]:
        """A line's fields without padding."""
        if self.separator == WHITESPACE:
            line = line.strip(PADDING)
        fields = None
        if self.quoted and ('"' in line or (self.bare_na and "NA" in line)):
            fields = self._unquoted(line)
        if fields is None:
            fields = _SPACES.split(line) if self.separator == WHITESPACE else line.split(self.separator)
        return [field.strip(PADDING) for field in fields]

    def split(self, line: str) -> list[str]:
        """The same without the empty cells that spreadsheets append."""
        return without_trailing_blanks(self.cells(line))


PLAIN = Dialect(WHITESPACE, False)


def unquote_doubled(cell: str) -> str:
    """Between tabs, pandas quotes only the cells that hold a quote."""
    return cell[1:-1].replace('""', '"') if _QUOTED_FOR_ITS_QUOTES.fullmatch(cell) else cell


@dataclass(frozen=True)
class Fit:
    """`share` of the lines have `width` fields in this dialect. The width is 0 if nothing fits."""

    dialect: Dialect
    width: int = 0
    share: float = 0.0


def _widths(rows: list[list[str]]) -> list[int]:
    """Empty cells at a row's end count only as far as some row of the same length fills them."""
    filled: dict[int, int] = {}
    for cells in rows:
        filled[len(cells)] = max(filled.get(len(cells), 0), len(without_trailing_blanks(cells)))
    return [filled[len(cells)] for cells in rows]


def _only_pads(rows: list[list[str]], mark: str) -> bool:
    """Whether the spaces in these rows only pad another separator."""
    return all(any(cell.startswith(mark) or cell.endswith(mark) for cell in cells) for cells in rows)


def _fit(lines: Sequence[str], dialect: Dialect, fewest: int) -> Fit:
    rows = [cells for cells in map(dialect.cells, lines) if any(cells)]
    widths = _widths(rows)
    counts = Counter(width for width in widths if fewest <= width <= limits.COLUMNS)
    if not counts:
        return Fit(dialect)
    # In a draw the later width wins, since titles come first; but no title starts with a number.
    in_order = list(counts) if is_number(rows[0][0]) else list(reversed(counts))
    width = max(in_order, key=counts.__getitem__)
    fitting = [cells for cells, own in zip(rows, widths, strict=True) if own == width]
    if dialect.separator == WHITESPACE and any(_only_pads(fitting, mark) for mark in ",;|"):
        return Fit(dialect)
    return Fit(dialect, width, len(fitting) / len(rows))


def _quotes_a_column(lines: Sequence[str], separator: str) -> bool:
    """Whether every line has a field in quotes, or the first has nothing else, as R writes them."""
    mark = "[ \t]" if separator == WHITESPACE else re.escape(separator)
    some_field = re.compile(rf'(^|{mark})\s*".*"\s*($|{mark})')
    if len(lines) > 1 and re.fullmatch(rf'\s*"[^"]*"({mark}"[^"]*")*\s*', lines[0]):
        return True
    return all(some_field.search(line[:1000] + line[1000:][-1000:]) for line in lines[1:] or lines)


def _best_quoting(lines: Sequence[str], separator: str, fewest: int) -> Fit:
    quoted = _fit(lines, Dialect(separator, True), fewest)
    if separator in ",;" or not any('"' in line for line in lines):
        return replace(quoted, dialect=Dialect(separator, separator in ",;"))
    if _quotes_a_column(lines, separator):
        return quoted
    plain = _fit(lines, Dialect(separator, False), fewest)
    return quoted if quoted.share > plain.share else plain


def choose_dialect(lines: Sequence[str], fewest: int) -> Fit:
    """The dialect that gives the most lines the same number of fields, which must be `fewest` or more."""
    fits = [_best_quoting(lines, separator, fewest) for separator in _SEPARATORS]
    tabs = fits[0]
    if tabs.share > 0.5:  # ids between tabs may hold any of the other separators
        return tabs
    best = max(fits, key=lambda fit: fit.share)
    return best if best.width else Fit(PLAIN)
