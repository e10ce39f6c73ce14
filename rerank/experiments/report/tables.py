"""One table, every format. Names and ids stay text in each."""

import html
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from rerank.core.errors import check_choice

MARKS = {"†": r"\dagger", "‡": r"\ddagger"}
_LONGEST_UNWRAPPED = 20  # characters
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # after \\ these would be its arguments
    **{mark: f"${command}$" for mark, command in MARKS.items()},
}


@dataclass(frozen=True)
class Marked:
    """A number with a significance mark."""

    value: float
    mark: str = ""


@dataclass(frozen=True)
class Listing:
    """A table to be shown. Cells are text, numbers or `Marked`. Numbers show four decimals, and all digits in TSV."""

    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    note: str = ""

    @classmethod
    def of(cls, frame: Any, note: str = "") -> "Listing":
        return cls([str(name) for name in frame.columns], list(frame.itertuples(index=False, name=None)), note)

    def is_numeric(self, column: int) -> bool:
        return any(isinstance(row[column], Real | Marked) for row in self.rows)

    def render(self, format: str) -> str:
        check_choice("format", format, _RENDERERS)
        return _RENDERERS[format](self)


def _printable(text: object) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(text))


def _cell(cell: Any, escape: Callable[[str], str], mark: Callable[[str], str] = str) -> str:
    if isinstance(cell, Marked):
        return _cell(cell.value, escape) + (mark(cell.mark) if cell.mark else "")
    if isinstance(cell, Integral):
        return str(cell)
    if isinstance(cell, float):
        if math.isnan(cell):
            return "n/a"
        return f"{cell:.3e}" if 0 < abs(cell) < 5e-5 else f"{cell:.4f}"
    return escape(_printable(cell))


def _grid(table: Listing, escape: Callable[[str], str], mark: Callable[[str], str] = str) -> list[list[str]]:
    return [[_cell(cell, escape, mark) for cell in row] for row in (table.header, *table.rows)]


def _aligned(table: Listing, grid: list[list[str]]) -> list[list[str]]:
    columns = []
    for index, column in enumerate(zip(*grid, strict=True)):
        if any(isinstance(row[index], Marked) and row[index].mark for row in table.rows):
            column = tuple(cell if cell[-1:] in MARKS else f"{cell} " for cell in column)
        width = max(map(len, column))
        columns.append([cell.rjust(width) if table.is_numeric(index) else cell.ljust(width) for cell in column])
    return [list(row) for row in zip(*columns, strict=True)]


def _plain(table: Listing) -> str:
    lines = ["  ".join(row).rstrip() for row in _aligned(table, _grid(table, str))]
    return "\n".join([*lines, *filter(None, [_printable(table.note)])]) + "\n"


def _escape_markdown(text: str) -> str:
    return re.sub(
        r"[\\`*_\[\]|$~<>&]",
        lambda found: {"<": "&lt;", ">": "&gt;", "&": "&amp;"}.get(found[0], f"\\{found[0]}"),
        text,
    )


def _markdown(table: Listing) -> str:
    header, *rows = _grid(table, _escape_markdown)
    rule = ["---:" if table.is_numeric(index) else "---" for index in range(len(header))]
    lines = "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *rows))
    return lines + (f"\n{_escape_markdown(_printable(table.note))}\n" if table.note else "")


def _latex(table: Listing) -> str:
    def escape(text: str) -> str:
        return re.sub("-(?=-)", "-{}", "".join(_LATEX.get(character, character) for character in text))

    header, *rows = (" & ".join(row) + r" \\" for row in _grid(table, escape, lambda mark: f"$^{{{MARKS[mark]}}}$"))
    alignment = "".join("r" if table.is_numeric(index) else "l" for index in range(len(table.header)))
    lines = [
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\hline",
        header,
        r"\hline",
        *rows,
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join([*lines, *([f"% {escape(_printable(table.note))}"] if table.note else [])]) + "\n"


def spreadsheet_text(text: object) -> str:
    """An apostrophe keeps a spreadsheet from running the text as a formula."""
    plain = _printable(text)
    return f"'{plain}" if re.match(r'\s*[=+\-@"]', plain) and not re.fullmatch(r"[-+]?\d+(\.\d+)?", plain) else plain


def _tsv(table: Listing) -> str:
    def exact(cell: Any) -> str:
        value = cell.value if isinstance(cell, Marked) else cell
        if isinstance(value, float):
            return "" if value != value else repr(float(value))
        return spreadsheet_text(value)

    return "".join("\t".join(map(exact, row)) + "\n" for row in (table.header, *table.rows))


def _html_class(table: Listing, column: int) -> str:
    """Long text is wrapped, so that the table fits the page."""
    if table.is_numeric(column):
        return ' class="number"'
    is_long = any(len(str(row[column])) > _LONGEST_UNWRAPPED for row in table.rows)
    return ' class="long"' if is_long else ""


def _html(table: Listing) -> str:
    classes = [_html_class(table, index) for index in range(len(table.header))]
    header, *rows = _grid(table, html.escape, lambda mark: f"<sup>{mark}</sup>")

    def line(cells: list[str], tag: str) -> str:
        return (
            "<tr>"
            + "".join(f"<{tag}{kind}>{cell}</{tag}>" for kind, cell in zip(classes, cells, strict=True))
            + "</tr>"
        )

    body = "\n".join(line(row, "td") for row in rows)
    note = f'<p class="note">{html.escape(table.note)}</p>' if table.note else ""
    markup = f"<table><thead>{line(header, 'th')}</thead><tbody>{body}</tbody></table>"
    return f'<div class="scroll" tabindex="0">{markup}</div>{note}'


_RENDERERS = {"table": _plain, "tsv": _tsv, "markdown": _markdown, "latex": _latex, "html": _html}
