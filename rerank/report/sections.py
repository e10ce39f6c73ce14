"""The parts of a report, shared by sweeps and experiments."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rerank.core.candidates import Candidates
from rerank.core.ids import Array
from rerank.evaluation.evaluating import Evaluation
from rerank.evaluation.judgments import Judgments
from rerank.fusion.evidence import Evidence, Shaper, Summary, prefers_low
from rerank.fusion.model import Policy, Term
from rerank.report import plots
from rerank.report.page import Page
from rerank.report.results import comparison_table, means_table
from rerank.report.tables import Table
from rerank.tuning.floe import floe
from rerank.tuning.sweeping import BASELINE, HELD_OUT, Sweep

_TOPICS_EACH_WAY, _DOCUMENTS = 3, 3
_MOST_FOLDS = 25


def results(page: Page, evaluation: Evaluation, optimized: str | None = None) -> None:
    page.heading("Results")
    page.table(means_table(evaluation))
    page.code(means_table(evaluation).render("latex"), "This table as LaTeX")
    if evaluation.comparisons:
        changes = comparison_table(evaluation)
        page.table(Table(changes.header, [row for row in changes.rows if optimized in (None, row[1])], changes.note))


def in_sample_line(sweep: Sweep) -> str:
    return (
        f"Best in-sample {sweep.optimized}, tuned on its own topics and not a result: {sweep.in_sample:.4f}, "
        f"with {sweep.model}."
    )


def tuning(page: Page, sweep: Sweep, prefix: str = "") -> None:
    page.heading("Tuning", 3)
    page.paragraph(f"{len(sweep.grid):,} settings, {sweep.protocol}. {in_sample_line(sweep)}")
    more = f"The first {_MOST_FOLDS} of {len(sweep.folds)} folds." if len(sweep.folds) > _MOST_FOLDS else ""
    page.table(Table.of(sweep.folds.head(_MOST_FOLDS), more))
    choice = sweep.choices[0]
    chosen = {**choice.term.parameters, **sweep.first_labels}
    grid = sweep.grid[sweep.grid["transform"] == choice.term.transform]
    if "feature" in grid:
        grid = grid[grid["feature"].isin([str(variant) for variant in choice.setting.family.variants])]
    varying = [name for name in chosen if name != "w" and grid[name].nunique() > 1]
    figures = []
    for name in varying or ["transform"]:
        cells = grid
        for fixed in set(varying) - {name}:
            cells = cells[cells[fixed] == chosen[fixed]]
        table = cells.pivot_table(index=name, columns="w", values=sweep.optimized) - sweep.comparison.baseline
        figure = plots.heat_map(table, (chosen.get(name, choice.term.transform), choice.w), sweep.optimized)
        caption = (
            f"In-sample {sweep.optimized} over w{f' and {name}' if varying else ''}. The frame marks the chosen cell."
        )
        figures.append((f"{prefix}heat-w-{name}", figure, caption))
    page.figures(figures)


def _movers(before: Candidates, after: Candidates, grades: Array, topic: str) -> list[tuple[str, str, int, int]]:
    """The documents whose reciprocal rank changed most."""
    rows = slice(*before.starts[before.topics.index(topic) :][:2])
    old, new = before.docs[rows], after.docs[rows]
    new_ranks = np.empty(len(old), np.int64)
    new_ranks[np.argsort(old)] = np.argsort(new) + 1
    shifts = np.abs(1 / new_ranks - 1 / np.arange(1, len(old) + 1))
    return [
        (
            before.doc_ids[int(old[row])].as_py(),
            "yes" if grades[rows][row] > 0 else "no",
            row + 1,
            int(new_ranks[row]),
        )
        for row in np.argsort(-shifts, kind="stable")[:_DOCUMENTS].tolist()
        if shifts[row]
    ]


def topics(
    page: Page,
    judgments: Judgments,
    runs: tuple[Candidates, Candidates],
    changes: Array,
    measure: str,
    prefix: str = "",
) -> None:
    page.heading("Gains and losses by topic", 3)
    caption = f"The change in {measure} for each of the {len(changes)} topics, best first."
    page.figures([(f"{prefix}topics", plots.topic_changes(judgments.topics, changes, measure), caption)])
    order = np.argsort(-changes, kind="stable")
    shown = [t for t in order[:_TOPICS_EACH_WAY] if changes[t] > 0] + [
        t for t in order[-_TOPICS_EACH_WAY:] if changes[t] < 0
    ]
    grades = judgments.grades_of(runs[0])
    rows = [
        [*(["", ""] if index else [judgments.topics[topic], f"{changes[topic]:+.4f}"]), *mover]
        for topic in shown
        for index, mover in enumerate(_movers(*runs, grades, judgments.topics[topic]))
    ]
    note = "The topics that changed most, each with the documents whose reciprocal rank moved most."
    if rows:
        page.table(Table(["topic", "change", "document", "relevant", "old rank", "new rank"], rows, note))


def _fitted(term: Term, values: Array, run: Candidates) -> Array:
    summary = Summary(1.0, values.min(), values.max(), np.abs(values).min() or 1.0)
    return term.w * Shaper(Evidence(term.feature, run, values, summary), Policy(scale="none")).curve(term)


def features(page: Page, judgments: Judgments, terms: Sequence[tuple[Term, Shaper]], prefix: str = "") -> None:
    for number, (term, shaper) in enumerate(terms, 1):
        evidence, run = shaper.evidence, shaper.evidence.run
        grades, values, known = (
            judgments.grades_of(run),
            shaper.scaled(prefers_low(term)),
            ~np.isnan(evidence.raw),
        )
        relevant = grades > 0
        page.heading(f"The feature {term.feature}", 3)
        groups = [("all candidates", known, values), ("relevant", known[relevant], values[relevant])]
        rows = [
            (name, len(has), f"{has.mean():.1%}", *np.quantile(own, [0.1, 0.5, 0.9, 1]))
            for name, has, own in groups
            if len(has)
        ]
        scale = "Values are scaled to mean 1." if shaper.policy.scale == "mean" else "Values are not scaled."
        page.table(
            Table.of(
                pd.DataFrame(rows, columns=["documents", "count", "coverage", "10%", "median", "90%", "largest"]),
                scale,
            )
        )
        figures = [
            (
                f"{prefix}distribution-{number}",
                plots.distribution(values, relevant, term.feature),
                "The feature's distribution.",
            )
        ]
        if estimate := floe(run, grades, values):
            figure = plots.floe_plot(estimate, _fitted(term, estimate.values, run), term.feature)
            caption = (
                "FLOE: the log density among relevant documents less that among the baseline's top ones. "
                "For a query-independent feature, flat means nothing to add."
            )
            figures.insert(0, (f"{prefix}floe-{number}", figure, caption))
        else:
            page.paragraph("FLOE needs five retrieved relevant documents and a feature that varies among them.", "note")
        page.figures(figures)
        shaper.forget()


def sweep_details(page: Page, sweep: Sweep, prefix: str = "") -> None:
    tuning(page, sweep, prefix)
    index = [measure.name for measure in sweep.evaluation.measures].index(sweep.optimized)
    changes = sweep.evaluation.values[HELD_OUT][index] - sweep.evaluation.values[BASELINE][index]
    name = "AP" if sweep.evaluation.measures[index].geometric else sweep.optimized
    topics(page, sweep.judgments, (sweep.baseline, sweep.held_out), changes, name, prefix)
    features(page, sweep.judgments, [(choice.term, choice.setting.shaper) for choice in sweep.choices], prefix)
