"""The opened sources of features: a corpus, graphs, a score table and other runs."""

import copy
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import groupby
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.errors import InputError, shown, unknown
from rerank.core.hashing import random_for
from rerank.core.ids import Array, Strings, first_true
from rerank.core.notices import counted, note
from rerank.core.types import as_list
from rerank.corpus.graphs import CorpusGraphs
from rerank.corpus.network import Network, network_of
from rerank.formats.runs import load_run
from rerank.formats.scores import open_scores
from rerank.formats.text.source import is_path
from rerank.formats.topics import load_topics
from rerank.graph.building.inputs import locate
from rerank.graph.spec import parse_method
from rerank.ranking.inputs.corpus import SourceCorpus, read_corpus
from rerank.ranking.inputs.features import Features
from rerank.ranking.inputs.graph import SourceGraph, mixed
from rerank.ranking.inputs.lookup import (
    OTHER_RUN,
    Columns,
    LoadedScores,
    StreamedScores,
    matching_rows,
    name_of_run,
    own_or_documents,
    report_coverage,
    scores_in,
    wanted_ids,
)
from rerank.ranking.models.feature import Feature, Terms, Variant, summary_by_topic
from rerank.ranking.models.model import Model, Term
from rerank.ranking.models.options import Policy
from rerank.signals.graphs.links import GivenGraph
from rerank.signals.signal import Signal
from rerank.signals.signal_set import SignalSet


def _shuffled(values: Array, random: np.random.Generator) -> Array:
    known = ~np.isnan(values)
    shuffled = values.copy()
    shuffled[known] = random.permutation(values[known])
    return shuffled


class Inputs:
    """A user's `Features`, opened for any number of runs.

    wanted: the columns to read where `features.columns` names none.
    located: where a stored model's methods' files are now, by the paths that the methods spell.
    live: it serves a pipeline's many small runs, so it keeps its ids in hash tables and reports no coverage.
    base_graphs: how many of the first graphs belong to the baseline, as with --beyond.
    """

    def __init__(
        self,
        features: Features,
        wanted: Sequence[str] = (),
        located: Mapping[str, str] | None = None,
        live: bool = False,
        base_graphs: int = 0,
    ) -> None:
        self.features = features
        self.live = live
        self.base_graphs = base_graphs
        self._located = located or {}
        self.specs = [parse_method(spec) for spec in as_list(features.methods)]
        self.graphs = [SourceGraph(source, features, self.find, live) for source in features.all_graphs]
        self.corpus: SourceCorpus | None = None  # until `read_corpus`
        self.other_runs = {name_of_run(number): load_run(run) for number, run in enumerate(as_list(features.runs), 1)}
        self.scores_name = "the features"
        self.table = None if features.scores is None else self._open_scores(wanted)
        self.variants: dict[tuple[str, tuple[float, ...]], Variant] = {}  # by a term's feature and shares
        self._found: WeakKeyDictionary[Candidates, Columns] = WeakKeyDictionary()
        self._checked: WeakSet[Candidates] = WeakSet()
        self.placebo_seed: list[int] | None = None

    def find(self, path: Any) -> Any:
        """The file that a method's argument names. Data in memory is returned as it is."""
        if is_path(path) and os.fspath(path) in self._located:
            return self._located[os.fspath(path)]
        return locate(path, self.features.folders)

    def _open_scores(self, wanted: Sequence[str]) -> LoadedScores | StreamedScores:
        with open_scores(self.features.scores) as table:
            self.scores_name = table.name
            names = [self._column(name, table.names) for name in self.features.columns]
            names = names or [name for name in wanted if name in table.names] or table.names
            on_disk = is_path(self.features.scores) and getattr(table.table, "on_disk", False)
            if on_disk and self.features.id_map is None and not self.live:
                return StreamedScores(table, list(dict.fromkeys(names)))
            return LoadedScores(table, list(dict.fromkeys(names)), self.features.id_map)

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

    def read_corpus(self, signal_set: SignalSet, runs: Sequence[Candidates]) -> None:
        """Read the corpus and build its graphs, for the runs that will be reranked. A live pipeline has none."""
        all_runs = [*runs, *self.other_runs.values()] if runs else []
        self.corpus = read_corpus(self.features, signal_set, all_runs, self.queries, self.live)
        if not self.graphs:
            saved = self.corpus.graphs.given
            self.graphs = [SourceGraph(graph, Features(), self.find, self.live) for graph in saved]
        if self.live:
            return
        self.corpus.note_findings()
        if self.queries is None:
            note(
                "Without --topics, neither the titles in a query nor its words are used. Multi-hop questions need both."
            )

    @property
    def given_kinds(self) -> list[GivenGraph]:
        """The kind of each of the user's graphs."""
        return [GivenGraph(number) for number in range(1, len(self.graphs) + 1)]

    @cached_property
    def network(self) -> Network:
        given = {kind: each.graph for kind, each in zip(self.given_kinds, self.graphs, strict=True)}
        if self.corpus is None:
            return network_of(None, (), given)
        return network_of(self.corpus.graphs, self.corpus.signal_set.kinds, given)

    def check_against(self, run: Candidates) -> None:
        """Say how many of a run's documents each source knows, and refuse one that knows none."""
        if self.live or run in self._checked:
            return
        self._checked.add(run)
        if self.corpus:
            self.corpus.check_against(run, self.queries)
        for graph in self.graphs:
            graph.nodes_of(run)
        for other in self.other_runs.values():
            matching_rows(other, run)

    def checked_part(self, run: Candidates, part: Candidates) -> Candidates:
        """Some topics of a run. The whole is checked, since a part says too little."""
        self.check_against(run)
        self._checked.add(part)
        return part

    @property
    def doubts(self) -> list[str]:
        """The warnings so far that an input looks wrong."""
        return self.corpus.doubts if self.corpus else []

    def percentiles(self, column: str, run: Candidates) -> Array:
        """For each row, the share of its topic's rows with a lower value in a column. A missing value is the lowest."""
        values = np.nan_to_num(self._listed_feature(Variant(column), run, Policy()).raw, nan=-np.inf)
        shares = (np.searchsorted(np.sort(values[rows]), values[rows]) / len(values[rows]) for rows in run.slices())
        return np.concatenate(list(shares))

    def _copy(self) -> "Inputs":
        other = copy.copy(self)
        vars(other).pop("network", None)
        return other

    def with_corpus(self, graphs: CorpusGraphs, network: Network | None) -> "Inputs":
        """A copy after the corpus has changed. Without a `network`, that is made anew."""
        assert self.corpus is not None
        other = self._copy()
        other.corpus = replace(self.corpus, graphs=graphs)
        if network:
            other.network = network
        return other.with_signals([signal.after_a_change(other.network) for signal in self.corpus.signal_set.signals])

    def with_signals(self, signals: Sequence[Signal]) -> "Inputs":
        """A copy whose corpus has other opened signals."""
        assert self.corpus is not None
        other = copy.copy(self)
        other.corpus = replace(self.corpus, signal_set=replace(self.corpus.signal_set, signals=tuple(signals)))
        return other

    def placebo(self, seed: list[int]) -> "Inputs":
        """A copy with rewired graphs and shuffled values. The baseline's graphs stay as they are."""
        random = random_for("rewiring", *seed)
        placebo = self._copy()
        placebo.graphs = self.graphs[: self.base_graphs]
        placebo.graphs += [graph.rewired(random) for graph in self.graphs[self.base_graphs :]]
        placebo.corpus = self.corpus and self.corpus.placebo(random)
        placebo.placebo_seed = seed
        return placebo

    def without_runs(self, names: Collection[str]) -> "Inputs":
        """These sources, less some of the other runs."""
        if not names:
            return self
        fewer = copy.copy(self)
        fewer.other_runs = {name: run for name, run in self.other_runs.items() if name not in names}
        return fewer

    def of_the_baseline(self) -> "Inputs":
        """A copy with only the baseline's graphs."""
        fewer = self._copy()
        fewer.corpus = None
        fewer.graphs = self.graphs[: self.base_graphs]
        fewer.variants = {}
        return fewer

    def variant_of(self, term: Term) -> Variant:
        """A term's feature as a column or another run if there is one of that name, and otherwise as a method."""
        key = (term.feature, term.shares)
        if key not in self.variants:
            self.variants[key] = self._parsed_variant(term)
        return self.variants[key]

    def _parsed_variant(self, term: Term) -> Variant:
        if term.feature in self.columns or term.feature in self.other_runs:
            return Variant(term.feature)
        if term.feature.startswith(OTHER_RUN):
            raise InputError("the model uses another run's scores", "Give that run, for these topics, with --with RUN")
        if not self.graphs:
            raise unknown("column", term.feature, self.columns, self.scores_name)
        if len(self.graphs) != max(len(term.shares), 1):
            cause = f"the model uses {counted(max(len(term.shares), 1), 'graph')}, and {len(self.graphs)} are given"
            raise InputError(cause, "Give them all, in the same order")
        given = (variant for spec in self.specs if spec.arguments for variant in spec.expand())
        spec = next((each for each in given if term.feature in (str(each), each.key)), None)
        return Variant(term.feature, spec or parse_method(term.feature).single(), term.shares)

    def read_graphs(self) -> None:
        """Read the graphs now rather than on first use."""
        for each in self.graphs:
            _ = each.graph
        if self.corpus and self.live:
            _ = self.network.nodes

    def ids_of(self, term: Term) -> list[Strings]:
        """Every document that has a value of a query-independent feature."""
        if self.table and term.feature in self.columns:
            return [self.table.ids]
        return [each.graph.ids for each in self.graphs]

    @cached_property
    def queries(self) -> dict[str, str] | None:
        """Each topic's text, if topics were given."""
        if self.features.topics is None:
            return None
        return load_topics(self.features.topics, self.features.topic_field, self.features.topic_columns)

    def corpus_options(self) -> Mapping[str, Any]:
        """The user's options. `topic_columns` serves the history's own topics too, unless those need none."""
        options, columns = self.features.corpus_options, self.features.topic_columns
        topics = options.get("history_topics")
        if topics is None or columns is None:
            return options
        if self.features.topics is not None:
            with suppress(InputError):
                return {**options, "history_topics": load_topics(topics)}
        return {**options, "history_topics": load_topics(topics, columns=columns)}

    def _documents_values(self, run: Candidates) -> Columns:
        """Each column's value for each of the run's distinct documents."""
        assert self.table is not None
        if run not in self._found:
            ids, documents = wanted_ids(run, self.features.passage_separator)
            columns = {}
            for name, (values, summary) in self.table.find(ids).items():
                columns[name] = own_or_documents(values, ~np.isnan(values), documents), summary
            if not self.live:
                first_column, _ = columns[self.columns[0]]
                report_coverage(run, ~np.isnan(first_column), self.scores_name, self.table.id_batches)
            self._found[run] = columns
        return self._found[run]

    def look_up_scores(self, run: Candidates) -> None:
        """Find the run's documents in the score table now rather than on first use."""
        if self.table:
            self._documents_values(run)

    def _listed_feature(self, variant: Variant, run: Candidates, policy: Policy) -> Feature:
        random = None if self.placebo_seed is None else random_for("shuffling", *self.placebo_seed)
        if variant.name in self.other_runs:
            other = self.other_runs[variant.name]
            raw = scores_in(other, run)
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
        """The features of one column or run, or of calls of one method. `texts` are a live pipeline's queries."""
        calls = [(spec, list(mixes)) for spec, mixes in groupby(variants, lambda variant: variant.spec) if spec]
        if not calls:
            yield from (self._listed_feature(variant, run, policy) for variant in variants)
            return
        if policy.missing == "error":
            self._check_all_are_nodes(run)
        specs = [spec for spec, _ in calls]
        by_graph = [graph.features(specs, run, policy, self.queries or texts) for graph in self.graphs]
        for (_, mixes), *parts in zip(calls, *by_graph, strict=True):
            for variant in mixes:
                yield mixed(parts, variant) if variant.shares else replace(parts[0], variant=variant)

    def terms_of(self, model: Model, run: Candidates, texts: dict[str, str] | None = None) -> Terms:
        """Each term of a model with its feature."""
        return [
            (term, next(self.features_of([self.variant_of(term)], run, model.policy, texts))) for term in model.terms
        ]

    def knows_any(self, run: Candidates) -> bool:
        """Whether any document of the run is in a graph or in the score table, or there are only other runs."""
        if any((each.nodes_of(run) >= 0).any() for each in self.graphs):
            return True
        if self.table:
            return any(not np.isnan(values).all() for values, _ in self._documents_values(run).values())
        return not self.graphs
