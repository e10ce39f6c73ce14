"""One self-contained HTML page, with no script and nothing to fetch."""

import base64
from collections.abc import Sequence
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from rerank.experiments.report import plots
from rerank.experiments.report.provenance import Provenance, check_figure_formats, versions
from rerank.experiments.report.tables import Listing
from rerank.experiments.sweeping.checklist import Check
from rerank.formats.output.files import open_output, write_text

_MARKS = {"pass": "✓", "doubt": "!", "fact": "•", "open": "–"}
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1f24; background: #fff; max-width: 62rem; margin: 0 auto;
       padding: 1.5rem 1rem 3rem; overflow-wrap: anywhere; }
h1 { font-size: 1.5rem; margin: 0 0 1rem; }
h2 { font-size: 1.2rem; margin: 2.2rem 0 .6rem; padding-bottom: .2rem; border-bottom: 1px solid #d0d7de; }
h3, h4 { font-size: 1rem; margin: 1.5rem 0 .4rem; }
.verdict { font-size: 1.15rem; background: #eef5fa; border-left: 4px solid #0072B2; padding: .8rem 1rem; }
.checks { list-style: none; padding: 0; margin: 1rem 0; }
.checks li { display: grid; grid-template-columns: 1.4rem 7rem 1fr; padding: .4rem 0; border-top: 1px solid #e4e8ec; }
.checks .pass > :first-child { color: #007a59; font-weight: bold; }
.checks .doubt > :first-child { color: #b84f00; font-weight: bold; }
.checks .open { color: #57606a; }
.note, figcaption { color: #57606a; font-size: .85rem; margin: .3rem 0 .8rem; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums; overflow-wrap: normal; }
th, td { padding: .25rem .9rem .25rem .3rem; text-align: left; border-bottom: 1px solid #e4e8ec; white-space: nowrap; }
th { border-bottom: 2px solid #8c959f; }
.number { text-align: right; }
.long { white-space: normal; overflow-wrap: anywhere; min-width: 5rem; }
td { vertical-align: top; }
tbody + tbody { border-top: 2px solid #8c959f; }
.query { font-style: italic; margin: .2rem 0 .6rem; }
.drawing { display: flex; flex-wrap: wrap; gap: .3rem 1.5rem; }
.drawing div { width: 160px; font-size: .85rem; overflow-wrap: anywhere; }
.drawing figcaption { width: 100%; }
td sup { display: inline-block; width: 0; line-height: 0; }
.figures { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(24rem, 100%), 1fr)); gap: .5rem 1.5rem; }
figure { margin: .8rem 0 0; }
img { width: 100%; height: auto; }
pre { background: #f6f8fa; padding: .7rem; font-size: .8rem; white-space: pre-wrap; user-select: all; }
summary { cursor: pointer; color: #0072B2; margin: .4rem 0; }
@media print {
  body { font-size: 10pt; max-width: none; padding: 0; }
  .figures { grid-template-columns: 1fr 1fr; }
  figure, tr, .verdict { break-inside: avoid; }
  h2, h3 { break-after: avoid; }
  .scroll { overflow: visible; }
  table { font-size: 8pt; }
  th, td:not(.number) { white-space: normal; overflow-wrap: anywhere; }
  details:not([open]) { display: none; }
}
"""


class Page:
    """Everything that is added is escaped. With `figure_formats`, each figure is also kept as a file."""

    def __init__(self, title: str, figure_formats: Sequence[str] = ()) -> None:
        check_figure_formats(figure_formats)
        self._title, self._formats = title, figure_formats
        self._parts = [f"<h1>{escape(title)}</h1>"]
        self._files: dict[str, bytes] = {}

    def heading(self, text: str, level: int = 2) -> None:
        self._parts.append(f"<h{level}>{escape(text)}</h{level}>")

    def paragraph(self, text: str, kind: str = "") -> None:
        self._parts.append(f'<p class="{kind}">{escape(text)}</p>')

    def checklist(self, checks: Sequence[Check]) -> None:
        items = (
            f'<li class="{check.state}"><span aria-label="{check.state}">{_MARKS[check.state]}</span>'
            f"<strong>{escape(check.name)}</strong><span>{escape(check.text)}</span></li>"
            for check in checks
        )
        self._parts.append(f'<ul class="checks">{"".join(items)}</ul>')

    def table(self, table: Listing) -> None:
        self._parts.append(table.render("html"))

    def drawing(self, markup: str) -> None:
        """The one thing that is added as it is. Its maker escapes any text in it."""
        self._parts.append(f'<figure class="drawing">{markup}</figure>')

    def code(self, text: str, folded_under: str = "") -> None:
        block = f"<pre>{escape(text)}</pre>"
        self._parts.append(
            f"<details><summary>{escape(folded_under)}</summary>{block}</details>" if folded_under else block
        )

    def figures(self, figures: Sequence[tuple[str, Figure, str]]) -> None:
        """Add figures to the page. Each is a file name, a figure and its caption."""
        self._parts.append('<div class="figures">')
        for name, figure, caption in figures:
            svg = plots.render(figure, "svg")
            self._files |= {
                f"{name}.{each}": svg if each == "svg" else plots.render(figure, each) for each in self._formats
            }
            image = f'<img alt="{escape(caption)}" src="data:image/svg+xml;base64,{base64.b64encode(svg).decode()}">'
            self._parts.append(f"<figure>{image}<figcaption>{escape(caption)}</figcaption></figure>")
        self._parts.append("</div>")

    def provenance(self, provenance: Provenance) -> None:
        self.heading("Reproducing this")
        self.code(provenance.command)
        self.table(
            Listing(
                ["input", "SHA-256"],
                [(file, each or "not a file") for file, each in provenance.checksums.items()],
            )
        )
        self.paragraph(", ".join(f"{name} {number}" for name, number in versions().items()), "note")

    def write(self, folder: Path) -> None:
        head = (
            '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
            '<meta http-equiv="Content-Security-Policy" '
            """content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">"""
            f"<title>{escape(self._title)}</title><style>{_STYLE}</style>"
        )
        body = "\n".join(self._parts)
        write_text(
            f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head>\n<body>\n{body}\n</body></html>\n',
            folder / "report.html",
        )
        for name, data in self._files.items():
            with open_output(folder / "figures" / name) as file:
                file.write(data)
