"""Refuse the sources and options that a recipe would not use."""

from collections.abc import Mapping
from typing import Any

from rerank.core.errors import InputError
from rerank.core.notices import unused, warn
from rerank.corpus.opening import is_built, refuse_options_of_building
from rerank.formats.corpora.fields import NO_PARTITION
from rerank.formats.graphs import options as graph_options
from rerank.ranking.inputs.features import Features
from rerank.ranking.inputs.inputs import Inputs
from rerank.ranking.models.model import Model
from rerank.ranking.recipes.recipe import Recipe


def _refuse_unused_reading(given: Features, inputs: Inputs) -> None:
    if not inputs.graphs:
        unused(given.graph_options, "without --graph")
    if inputs.corpus is None:
        if given.corpus_options.get("partition_field") not in (None, NO_PARTITION):
            raise InputError("--partition-field cannot keep tenants apart without --corpus", "Give the documents")
        unused(given.corpus_options, "without --corpus")
    elif is_built(inputs.corpus.parts[0]):
        refuse_options_of_building(given.corpus_options, inputs.corpus.signal_set, inputs.corpus.graphs)
    if given.partial is not None and (inputs.corpus is None or is_built(inputs.features.corpus[0])):
        unused(["partial" if given.partial else "whole"], "unless --corpus names documents to read")
    if not inputs.graphs and not inputs.table:
        idle = [name for name in ("id_map", "passage_separator") if getattr(given, name) is not None]
        unused(idle, "without --graph or --scores")
    if inputs.graphs and given.graph_options and not inputs.live:
        kinds = {kind for each in inputs.graphs for kind in each.loaded.kinds}
        graph_options.refuse_unused_options(given.graph_options, kinds)


def _refuse_unused_policy(policy: Mapping[str, Any], inputs: Inputs) -> None:
    if inputs.columns or inputs.corpus or (inputs.graphs and not inputs.specs):
        return
    if policy.get("scale") == "mean" and all(spec.method.scales_itself for spec in inputs.specs):
        unused(["scale"], "on this feature, which has a scale of its own")
    keeps = [spec.arguments.get("keep", spec.method.defaults.get("keep")) is True for spec in inputs.specs]
    if policy.get("missing") == "mean" and all(keeps) and not inputs.other_runs:
        unused(["--missing mean"], "with keep=true: a document outside the graph keeps its own standing")


def refuse_unused_options(given: Features, given_policy: Mapping[str, Any], recipe: Recipe) -> None:
    """Refuse the options that could have no effect.

    Only the user's own arguments are checked, and not what a stored model recorded.
    """
    if given.topics is not None and not recipe.reads_queries:
        unused(["topics"], "here, since nothing reads the queries")
    if given.topics is None and given.topic_field != "title":
        unused(["field"], "without --topics")
    if given.topic_columns is not None and given.topics is None and "history_topics" not in given.corpus_options:
        unused(["topic_columns"], "without --topics")
    if given_policy.get("admit_self") and not recipe.admits:
        unused(["admit_self"], "where no document is admitted", "Give --admit too")
    _refuse_unused_policy(given_policy, recipe.inputs)
    _refuse_unused_reading(given, recipe.inputs)


def refuse_sources_without_terms(given: Features, model: Model, recipe: Recipe) -> None:
    """Refuse a source that the model does not use.

    A sweep may have tried a source and left it out of the model. That one may be given again.
    """
    inputs = recipe.inputs
    names = recipe.sources_used(model)
    if given.scores is not None and names.isdisjoint(inputs.columns) and "scores" not in model.source:
        unused(["scores"], "with this model, which has no term for a column")
    if given.all_graphs and "graph" not in names and not {"graph", "graphs"} & set(model.source):
        unused(["graph"], "with this model, which has no term for a graph")
    for name, run in inputs.other_runs.items():
        if name not in names:
            warn(f"The model has no term for {run.name}, so that run changes nothing.")


def refuse_unused_by_feature_only(term: Mapping[str, Any], policy: Mapping[str, Any]) -> None:
    """Refuse the options that --feature-only makes idle.

    Every transform keeps a feature's order, and the text scores play no part.
    """
    idle = [name for name, value in term.items() if name != "decreasing" and not (name == "w" and value < 0)]
    if policy.get("normalise"):
        idle.append("normalise")
    unused(idle, "with --feature-only")
