"""The work of a study on one collection. Each step is a stage, so a later run redoes only what has changed."""

import hashlib
import json
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.errors import InputError, RerankError, RerankWarning, UnusedInput, shown
from rerank.core.ids import Array
from rerank.core.types import PathLike, as_list
from rerank.evaluation.groups import read_topic_labels
from rerank.evaluation.judgments import Judgments, reader_of
from rerank.evaluation.measures import parse_measures
from rerank.evaluation.measuring import measure_run
from rerank.evaluation.parents import ParentJudgments
from rerank.experiments.pipeline.plan import CORPUS
from rerank.experiments.pipeline.preparing import Preparation
from rerank.experiments.pipeline.stages import Stage, is_built_in
from rerank.experiments.studies.plan import (
    BASELINE,
    FOLDS,
    TRANSFER,
    Plan,
    System,
    ranking_config,
    slug_of,
)
from rerank.experiments.studies.transfer import fitted_terms, lesson_of, read_lesson, write_lesson
from rerank.experiments.sweeping.sweeping import opened_sweep, run_sweep, sweep_inputs, tuned_model
from rerank.formats.labels import GROUPS
from rerank.formats.output.files import write_text
from rerank.formats.output.folders import claim_folder, output_folder, write_record
from rerank.formats.output.guard import PartlyRead
from rerank.formats.runs import load_run, write_run
from rerank.graph.building.loading import is_read_in_folder
from rerank.graph.spec import parse_method
from rerank.ranking.apply import apply_to_run, reranked
from rerank.ranking.config import resolve
from rerank.ranking.inputs.features import Features, with_corpus_options
from rerank.ranking.models.model import Model
from rerank.retrieval.options import SearchSettings
from rerank.signals.graphs.building import corpus_graphs

_ROOMS = "graph corpus signals evaluation ranking experiments"
_RUN, _RECORD = "ranking.run", "record.json"


@dataclass(frozen=True)
class Job:
    """One pass over a collection. `protected` are all the files that the study reads.

    The first pass runs the systems that need no other collection, and writes this one's lessons for the transfers.
    The second runs those. It has `lessons`: for each such system, the files of the other collections.
    """

    plan: Plan
    collection: str
    folder: Path
    source: PathLike | None
    protected: Sequence[str]
    lessons: Mapping[str, Sequence[str]] | None = None

    @property
    def systems(self) -> list[System]:
        if self.lessons is None:
            return [System(BASELINE, {"run": None}), *self.plan.systems]
        return [system for system in self.plan.systems if system.name in self.lessons]


@dataclass
class Outcome:
    """What came of a job. The dicts are by the systems' names, and `values` are measures by topics."""

    topics: Sequence[str] = ()
    groups: Array | None = None
    values: dict[str, Array] = field(default_factory=dict)
    lessons: dict[str, str] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    checksums: dict[str, str | None] = field(default_factory=dict)


def describe_failure(error: BaseException) -> str:
    return str(error) if isinstance(error, RerankError | OSError) else f"{type(error).__name__}: {error}"


@contextmanager
def _warnings_into(messages: list[str]) -> Iterator[None]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RerankWarning)
        warnings.simplefilter("error", UnusedInput)
        try:
            yield
        finally:
            messages += [str(each.message) for each in caught if issubclass(each.category, RerankWarning)]


def has_own_code(system: System) -> bool:
    """Whether it has a method that the user's program registered. No other process would know that one."""
    return not all(is_built_in(parse_method(each).method.function) for each in as_list(system.keys.get("method")))


class _Collection:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._keys = job.plan.collections[job.collection]
        self._settings = job.plan.settings(job.collection)
        needs_vectors = any(system.keys.get("search", {}).get("rm3") for system in job.plan.systems)
        source = job.source if "dataset" in self._keys else None
        self.prepared = Preparation(self._settings, job.folder, source, needs_vectors)
        self.inputs = [PartlyRead(path, is_read_in_folder) for path in job.protected]
        self._measures = parse_measures(job.plan.shared["evaluation"].get("measures"))
        self._just_written: dict[str, Candidates] = {}

    @cached_property
    def _corpus(self) -> str:
        return str(self.prepared.corpus_graphs(store_text=True))

    @cached_property
    def _graphs(self) -> dict[str, str]:
        return self.prepared.graphs()

    def _made(self, name: str) -> str:
        return self._corpus if name == CORPUS else self._graphs[name]

    @cached_property
    def _all_judgments(self) -> Judgments:
        data, keys = self.prepared.data, self._keys
        documents = reader_of(data.get("corpus"), keys)
        return Judgments(data["qrels"], keys.get("topics_by_number", False), keys.get("qrels_columns"), documents)

    @cached_property
    def judgments(self) -> Judgments:
        judgments = self._all_judgments
        if "sample" in self._keys:  # by a hash of the id, so that a larger sample holds a smaller one
            by_hash = sorted(judgments.topics, key=lambda topic: hashlib.sha256(topic.encode()).digest())
            judgments = judgments.only(set(by_hash[: self._keys["sample"]]))
        if self._keys.get("judged_by") == "parent":
            return ParentJudgments(judgments, corpus_graphs(self._corpus).parents_of)
        return judgments

    @cached_property
    def groups(self) -> Any:
        if "group_pattern" not in self._keys:
            return self.prepared.data.get("groups")
        found = {topic: re.search(self._keys["group_pattern"], topic) for topic in self._all_judgments.topics}
        for topic in (topic for topic, match in found.items() if not match):
            raise InputError(f"the topic {shown(topic)} does not match group_pattern", "Mend the pattern")
        return {topic: match[0] for topic, match in found.items() if match}

    @cached_property
    def _baseline_file(self) -> str:
        return self.prepared.baseline()[0]

    def _first_stage_file(self, keys: Mapping[str, Any]) -> str:
        if "search" not in keys:
            return keys.get("run") or self._baseline_file
        search = SearchSettings(**{**self._settings["search"], **keys["search"]})
        name = f"{search.similarity}-{search.label}-{search.hits}"
        return self.prepared.searched(f"search {name}", search, self._job.folder / "first-stages" / f"{name}.run")

    def _first_stage(self, file: str, keys: Mapping[str, Any]) -> Candidates:
        run = load_run(file, keys.get("lower_is_better", self._keys.get("lower_is_better", False)))
        self._all_judgments.check_topics_match(run)
        if "sample" in self._keys:
            run = run.only(self.judgments.judged_topics_of(run) >= 0)
        if "without_grade" in self._keys:
            grade = self._keys["without_grade"]
            run = run.where(self._all_judgments.grades_of(run, unjudged=grade + 1) != grade)
        return run

    def _for_a_sweep(self, options: Mapping[str, Any], has_report: bool) -> tuple[list[str], dict[str, Any]]:
        """Its measures and its options. Only a report shows further divisions into folds."""
        options = {**options, "groups": self.groups, **({} if has_report else {"divisions": 1})}
        test = self._job.plan.shared["evaluation"].get("test", "t")
        return [each.name for each in self._measures], options | {"test": "t" if test == "none" else test}

    def _held_out(self, system: System, run: Candidates, features: Features, options: Any) -> tuple[Candidates, Model]:
        has_report = system.keys.get("report", False)
        arguments = (self.judgments, run, features, *self._for_a_sweep(options, has_report))
        if has_report:
            from rerank.experiments.report.sweep_files import write_sweep

            result = run_sweep(*arguments)
            write_sweep(result, self._job.folder / "sweeps" / slug_of(system.name), command="rerank experiment")
            return result.held_out, result.model
        recipe, validation, _ = opened_sweep(*arguments)
        choices = validation.fit(recipe)
        model = tuned_model(recipe, validation, choices[validation.training.of_all_topics])
        return validation.held_out_run(recipe, choices)[0], model

    def _transferred(
        self, system: System, run: Candidates, features: Features, options: Any
    ) -> tuple[Candidates, Model]:
        """This collection's judgments have no part in it. A signal that no other has keeps its untuned weight."""
        assert self._job.lessons is not None
        terms = fitted_terms(list(map(read_lesson, self._job.lessons[system.name])))
        recipe = ranking_config(features, options).unread()
        recipe.read_corpus([run])
        if not recipe.has_features:
            fitted = {term.feature: term for term in terms}
            terms = [fitted.get(term.feature, term) for term in recipe.untuned().terms]
        model = recipe.model(*terms)
        return reranked(recipe, model, run)[0], model

    def _ranking(
        self, system: System, keys: Any, run: Candidates, features: Features, options: Any
    ) -> tuple[Candidates, Model | None]:
        if not system.reranks:
            return run, None
        if system.tuning == FOLDS:
            return self._held_out(system, run, features, options)
        if system.tuning == TRANSFER:
            return self._transferred(system, run, features, options)
        return apply_to_run(run, resolve(features, keys.get("model"), options), keys.get("feature_only", False)), None

    def _stage(self, system: System, step: str, output: Path, make: Callable[..., None], judged: bool) -> str:
        """Run or reuse a step of a system. `make` gets the keys, the first stage, the features and the options."""
        plan, name = self._job.plan, self._job.collection
        data = {**self.prepared.data, "folders": self.prepared.folders}
        keys = plan.keys_on(system, name, data)
        file = self._first_stage_file(keys)
        features, options = plan.arguments(system, name, data, self._made) if system.reranks else (Features(), {})
        if "model" in keys:
            inputs = [file, *resolve(features, keys["model"], options).files()]
        else:
            inputs = sweep_inputs(None, file, *with_corpus_options(features, options))
        if judged or self._keys.keys() & {"sample", "without_grade"}:
            inputs += [data["qrels"], *as_list(data.get("groups"))]
        inputs += (self._job.lessons or {}).get(system.name, ())
        settings = [
            system.keys,
            self._keys,
            *([plan.shared["sweep"], plan.shared["evaluation"].get("measures")] * judged),
        ]

        def work() -> None:
            make(keys, self._first_stage(file, keys), features, options)

        is_trusted = "plugins" not in keys and not has_own_code(system)  # those may call any other code
        return self.prepared.stages.run(
            Stage(f"{step} {system.name}", _ROOMS, settings, inputs, output, work, not is_trusted)
        )

    def lesson(self, system: System) -> str:
        output = self._job.folder / "lessons" / slug_of(system.name)

        def make(keys: Any, run: Candidates, features: Features, options: Any) -> None:
            options = {name: own for name, own in options.items() if name not in ("folds", "seed")}
            recipe, validation, _ = opened_sweep(
                self.judgments, run, features, *self._for_a_sweep({**options, "folds": 2}, False)
            )
            write_lesson(lesson_of(recipe, validation), output)

        return self._stage(system, "lesson of", output, make, judged=True)

    def values(self, system: System, said: list[str]) -> Array:
        """Rank with a system, and measure that. Its warnings are `said` again when it is reused."""
        folder = self._job.folder / "systems" / slug_of(system.name)

        def rank(keys: Any, run: Candidates, features: Features, options: Any) -> None:
            messages: list[str] = []
            with _warnings_into(messages):
                ranking, model = self._ranking(system, keys, run, features, options)
                if not system.reranks:
                    self.judgments.check_against(run)
            with output_folder(folder, self.inputs, record=_RECORD) as scratch:
                write_run(ranking, scratch / _RUN, slug_of(system.name))
                if model:
                    write_text(model.to_json(folder), scratch / "model.json")
                write_record({"warnings": messages}, scratch / _RECORD)
            self._just_written = {system.name: ranking}

        def measure() -> None:
            run = self._just_written.pop(system.name, None) or load_run(folder / _RUN)
            write_text(json.dumps(measure_run(self.judgments, run, self._measures).tolist()), output)

        self._stage(system, "ranking by", folder, rank, judged=system.tuning == FOLDS or not system.reranks)
        said += json.loads((folder / _RECORD).read_text())["warnings"]
        output = self._job.folder / "values" / f"{slug_of(system.name)}.json"
        inputs = [str(folder), self.prepared.data["qrels"]]
        if self._keys.get("judged_by") == "parent":
            inputs.append(self._corpus)
        settings = [self._keys, [each.name for each in self._measures]]
        self.prepared.stages.run(Stage(f"measures of {system.name}", "evaluation", settings, inputs, output, measure))
        return np.array(json.loads(output.read_text()))


def _run_systems(job: Job, collection: _Collection, outcome: Outcome, step_done: Callable[[], None]) -> None:
    for system in job.systems:
        try:
            if system.tuning == TRANSFER and job.lessons is None:
                outcome.lessons[system.name] = collection.lesson(system)
            else:
                outcome.values[system.name] = collection.values(system, outcome.warnings)
        except Exception as error:
            if system.name == BASELINE:
                raise
            outcome.failures[system.name] = describe_failure(error)
        step_done()


def work_on(job: Job, step_done: Callable[[], None]) -> Outcome:
    """Do a job. Whatever goes wrong is in the outcome: under a system's name, or under "" for the whole collection."""
    outcome = Outcome()
    try:
        with _warnings_into(outcome.warnings):
            collection = _Collection(job)
            slugs = [slug_of(system.name) for system in job.systems]
            names = [*collection.prepared.outputs(), *(f"values/{slug}.json" for slug in slugs)]
            with claim_folder(job.folder, names, collection.inputs):
                collection.prepared.fetch_dataset()
                outcome.topics = topics = collection.judgments.topics
                if collection.groups is not None:
                    outcome.groups = read_topic_labels(topics, collection.groups, GROUPS).of_topics
                _run_systems(job, collection, outcome, step_done)
            outcome.checksums = collection.prepared.stages.inputs
    except Exception as error:
        return Outcome(failures={"": describe_failure(error)})
    return outcome
