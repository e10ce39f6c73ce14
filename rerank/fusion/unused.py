"""Refuse the sources and options that a fusion would not use."""

from collections.abc import Mapping, Sequence
from typing import Any

from rerank.core.errors import InputError
from rerank.core.notices import unused, warn
from rerank.formats.graphs.options import refuse_unused_options
from rerank.fusion.feature import Variant
from rerank.fusion.features import Features
from rerank.fusion.model import Model
from rerank.fusion.store import FeatureStore


def refuse_idle_graph(features: Features, policy: Mapping[str, Any]) -> None:
    """Beside another source, a graph has work only through a method, or as the source of admitted neighbours."""
    if features.all_graphs and not features.methods and not features.is_recommended and not policy.get("admit"):
        cure = "Name a method for it with -m, or combine the runs first with `rerank fuse` and give --graph alone"
        raise InputError("--graph would be left unused beside --with or --scores", cure)


def refuse_unused_reading(given: Features, store: FeatureStore, variants: Sequence[Variant]) -> None:
    """`given` are the user's own arguments, without what a model recorded."""
    if not store.graphs:
        unused(given.graph_options, "without --graph")
    if not store.graphs and not store.table:
        unused([name for name in ("id_map", "passage_separator") if getattr(given, name) is not None], "on --with")
    reads_queries = any(variant.spec and variant.spec.method.reads_queries for variant in variants)
    if given.topics is not None and not reads_queries:
        unused(["topics"], "here, since no method reads the queries")
    if given.topics is None and given.topic_field != "title":
        unused(["field"], "without --topics")
    if store.graphs and given.graph_options and not store.live:
        refuse_unused_options(given.graph_options, {kind for each in store.graphs for kind in each.loaded.kinds})


def refuse_unused_policy(policy: Mapping[str, Any], store: FeatureStore, variants: Sequence[Variant]) -> None:
    """`policy` has the options that were given."""
    specs = [variant.spec for variant in variants]
    own_units = [each.spec.method.scales_itself if each.spec else each.name in store.other_runs for each in variants]
    if policy.get("scale") == "mean" and all(own_units):
        unused(["scale"], "on this feature, which has a scale of its own")
    if policy.get("missing") == "mean" and all(spec and spec.arguments.get("keep") for spec in specs):
        unused(["--missing mean"], "here: a document outside the graph keeps its own standing")


def refuse_sources_without_terms(given: Features, model: Model, store: FeatureStore) -> None:
    """A sweep may have tried a source and left it out of the model. That one may be given again."""
    variants = [store.variant_of(term) for term in model.terms]
    names = {variant.name for variant in variants if not variant.spec}
    if given.scores is not None and names.isdisjoint(store.columns) and "scores" not in model.source:
        unused(["scores"], "with this model, which has no term for a column")
    uses_graphs = any(variant.spec for variant in variants) or model.policy.admit
    if given.all_graphs and not uses_graphs and not {"graph", "graphs"} & set(model.source):
        unused(["graph"], "with this model, which has no term for a graph")
    for name, run in store.other_runs.items():
        if name not in names:
            warn(f"The model has no term for {run.name}, so that run changes nothing.")


def refuse_unused_by_feature_only(term: Mapping[str, Any], policy: Mapping[str, Any]) -> None:
    """Every transform keeps a feature's order, and the text scores play no part."""
    idle = [name for name, value in term.items() if name != "decreasing" and not (name == "w" and value < 0)]
    unused([*idle, *(["normalise"] if policy.get("normalise") else [])], "with --feature-only")
