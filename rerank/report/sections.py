"""The parts of a report, shared by sweeps and experiments."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.ids import Array
from rerank.evaluation.evaluating import Evaluation
from rerank.evaluation.judgments import Judgments
from rerank.fusion.feature import Feature, curve_of
from rerank.fusion.model import Term
from rerank.fusion.transforms.transform import Scaled
from rerank.report import plots
from rerank.report.floe import floe
from rerank.report.page import Page
from rerank.report.results import comparison_table, means_table
from rerank.report.summary import in_sample_line
from rerank.report.tables import Listing
from rerank.tuning.result import BASELINE, HELD_OUT, Sweep

_TOPICS_EACH_WAY, _DOCUMENTS = 3, 3
_MOST_FOLDS = 25


def results(page: Page, evaluation: Evaluation, optimized: str | None = None) -> None:
    page.heading("Results")
    page.table(means_table(evaluation))
    page.code(means_table(evaluation).render("latex"), "This table as LaTeX")
    if evaluation.comparisons:
        changes = comparison_table(evaluation)
        page.table(Listing(changes.header, [row for row in changes.rows if optimized in (None, row[1])], changes.note))


def tuning(page: Page, sweep: Sweep, prefix: str = "") -> None:
    page.heading("Tuning", 3)
    page.paragraph(f"{len(sweep.grid):,} settings, {sweep.protocol}. {in_sample_line(sweep)}")
    more = f"The first {_MOST_FOLDS} of {len(sweep.folds)} folds." if len(sweep.folds) > _MOST_FOLDS else ""
    columns = sorted(sweep.folds.columns, key=lambda name: name == "setting")  # it is long, so it goes last
    page.table(Listing.of(sweep.folds[columns].head(_MOST_FOLDS), more))
    if len(sweep.grid):
        _heat_maps(page, sweep, prefix)


def _heat_maps(page: Page, sweep: Sweep, prefix: str) -> None:
    term, feature = sweep.best.terms[0]
    chosen = {**term.parameters, **feature.variant.settings}
    grid = sweep.grid[sweep.grid["transform"] == term.transform]
    if "feature" in grid:
        is_own = grid["feature"] == term.feature
        if feature.variant.spec:
            is_own |= grid["feature"].str.startswith(f"{feature.variant.spec.method.name}(")
        grid = grid[is_own]
    varying = [name for name in chosen if name != "w" and grid[name].nunique() > 1]
    figures = []
    for name in varying or ["transform"]:
        cells = grid
        for fixed in set(varying) - {name}:
            cells = cells[cells[fixed] == chosen[fixed]]
        table = cells.pivot_table(index=name, columns="w", values=sweep.optimized) - sweep.comparison.baseline
        figure = plots.heat_map(table, (chosen.get(name, term.transform), term.w), sweep.optimized)
        caption = (
            f"In-sample {sweep.optimized} over w{f' and {name}' if varying else ''}. The frame marks the chosen cell."
        )
        figures.append((f"{prefix}heat-w-{name}", figure, caption))
    page.figures(figures)


def _movers(before: Candidates, after: Candidates, judgments: Judgments, topic: int) -> list[list[Any]]:
    """The documents whose reciprocal rank changed most. One that the baseline lacks was admitted."""

    def ranks_in(run: Candidates) -> dict[str, int]:
        place = judgments.places_in(run)[topic]
        docs = run.docs[run.starts[place] : run.starts[place + 1]] if place >= 0 else run.docs[:0]
        return {doc: rank for rank, doc in enumerate(run.doc_ids.take(docs).to_pylist(), 1)}

    old, new, rows = ranks_in(before), ranks_in(after), judgments.rows_of_topics[topic]
    relevant = set(judgments.doc_ids.take(rows[judgments.grades[rows] > 0]).to_pylist())
    shifts = {doc: abs(1 / new.get(doc, math.inf) - 1 / old.get(doc, math.inf)) for doc in old | new}
    moved = sorted(filter(shifts.get, shifts), key=lambda doc: -shifts[doc])[:_DOCUMENTS]
    return [[doc, "yes" if doc in relevant else "no", old.get(doc, "none"), new.get(doc, "none")] for doc in moved]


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
    gained = [topic for topic in order[:_TOPICS_EACH_WAY] if changes[topic] > 0]
    lost = [topic for topic in order[-_TOPICS_EACH_WAY:] if changes[topic] < 0]
    rows = []
    for topic in (*gained, *lost):
        lead = [judgments.topics[topic], f"{changes[topic]:+.4f}"]
        for mover in _movers(*runs, judgments, topic):
            rows.append([*lead, *mover])
            lead = ["", ""]
    note = "The topics that changed most, each with the documents whose reciprocal rank moved most."
    if rows:
        page.table(Listing(["topic", "change", "document", "relevant", "old rank", "new rank"], rows, note))


def _floe_figure(term: Term, feature: Feature, grades: Array, name: str) -> list[tuple[str, Any, str]]:
    """FLOE assumes one value for each document; for a query-dependent feature it is flat whatever the gain."""
    estimate = None if feature.depends_on_query else floe(feature.run, grades, feature.scaled(term).values)
    if estimate is None:
        return []
    fitted = term.w * curve_of(term, Scaled(estimate.values, np.abs(estimate.values).min() or 1.0))
    caption = "FLOE: the log density among relevant documents less that among the baseline's top ones. "
    return [(name, plots.floe_plot(estimate, fitted, term.feature), caption + "Flat means nothing to add.")]


def features(page: Page, judgments: Judgments, terms: Sequence[tuple[Term, Feature]], prefix: str = "") -> None:
    for number, (term, feature) in enumerate(terms, 1):
        grades, values, known = judgments.grades_of(feature.run), feature.scaled(term).values, ~np.isnan(feature.raw)
        relevant = grades > 0
        page.heading(f"The feature {term.feature}", 3)
        groups = [("all candidates", known, values), ("relevant", known[relevant], values[relevant])]
        rows = [
            (name, len(has), f"{has.mean():.1%}", *np.quantile(own, [0.1, 0.5, 0.9, 1]))
            for name, has, own in groups
            if len(has)
        ]
        scale = "Values are scaled to mean 1." if feature.is_scaled_to_mean else "Values are as the feature gives them."
        page.table(Listing(["documents", "count", "coverage", "10%", "median", "90%", "largest"], rows, scale))
        plot = plots.distribution(values, relevant, term.feature)
        distribution = (f"{prefix}distribution-{number}", plot, "The feature's distribution.")
        page.figures([*_floe_figure(term, feature, grades, f"{prefix}floe-{number}"), distribution])
        feature.forget()


def placebo(page: Page, sweep: Sweep, prefix: str = "") -> None:
    result = sweep.controls.placebo
    if result:
        page.heading("Placebo", 3)
        caption = "The whole search, repeated with the links rewired or the values shuffled."
        page.figures(
            [(f"{prefix}placebo", plots.placebo_plot(result.gains, result.real_gain, sweep.optimized), caption)]
        )


def sweep_details(page: Page, sweep: Sweep, prefix: str = "") -> None:
    placebo(page, sweep, prefix)
    tuning(page, sweep, prefix)
    changes = sweep.topic_values(HELD_OUT) - sweep.topic_values(BASELINE)
    name = "AP" if sweep.validation.target.geometric else sweep.optimized
    topics(page, sweep.judgments, (sweep.baseline, sweep.held_out), changes, name, prefix)
    features(page, sweep.judgments, sweep.best.terms, prefix)
