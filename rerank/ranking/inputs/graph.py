"""The values of methods on one graph, for the rows of any run."""

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.ids import Array, Strings
from rerank.core.matching import IdTable, positions
from rerank.formats.graphs.options import GraphOptions
from rerank.formats.text.source import display_name, is_path
from rerank.graph.building.inputs import Inputs
from rerank.graph.building.loading import LoadedGraph, load_graph
from rerank.graph.graph import Graph
from rerank.graph.node_data import Queries
from rerank.graph.scoring import run_variants
from rerank.graph.spec import MethodSpec
from rerank.ranking.inputs.features import Features
from rerank.ranking.inputs.lookup import own_or_documents, report_coverage, wanted_ids
from rerank.ranking.models.feature import Feature, Summary, Variant, summary_by_topic, summary_of
from rerank.ranking.models.options import Policy

_STATIC_KEPT = 4  # score vectors, each as long as the graph


class SourceGraph:
    """One of the user's graphs, read when it is first needed. Unless `live`, it reports how well a run is covered.

    `find` leads from a path as a method spells it to the file.
    """

    def __init__(self, source: Any, features: Features, find: Callable[[Any], Any], live: bool) -> None:
        self.name = display_name(source) if is_path(source) else "the graph"
        self._source = source
        self._features = features
        self._find = find
        self._live = live
        self._nodes: WeakKeyDictionary[Candidates, Array] = WeakKeyDictionary()
        self._static: dict[str, tuple[Array, Summary]] = {}

    @cached_property
    def loaded(self) -> LoadedGraph:
        options = GraphOptions(**self._features.graph_options)
        if self._features.id_map is not None:
            options = replace(options, id_map=self._features.id_map)
        return load_graph(self._source, options)

    @cached_property
    def graph(self) -> Graph:
        return self.loaded.graph

    @cached_property
    def _inputs(self) -> Inputs:
        return Inputs(self.graph, self._find)

    @cached_property
    def places(self) -> Callable[[Strings], Array]:
        """A function from ids to their nodes, or -1."""
        if self._live:
            return IdTable(self.graph.ids).find
        return partial(positions, among=self.graph.ids)

    def rewired(self, random: np.random.Generator) -> "SourceGraph":
        """A copy on a placebo graph. The methods' files stay lined up with the real one."""
        from rerank.graph.building.rewiring import rewired

        placebo = copy.copy(self)
        placebo._inputs = self._inputs
        placebo._static = {}
        placebo.graph = rewired(self.graph, random)
        return placebo

    def nodes_of(self, run: Candidates, report: bool = True) -> Array:
        """Each row's node, or -1."""
        if run not in self._nodes:
            ids, documents = wanted_ids(run, self._features.passage_separator)
            nodes = self.places(ids)
            nodes = own_or_documents(nodes, nodes >= 0, documents)
            if report and not self._live:
                report_coverage(run, nodes >= 0, self.name, lambda: [self.graph.ids])
            self._nodes[run] = nodes[run.docs]
        return self._nodes[run]

    def _static_values(self, spec: MethodSpec) -> tuple[Array, Summary]:
        if spec.key not in self._static:
            if len(self._static) == _STATIC_KEPT:
                del self._static[next(iter(self._static))]
            (solution,) = run_variants(self.graph, [spec], self._inputs)
            self._static[spec.key] = solution.values, summary_of(solution.values)
        return self._static[spec.key]

    def features(
        self, specs: Sequence[MethodSpec], run: Candidates, policy: Policy, texts: dict[str, str] | None
    ) -> Iterator[Feature]:
        """The feature of each call, in order. All are calls of one method."""
        nodes = self.nodes_of(run)
        method = specs[0].method
        if not method.per_topic:
            for spec in specs:
                values, summary = self._static_values(spec)
                raw = np.where(nodes >= 0, values[nodes], np.nan)
                yield Feature(Variant.of(spec), run, raw, summary, policy, self.name)
            return
        if method.check_run:
            method.check_run(run, specs[0].arguments)
        solutions = run_variants(self.graph, specs, self._inputs, Queries(run, nodes, texts))
        for spec, solution in zip(specs, solutions, strict=True):
            summary = summary_by_topic(run, solution.values, method.scales_itself)
            raw = solution.values if solution.complete else np.where(nodes >= 0, solution.values, np.nan)
            yield Feature(Variant.of(spec), run, raw, summary, policy, self.name, solution.approximation)


def mixed(parts: Sequence[Feature], variant: Variant) -> Feature:
    """One method's features on several graphs, added up by their shares. Static ones are first scaled to mean 1."""
    first = parts[0]
    total, low, high, smallest = np.zeros(len(first.run)), 0.0, 0.0, np.inf
    for part, share in zip(parts, variant.shares, strict=True):
        own = part.summary
        factor = share if part.depends_on_query else share / (float(own.mean) or 1)
        total += factor * np.where(np.isnan(part.raw), own.low, part.raw)
        if share and not part.depends_on_query:
            low, high = low + factor * float(own.low), high + factor * float(own.high)
            smallest = min(smallest, factor * float(own.smallest_positive))
    summary = Summary(1.0, low, high, smallest)
    if first.depends_on_query:
        summary = summary_by_topic(first.run, total, first.summary.scales_itself)
    total[np.logical_and.reduce([np.isnan(part.raw) for part in parts])] = np.nan
    origin, approximation = " and ".join(part.origin for part in parts), max(part.approximation for part in parts)
    return Feature(variant, first.run, total, summary, first.policy, origin, approximation)
