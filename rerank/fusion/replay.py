"""Decide which model a call means, and match a saved model with the features at hand."""

import os
from dataclasses import replace
from typing import Any

from rerank.core.errors import InputError
from rerank.core.notices import note, warn
from rerank.formats.checksums import checksum
from rerank.formats.text.source import is_path
from rerank.fusion.features import Features, FeatureStore, as_features
from rerank.fusion.model import POLICY_KEYS, Model, Policy, make_term, read_model
from rerank.graph.building.inputs import locate


def _recorded_features(model: Model, given: Features) -> Features:
    """Fill in from the model's record what the caller left out."""
    source = model.source
    folders = source.get("folders", [])
    options = {
        key: locate(value, folders) if key == "nodes" else value
        for key, value in source.get("graph_options", {}).items()
    }
    sums = source.get("checksums", {})
    changes: dict[str, Any] = {"folders": [*given.folders, *folders]}
    if given.scores is None and given.graph is None:
        for name in ("scores", "graph"):
            if name in source:
                changes[name] = locate(source[name], folders)
                note(f"Reading the model's {name} from {changes[name]}.")
                if os.path.exists(changes[name]) and checksum(changes[name]) != sums.get(name):
                    warn(f"{changes[name]} has changed since the model was tuned.")
        same_source = True
    else:
        paths = {name: path for name in ("scores", "graph") if is_path(path := getattr(given, name))}
        # Checksums of large files take time, and matter only if there is something to inherit.
        inherits = options or "id_map" in source
        same_source = inherits and any(name in sums and checksum(path) == sums[name] for name, path in paths.items())
    if same_source:
        changes["graph_options"] = {**options, **given.graph_options}
        if given.id_map is None and "id_map" in source:
            changes["id_map"] = locate(source["id_map"], folders)
    elif given.graph is not None and (lacking := [key for key in options if key not in given.graph_options]):
        flags = ", ".join(f"--{key.replace('_', '-')}" for key in lacking)
        warn(f"The model was tuned on a graph read with {flags}, which this one is not.")
    changes["passage_separator"] = given.passage_separator or source.get("passage_separator")
    if given.topic_field == "title":
        changes["topic_field"] = source.get("topic_field", "title")
    return replace(given, **changes)


def open_saved(model: Any, features: Any) -> tuple[Model, FeatureStore]:
    """`model` is a Model or its path; `features` may be None to use those that it records."""
    model = model if isinstance(model, Model) else read_model(model)
    names = [term.feature for term in model.terms]
    store = FeatureStore(_recorded_features(model, as_features(features)), names)
    if len(store.specs) == 1 and not store.columns:
        (spec,) = store.specs
        same_method = [name for name in names if name.partition("(")[0] == spec.method.name]
        if not same_method or (spec.arguments and not any(str(variant) in names for variant in spec.expand())):
            raise InputError(
                f"the model uses {', '.join(names)}, not {spec}", "Leave out -m: the model names its methods"
            )
    if len(set(names)) == len(store.columns) == 1 and names[0] not in store.columns and store.features.graph is None:
        warn(f"The model was tuned on {names[0]} and is applied to the column {store.columns[0]}.")
        model = replace(model, terms=tuple(replace(term, feature=store.columns[0]) for term in model.terms))
    return model, store


def open_model(features: Any, model: Any, settings: dict[str, Any]) -> tuple[Model, FeatureStore]:
    """A saved model, or one term made of `settings`, in which None stands for the default."""
    given = {name: value for name, value in settings.items() if value is not None and value is not False}
    policy = {name: given.pop(name) for name in POLICY_KEYS if name in given}
    if model is not None:
        if given:
            raise InputError(
                f"a model is given together with {', '.join(given)}", "The model holds those; leave them out"
            )
        saved, store = open_saved(model, features)
        if changed := [name for name, value in policy.items() if value != getattr(saved.policy, name)]:
            warn(f"The model was tuned with another {' and '.join(changed)}.")
        return replace(saved, policy=replace(saved.policy, **policy)), store
    store = FeatureStore(as_features(features))
    names = [*store.columns, *(str(spec.single()) for spec in store.specs)]
    if not names:
        raise InputError("the graph is given without a method", "Add one, as in -m pagerank")
    if len(names) > 1:
        cure = "Choose one with --column or -m; to combine several, tune them with `rerank sweep` and give --model"
        raise InputError(f"there are {len(names)} features: {', '.join(names[:8])}", cure)
    return Model((make_term(names[0], given.pop("transform", "sigm"), **given),), Policy(**policy)), store
