"""The parts of a report, shared by sweeps and experiments."""

from typing import Any

import numpy as np

from rerank.core.ids import Array
from rerank.evaluation.evaluating import Evaluation
from rerank.evaluation.judgments import Judgments
from rerank.evaluation.verdicts import format_p
from rerank.experiments.report import examples, plots
from rerank.experiments.report.floe import floe
from rerank.experiments.report.page import Page
from rerank.experiments.report.results import comparison_table, means_table
from rerank.experiments.report.summary import in_sample_line, pairs_table, what_was_tried
from rerank.experiments.report.tables import Listing
from rerank.experiments.sweeping.controls import ScorerControls
from rerank.experiments.sweeping.result import BASELINE, HELD_OUT, Sweep
from rerank.ranking.models.feature import AnyTerms, Feature, curve_of
from rerank.ranking.models.model import Term
from rerank.ranking.models.transforms.transform import Scaled
from rerank.ranking.recipes.recipe import Recipe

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
    page.paragraph(f"{what_was_tried(sweep)}, {sweep.protocol}. {in_sample_line(sweep)}")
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


def _floe_figure(term: Term, feature: Feature, grades: Array, name: str) -> list[tuple[str, Any, str]]:
    """The FLOE plot, if it applies.

    FLOE assumes one value for each document; for a query-dependent feature it is flat whatever the gain.
    """
    estimate = None if feature.depends_on_query else floe(feature.run, grades, feature.scaled(term).values)
    if estimate is None:
        return []
    fitted = term.w * curve_of(term, Scaled(estimate.values, np.abs(estimate.values).min() or 1.0))
    caption = "FLOE: the log density among relevant documents less that among the baseline's top ones. "
    return [(name, plots.floe_plot(estimate, fitted, term.feature), caption + "Flat means nothing to add.")]


def features(page: Page, recipe: Recipe, judgments: Judgments, terms: AnyTerms, prefix: str = "") -> None:
    if not recipe.has_features:
        return
    for number, (term, feature) in enumerate(terms, 1):
        grades, values, known = judgments.grades_of(feature.run), feature.scaled(term).values, ~np.isnan(feature.raw)
        relevant = grades > 0
        page.heading(f"The feature {recipe.label(term)}", 3)
        groups = [("all candidates", known, values), ("relevant", known[relevant], values[relevant])]
        rows = [
            (name, len(has), f"{has.mean():.1%}", *np.quantile(own, [0.1, 0.5, 0.9, 1]))
            for name, has, own in groups
            if len(has)
        ]
        scale = "Values are scaled to mean 1." if feature.is_scaled_to_mean else "Values are as the feature gives them."
        page.table(Listing(["documents", "count", "coverage", "10%", "median", "90%", "largest"], rows, scale))
        plot = plots.distribution(values, relevant, recipe.label(term))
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


def three_steps(page: Page, sweep: Sweep, prefix: str = "") -> None:
    """A small chart of how much of the gain is the graphs', where something else counts too."""
    parts = sweep.controls.parts
    if parts and parts.other_evidence:
        first = "the scorer alone" if sweep.controls.scorer else "the run"
        steps = dict(zip((first, "without graphs", "with graphs"), parts.steps.values(), strict=True))
        caption = f"{first.capitalize()}; then {parts.other_evidence}; then the graphs on top."
        page.figures([(f"{prefix}steps", plots.steps_plot(steps, sweep.optimized), caption)])


def _what_each_graph_adds(page: Page, sweep: Sweep, prefix: str) -> None:
    parts = sweep.controls.parts
    if parts is None:
        return
    page.heading("What each graph adds", 3 if prefix else 2)
    results = {**parts.graphs, "all the graphs together": parts.together}
    if parts.other_evidence:
        results[f"no graph: {parts.other_evidence}"] = parts.rest
    rows = [
        (name, each.baseline, each.value, f"{each.change:+.4f}", format_p(each.p)) for name, each in results.items()
    ]
    note = (
        f"Held-out {sweep.optimized}. For each row the weights were fitted again without that part, or are the "
        "untuned ones if those are better. Graphs overlap, so their rows need not add up. "
        "The p values are not corrected for the number of rows."
    )
    page.table(Listing(["part", "without", "with", "change", "p"], rows, note))


def budget_table(scorer: ScorerControls, note: str = "") -> Listing:
    rows = [(budget, *ways.values()) for budget, ways in scorer.by_budget.items()]
    return Listing(["budget", *scorer.by_budget[scorer.budget]], rows, note)


def _quality_by_budget(page: Page, sweep: Sweep, prefix: str) -> None:
    scorer = sweep.controls.scorer
    if scorer is None:
        return
    page.heading("Quality against budget", 3 if prefix else 2)
    note = f"Untuned {sweep.optimized}. GAR (MacAvaney et al., 2022) has the same scorer and the same graphs."
    page.table(budget_table(scorer, note))
    plot = plots.budget_plot(scorer.by_budget, scorer.over_the_run.baseline, sweep.optimized)
    page.figures([(f"{prefix}budgets", plot, "The budget is the number of documents that the scorer reads.")])


def what_moved(page: Page, sweep: Sweep, prefix: str = "") -> None:
    if sweep.pairs:
        page.heading("Each method with each transform", 3 if prefix else 2)
        page.table(pairs_table(sweep))
    _quality_by_budget(page, sweep, prefix)
    _what_each_graph_adds(page, sweep, prefix)
    changes = sweep.topic_values(HELD_OUT) - sweep.topic_values(BASELINE)
    name = "AP" if sweep.validation.target.geometric else sweep.optimized
    choices = [sweep.choices[number] for number in sweep.validation.training.sets_of_topics(0).tolist()]
    examples.topics(page, sweep.recipe, sweep.judgments, choices, changes, name, prefix)


def sweep_details(page: Page, sweep: Sweep, prefix: str = "") -> None:
    placebo(page, sweep, prefix)
    tuning(page, sweep, prefix)
    features(page, sweep.recipe, sweep.judgments, sweep.best.terms, prefix)
