"""The names and formats of what a report writes. They are known without loading matplotlib."""

from collections.abc import Iterable

from rerank.core.errors import check_choice

TUNING_FILES = ("grid.tsv", "cv.run", "model.json", "choices.tsv", "summary.json")
SWEEP_FILES = (*TUNING_FILES, "report.html")
FIGURE_FORMATS = ("pdf", "svg", "png")


def check_figure_formats(formats: Iterable[str]) -> None:
    for format in formats:
        check_choice("figure format", format, FIGURE_FORMATS)
