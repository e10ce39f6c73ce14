"""A sweep's output folder and its summary."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from rerank.core.types import PathLike
from rerank.formats.output.files import open_output, write_text
from rerank.formats.output.folders import output_folder
from rerank.formats.output.rows import write_rows
from rerank.formats.runs import write_run
from rerank.report import sections
from rerank.report.page import Page
from rerank.report.provenance import Provenance
from rerank.report.results import comparison_table, means_table
from rerank.report.tables import Table, spreadsheet_text
from rerank.tuning.sweeping import Sweep


def _write_grid(grid: Any, path: Path) -> None:
    """Through Arrow, since a grid may have millions of rows. A parameter that a row lacks is empty."""
    columns = []
    for _, column in grid.items():
        values = column if column.dtype.kind in "if" else column.map(spreadsheet_text, na_action="ignore")
        cells = pa.chunked_array([pa.array(values.to_numpy(), from_pandas=True)]).combine_chunks()
        columns.append(cells.cast(pa.large_string()).fill_null(""))
    with open_output(path) as file:
        file.write(Table(list(grid.columns), []).render("tsv").encode())
        write_rows(file, len(grid), lambda rows: [column[rows] for column in columns])


def write_tuning_files(sweep: Sweep, scratch: Path, destination: Path) -> None:
    """`scratch` is about to become `destination`, to which the model's paths are relative."""
    _write_grid(sweep.grid, scratch / "grid.tsv")
    write_run(sweep.held_out, scratch / "cv.run", "cv")
    write_text(sweep.model.to_json(destination), scratch / "model.json")
    write_text(Table.of(sweep.folds).render("tsv"), scratch / "choices.tsv")
    write_text(
        "topic\tfold\n" + "".join(f"{topic}\t{fold}\n" for topic, fold in sweep.topic_folds.items()),
        scratch / "folds.tsv",
    )


def write_sweep(
    sweep: Sweep, folder: PathLike, *, figures: Sequence[str] = (), command: str = "rerank.sweep(...)"
) -> None:
    """Write grid.tsv, cv.run, model.json, choices.tsv, folds.tsv and report.html, all or none.

    `figures` lists formats (pdf, svg, png) in which the report's figures are also written.
    """
    page = Page(
        f"Does the link graph improve {sweep.baseline.name}?",
        [figures] if isinstance(figures, str) else figures,
    )
    page.paragraph(sweep.verdict(), "verdict")
    sections.results(page, sweep.evaluation)
    page.heading("How it came about")
    sections.sweep_details(page, sweep)
    page.provenance(Provenance.of(command, sweep.inputs))
    with output_folder(folder) as scratch:
        write_tuning_files(sweep, scratch, Path(folder))
        page.write(scratch)


def sweep_summary(sweep: Sweep) -> str:
    tables = (means_table(sweep.evaluation), comparison_table(sweep.evaluation), Table.of(sweep.folds))
    means, changes, folds = (table.render("table") for table in tables)
    heading = f"Each fold's choice among {len(sweep.grid):,} settings ({sweep.protocol}), with {sweep.optimized}:"
    return f"{sweep.verdict()}\n\n{means}\n{changes}\n{heading}\n{folds}\n{sections.in_sample_line(sweep)}\n"
