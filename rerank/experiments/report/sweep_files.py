"""A sweep's output folder."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from rerank.core.types import PathLike, as_list
from rerank.experiments.report import sections
from rerank.experiments.report.page import Page
from rerank.experiments.report.provenance import SWEEP_FILES, Provenance
from rerank.experiments.report.summary import pairs_table, summary_record
from rerank.experiments.report.tables import Listing, in_every_format, spreadsheet_text
from rerank.experiments.sweeping.checklist import checklist, sweep_headline
from rerank.experiments.sweeping.result import Sweep
from rerank.formats.output.files import open_output, write_text
from rerank.formats.output.folders import claim_folder, output_folder, write_record
from rerank.formats.output.guard import is_input
from rerank.formats.output.rows import write_rows
from rerank.formats.runs import write_run

_FOLD_FILE = "folds.tsv"


def _write_grid(grid: Any, path: Path) -> None:
    """Through Arrow, since a grid may have millions of rows. A parameter that a row lacks is empty."""
    columns = []
    for _, column in grid.items():
        values = column if column.dtype.kind in "if" else column.map(spreadsheet_text, na_action="ignore")
        cells = pa.chunked_array([pa.array(values.to_numpy(), from_pandas=True)]).combine_chunks()
        columns.append(cells.cast(pa.large_string()).fill_null(""))
    with open_output(path) as file:
        file.write(Listing(list(grid.columns), []).render("tsv").encode())
        write_rows(file, len(grid), lambda rows: [column[rows] for column in columns])


def write_tuning_files(sweep: Sweep, scratch: Path, destination: Path) -> None:
    """Write a sweep's grid, runs and model.

    `scratch` is about to become `destination`, to which the model's paths are relative.
    """
    _write_grid(sweep.grid, scratch / "grid.tsv")
    write_run(sweep.held_out, scratch / "cv.run", "cv")
    _, documents = sweep.judgments.as_judged(sweep.held_out)
    if documents is not sweep.held_out:
        ids = pc.replace_substring_regex(documents.doc_ids, r"\s", "%20")  # a parent may be a file's name
        write_run(replace(documents, doc_ids=ids), scratch / "cv-documents.run", "cv")
    if sweep.controls.has_its_own_baseline:
        write_run(sweep.baseline, scratch / "cv-baseline.run", "cv-baseline")
    write_text(sweep.model.to_json(destination), scratch / "model.json")
    write_text(Listing.of(sweep.folds).render("tsv"), scratch / "choices.tsv")
    for name, text in in_every_format(pairs_table(sweep), "pairs").items() if sweep.pairs else ():
        write_text(text, scratch / name)
    if sweep.controls.scorer:
        write_text(sections.budget_table(sweep.controls.scorer).render("tsv"), scratch / "budgets.tsv")
    if not is_input(destination / _FOLD_FILE, sweep.inputs):  # folds that were read from there stay as they are
        write_text(Listing(["topic", "fold"], list(sweep.topic_folds.items())).render("tsv"), scratch / _FOLD_FILE)
    write_record(summary_record(sweep), scratch / "summary.json")


def write_sweep(
    sweep: Sweep, folder: PathLike, *, figures: str | Sequence[str] = (), command: str = "rerank.sweep(...)"
) -> None:
    """Write grid.tsv, cv.run, model.json, choices.tsv, folds.tsv, summary.json and report.html, all or none.

    Args:
        figures: formats (pdf, svg, png) in which the report's figures are also written.
        command: what the report says will reproduce it.

    Example:
        rerank.write_sweep(result, "out/sweep", figures=["pdf"])
    """
    with claim_folder(folder, SWEEP_FILES, sweep.inputs):
        page = Page(f"Does the graph improve {Path(sweep.baseline.name).name}?", as_list(figures))
        page.paragraph(sweep_headline(sweep.comparison, sweep.optimized, sweep.controls), "verdict")
        sections.three_steps(page, sweep)
        page.checklist([check for check in checklist(sweep.controls, sweep.optimized) if check.name != "Graphs"])
        sections.what_moved(page, sweep)
        sections.results(page, sweep.evaluation)
        page.heading("How it came about")
        sections.sweep_details(page, sweep)
        page.provenance(Provenance.of(command, sweep.inputs))
        with output_folder(folder, sweep.inputs, record="summary.json") as scratch:
            page.write(scratch)
            write_tuning_files(sweep, scratch, Path(folder))
