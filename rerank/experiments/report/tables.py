"""One table, every format. Names and ids stay text in each."""

import csv
import html
import io
import math
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, NamedTuple

from rerank.core.errors import check_choice

DECIMALS = 4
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
    """A number with a significance mark. The best one of its kind is shown in bold."""

    value: float
    mark: str = ""
    is_best: bool = False


def with_the_best(cells: Sequence[Marked], decimals: int) -> list[Marked]:
    """Rival numbers, with the highest picked out. All that look the same as that one are too."""
    shown = [round(cell.value, decimals) for cell in cells]
    known = [value for value in shown if not math.isnan(value)]
    best = max(known) if len(known) > 1 else None
    return [replace(cell, is_best=value == best) for cell, value in zip(cells, shown, strict=True)]


class Written(str):
    """A number that is already written out, such as +3.1%. It is aligned as a number, and is never a formula."""


class _Style(NamedTuple):
    """How one format writes text, a significance mark and a bold number."""

    escape: Callable[[str], str]
    mark: Callable[[str], str] = str
    bold: str = "{}"


@dataclass(frozen=True)
class Listing:
    """A table to be shown. Cells are text, numbers or `Marked`. TSV has all digits of a number.

    blocks: the numbers of the rows that start a new part.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    note: str = ""
    decimals: int = DECIMALS
    blocks: Collection[int] = ()

    @classmethod
    def of(cls, frame: Any, note: str = "") -> "Listing":
        return cls([str(name) for name in frame.columns], list(frame.itertuples(index=False, name=None)), note)

    def is_numeric(self, column: int) -> bool:
        return any(isinstance(row[column], Real | Marked | Written) for row in self.rows)

    def render(self, format: str) -> str:
        check_choice("format", format, _RENDERERS)
        return _RENDERERS[format](self)


def _printable(text: object) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(text))


def _cell(cell: Any, decimals: int, style: _Style) -> str:
    if isinstance(cell, Marked):
        number = _cell(cell.value, decimals, style)
        return (style.bold.format(number) if cell.is_best else number) + (style.mark(cell.mark) if cell.mark else "")
    if isinstance(cell, Integral):
        return str(cell)
    if isinstance(cell, float):
        if math.isnan(cell):
            return "n/a"
        return f"{cell:.3e}" if 0 < abs(cell) < 5e-5 else f"{cell:.{decimals}f}"
    if isinstance(cell, Written) and style.escape is spreadsheet_text:
        return cell
    return style.escape(_printable(cell))


def _grid(table: Listing, style: _Style) -> list[list[str]]:
    return [[_cell(cell, table.decimals, style) for cell in row] for row in (table.header, *table.rows)]


def _aligned(table: Listing, grid: list[list[str]]) -> list[list[str]]:
    columns = []
    for index, column in enumerate(zip(*grid, strict=True)):
        if any(isinstance(row[index], Marked) and row[index].mark for row in table.rows):
            column = tuple(cell if cell[-1:] in MARKS else f"{cell} " for cell in column)
        width = max(map(len, column))
        columns.append([cell.rjust(width) if table.is_numeric(index) else cell.ljust(width) for cell in column])
    return [list(row) for row in zip(*columns, strict=True)]


def _plain(table: Listing) -> str:
    lines = ["  ".join(row).rstrip() for row in _aligned(table, _grid(table, _Style(str)))]
    for row in sorted(table.blocks, reverse=True):
        lines.insert(row + 1, "")
    return "\n".join([*lines, *filter(None, [_printable(table.note)])]) + "\n"


def _escape_markdown(text: str) -> str:
    return re.sub(
        r"[\\`*_\[\]|$~<>&]",
        lambda found: {"<": "&lt;", ">": "&gt;", "&": "&amp;"}.get(found[0], f"\\{found[0]}"),
        text,
    )


def _markdown(table: Listing) -> str:
    header, *rows = _grid(table, _Style(_escape_markdown, bold="**{}**"))
    rule = ["---:" if table.is_numeric(index) else "---" for index in range(len(header))]
    lines = "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *rows))
    return lines + (f"\n{_escape_markdown(_printable(table.note))}\n" if table.note else "")


def _escape_latex(text: str) -> str:
    return re.sub("-(?=-)", "-{}", "".join(_LATEX.get(character, character) for character in text))


def _latex(table: Listing) -> str:
    """It needs the package booktabs. A table with a note floats, and has that as its caption."""
    style = _Style(_escape_latex, lambda mark: f"$^{{{MARKS[mark]}}}$", r"\textbf{{{}}}")
    header, *rows = (" & ".join(row) + r" \\" for row in _grid(table, style))
    for row in sorted(table.blocks, reverse=True):
        rows.insert(row, r"\midrule")
    alignment = "".join("r" if table.is_numeric(index) else "l" for index in range(len(table.header)))
    lines = [
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        header,
        r"\midrule",
        *rows,
        r"\bottomrule",
        r"\end{tabular}",
    ]
    if table.note:
        caption = rf"\caption{{{_escape_latex(_printable(table.note))}}}"
        lines = [r"\begin{table}", r"\centering", caption, *lines, r"\end{table}"]
    return "\n".join(lines) + "\n"


def spreadsheet_text(text: object) -> str:
    """An apostrophe keeps a spreadsheet from running the text as a formula."""
    plain = _printable(text)
    return f"'{plain}" if re.match(r'\s*[=+\-@"]', plain) and not re.fullmatch(r"[-+]?\d+(\.\d+)?", plain) else plain


def _tsv(table: Listing) -> str:
    def exact(cell: Any) -> str:
        value = cell.value if isinstance(cell, Marked) else cell
        if isinstance(value, float):
            return "" if value != value else repr(float(value))
        return value if isinstance(value, Written) else spreadsheet_text(value)

    return "".join("\t".join(map(exact, row)) + "\n" for row in (table.header, *table.rows))


def _csv(table: Listing) -> str:
    """The numbers as they are printed, but without marks, so that a spreadsheet can compute with them."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(_grid(table, _Style(spreadsheet_text, lambda mark: "")))
    return text.getvalue()


def _html_class(table: Listing, column: int) -> str:
    """Long text is wrapped, so that the table fits the page."""
    if table.is_numeric(column):
        return ' class="number"'
    is_long = any(len(str(row[column])) > _LONGEST_UNWRAPPED for row in table.rows)
    return ' class="long"' if is_long else ""


def _html(table: Listing) -> str:
    classes = [_html_class(table, index) for index in range(len(table.header))]
    header, *rows = _grid(table, _Style(html.escape, "<sup>{}</sup>".format, "<strong>{}</strong>"))

    def line(cells: list[str], tag: str) -> str:
        return (
            "<tr>"
            + "".join(f"<{tag}{kind}>{cell}</{tag}>" for kind, cell in zip(classes, cells, strict=True))
            + "</tr>"
        )

    lines = [line(row, "td") for row in rows]
    for row in sorted(table.blocks, reverse=True):
        lines.insert(row, "</tbody><tbody>")
    body = "\n".join(lines)
    note = f'<p class="note">{html.escape(table.note)}</p>' if table.note else ""
    markup = f"<table><thead>{line(header, 'th')}</thead><tbody>{body}</tbody></table>"
    return f'<div class="scroll" tabindex="0">{markup}</div>{note}'


_RENDERERS = {"table": _plain, "tsv": _tsv, "csv": _csv, "markdown": _markdown, "latex": _latex, "html": _html}
_SUFFIXES = {"txt": "table", "tsv": "tsv", "csv": "csv", "md": "markdown", "tex": "latex", "html": "html"}


def in_every_format(table: Listing, stem: str) -> dict[str, str]:
    """A table's files, by their names."""
    return {f"{stem}.{suffix}": table.render(format) for suffix, format in _SUFFIXES.items()}
