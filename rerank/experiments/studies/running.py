"""Run a study, and write its tables, its report and its record."""

import os
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from rerank.core.errors import InputError, check_range
from rerank.core.notices import note, progress, warn
from rerank.core.options import pick
from rerank.core.threads import thread_count
from rerank.core.types import PathLike, as_list
from rerank.evaluation.evaluating import Evaluation
from rerank.evaluation.measures import parse_measures
from rerank.evaluation.significance import canonical_test
from rerank.experiments.pipeline.settings import Toml
from rerank.experiments.report.provenance import Provenance, check_figure_formats, versions
from rerank.experiments.report.tables import DECIMALS, Listing, in_every_format
from rerank.experiments.studies.collection import Job, Outcome, has_own_code
from rerank.experiments.studies.plan import (
    BASELINE,
    TRANSFER,
    UNTUNED,
    Plan,
    System,
    ranking_config,
    slug_of,
)
from rerank.experiments.studies.reading import read_plan
from rerank.experiments.studies.result import RESULT_COLUMNS, IncompleteStudy, Study
from rerank.experiments.studies.transfer import fitted_terms, read_lesson
from rerank.experiments.studies.workers import Workers
from rerank.experiments.sweeping.options import Validation
from rerank.formats.output.files import write_text
from rerank.formats.output.folders import claim_folder, output_folder, write_record
from rerank.formats.output.guard import PartlyRead
from rerank.formats.own_outputs import checksum
from rerank.graph.building.loading import is_read_in_folder
from rerank.ranking.models.model import Model
from rerank.ranking.models.options import Policy

_RECORD = "manifest.json"


def _files_of(plan: Plan, collection: str) -> list[str]:
    """The files that the study names for one collection. If one of its own is missing, that is said at once."""
    try:
        paths = [path for own in plan.settings(collection).paths().values() for path in as_list(own)]
    except InputError as error:
        warn(f"{collection} will fail: {error}")
        return []
    for system in plan.systems:
        paths += [each for own in plan.keys_on(system, collection, {}).values() for each in as_list(own)]
    return [path for path in paths if isinstance(path, str) and os.path.exists(path)]


def _outcomes(plan: Plan, jobs: Sequence[Job], count: int) -> dict[str, Outcome]:
    """Both passes over every collection."""
    transfers = [system.name for system in plan.systems if system.tuning == TRANSFER]
    steps = len(jobs) * (1 + len(plan.systems) + len(transfers))
    outcomes = {}
    with closing(Workers(count)) as workers, progress("Running the systems", steps) as advance:
        for job, outcome in zip(jobs, workers.outcomes(jobs, advance), strict=True):
            outcomes[job.collection] = outcome
            note(f"{job.collection}: {'failed in part or whole' if outcome.failures else 'done'}.")

        def lessons_for(left_out: str) -> dict[str, list[str]]:
            others = [outcomes[name].lessons for name in plan.collections if name != left_out]
            return {name: [own[name] for own in others if name in own] for name in outcomes[left_out].lessons}

        again = [replace(job, lessons=lessons_for(job.collection)) for job in jobs if outcomes[job.collection].lessons]
        for job, later in zip(again, workers.outcomes(again, advance), strict=True):
            outcome = outcomes[job.collection]
            outcome.values |= later.values
            outcome.warnings += later.warnings
            if "" in later.failures:
                later.failures = dict.fromkeys(outcome.lessons, later.failures[""])
            outcome.failures |= later.failures
    return {name: outcomes[name] for name in plan.collections}


def _study(plan: Plan, outcomes: Mapping[str, Outcome]) -> Study:
    chosen = plan.shared["evaluation"]
    measures, test = parse_measures(chosen.get("measures")), canonical_test(chosen.get("test", "t"))
    correction = chosen.get("correction", "holm")
    systems = [BASELINE, *(system.name for system in plan.systems)]
    evaluations = {}
    for name, outcome in outcomes.items():
        if outcome.values:
            values = {system: outcome.values[system] for system in systems if system in outcome.values}
            evaluations[name] = Evaluation(measures, outcome.topics, values, test, correction, groups=outcome.groups)
    failures = {(name, system): why for name, own in outcomes.items() for system, why in own.failures.items()}
    names = [measure.name for measure in measures]
    decimals, transpose = chosen.get("decimals", DECIMALS), chosen.get("transpose", False)
    return Study(evaluations, systems, names, failures, test, correction, decimals, transpose)


def _write_model_of_all(
    plan: Plan, system: System, outcomes: Mapping[str, Outcome], scratch: Path, folder: Path
) -> None:
    """A transfer's weights, fitted on every collection. No collection's own options are in it."""
    files = {name: own.lessons[system.name] for name, own in outcomes.items() if system.name in own.lessons}
    lessons = list(map(read_lesson, files.values()))
    try:
        terms = fitted_terms(lessons)
    except InputError as error:
        warn(f"{system.name} has no model for all the collections: {error}")
        return
    features, options = plan.arguments(system, next(iter(files)), {"corpus": ["corpus"]}, str)
    recipe = ranking_config(features, options).recipe
    policy = Policy(**{**recipe.default_policy, **pick(Policy, system.keys)})
    model = Model(tuple(terms), policy, {**lessons[0].source, "collections": list(files)}, recipe.name, recipe.version)
    write_text(model.to_json(folder / "models"), scratch / "models" / f"{slug_of(system.name)}.json")


def _tables(plan: Plan, study: Study) -> dict[str, str]:
    """The files of all the tables, by their names."""
    files = {
        "results.tsv": Listing(RESULT_COLUMNS, [(*cell, value) for cell, value in study.means.items()]).render("tsv")
    }
    files |= in_every_format(study.listing(), "table")
    for against in plan.shared["evaluation"].get("against", ()):
        files |= in_every_format(study.listing(against), f"against-{slug_of(against)}")
    columns = ("baseline", "value", "change", "low", "high", "p", "wins", "ties", "losses")
    rows = [(*cell, *(getattr(result, name) for name in columns)) for cell, result in study.comparisons().items()]
    return files | {"changes.tsv": Listing([*RESULT_COLUMNS[:3], *columns], rows).render("tsv")}


def _write_report(
    plan: Plan, study: Study, said: Sequence[str], figures: Sequence[str], made: Provenance, folder: Path
) -> None:
    from rerank.experiments.report.page import Page
    from rerank.experiments.report.plots import forest_plot

    page = Page(plan.shared[""].get("title", Path(plan.file).stem), list(dict.fromkeys(["svg", *figures])))
    if "note" in plan.shared[""]:
        page.paragraph(plan.shared[""]["note"], "note")
    for (collection, system), why in study.failures.items():
        page.paragraph(f"{system or 'Everything'} failed on {collection}: {why}", "verdict")
    page.table(study.listing())
    page.code(study.table("latex"), "This table as LaTeX")
    for against in plan.shared["evaluation"].get("against", ()):
        page.heading(f"Against {against}")
        page.table(study.listing(against))
    page.heading("Each collection's change")
    comparisons, measure = study.comparisons(), study.measures[0]
    plots = []
    for system in study.systems[1:]:
        own = {cell.collection: each for cell, each in comparisons.items() if cell[1:] == (system, measure)}
        caption = "The lines are uncorrected 95% intervals. A filled mark is significant after the correction."
        plots += [(f"forest-{slug_of(system)}", forest_plot(own, system, measure), caption)] if own else []
    page.figures(plots)
    if said:
        page.heading("Warnings")
        page.code("\n".join(said))
    page.provenance(made)
    page.write(folder)


def _record(file: Toml, plan: Plan, study: Study, made: Provenance) -> dict[str, Any]:
    tuned = [system for system in plan.systems if system.tuning != UNTUNED]
    return {
        "command": made.command,
        "versions": versions(),
        "settings": file.content,
        "seeds": {
            each.name: each.keys.get("seed", plan.shared["sweep"].get("seed", Validation.seed)) for each in tuned
        },
        "failures": [
            {"collection": name, "system": system, "error": why} for (name, system), why in study.failures.items()
        ],
        "sha256": made.checksums,
    }


def run_study(
    file: Toml, folder: Path, source: PathLike | None, figures: Sequence[str], command: str, jobs: int | None
) -> Study:
    plan = read_plan(file)
    check_figure_formats(figures)
    check_range("jobs", 1 if jobs is None else jobs, 1)
    if source and sum("dataset" in keys for keys in plan.collections.values()) != 1:
        raise InputError("--from needs exactly one collection with a dataset", "Give each its own `from`", file.name)
    files = {name: _files_of(plan, name) for name in plan.collections}
    protected = [file.name, *(path for own in files.values() for path in own)]
    inputs = [PartlyRead(path, is_read_in_folder) for path in protected]
    largest_first = sorted(files, key=lambda name: -sum(map(os.path.getsize, files[name])))  # so the cores end together
    all_jobs = [Job(plan, name, folder / "collections" / slug_of(name), source, protected) for name in largest_first]
    count = 1 if any(map(has_own_code, plan.systems)) else min(jobs or thread_count(), len(all_jobs))

    with claim_folder(folder, ["results.tsv", "report.html", _RECORD], inputs):
        outcomes = _outcomes(plan, all_jobs, count)
        study = _study(plan, outcomes)
        said = [f"{name}: {message}" for name, own in outcomes.items() for message in dict.fromkeys(own.warnings)]
        for message in said:
            warn(message)
        if not study.evaluations:
            raise InputError(f"every collection failed:\n{study.describe_failures()}")
        read = {path: each for own in outcomes.values() for path, each in own.checksums.items()}
        made = Provenance(command, {file.name: checksum(file.name), **read})
        with output_folder(folder, inputs, record=_RECORD) as scratch:
            for name, text in _tables(plan, study).items():
                write_text(text, scratch / name)
            for system in (each for each in plan.systems if each.tuning == TRANSFER):
                if any(system.name in outcome.values for outcome in outcomes.values()):
                    _write_model_of_all(plan, system, outcomes, scratch, folder)
            _write_report(plan, study, said, figures, made, scratch)
            write_record(_record(file, plan, study, made), scratch / _RECORD)
    if study.failures:
        raise IncompleteStudy(study)
    return study
