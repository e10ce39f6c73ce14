"""Decide which model a call means, and which files its features come from. Nothing large is read before `open`."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from rerank.core.errors import InputError
from rerank.core.notices import note, warn
from rerank.core.types import PathLike
from rerank.formats.text.source import is_path
from rerank.fusion import recommended
from rerank.fusion.feature import Variant
from rerank.fusion.features import Features
from rerank.fusion.model import OLD_LEXBOOST, Model, make_term, read_model
from rerank.fusion.options import Policy, split_settings
from rerank.fusion.recommended import equal_shares, untuned_method
from rerank.fusion.recording import RecordedFiles
from rerank.fusion.store import FeatureStore
from rerank.fusion.unused import (
    refuse_idle_graph,
    refuse_sources_without_terms,
    refuse_unused_by_feature_only,
    refuse_unused_policy,
    refuse_unused_reading,
)
from rerank.graph.building.inputs import file_arguments, locate
from rerank.graph.spec import parse_method

_BM25_HEAD = 5.0  # about what BM25 falls over the first 100 hits; the transforms' default weights assume it


def _with_recorded_sources(given: Features, source: Mapping[str, Any], files: RecordedFiles) -> Features:
    found = {name: files.find(source[name], name) for name in ("scores", "graph") if name in source}
    graphs = [files.find(path) for path in source.get("graphs", [])]
    for path in (*found.values(), *graphs):
        note(f"Reading the model's features from {path}.")
    return replace(given, **found, graphs=graphs)


def _with_recorded_reading(given: Features, source: Mapping[str, Any], files: RecordedFiles) -> Features:
    """The same file is read in the same way."""
    options = {**source.get("graph_options", {}), **given.graph_options}
    if "nodes" in given.graph_options:
        files.check_nodes(options["nodes"])
    elif "nodes" in options:
        options["nodes"] = files.find(options["nodes"])
    id_map = given.id_map
    if id_map is None and "id_map" in source:
        id_map = files.find(source["id_map"], "id_map")
    files.check(id_map, "id_map")
    return replace(given, graph_options=options, id_map=id_map)


def _recorded_features(given: Features, source: Mapping[str, Any], files: RecordedFiles) -> Features:
    """Fill in from a model's record what the caller left out."""
    options = source.get("graph_options", {})
    if given.scores is None and not given.all_graphs:
        given = _with_recorded_reading(_with_recorded_sources(given, source, files), source, files)
    elif options or "id_map" in source:  # checksums take time, and matter only if there is something to inherit
        lacking = [key for key in options if key not in given.graph_options]
        lacking += ["id_map"] if "id_map" in source and given.id_map is None else []
        if files.is_same(given.scores, "scores") or any(map(files.is_a_recorded_graph, given.all_graphs)):
            given = _with_recorded_reading(given, source, files)
        elif given.all_graphs and lacking:
            flags = ", ".join(f"--{key.replace('_', '-')}" for key in lacking)
            warn(f"The model was tuned on a graph read with {flags}, which this one is not.")
    separator = given.passage_separator or source.get("passage_separator")
    topic_field = source.get("topic_field", "title") if given.topic_field == "title" else given.topic_field
    return replace(given, passage_separator=separator, topic_field=topic_field)


def _matched(model: Model, store: FeatureStore) -> Model:
    """Check a saved model against the features at hand. A lone column serves a model of one feature."""
    names = [term.feature for term in model.terms]
    if len(store.specs) == 1 and not store.columns:
        (spec,) = store.specs
        has_method = any(name.partition("(")[0] == spec.method.name for name in names)
        as_written = {name.replace(f",{OLD_LEXBOOST}", "") for name in names} | set(names)
        has_call = not spec.arguments or any({str(each), each.key} & as_written for each in spec.expand())
        if not has_method or not has_call:
            cause = f"the model uses {', '.join(names)}, not {spec}"
            raise InputError(cause, "Leave out -m: the model names its methods")
    is_lone_column = len(set(names)) == len(store.columns) == 1 and not store.graphs and not store.other_runs
    if is_lone_column and names[0] != store.columns[0]:
        warn(f"The model was tuned on {names[0]} and is applied to the column {store.columns[0]}.")
        return replace(model, terms=tuple(replace(term, feature=store.columns[0]) for term in model.terms))
    return model


def _only_feature(store: FeatureStore) -> Variant:
    shares = equal_shares(len(store.graphs))
    if store.features.is_recommended:
        return Variant.of(untuned_method(), shares)
    variants = [Variant(name) for name in (*store.columns, *store.other_runs)]
    variants += [Variant.of(spec.single(), shares) for spec in store.specs]
    if len(variants) > 1:
        cure = "Choose one with --column or -m; to combine several, tune them with `rerank sweep` and give --model"
        raise InputError(f"there are {len(variants)} features: {', '.join(each.name for each in variants[:8])}", cure)
    return variants[0]


def fixed_model(variant: Variant, term: Mapping[str, Any], policy: Mapping[str, Any], is_recommended: bool) -> Model:
    """One term, with the defaults for what is not given."""
    defaults: dict[str, Any] = {}
    if is_recommended:
        defaults, policy = {"transform": recommended.TRANSFORM}, {**recommended.POLICY, **policy}
    elif variant.spec and variant.spec.method.w is not None and "transform" not in term:
        defaults = {"transform": variant.spec.method.transform, "w": variant.spec.method.w}
    made = make_term(variant.name, **{**defaults, **term})
    if policy.get("normalise") and "w" not in term and not is_recommended:
        made = replace(made, w=made.w / _BM25_HEAD)
    return Model((replace(made, shares=variant.shares),), Policy(**policy))


class Request:
    """A saved model or the settings of one term, with the features to use. `features` may be None for a model."""

    def __init__(self, features: Features, model: Model | PathLike | None, settings: Mapping[str, Any]) -> None:
        self._term, self._policy = split_settings(settings)
        self.features, self._model_file = features, model if is_path(model) else None
        self._given = features
        self._saved = read_model(model) if isinstance(model, str | os.PathLike) else model
        self._find: Callable[[Any], Any] = partial(locate, folders=features.folders)
        if self._saved is None:
            return
        if self._term:
            cause = f"a model is given together with {', '.join(self._term)}"
            raise InputError(cause, "The model holds those; leave them out")
        files = RecordedFiles(self._saved.source, features.folders)
        self.features, self._find = _recorded_features(features, self._saved.source, files), files.find

    @property
    def lower_is_better(self) -> bool:
        return bool(self._policy.get("lower_is_better", self._saved and self._saved.policy.lower_is_better))

    def files(self) -> list[Any]:
        """Every path that will be read."""
        named: list[Any] = []
        for term in self._saved.terms if self._saved and self.features.all_graphs else ():
            with suppress(InputError):  # a column's name need not be a method
                named += map(self._find, file_arguments(parse_method(term.feature)))
        return [*self.features.files(), *named, *filter(None, [self._model_file])]

    def open(self, live: bool = False, feature_only: bool = False) -> tuple[Model, FeatureStore]:
        if self._saved is None:
            refuse_idle_graph(self.features, self._policy)
            store = FeatureStore(self.features, live=live)
            variants = [_only_feature(store)]
            model = fixed_model(variants[0], self._term, self._policy, self.features.is_recommended)
        else:
            store = FeatureStore(self.features, [term.feature for term in self._saved.terms], self._find, live)
            model = self._saved_model(self._saved, store)
            variants = [store.variant_of(term) for term in model.terms]
            refuse_sources_without_terms(self._given, model, store)
        if feature_only:
            refuse_unused_by_feature_only(self._term, self._policy)
        refuse_unused_policy(self._policy, store, variants)
        refuse_unused_reading(self._given, store, variants)
        return model, store

    def _saved_model(self, saved: Model, store: FeatureStore) -> Model:
        model = _matched(saved, store)
        if self.lower_is_better and "lower_is_better" not in self._policy:
            note("The model was tuned on distances, so lower scores are better. --higher-is-better overrides that.")
        changed = [name for name, value in self._policy.items() if value != getattr(model.policy, name)]
        if changed:
            warn(f"The model was tuned with another {' and '.join(changed)}.")
        return replace(model, policy=replace(model.policy, **self._policy))
