"""Evaluations and correlations as text."""

import json
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from rerank.core.errors import check_choice
from rerank.evaluation.evaluating import Evaluation
from rerank.evaluation.significance import LEVEL, TESTS, Comparison
from rerank.report.tables import Marked, Table
from rerank.report.verdicts import describe_change, describe_interval, finding, format_p

if TYPE_CHECKING:
    from rerank.evaluation.correlation import Correlation

FORMATS = ("table", "tsv", "json", "markdown", "latex")
_STRONG_LEVEL = 0.01
_CORRELATION_TITLES = {
    "overall": "Against the truth (variances are over the cuts)",
    "best": "Best point of each grid (chosen on this same truth)",
    "curves": "Along the grids",
    "cuts": "Among each method's top nodes",
    "pairs": "Between methods",
    "degree": "Against in-degree",
    "top": "Top nodes",
}


def _mark(comparison: Comparison | None) -> str:
    return "" if comparison is None or not comparison.significant else "‡" if comparison.p < _STRONG_LEVEL else "†"


def describe_test(evaluation: Evaluation) -> str:
    first, *others = evaluation.values
    corrected = f", {evaluation.correction.title()}-corrected over {len(others)} runs"
    return f"{TESTS[evaluation.test]} against {first} on {len(evaluation.topics)} topics" + (
        corrected if len(others) > 1 and evaluation.correction != "none" else ""
    )


def _dissent(evaluation: Evaluation) -> str:
    """A mark beside a higher mean reads as a gain, so a test that found the opposite is spelled out."""
    return " ".join(
        f"For {name} of {run}, the mean and the test disagree: the test finds {finding(result)}."
        for run, by_measure in evaluation.comparisons.items()
        for name, result in by_measure.items()
        if result.opposes_the_mean
    )


def means_table(evaluation: Evaluation, p_values: bool = False) -> Table:
    names, comparisons = [measure.name for measure in evaluation.measures], evaluation.comparisons
    tested = names if p_values and comparisons else []
    rows = [
        [
            run,
            *(Marked(means[name], _mark(comparisons.get(run, {}).get(name))) for name in names),
            *(comparisons[run][name].p if run in comparisons else float("nan") for name in tested),
        ]
        for run, means in evaluation.means.items()
    ]
    note = ""
    if comparisons:
        note = f"† p < {LEVEL}, ‡ p < {_STRONG_LEVEL}: {describe_test(evaluation)}. {_dissent(evaluation)}".rstrip()
    return Table(["run", *names, *(f"{name} p" for name in tested)], rows, note)


def comparison_table(evaluation: Evaluation) -> Table:
    rows = [
        [
            run,
            name,
            describe_change(each),
            describe_interval(each),
            format_p(each.p),
            f"{each.wins}/{each.ties}/{each.losses}",
        ]
        for run, by_measure in evaluation.comparisons.items()
        for name, each in by_measure.items()
    ]
    return Table(["run", "measure", "change", "95% interval", "p", "wins/ties/losses"], rows, _dissent(evaluation))


def _per_topic_table(evaluation: Evaluation) -> Table:
    topics, means = Table.of(evaluation.per_topic()), means_table(evaluation)
    return Table(topics.header, [*topics.rows, *([run, "all", *cells] for run, *cells in means.rows)], means.note)


def _as_json(evaluation: Evaluation, per_topic: bool, p_values: bool) -> str:
    content: dict[str, dict[str, Any]] = {run: dict(means) for run, means in evaluation.means.items()}
    for run, rows in evaluation.values.items() if per_topic else ():
        for measure, row in zip(evaluation.measures, rows.tolist(), strict=True):
            content[run][measure.name] = {
                **dict(zip(evaluation.topics, row, strict=True)),
                "all": content[run][measure.name],
            }
    for run, by_measure in evaluation.comparisons.items() if p_values else ():
        content[run] |= {f"{name} p": each.p if each.p == each.p else None for name, each in by_measure.items()}
    return json.dumps(content, indent=2) + "\n"


def format_evaluation(
    evaluation: Evaluation, format: str = "table", *, per_topic: bool = False, p_values: bool = False
) -> str:
    """An evaluation as a table, tsv, json, markdown or latex. `p_values` adds a p for each measure."""
    check_choice("format", format, FORMATS)
    if format == "json":
        return _as_json(evaluation, per_topic, p_values)
    table = _per_topic_table(evaluation) if per_topic else means_table(evaluation, p_values and format != "table")
    details = format == "table" and evaluation.comparisons
    return table.render(format) + ("\n" + comparison_table(evaluation).render(format) if details else "")


def _records(frame: Any) -> list[dict[str, Any]]:
    return frame.astype(object).where(frame.notna(), None).to_dict("records")


def format_frame(frame: Any, format: str) -> str:
    check_choice("format", format, FORMATS)
    return json.dumps(_records(frame), indent=2) + "\n" if format == "json" else Table.of(frame).render(format)


def format_correlation(correlation: "Correlation", format: str = "table") -> str:
    check_choice("format", format, FORMATS)
    frames = {field.name: frame for field in fields(correlation) if len(frame := getattr(correlation, field.name))}
    if format == "json":
        content = {name: _records(frame) for name, frame in frames.items()}
        return json.dumps(content, indent=2) + "\n"
    heading = {"table": "{}\n", "tsv": "# {}\n", "markdown": "**{}**\n\n", "latex": "% {}\n"}[format]
    sections = ((title, frames[name]) for name, title in _CORRELATION_TITLES.items() if name in frames)
    return "\n".join(heading.format(title) + Table.of(frame).render(format) for title, frame in sections)
