"""Run an experiment: rerank with each method, evaluate, and write the table and the report."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from rerank.core.candidates import Candidates
from rerank.core.ids import Array
from rerank.core.types import PathLike
from rerank.evaluation.evaluating import Evaluation
from rerank.evaluation.judgments import Judgments
from rerank.evaluation.measures import Measure, parse_measures
from rerank.evaluation.measuring import measure_run
from rerank.evaluation.significance import canonical_test
from rerank.experiment.preparing import Prepared, prepare
from rerank.experiment.settings import Settings, read_settings
from rerank.experiment.stages import Stages
from rerank.formats.output.files import write_text
from rerank.formats.output.folders import output_folder
from rerank.formats.output.guard import check_folder
from rerank.formats.runs import load_run, write_run
from rerank.fusion.applying import rerank_candidates, shapers_of
from rerank.fusion.features import Features, FeatureStore, RunFeatures
from rerank.fusion.model import Model, Policy, make_term
from rerank.graph.building.inputs import locate
from rerank.graph.spec import parse_method
from rerank.report import sections
from rerank.report.page import Page
from rerank.report.provenance import Provenance, versions
from rerank.report.results import format_evaluation
from rerank.report.sweep_files import write_tuning_files
from rerank.report.verdicts import verdict
from rerank.tuning.sweeping import HELD_OUT, Sweep, sweep

_TABLES = {
    "table.txt": "table",
    "table.tsv": "tsv",
    "table.md": "markdown",
    "table.tex": "latex",
    "table.json": "json",
}


@dataclass(frozen=True, eq=False)
class _Row:
    """One method's line of the table: with the fixed `model`, or tuned by `sweep`."""

    label: str
    slug: str
    run: Candidates
    values: Array
    model: Model | None = None
    sweep: Sweep | None = None


def _slug(number: int, method: str) -> str:
    return f"{number}-" + re.sub(r"[^A-Za-z0-9.]+", "-", method).strip("-.")[:60]


def _features(settings: Settings, prepared: Prepared) -> Features:
    methods = [*settings[""].get("methods", []), *settings["sweep"].get("methods", [])]
    needs_topics = any("categories" in parse_method(method).arguments for method in methods)
    return Features(
        graph=prepared.graph,
        topics=prepared.topics if needs_topics else None,
        topic_field=settings["data"].get("topic_field", "title"),
        passage_separator=settings["fusion"].get("passage_separator"),
        folders=prepared.folders,
    )


def _rows(
    settings: Settings,
    prepared: Prepared,
    fixed: RunFeatures,
    judgments: Judgments,
    measures: Sequence[Measure],
) -> list[_Row]:
    rows: list[_Row] = []
    for method in settings[""].get("methods", []):
        name = str(parse_method(method).single())
        model = Model((make_term(name, **settings.term),), Policy(**settings.policy))
        run = rerank_candidates(model, fixed)
        label = f"{prepared.baseline_name} + {name}"
        rows.append(_Row(label, _slug(len(rows) + 1, name), run, measure_run(judgments, run, measures), model))
    options = {key: value for key, value in settings["sweep"].items() if key != "methods"}
    if "folds" in options:
        options["folds"] = locate(options["folds"], prepared.folders)
    for method in settings["sweep"].get("methods", []):
        features = replace(_features(settings, prepared), methods=[method])
        tuned = sweep(
            judgments,
            fixed.run,
            features,
            measures=[each.name for each in measures],
            **settings.policy,
            **options,
        )
        label = f"{prepared.baseline_name} + {method}, held-out"
        values = tuned.evaluation.values[HELD_OUT]
        rows.append(_Row(label, _slug(len(rows) + 1, f"{method}-cv"), tuned.held_out, values, sweep=tuned))
    return rows


def _report(
    page: Page,
    settings: Settings,
    rows: Sequence[_Row],
    evaluation: Evaluation,
    fixed: RunFeatures,
    judgments: Judgments,
) -> None:
    names = [measure.name for measure in evaluation.measures]
    measure = settings["sweep"].get("optimize", names[0]).strip()
    if evaluation.comparisons:
        best = max(rows, key=lambda row: evaluation.means[row.label][measure])
        subject = best.label if len(rows) == 1 else f"The best of {len(rows)} rows ({best.label})"
        page.paragraph(verdict(evaluation.comparisons[best.label][measure], measure, subject), "verdict")
    if note := settings[""].get("note"):
        page.paragraph(note, "note")
    sections.results(page, evaluation, measure)
    index, baseline = names.index(measure), next(iter(evaluation.values.values()))
    for row in sorted(rows, key=lambda each: -evaluation.means[each.label][measure]):
        page.heading(row.label)
        if row.sweep:
            sections.sweep_details(page, row.sweep, f"{row.slug}-")
        elif row.model:
            page.paragraph(f"A fixed setting, not tuned here: {row.model}.")
            changes = row.values[index] - baseline[index]
            shown = "AP" if evaluation.measures[index].geometric else measure
            sections.topics(page, judgments, (fixed.run, row.run), changes, shown, f"{row.slug}-")
            terms = list(zip(row.model.terms, shapers_of(row.model, fixed), strict=True))
            sections.features(page, judgments, terms, f"{row.slug}-")


def _earlier_outputs(folder: Path) -> set[Path]:
    try:
        listed = json.loads((folder / "manifest.json").read_text())["outputs"]
        return {path for name in listed if (path := (folder / name).resolve()).is_relative_to(folder.resolve())}
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def default_folder(file: PathLike) -> Path:
    return Path("out", Path(file).stem)


def run_experiment(
    file: PathLike,
    output: PathLike | None = None,
    *,
    source: PathLike | None = None,
    figures: Sequence[str] = (),
    command: str | None = None,
) -> Evaluation:
    """Run an experiment file into `output`, by default out/NAME. `source` is a local copy of its data set."""
    settings, folder = read_settings(file), Path(output or default_folder(file))
    check_folder(folder)
    page = Page(settings[""].get("title", Path(file).stem), figures)
    stages = Stages(folder)
    prepared = prepare(settings, folder, stages, source)

    chosen = settings["evaluation"]
    optimized = [settings["sweep"]["optimize"]] if "optimize" in settings["sweep"] else []
    measures = parse_measures([*(each.name for each in parse_measures(chosen.get("measures"))), *optimized])
    judgments, baseline = Judgments(prepared.qrels), load_run(prepared.run)
    judgments.check_against(baseline)
    methods = [*settings[""].get("methods", []), *settings["sweep"].get("methods", [])]
    features = replace(_features(settings, prepared), scores=prepared.scores)
    fixed = RunFeatures(FeatureStore(features), baseline)
    rows = _rows(settings, prepared, fixed, judgments, measures)
    values = {
        prepared.baseline_name: measure_run(judgments, baseline, measures),
        **{row.label: row.values for row in rows},
    }
    evaluation = Evaluation(
        measures,
        judgments.topics,
        values,
        canonical_test(chosen.get("test", "t")),
        chosen.get("correction", "holm"),
    )

    folds = [file for row in rows if row.sweep for file in row.sweep.inputs]
    for path in (
        str(file),
        prepared.qrels,
        prepared.run,
        *replace(features, methods=methods).files(),
        *folds,
    ):
        stages.checksum(path)
    provenance = Provenance(command or f"rerank experiment {file} -o {folder}", stages.inputs)
    _report(page, settings, rows, evaluation, fixed, judgments)
    page.provenance(provenance)
    stale = _earlier_outputs(folder)
    with output_folder(folder) as scratch:
        for row in rows:
            write_run(row.run, scratch / "runs" / f"{row.slug}.run", row.slug)
            if row.sweep:
                write_tuning_files(row.sweep, scratch / "sweeps" / row.slug, folder / "sweeps" / row.slug)
        for name, format in _TABLES.items():
            write_text(format_evaluation(evaluation, format), scratch / name)
        page.write(scratch)
        outputs = sorted(path.relative_to(scratch).as_posix() for path in scratch.rglob("*") if path.is_file())
        recorded = {**settings[""], **{name: keys for name, keys in settings.sections.items() if name}}
        manifest = {
            "command": provenance.command,
            "versions": versions(),
            "settings": recorded,
            "sha256": stages.inputs,
            "outputs": outputs,
        }
        write_text(json.dumps(manifest, indent=2) + "\n", scratch / "manifest.json")
    # A run left from a method that is no longer listed could be taken for a current result.
    current = {(folder / name).resolve() for name in outputs} | {Path(name).resolve() for name in stages.inputs}
    for old in stale - current:
        old.unlink(missing_ok=True)
    return evaluation
