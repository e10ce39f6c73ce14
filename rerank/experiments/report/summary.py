"""A sweep in brief: for the terminal, and as JSON."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from rerank.core.grids import format_number
from rerank.evaluation.significance import Comparison
from rerank.experiments.report.results import means_table
from rerank.experiments.report.tables import Listing, Written
from rerank.experiments.sweeping.result import BASELINE, HELD_OUT, Sweep


def in_sample_line(sweep: Sweep) -> str:
    return (
        f"Best in-sample {sweep.optimized}, tuned on its own topics and not a result: {sweep.in_sample:.4f}, "
        f"with {sweep.model}."
    )


def what_was_tried(sweep: Sweep) -> str:
    if sweep.record.count:
        return f"{sweep.record.count:,} settings"
    return f"{len(sweep.model.terms)} weights"


def _range_of(values: Sequence[float]) -> str:
    low, high = format_number(min(values)), format_number(max(values))
    return low if low == high else f"{low} to {high}"


def pairs_table(sweep: Sweep) -> Listing:
    """Each method with each transform: its held-out measures, and the setting that was chosen."""
    values = {f"{pair.method} {pair.transform}": pair.values for pair in sweep.pairs}
    means = means_table(replace(sweep.evaluation, values={BASELINE: sweep.evaluation.values[BASELINE], **values}))
    numbers = list(dict.fromkeys(name for pair in sweep.pairs for name in pair.chosen.parameters))
    rows = [[BASELINE, "", *means.rows[0][1:], *[""] * (len(numbers) + 2)]]
    for pair, (_, *measured) in zip(sweep.pairs, means.rows[1:], strict=True):
        chosen = pair.chosen.parameters if pair.chosen.w else {"w": 0}
        setting = [Written(format_number(chosen[name])) if name in chosen else "" for name in numbers]
        agreement = [f"{pair.agreeing_folds} of {len(pair.of_folds)}", _range_of([term.w for term in pair.of_folds])]
        rows.append([pair.chosen.feature, pair.transform, *measured, *setting, *agreement])
    note = (
        f"Held-out results, tuned for {sweep.optimized} ({sweep.protocol}). "
        f"The setting shown is the best on all topics; each fold chose its own. {means.note}"
    )
    header = ["method", "transform", *means.header[1:], *numbers, "folds that agree", "w in the folds"]
    return Listing(header, rows, note)


def sweep_summary(sweep: Sweep) -> str:
    result, means = sweep.comparison, sweep.evaluation.means
    others = (name for name in means[BASELINE] if name != sweep.optimized)
    changes = [f"{name} {means[BASELINE][name]:.4f} to {means[HELD_OUT][name]:.4f}" for name in others]
    tally = "; ".join([f"wins/ties/losses {result.wins}/{result.ties}/{result.losses}", *changes])
    pairs = pairs_table(sweep).render("table") + "\n" if sweep.pairs else ""
    return f"{pairs}{sweep.verdict()}\n{what_was_tried(sweep)}, {sweep.protocol}: {tally}.\n{in_sample_line(sweep)}\n"


def _number(value: float | None) -> float | None:
    """A value for JSON. JSON has no NaN."""
    return value if value is not None and math.isfinite(value) else None


def _change(result: Comparison) -> dict[str, float | None]:
    return {"from": result.baseline, "to": result.value, "change": result.change, "p": _number(result.p)}


def summary_record(sweep: Sweep) -> dict[str, Any]:
    result, controls = sweep.comparison, sweep.controls
    changes = [each.change for each in controls.divisions]
    record: dict[str, Any] = {
        "measure": sweep.optimized,
        "baseline": result.baseline,
        "held_out": result.value,
        "p": _number(result.p),
        "test": result.test,
        "direction": result.direction,
        "interval": [_number(result.low), _number(result.high)],
        **{name: getattr(result, name) for name in ("wins", "ties", "losses")},
        "in_sample": sweep.in_sample,
        "model": str(sweep.model),
        "protocol": sweep.protocol,
        "verdict": sweep.verdict(),
        "warnings": list(controls.doubts),
        "divisions": {
            "changes": changes,
            "range": [min(changes), max(changes)],
            "p": [_number(each.p) for each in controls.divisions],
            "significant": controls.significant_divisions,
            "significance_depends_on_division": controls.depends_on_division,
        },
        "neighbours": [{**asdict(each), "ratio": each.ratio} for each in controls.affinities],
        "detectable_gain": _number(controls.detectable),
        "topics_sharing_documents": controls.twins,
        "promoted_unjudged": controls.unjudged,
        "shares": [{"graph": name, "share": share} for name, share in controls.shares],
        **{
            name: getattr(controls, name)
            for name in (
                "groups",
                "first_stages",
                "given_baseline",
                "model_stage",
                "better_run",
                "beyond",
                "approximation",
            )
        },
    }
    record["folds_that_kept_the_run"] = controls.fallbacks[0]
    if controls.parts:
        record["ablations"] = {name: asdict(each) for name, each in controls.parts.fallbacks.items()}
        record["graphs_add"] = {name: _change(each) for name, each in controls.parts.graphs.items()}
        record["steps"] = controls.parts.steps
        record["all_graphs_add"] = _change(controls.parts.together)
        record["without_graphs"] = {"evidence": controls.parts.other_evidence, **_change(controls.parts.rest)}
    if scorer := controls.scorer:
        record["scorer"] = {
            "budget": scorer.budget,
            "against_the_run": _change(scorer.over_the_run),
            "rounds_add": _change(scorer.rounds),
            "by_budget": [{"budget": budget, **ways} for budget, ways in scorer.by_budget.items()],
        }
    if controls.repeats:
        others = controls.repeats.others
        record["history"] = {
            "topics_with_the_same_text": controls.repeats.count,
            "topics_with_nearly_the_same_text": controls.repeats.nearly,
            "without_them": others and _change(others),
        }
    if controls.placebo:
        record["placebo"] = {
            "gains": list(controls.placebo.gains),
            "p": controls.placebo.p,
            "passed": controls.passes_placebo,
        }
    return record
