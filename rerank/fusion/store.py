"""The opened sources of features, for any number of runs."""

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import groupby
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.errors import InputError, shown, unknown
from rerank.core.ids import Array, Strings, first_true
from rerank.core.matching import positions
from rerank.core.notices import counted, note
from rerank.core.seeds import random_for
from rerank.core.types import as_list
from rerank.formats.runs import load_run
from rerank.formats.scores import open_scores
from rerank.formats.text.source import is_path
from rerank.formats.topics import load_topics
from rerank.fusion.admitting import with_neighbours
from rerank.fusion.feature import Feature, Variant
from rerank.fusion.features import Features
from rerank.fusion.graph_features import GraphFeatures, mixed
from rerank.fusion.lookup import LoadedScores, StreamedScores, Wanted, report_coverage
from rerank.fusion.model import Model, Term
from rerank.fusion.options import Policy
from rerank.fusion.summary import Summary, summary_by_topic
from rerank.graph.building.inputs import locate
from rerank.graph.graph import Graph
from rerank.graph.spec import parse_method

_OTHER_RUN = "other run"


def _scores_in(other: Candidates, run: Candidates) -> Array:
    """Another run's min-max scores on the rows of a run; NaN where it lacks the document."""
    topics = positions(other.topic_ids, run.topic_ids)[other.topic_of_rows()]
    rows = run.rows_of(topics, positions(other.doc_ids, run.doc_ids)[other.docs])
    if (rows < 0).all():
        examples = f"{shown(other.topics[0])} {shown(other.doc_ids[0].as_py())}"
        cause = f"no topic has a document in common with {run.name}; this has pairs like {examples}"
        raise InputError(cause, "Make the ids equal", other.name)
    values = np.full(len(run), np.nan)
    values[rows[rows >= 0]] = other.min_max_scores()[rows >= 0]
    note(f"{(rows >= 0).sum() / len(run):.1%} of the run's documents are in {other.name}.")
    return values


def _shuffled(values: Array, random: np.random.Generator) -> Array:
    shuffled, known = values.copy(), ~np.isnan(values)
    shuffled[known] = random.permutation(values[known])
    return shuffled


class FeatureStore:
    """`wanted` names the columns to read where `features.columns` does not. `find` locates the methods' files.

    A `live` store serves a pipeline's many small runs: it keeps its ids in hash tables, and reports no coverage.
    """

    def __init__(
        self,
        features: Features,
        wanted: Sequence[str] = (),
        find: Callable[[Any], Any] | None = None,
        live: bool = False,
    ) -> None:
        if features.scores is None and not features.all_graphs and not features.runs:
            raise InputError("no feature is given", "Give --graph GRAPH, --scores FILE or --with RUN")
        self.features, self.live = features, live
        self.find = find or partial(locate, folders=features.folders)
        self.specs = [parse_method(spec) for spec in as_list(features.methods)]
        self.graphs = [GraphFeatures(source, features, self.find, live) for source in features.all_graphs]
        runs = as_list(features.runs)
        self.other_runs = {f"{_OTHER_RUN} {n}" if n > 1 else _OTHER_RUN: load_run(run) for n, run in enumerate(runs, 1)}
        self.scores_name = "the features"
        self.table = None if features.scores is None else self._open_scores(wanted)
        self._found: WeakKeyDictionary[Candidates, dict[str, tuple[Array, Summary]]] = WeakKeyDictionary()
        self._shuffle_seed: list[int] | None = None

    def _open_scores(self, wanted: Sequence[str]) -> LoadedScores | StreamedScores:
        with open_scores(self.features.scores) as table:
            self.scores_name = table.name
            names = [self._column(name, table.names) for name in self.features.columns]
            names = names or [name for name in wanted if name in table.names] or table.names
            on_disk = is_path(self.features.scores) and getattr(table.table, "on_disk", False)
            if on_disk and self.features.id_map is None and not self.live:
                return StreamedScores(table, list(dict.fromkeys(names)))
            return LoadedScores(table, list(dict.fromkeys(names)), self.features.id_map, self.live)

    def _column(self, name: str, names: Sequence[str]) -> str:
        if name in names:
            return name
        matches = [other for other in names if other.replace(" ", "") == name.replace(" ", "")]
        if len(matches) != 1:
            raise unknown("column", name, names, self.scores_name)
        return matches[0]

    @property
    def columns(self) -> list[str]:
        return self.table.names if self.table else []

    def placebo(self, seed: list[int], real_graphs: int = 0) -> "FeatureStore":
        """The same with rewired graphs and shuffled values. The first `real_graphs` stay as they are."""
        placebo, random = copy.copy(self), random_for("rewiring", *seed)
        placebo.graphs = [*self.graphs[:real_graphs], *(graph.rewired(random) for graph in self.graphs[real_graphs:])]
        placebo._shuffle_seed = seed
        return placebo

    def with_first_graphs(self, count: int) -> "FeatureStore":
        fewer = copy.copy(self)
        fewer.graphs = self.graphs[:count]
        return fewer

    def variant_of(self, term: Term) -> Variant:
        """A model's feature as a column or another run if there is one of that name, and otherwise as a method."""
        if term.feature in self.columns or term.feature in self.other_runs:
            return Variant(term.feature)
        if term.feature.startswith(_OTHER_RUN):
            raise InputError("the model uses another run's scores", "Give that run, for these topics, with --with RUN")
        if not self.graphs:
            raise unknown("column", term.feature, self.columns, self.scores_name)
        if len(self.graphs) != max(len(term.shares), 1):
            cause = f"the model uses {counted(max(len(term.shares), 1), 'graph')}, and {len(self.graphs)} are given"
            raise InputError(cause, "Give them all, in the same order")
        given = (variant for spec in self.specs if spec.arguments for variant in spec.expand())
        spec = next((each for each in given if term.feature in (str(each), each.key)), None)
        return Variant(term.feature, spec or parse_method(term.feature).single(), term.shares)

    def read_graphs(self, model: Model) -> list[Graph]:
        """The graphs, if the model needs them, read now rather than on first use."""
        is_needed = any(self.variant_of(term).spec for term in model.terms)
        return [each.graph for each in self.graphs] if is_needed else []

    def ids_of(self, term: Term) -> list[Strings]:
        """Every document that has a value of a query-independent feature."""
        if self.table and term.feature in self.columns:
            return [self.table.ids]
        return [each.graph.ids for each in self.graphs]

    @cached_property
    def _texts(self) -> dict[str, str] | None:
        return None if self.features.topics is None else load_topics(self.features.topics, self.features.topic_field)

    def _documents_values(self, run: Candidates) -> dict[str, tuple[Array, Summary]]:
        """Each column's value for each of the run's distinct documents."""
        assert self.table is not None
        if run not in self._found:
            wanted = Wanted.of(run, self.features.passage_separator)
            found = self.table.find(wanted.ids)
            columns = {
                name: (wanted.per_document(values, ~np.isnan(values)), summary)
                for name, (values, summary) in found.columns.items()
            }
            if not self.live:
                has_value = ~np.isnan(next(iter(columns.values()))[0])
                report_coverage(run, has_value, self.scores_name, found.others, found.example)
            self._found[run] = columns
        return self._found[run]

    def look_up_scores(self, run: Candidates) -> None:
        """Now rather than on first use."""
        if self.table:
            self._documents_values(run)

    def _listed_feature(self, variant: Variant, run: Candidates, policy: Policy) -> Feature:
        random = None if self._shuffle_seed is None else random_for("shuffling", *self._shuffle_seed)
        if variant.name in self.other_runs:
            other = self.other_runs[variant.name]
            raw = _scores_in(other, run)
            if random:
                raw = np.concatenate([_shuffled(raw[rows], random) for rows in run.slices()])
            summary = summary_by_topic(run, np.nan_to_num(raw), scales_itself=True)
            return Feature(variant, run, raw, summary, policy, other.name)
        values, summary = self._documents_values(run)[variant.name]
        if random:
            values = _shuffled(values, random)
        return Feature(variant, run, values[run.docs], summary, policy, self.scores_name)

    def _check_all_are_nodes(self, run: Candidates) -> None:
        """Some methods give a document outside the graph a value of their own, so the feature would not show it."""
        row = first_true(np.logical_and.reduce([graph.nodes_of(run) < 0 for graph in self.graphs]))
        if row is not None:
            cause = (
                f"the run's document {shown(run.doc_ids[int(run.docs[row])].as_py())} has no value: it is not a node"
            )
            raise InputError(
                cause, "Add it, or choose another --missing", " and ".join(each.name for each in self.graphs)
            )

    def features_of(
        self, variants: Sequence[Variant], run: Candidates, policy: Policy, texts: dict[str, str] | None = None
    ) -> Iterator[Feature]:
        """For one column or run, or for calls of one method. `texts` are the queries, if the store has none."""
        calls = [(spec, list(mixes)) for spec, mixes in groupby(variants, lambda variant: variant.spec) if spec]
        if not calls:
            yield from (self._listed_feature(variant, run, policy) for variant in variants)
            return
        if policy.missing == "error":
            self._check_all_are_nodes(run)
        specs = [spec for spec, _ in calls]
        by_graph = [graph.features(specs, run, policy, self._texts or texts) for graph in self.graphs]
        for (_, mixes), *parts in zip(calls, *by_graph, strict=True):
            for variant in mixes:
                yield mixed(parts, variant) if variant.shares else replace(parts[0], variant=variant)

    def terms_of(
        self, model: Model, run: Candidates, texts: dict[str, str] | None = None
    ) -> list[tuple[Term, Feature]]:
        """Each term of a model with its feature."""
        variants = map(self.variant_of, model.terms)
        features = (next(self.features_of([variant], run, model.policy, texts)) for variant in variants)
        return list(zip(model.terms, features, strict=True))

    def covers(self, run: Candidates, features: Sequence[Feature]) -> bool:
        """Whether any document of the run is known to a source of these features."""
        if any(not feature.variant.spec and not np.isnan(feature.raw).all() for feature in features):
            return True
        return any(feature.variant.spec for feature in features) and any(
            (each.nodes_of(run) >= 0).any() for each in self.graphs
        )

    def candidates(self, run: Candidates, policy: Policy) -> Candidates:
        """The documents to rank: the run's, and any neighbours that the policy admits."""
        run = run.as_evaluated()
        if not policy.admit:
            return run
        if not self.graphs or self.features.passage_separator:
            raise InputError("--admit needs a graph over the run's own ids", "Add --graph, without --passage-separator")
        return with_neighbours(run, self.graphs, policy.admit)
