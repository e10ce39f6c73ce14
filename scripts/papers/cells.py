"""How a figure is written."""

from collections.abc import Mapping

import rerank
from rerank.experiments.report.tables import Listing

Row = dict[str, str]


def _mark(result: rerank.Comparison) -> str:
    return "‡" if result.p < 0.01 else "†" if result.significant else ""


def gain(result: rerank.Comparison) -> float:
    return result.change / result.baseline


def change(result: rerank.Comparison) -> str:
    return f"{gain(result):+.1%}{_mark(result)}"


def figure(result: rerank.Comparison) -> str:
    return f"{result.value:.3f} ({change(result)})"


def listing(rows: Mapping[str, Row], corner: str = "") -> Listing:
    """A cell that a row lacks stays empty."""
    columns = list(dict.fromkeys(column for row in rows.values() for column in row))
    return Listing([corner, *columns], [[name, *(row.get(each, "") for each in columns)] for name, row in rows.items()])


def turned(columns: Mapping[str, Row]) -> dict[str, Row]:
    names = dict.fromkeys(name for column in columns.values() for name in column)
    return {name: {key: column[name] for key, column in columns.items() if name in column} for name in names}
