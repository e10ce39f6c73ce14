"""Read a study's file, and report any mistake in it before the work begins."""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from rerank.core.errors import InputError, UnusedInput, check_choice, check_range
from rerank.core.notices import unused
from rerank.core.options import options_of, pick
from rerank.corpus.options import CHOICE_OPTIONS, BuildOptions, ScorerOptions
from rerank.datasets.classic import DATASETS
from rerank.evaluation.measures import parse_measures
from rerank.evaluation.significance import CORRECTIONS, canonical_test
from rerank.experiments.pipeline.plan import LINKS, TEXT
from rerank.experiments.pipeline.settings import KEYS, Keys, Toml, check_keys, keys_of, keys_of_plugins, typed
from rerank.experiments.report.results import MOST_DECIMALS
from rerank.experiments.studies.plan import (
    BASELINE,
    FOLDS,
    OF_VALIDATION,
    SHARED_POLICY,
    TRANSFER,
    TUNINGS,
    UNTUNED,
    Plan,
    System,
    ranking_config,
    slug_of,
)
from rerank.experiments.sweeping.options import Validation
from rerank.formats.graphs.options import GraphOptions
from rerank.ranking.models.model import make_term
from rerank.ranking.models.options import GRID_OPTIONS, NUMBERS, POLICY_OPTIONS
from rerank.retrieval.options import SearchSettings
from rerank.signals.signal_set import SignalSet

_POLICY = keys_of(POLICY_OPTIONS)
_VALIDATION = keys_of(options_of(Validation), ["groups", "topics_by_number", "qrels_columns", "judged_by", "test"])
_COLLECTION: Keys = (
    KEYS["data"]
    | KEYS["graph"]
    | keys_of(options_of(BuildOptions))
    | {name: _POLICY[name] for name in SHARED_POLICY}
    | typed(int, "sample", "without_grade")
    | typed(str, "group_pattern", "judged_by")
)
_SYSTEM: Keys = (
    keys_of([*GRID_OPTIONS, *CHOICE_OPTIONS, *options_of(BuildOptions)])
    | _POLICY
    | _VALIDATION
    | typed(str, "tuning", "run", "model", "scores", "recipe", "passage_separator")
    | typed((str, list), "method", "column", "with", "without", "plugins")
    | typed(bool, "corpus", "report", "feature_only", "partial")
    | typed((bool, str, list), "graph")
    | typed(dict, "search")
)
_SHARED: dict[str, Keys] = {
    "": typed(int, "version") | typed(str, "title", "note"),
    "search": KEYS["search"],
    "sweep": {name: _VALIDATION[name] for name in ("optimize", "folds", "seed")},
    "evaluation": KEYS["evaluation"] | typed(int, "decimals") | typed(bool, "transpose") | typed(list, "against"),
}
_FOR_A_REPORT = ("placebo", "divisions", "each_pair", "beyond")


@contextmanager
def strictly() -> Iterator[None]:
    """Make an option without effect an error, as it is on the command line."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", UnusedInput)
        yield


@contextmanager
def _in_the_table(name: str, file: str) -> Iterator[None]:
    try:
        with strictly():
            yield
    except InputError as error:
        raise InputError(f"in [{name}]: {error}", file=file) from error


def _tables(file: Toml, kind: str) -> dict[str, dict[str, Any]]:
    tables = file.content.get(kind)
    if not isinstance(tables, dict) or not tables or not all(isinstance(each, dict) for each in tables.values()):
        raise InputError(f"a study needs a table for each of its {kind}", f"Start each with [{kind}.NAME]", file.name)
    slugs = [slug_of(name).lower() for name in tables]
    if len(set(slugs)) < len(slugs):
        raise InputError(f"two {kind} differ only in letter case", "Rename one", file.name)
    return tables


def _check_collection(plan: Plan, name: str) -> None:
    keys, settings = plan.collections[name], plan.settings(name)
    is_searched = "run" not in keys or any("search" in system.keys for system in plan.systems)
    needs = {"qrels": True, "topics": is_searched, "corpus or index": is_searched or TEXT in settings.graph_names}
    needs["links or corpus"] = LINKS in settings.graph_names
    for what, is_needed in needs.items():
        if is_needed and keys.keys().isdisjoint(["dataset", *what.split(" or ")]):
            raise InputError(f"there is no {what}", "Add it, or name a dataset")
    if "dataset" in keys:
        check_choice("data set", keys["dataset"], DATASETS)
    if keys.get("lower_is_better") and is_searched:
        raise InputError("lower_is_better is for ready runs, and a search gives scores", "Remove it")
    if "groups" in keys and "group_pattern" in keys:
        raise InputError("groups and group_pattern both say which topics belong together", "Keep one")
    try:
        re.compile(keys.get("group_pattern", ""))
    except re.error as error:
        raise InputError(f"group_pattern is no regular expression ({error})") from error
    check_range("sample", keys.get("sample", 2), 2)
    check_range("similar", keys.get("similar", 1), 1)
    check_choice("judged_by", keys.get("judged_by", "hit"), ("hit", "parent"))
    SearchSettings(**settings["search"])
    GraphOptions(**pick(GraphOptions, settings["graph"]))


def _check_tuning(system: System) -> None:
    keys = system.keys
    check_choice("tuning", system.tuning, TUNINGS)
    of_tuning = [name for name in keys if name in (*OF_VALIDATION, "report")]
    of_tuning += [name for name in (*NUMBERS, "transform") if isinstance(keys.get(name), list)]
    of_tuning += [name for name in NUMBERS if isinstance(keys.get(name), str)]
    if system.tuning == UNTUNED:
        unused(of_tuning, "without tuning, or not as a grid", 'Add tuning = "folds"')
    else:
        unused([name for name in ("model", "feature_only") if name in keys], "with tuning")
    if system.tuning == TRANSFER:
        unused([name for name in keys if name in (*OF_VALIDATION, "report") and name != "optimize"], "on a transfer")
    if system.tuning == FOLDS and not keys.get("report"):
        unused([name for name in _FOR_A_REPORT if name in keys], "without a report", "Add report = true")
    if "run" in keys and "search" in keys:
        raise InputError("run and search both say what to rank", "Keep one")


def _check_system(plan: Plan, system: System, collection: str) -> None:
    """Go as far as `apply` or `sweep` would before it reads anything."""
    keys = plan.collections[collection]
    SearchSettings(**{**plan.settings(collection)["search"], **system.keys.get("search", {})}).refuse_unused()
    if not system.reranks or "model" in system.keys:
        return
    data = {name: [name] for name in ("corpus", "topics") if name in keys or "dataset" in keys}
    features, options = plan.arguments(system, collection, data, str)
    Validation(**pick(Validation, options))
    parse_measures(options.get("optimize"))
    config = ranking_config(features, options)
    ScorerOptions(**pick(ScorerOptions, options))
    if features.corpus:
        SignalSet.chosen(getattr(config.recipe, "uses", ()), config.features.corpus_options)
    else:
        unused(config.features.corpus_options, "without a corpus")
    if system.tuning == UNTUNED:
        make_term("", **config.term_settings)
    has_no_common_grid = config.recipe.name == "priors" and "w" not in options and not config.policy.normalise
    if system.tuning == TRANSFER and has_no_common_grid:
        raise InputError("the default grid of w differs between collections", "Give w, or normalise = true")
    if features.kinds.isdisjoint({"scores", "with"}):  # to go on would open those files
        recipe = config.unread()
        if system.tuning != UNTUNED:
            recipe.check_fit()


def _check_evaluation(chosen: Mapping[str, Any], systems: list[System]) -> None:
    parse_measures(chosen.get("measures"))
    canonical_test(chosen.get("test", "t"))
    check_choice("correction", chosen.get("correction", "holm"), CORRECTIONS)
    check_range("decimals", chosen.get("decimals", 0), 0, MOST_DECIMALS)
    for name in chosen.get("against", ()):
        check_choice("system", name, [system.name for system in systems])


def read_plan(file: Toml) -> Plan:
    tables = ["collections", "systems", *filter(None, _SHARED)]
    shared = {name: file.content.get(name, {}) for name in _SHARED}
    shared[""] = {key: value for key, value in file.content.items() if key not in tables}
    for name, keys in shared.items():
        if not isinstance(keys, dict):
            raise InputError(f"{name} is no table", f"Write it as [{name}]", file.name)
        check_keys(name, keys, _SHARED[name], file.text, file.name, () if name else tables)
    collections = _tables(file, "collections")
    systems = [System(name, keys) for name, keys in _tables(file, "systems").items()]
    for name, keys in collections.items():
        check_keys(f"collections.{name}", keys, _COLLECTION, file.text, file.name)
    for system in systems:
        table = f"systems.{system.name}"
        check_keys(
            table, dict(system.keys), _SYSTEM | keys_of_plugins(dict(system.keys), file.folder), file.text, file.name
        )
        check_keys(f"{table}.search", system.keys.get("search", {}), KEYS["search"], file.text, file.name)
        with _in_the_table(table, file.name):
            if system.name.lower() == BASELINE:
                raise InputError("that is the name of each collection's own run", "Choose another")
            if system.tuning == TRANSFER and len(collections) < 2:
                raise InputError("a transfer needs other collections to learn from", "Add some")
            _check_tuning(system)

    plan = Plan(file.name, file.folder, collections, systems, shared)
    with _in_the_table("evaluation", file.name):
        _check_evaluation(shared["evaluation"], systems)
    with _in_the_table("search", file.name):
        if all("run" in keys for keys in collections.values()) and not any("search" in each.keys for each in systems):
            unused(shared["search"], "on ready runs")
    with _in_the_table("sweep", file.name):
        if all(system.tuning == UNTUNED for system in systems):
            unused(shared["sweep"], "where no system is tuned")
    for name in collections:
        with _in_the_table(f"collections.{name}", file.name):
            _check_collection(plan, name)
        for system in systems:
            with _in_the_table(f"systems.{system.name}] on [collections.{name}", file.name):
                _check_system(plan, system, name)
    return plan
