"""The door: a user's arguments and any stored model become one description. Nothing large is read before `open`."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from rerank.core.candidates import Candidates
from rerank.core.errors import InputError
from rerank.core.notices import flag_of, note, unused, warn
from rerank.core.types import PathLike, as_list
from rerank.corpus.opening import Corpora
from rerank.corpus.options import HISTORY_FILES
from rerank.formats.text.source import is_path
from rerank.graph.building.inputs import file_arguments, locate
from rerank.graph.spec import parse_method
from rerank.ranking.inputs.features import Features, with_corpus_options
from rerank.ranking.inputs.inputs import Inputs
from rerank.ranking.inputs.recording import check_corpus, find_recorded, with_recorded
from rerank.ranking.models.model import Model, read_model
from rerank.ranking.models.options import Policy, split_settings
from rerank.ranking.recipes import recipe_for, recipe_named
from rerank.ranking.recipes.recipe import Recipe
from rerank.ranking.unused import refuse_sources_without_terms, refuse_unused_options
from rerank.signals.plugins import plugin_classes


@dataclass(frozen=True, eq=False)
class Config:
    """What to rerank with.

    features: the user's, completed by what a stored model recorded. given: the user's alone.
    term_settings, given_policy: the options that the user gave.
    located: where the files are that a stored model's methods name.
    """

    recipe: type[Recipe]
    features: Features
    policy: Policy
    given: Features
    term_settings: Mapping[str, Any]
    given_policy: Mapping[str, Any]
    stored: Model | None = None
    model_file: PathLike | None = None
    located: Mapping[str, str] = field(default_factory=dict)

    def files(self) -> list[Any]:
        """Every path that will be read."""
        return [*self.features.files(), *self.located.values(), *as_list(self.model_file)]

    def unread(self, live: bool = False, base_graphs: int = 0) -> Recipe:
        """The recipe on its sources, with its settings checked. No corpus or graph is read yet."""
        wanted = [term.feature.removeprefix("column ") for term in self.stored.terms] if self.stored else []
        inputs = Inputs(self.features, wanted, self.located, live, base_graphs)
        recipe = self.recipe(inputs, self.policy, self.term_settings)
        recipe.check_settings()
        return recipe

    def refuse_unused_options(self, recipe: Recipe) -> None:
        refuse_unused_options(self.given, self.given_policy, recipe)

    def open(self, live: bool = False, run: Callable[[], Candidates] | None = None) -> tuple[Recipe, Model]:
        """The recipe with its corpus read, and the model to rank with: the stored one, or the untuned one.

        `run` gives the run that will be reranked. Of a very large corpus, only what that needs is read.
        """
        recipe = self.unread(live)
        recipe.read_corpus([run()] if run and self.features.corpus else [])
        if self.stored:
            with_all_sources, recipe = recipe, recipe.for_model(self.stored)
            model = recipe.matched(replace(self.stored, policy=self.policy))
            refuse_sources_without_terms(self.given, model, with_all_sources)
            if recipe.inputs.corpus:
                check_corpus(self.stored.source, recipe.inputs.corpus)
        else:
            model = recipe.untuned()
        self.refuse_unused_options(recipe)
        return recipe, model

    def seen_from(self, folder: str) -> "Config":
        """The same config in another current folder. `folder` is the one in which its paths were given."""
        here = partial(locate, folders=[folder])
        features = self.features
        options = {key: here(value) if key == "nodes" else value for key, value in features.graph_options.items()}
        corpus_options = dict(features.corpus_options)
        if "plugins" in corpus_options:
            corpus_options["plugins"] = list(map(here, as_list(corpus_options["plugins"])))
        corpus_options |= {name: here(corpus_options[name]) for name in HISTORY_FILES if name in corpus_options}
        if is_path(corpus_options.get("scorer")):
            corpus_options["scorer"] = here(corpus_options["scorer"])
        moved = replace(
            features,
            **{name: here(getattr(features, name)) for name in ("scores", "graph", "id_map", "topics")},
            graphs=list(map(here, features.graphs)),
            corpus=features.corpus and Corpora(map(here, features.corpus)),
            runs=list(map(here, as_list(features.runs))),
            graph_options=options,
            corpus_options=corpus_options,
            folders=[*map(here, features.folders), folder],
        )
        return replace(self, features=moved, located={spelled: here(path) for spelled, path in self.located.items()})


def _check_sources(recipe: type[Recipe], features: Features) -> None:
    if not features.kinds:
        raise InputError("no feature is given", "Give --corpus CORPUS, --graph GRAPH, --scores FILE or --with RUN")
    for kind in sorted(features.kinds - recipe.takes):
        raise InputError(f"the recipe {recipe.name} takes no {flag_of(kind)}", "Leave it out")


def _recipe_of(stored: Model, given: Features) -> type[Recipe]:
    # Before recipes, a model of --graph alone could also be given its method.
    recipe = recipe_named("priors" if given.methods and stored.recipe == "spread" else stored.recipe)
    if given.recipe not in (None, stored.recipe):
        raise InputError(f"the model belongs to the recipe {stored.recipe}", "Leave out --recipe")
    if stored.recipe_version > recipe.version:
        cause = (
            f"the model is for version {stored.recipe_version} of {recipe.name}, and this is version {recipe.version}"
        )
        raise InputError(cause, "Upgrade rerank")
    return recipe


def _method_files(stored: Model) -> list[str]:
    files = []
    for term in stored.terms:
        with suppress(InputError):  # a column's name need not be a method
            files += file_arguments(parse_method(term.feature))
    return files


def _stored_policy(stored: Model, given: Mapping[str, Any]) -> Policy:
    changed = [name for name, value in given.items() if value != getattr(stored.policy, name)]
    if changed:
        warn(f"The model was tuned with another {' and '.join(changed)}.")
    if stored.policy.lower_is_better and "lower_is_better" not in given:
        note("The model was tuned on distances, so lower scores are better. --higher-is-better overrides that.")
    return replace(stored.policy, **given)


def _check_plugins(stored: Model, given: Features) -> None:
    """A model only names its plug-ins, and never runs a file by itself."""
    at_hand = {each.name for each in plugin_classes(given.corpus_options.get("plugins"))}
    for name in stored.source.get("plugins", []):
        if name not in at_hand:
            raise InputError(f"the model needs the graph or signal {name!r}", "Give the file that has it with --plugin")


def resolve(given: Features, model: Model | PathLike | None, settings: Mapping[str, Any]) -> Config:
    given, settings = with_corpus_options(given, settings)
    term_settings, given_policy = split_settings(settings)
    stored = read_model(model) if isinstance(model, str | os.PathLike) else model
    if stored is None:
        if given.corpus_options.get("fill_weights"):
            unused(["fill_weights"], "without a tuned --model")
        recipe = recipe_for(given, Policy(**given_policy))
        _check_sources(recipe, given)
        policy = Policy(**{**recipe.default_policy, **given_policy})
        return Config(recipe, given, policy, given, term_settings, given_policy)

    if term_settings:
        cause = f"a model is given together with {', '.join(term_settings)}"
        raise InputError(cause, "The model holds those; leave them out")
    recipe = _recipe_of(stored, given)
    _check_plugins(stored, given)
    record = {**stored.source, "folders": [*given.folders, *stored.source.get("folders", [])]}
    features = with_recorded(given, record)
    _check_sources(recipe, features)
    located = {file: find_recorded(record, file) for file in _method_files(stored)} if features.all_graphs else {}
    policy = _stored_policy(stored, given_policy)
    return Config(recipe, features, policy, given, {}, given_policy, stored, model if is_path(model) else None, located)
