"""Whether an experiment's settings fit together."""

from collections.abc import Collection

from rerank.core.errors import InputError, check_choice, check_range
from rerank.core.grids import parse_grid
from rerank.core.notices import warn
from rerank.core.options import pick
from rerank.corpus.options import ScorerOptions
from rerank.evaluation.measures import parse_measures
from rerank.evaluation.significance import CORRECTIONS, canonical_test
from rerank.experiments.pipeline.plan import LINKS, RECOMMENDED_POLICY_KEYS, TEXT, Settings
from rerank.experiments.sweeping.options import Validation
from rerank.formats.graphs.options import GraphOptions
from rerank.ranking.models.model import make_term
from rerank.ranking.models.options import GRID_OPTIONS, NUMBERS, Policy
from rerank.retrieval.options import SearchSettings


def _check_methods(settings: Settings) -> None:
    fixed, tuned = settings.methods(""), settings.methods("sweep")
    if not fixed and not tuned:
        raise InputError("there are no methods", "Name one, or leave out both lists for the recommended way")
    for entry in (*fixed, *tuned):
        entry.graphs(settings.graph_names)
    for spec in filter(None, (entry.spec for entry in tuned)):
        spec.with_default_grid().expand()
    for names in (
        [entry.fixed_name for entry in fixed],
        [(str(entry.spec), entry.graph, entry.uses_corpus) for entry in tuned],
    ):
        if len(set(names)) < len(names):
            raise InputError("a method is listed twice", "List it once")
    if "beyond" in settings["sweep"]:
        check_choice("graph for beyond", settings["sweep"]["beyond"], settings.graph_names)
        if len(settings.graph_names) < 2 and not all(entry.uses_corpus for entry in tuned):
            raise InputError("beyond needs a second graph", "Give both links in [data] and similar in [graph]")


def _check_data(settings: Settings) -> None:
    data, searches = settings["data"], bool(settings.first_stage_grid())
    needs = {"qrels": ["qrels"], "run, index or corpus": ["run", "index", "corpus"]}
    if LINKS in settings.graph_names:
        needs["links or corpus"] = ["links", "corpus"]
    if settings.uses_corpus:
        needs["corpus"] = ["corpus"]
    if TEXT in settings.graph_names or searches:
        needs["corpus or index"] = ["corpus", "index"]
    if "run" not in data or searches:
        needs["topics"] = ["topics"]
    for what, keys in needs.items():
        if "dataset" not in data and not any(key in data for key in keys):
            raise InputError(f"[data] has no {what}", "Add it, or name a dataset")
    if settings["fusion"].get("lower_is_better") and ("run" not in data or searches):
        raise InputError("lower_is_better is for ready runs, and a search gives scores", "Remove it")
    if "run" in data and settings["search"] and not searches:
        raise InputError("[search] has no effect on a ready run", "Remove [search], or run")


def _unused_keys(settings: Settings) -> dict[str, list[str]]:
    """By section, the keys that no method or stage of this experiment reads."""
    names_fixed = any(entry.spec for entry in settings.methods(""))
    names_tuned = any(entry.spec for entry in settings.methods("sweep"))
    idle: dict[str, Collection[str]] = {}
    if not names_fixed:
        idle["fusion"] = list(settings.term)
    if not names_fixed and not names_tuned:
        idle["fusion"] = set(settings["fusion"]) - {"passage_separator", *RECOMMENDED_POLICY_KEYS}
    if not names_tuned:
        idle["sweep"] = [each.name for each in GRID_OPTIONS]
    if not settings.methods("sweep"):
        idle["sweep"] = set(settings["sweep"]) - {"methods", "optimize", "groups"}
    if not settings.uses_corpus:
        idle["corpus"] = list(settings["corpus"])
    if LINKS not in settings.graph_names:
        idle |= {"graph": set(settings["graph"]) - {"similar"}, "data": ["nodes", "id_map"]}
    searches = [SearchSettings(**settings["search"]), *settings.first_stage_grid()]
    if not any(search.rm3 for search in searches):
        idle["search"] = ["fb_terms", "fb_docs", "original_weight"]
    return {section: [key for key in settings[section] if key in keys] for section, keys in idle.items()}


def check_settings(settings: Settings) -> None:
    """Fail now rather than after hours of indexing."""
    _check_methods(settings)
    _check_data(settings)
    SearchSettings(**settings["search"])
    GraphOptions(**pick(GraphOptions, settings["graph"]))
    check_range("similar", settings["graph"].get("similar", 1), 1)
    Policy(**settings.policy)
    ScorerOptions(**pick(ScorerOptions, settings["corpus"]))
    Validation(**pick(Validation, settings["sweep"]))
    make_term("", **settings.term)
    parse_measures(settings["evaluation"].get("measures"))
    parse_measures(settings["sweep"].get("optimize"))
    canonical_test(settings["evaluation"].get("test", "t"))
    check_choice("correction", settings["evaluation"].get("correction", "holm"), CORRECTIONS)
    for name in set(NUMBERS) & set(settings["sweep"]):
        parse_grid(settings["sweep"][name])
    for section, keys in _unused_keys(settings).items():
        if keys:
            warn(f"{settings.file}: nothing in this experiment uses {', '.join(keys)} in [{section}].")
