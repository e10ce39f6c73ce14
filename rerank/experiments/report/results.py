"""Evaluations and correlations as text."""

import json
from dataclasses import fields
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, get_args

from rerank.core.errors import check_choice, check_range
from rerank.core.notices import unused
from rerank.evaluation.evaluating import Evaluation
from rerank.evaluation.significance import LEVEL, TESTS, Comparison
from rerank.evaluation.verdicts import describe_change, describe_interval, finding, format_p
from rerank.experiments.report.tables import DECIMALS, Listing, Marked, with_the_best

if TYPE_CHECKING:
    from rerank.evaluation.correlation import Correlation

Format: TypeAlias = Literal["table", "tsv", "csv", "json", "markdown", "latex", "html"]
FORMATS = get_args(Format)
_STRONG_LEVEL = 0.01
LEGEND = f"† p < {LEVEL}, ‡ p < {_STRONG_LEVEL}"
MOST_DECIMALS = 10
_CORRELATION_TITLES = {
    "overall": "Against the truth (variances are over the cuts)",
    "best": "Best point of each grid (chosen on this same truth)",
    "curves": "Along the grids",
    "cuts": "Among each method's top nodes",
    "pairs": "Between methods",
    "degree": "Against in-degree",
    "top": "Top nodes",
}


def mark_of(comparison: Comparison | None) -> str:
    if comparison is None or not comparison.significant:
        return ""
    return "‡" if comparison.p < _STRONG_LEVEL else "†"


def _is_corrected(evaluation: Evaluation) -> bool:
    return len(evaluation.values) > 2 and evaluation.correction != "none"


def describe_test(evaluation: Evaluation) -> str:
    first, *others = evaluation.values
    text = f"{TESTS[evaluation.test]} against {first} on {len(evaluation.topics)} topics"
    if evaluation.groups is not None:
        text += f" in {evaluation.groups.max() + 1} groups"
    if _is_corrected(evaluation):
        text += f", {evaluation.correction.title()}-corrected over {len(others)} runs"
    return text


def _dissent(evaluation: Evaluation) -> str:
    """A mark beside a higher mean reads as a gain, so a test that found the opposite is spelled out."""
    return " ".join(
        f"For {name} of {run}, the mean and the test disagree: the test finds {finding(result)}."
        for run, by_measure in evaluation.comparisons.items()
        for name, result in by_measure.items()
        if result.opposes_the_mean
    )


def means_table(evaluation: Evaluation, p_values: bool = False, decimals: int = DECIMALS) -> Listing:
    names, comparisons = [measure.name for measure in evaluation.measures], evaluation.comparisons
    tested = names if p_values and comparisons else []
    columns: list[list[Any]] = [list(evaluation.means)]
    for name in names:
        cells = [
            Marked(means[name], mark_of(comparisons.get(run, {}).get(name))) for run, means in evaluation.means.items()
        ]
        columns.append(with_the_best(cells, decimals))
    for name in tested:
        columns.append([comparisons[run][name].p if run in comparisons else float("nan") for run in evaluation.means])
    note = ""
    if comparisons:
        note = f"{LEGEND}: {describe_test(evaluation)}. {_dissent(evaluation)}".rstrip()
    return Listing(["run", *names, *(f"{name} p" for name in tested)], list(zip(*columns, strict=True)), note, decimals)


def comparison_table(evaluation: Evaluation) -> Listing:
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
    interval, p = "95% interval", "p"
    if _is_corrected(evaluation):
        interval, p = f"uncorrected {interval}", f"{evaluation.correction.title()}-corrected p"
    return Listing(["run", "measure", "change", interval, p, "wins/ties/losses"], rows, _dissent(evaluation))


def _per_topic_table(evaluation: Evaluation, decimals: int) -> Listing:
    topics, means = Listing.of(evaluation.per_topic()), means_table(evaluation, decimals=decimals)
    rows = [*topics.rows, *([run, "all", *cells] for run, *cells in means.rows)]
    return Listing(topics.header, rows, means.note, decimals)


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
    evaluation: Evaluation,
    format: Format = "table",
    *,
    per_topic: bool = False,
    p_values: bool = False,
    decimals: int = DECIMALS,
) -> str:
    """An evaluation as text.

    Args:
        per_topic: also give every topic's values.
        p_values: add a p for each measure.
        decimals: how many to show. TSV and JSON have all digits.

    Returns:
        The table, with marks for significance where the format has room for them.

    Example:
        print(rerank.format_evaluation(evaluation, "latex"))
    """
    check_choice("format", format, FORMATS)
    check_range("decimals", decimals, 0, MOST_DECIMALS)
    if decimals != DECIMALS and format in ("tsv", "json"):
        unused(["decimals"], f"on {format}, which has all digits", "Use csv")
    if format == "json":
        return _as_json(evaluation, per_topic, p_values)
    if per_topic:
        table = _per_topic_table(evaluation, decimals)
    else:
        table = means_table(evaluation, p_values and format != "table", decimals)
    details = format == "table" and evaluation.comparisons
    return table.render(format) + ("\n" + comparison_table(evaluation).render(format) if details else "")


def _records(frame: Any) -> list[dict[str, Any]]:
    return frame.astype(object).where(frame.notna(), None).to_dict("records")


def format_frame(frame: Any, format: str) -> str:
    check_choice("format", format, FORMATS)
    return json.dumps(_records(frame), indent=2) + "\n" if format == "json" else Listing.of(frame).render(format)


def format_correlation(correlation: "Correlation", format: str = "table") -> str:
    check_choice("format", format, FORMATS)
    frames = {field.name: frame for field in fields(correlation) if len(frame := getattr(correlation, field.name))}
    if format == "json":
        content = {name: _records(frame) for name, frame in frames.items()}
        return json.dumps(content, indent=2) + "\n"
    headings = {"table": "{}\n", "markdown": "**{}**\n\n", "latex": "% {}\n", "html": "<h3>{}</h3>\n"}
    heading = headings.get(format, "# {}\n")
    sections = ((title, frames[name]) for name, title in _CORRELATION_TITLES.items() if name in frames)
    return "\n".join(heading.format(title) + Listing.of(frame).render(format) for title, frame in sections)
