"""Run an experiment: rerank with each method, evaluate, and write the table and the report."""

import os
from collections.abc import Sequence
from pathlib import Path

from rerank.core.types import PathLike, as_list
from rerank.corpus.options import HISTORY_FILES
from rerank.evaluation.evaluating import Evaluation
from rerank.evaluation.groups import read_topic_labels
from rerank.evaluation.significance import canonical_test
from rerank.evaluation.verdicts import verdict
from rerank.experiments.pipeline.plan import Settings
from rerank.experiments.pipeline.preparing import Preparation
from rerank.experiments.pipeline.rows import Row, RowMaker, slugs
from rerank.experiments.pipeline.settings import Toml, settings_in
from rerank.experiments.report import examples, sections
from rerank.experiments.report.page import Page
from rerank.experiments.report.provenance import TUNING_FILES, Provenance, versions
from rerank.experiments.report.results import Format, format_evaluation
from rerank.experiments.report.sweep_files import write_tuning_files
from rerank.experiments.sweeping.checklist import checklist, input_checks, sweep_headline
from rerank.formats.labels import GROUPS
from rerank.formats.output.files import write_text
from rerank.formats.output.folders import claim_folder, output_folder, write_record
from rerank.formats.output.guard import PartlyRead
from rerank.formats.runs import write_run
from rerank.formats.text.source import is_path
from rerank.graph.building.inputs import file_arguments, locate
from rerank.graph.building.loading import is_read_in_folder
from rerank.ranking.recipes.fitting.training import FoldFit

_TABLES: dict[str, Format] = {
    "table.txt": "table",
    "table.tsv": "tsv",
    "table.md": "markdown",
    "table.tex": "latex",
    "table.json": "json",
}


def _main_measure(settings: Settings, evaluation: Evaluation) -> str:
    return str(settings["sweep"].get("optimize", evaluation.measures[0].name).strip())


def _best_first(rows: Sequence[Row], evaluation: Evaluation, measure: str) -> list[Row]:
    """The rows of methods, without those of tuned baselines."""
    methods = (row for row in rows if row.fixed or row.sweep)
    return sorted(methods, key=lambda row: -evaluation.means[row.label][measure])


def _asked_comparisons(rows: Sequence[Row], measure: str) -> list[str]:
    """The comparisons that the table does not show.

    With `beyond`, first stages or a scorer the question is the gain over that baseline, which the table does not test.
    """
    sweeps = {row.label: row.sweep for row in rows if row.sweep}
    verdicts = []
    for label, sweep in sweeps.items():
        if sweep.controls.has_its_own_baseline:
            headline = sweep_headline(sweep.comparison, measure, sweep.controls)
            verdicts.append(f"{label}: {headline}" if len(sweeps) > 1 else headline)
    return verdicts


def _report(page: Page, settings: Settings, rows: Sequence[Row], evaluation: Evaluation, maker: RowMaker) -> None:
    names = [measure.name for measure in evaluation.measures]
    measure = _main_measure(settings, evaluation)
    best_first = _best_first(rows, evaluation, measure)
    best = best_first[0]
    tuned = next((row for row in best_first if row.sweep), None)
    asked = _asked_comparisons(rows, measure)
    for sentence in asked:
        page.paragraph(sentence, "verdict")
    if evaluation.comparisons:
        subject = best.label if len(rows) == 1 else f"The best of {len(rows)} rows ({best.label})"
        overall = verdict(evaluation.comparisons[best.label][measure], measure, subject)
        if asked:
            page.paragraph(f"Against {maker.baseline_name}: {overall}", "note")
        else:
            page.paragraph(overall, "verdict")
    doubts = dict.fromkeys(doubt for row in rows if row.recipe for doubt in row.recipe.inputs.doubts)
    if doubts:
        page.checklist(input_checks(list(doubts)))
    if tuned and tuned.sweep:
        controls = tuned.sweep.controls
        sections.three_steps(page, tuned.sweep, f"{tuned.slug}-")
        page.paragraph(f"The checks of {tuned.label}:", "note")
        page.checklist(checklist(controls, measure))
    if "note" in settings[""]:
        page.paragraph(settings[""]["note"], "note")
    sections.results(page, evaluation, measure)
    index, baseline = names.index(measure), evaluation.values[maker.baseline_name]
    for row in best_first:
        page.heading(row.label)
        if row.sweep:
            if row is not tuned:
                page.checklist(checklist(row.sweep.controls, measure))
            sections.what_moved(page, row.sweep, f"{row.slug}-")
            sections.sweep_details(page, row.sweep, f"{row.slug}-")
            continue
        assert row.recipe and row.fixed
        terms = row.fixed.terms
        page.paragraph(f"A fixed setting, not tuned here: {row.recipe.model(*(term for term, _ in terms))}.")
        changes = row.values[index] - baseline[index]
        shown = "AP" if evaluation.measures[index].geometric else measure
        choice = FoldFit(row.fixed.run, row.values[index], terms)
        examples.topics(page, row.recipe, maker.judgments, [choice] * len(changes), changes, shown, f"{row.slug}-")
        sections.features(page, row.recipe, maker.judgments, terms, f"{row.slug}-")


def _given_files(settings: Settings, prepared: Preparation) -> list[str]:
    """Every path that the experiment file names."""
    specs = [entry.spec for entry in (*settings.methods(""), *settings.methods("sweep")) if entry.spec]
    named = [file for spec in specs for file in file_arguments(spec.with_default_grid(), prepared.folders)]
    tuning = (path for key in ("folds", "groups", "first_stages") for path in as_list(settings["sweep"].get(key)))
    located = [locate(path, prepared.folders) for path in tuning if is_path(path)]
    data = [path for paths in settings.paths().values() for path in as_list(paths)]
    data += [settings.corpus_options[name] for name in HISTORY_FILES if name in settings.corpus_options]
    return [settings.file, *data, *named, *filter(os.path.exists, located)]


def _output_names(settings: Settings, prepared: Preparation) -> list[str]:
    runs = [f"runs/{slug}.run" for slug in slugs(settings)]
    tuned = slugs(settings)[len(settings.methods("")) :]
    tuning = [f"sweeps/{slug}/{name}" for slug in tuned for name in TUNING_FILES]
    return [*prepared.outputs(), *runs, *tuning, *_TABLES, "report.html", "manifest.json"]


def _evaluation(settings: Settings, maker: RowMaker, rows: Sequence[Row]) -> Evaluation:
    chosen, topics = settings["evaluation"], maker.judgments.topics
    values = {maker.baseline_name: maker.measure(maker.baseline), **{row.label: row.values for row in rows}}
    groups = read_topic_labels(topics, maker.groups, GROUPS)[1] if maker.groups else None
    test, correction = canonical_test(chosen.get("test", "t")), chosen.get("correction", "holm")
    return Evaluation(maker.measures, topics, values, test, correction, groups=groups)


def _write_results(scratch: Path, folder: Path, rows: Sequence[Row], evaluation: Evaluation) -> None:
    for row in rows:
        write_run(row.run, scratch / "runs" / f"{row.slug}.run", row.slug)
        if row.sweep:
            write_tuning_files(row.sweep, scratch / "sweeps" / row.slug, folder / "sweeps" / row.slug)
    for name, format in _TABLES.items():
        write_text(format_evaluation(evaluation, format), scratch / name)


def run_pipeline(
    file: Toml, folder: Path, source: PathLike | None, figures: Sequence[str], command: str
) -> tuple[Evaluation, list[str]]:
    """Run an experiment on one collection. The verdicts that come with its evaluation must be read before the table."""
    settings = settings_in(file)
    page = Page(settings[""].get("title", Path(file.name).stem), figures)
    prepared = Preparation(settings, folder, source)
    inputs = [PartlyRead(path, is_read_in_folder) for path in _given_files(settings, prepared)]
    with claim_folder(folder, _output_names(settings, prepared), inputs):
        prepared.fetch_dataset()
        maker = RowMaker(settings, prepared)
        rows = maker.all()
        evaluation = _evaluation(settings, maker, rows)
        for path in (*_given_files(settings, prepared), prepared.data["qrels"]):
            if path != prepared.data.get("from"):
                prepared.stages.checksum(path)
        provenance = Provenance(command, prepared.stages.inputs)
        _report(page, settings, rows, evaluation, maker)
        page.provenance(provenance)
        with output_folder(folder, inputs, record="manifest.json") as scratch:
            _write_results(scratch, folder, rows, evaluation)
            page.write(scratch)
            recorded = {**settings[""], **{name: keys for name, keys in settings.sections.items() if name}}
            manifest = {"command": provenance.command, "versions": versions(), "settings": recorded}
            write_record({**manifest, "sha256": provenance.checksums}, scratch / "manifest.json")
    return evaluation, _asked_comparisons(rows, _main_measure(settings, evaluation))
