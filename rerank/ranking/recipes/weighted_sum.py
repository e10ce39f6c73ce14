"""What the recipes of `--corpus` share: their score is a weighted sum of signals."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Self, cast

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.errors import InputError
from rerank.core.ids import Array
from rerank.core.notices import counted, note, progress, unused, warn
from rerank.corpus.allow import Gate
from rerank.ranking.models.feature import AnyTerms
from rerank.ranking.models.model import Model, Term
from rerank.ranking.recipes.fitting.training import FoldFit, Training
from rerank.ranking.recipes.fitting.weights import choose_weights
from rerank.ranking.recipes.reasons import reasons_for, topic_of
from rerank.ranking.recipes.recipe import ALL_GRAPHS, Recipe, Reranking
from rerank.signals.batch import SignalledRun, signalled_run
from rerank.signals.controls import control_signals
from rerank.signals.fold_mask import FoldMask, with_late_rows
from rerank.signals.graphs.links import GivenGraph
from rerank.signals.kept import KeptValues, Store
from rerank.signals.pipeline import REACH, Plan
from rerank.signals.run_scores import REWARD, Gap, Reward
from rerank.signals.scoring import SignalTable
from rerank.signals.signal import Declaration, Signal, TopicSignal
from rerank.signals.signal_set import SignalSet

COLUMN_WEIGHT = 0.25
SUBJECT_CAP = 3  # graphs that join documents on one subject say much the same, so together they get no more


def weights_of(terms: AnyTerms) -> dict[str, float]:
    return {term.feature: term.w for term, _ in terms}


@dataclass(frozen=True, eq=False)
class WeightedSum(Recipe[SignalledRun], is_base=True):
    """A subclass lists the kinds of graph and the signals that it `uses`, with their untuned `weights`.

    left_out: the graphs and signals that this instance does without. has_controls: see `Recipe.with_controls`.
    gate: as in `Plan`. stores: the `KeptValues` of each run in a sweep, which copies of the recipe share.
    """

    left_out: frozenset[str] = frozenset()
    ignores_queries: bool = False
    has_controls: bool = False
    gate: Gate | None = None
    stores: dict[Hashable, Store] = field(default_factory=dict)

    uses: ClassVar[Sequence[type[Declaration]]]
    weights: ClassVar[Mapping[str, float]]
    text_evidence: ClassVar[str] = "the query's title match"  # what a verdict calls the signals that need no graph
    takes: ClassVar = {"corpus", "graph", "with", "scores"}
    default_policy: ClassVar = {"scale": "none", "normalise": True}
    has_features: ClassVar = False
    untuned_needs_proof: ClassVar = True  # a fold keeps the run unless the weights clearly help

    def __init_subclass__(cls, is_base: bool = False) -> None:
        if is_base:
            return
        names = {REWARD, *(signal.name for signal in SignalSet.chosen(cls.uses, {}).all_signals)}
        for name in sorted(names ^ set(cls.weights)):
            cause = f"{cls.__name__} has no weight for {name!r}" if name in names else f"{name!r} is no signal"
            raise InputError(cause, "A recipe's `weights` must be those of the signals that it `uses`")
        super().__init_subclass__()

    def check_settings(self) -> None:
        if not self.inputs.features.kinds & {"corpus", "graph"}:
            raise InputError(f"the recipe {self.name} needs --corpus or --graph", "Give one")
        features = self.inputs.features
        if (
            "history" in features.corpus_options
            and features.corpus
            and features.topics is None
            and not self.inputs.live
        ):
            raise InputError("--history compares past queries with the topics' own", "Give those with --topics")
        is_idle = {
            "scale": self.policy.scale != "none",
            "missing": self.policy.missing != "worst",
            "--no-normalise": not self.policy.normalise,
            "passage_separator": self.inputs.features.passage_separator is not None,
        }
        idle = [*self.settings, *(name for name in is_idle if is_idle[name])]
        unused(idle, f"in the recipe {self.name}, which has a weight for each signal", "`rerank sweep` tunes those")

    def read_corpus(self, runs: Sequence[Candidates]) -> None:
        if self.inputs.features.corpus:
            self.inputs.read_corpus(SignalSet.chosen(self.uses, self.inputs.corpus_options()), runs)

    @property
    def reads_queries(self) -> bool:
        return self.inputs.corpus is not None and not self.ignores_queries

    def _own(self, opened: Signal) -> Signal:
        """One of the corpus's signals, as this recipe uses it."""
        return opened

    @cached_property
    def signal_set(self) -> SignalSet:
        """The graphs that these sources have, and the signals that are not left out."""
        inputs = self.inputs
        asked = inputs.corpus.signal_set if inputs.corpus else SignalSet((), ())
        asked = replace(asked, kinds=(*asked.kinds, *inputs.given_kinds), signals=tuple(map(self._own, asked.signals)))
        absent = [kind.name for kind in asked.kinds if kind.name not in inputs.network.links]
        return asked.without([*absent, *self.left_out])

    @cached_property
    def signals(self) -> list[Signal]:
        """Every signal that `pipeline.py` computes for these sources."""
        inputs = self.inputs
        share = 1 / (1 + len(inputs.other_runs))
        signals: list[Signal] = [Gap(weight=share)]
        for number, (name, run) in enumerate(inputs.other_runs.items(), 1):
            signals.append(Gap(name=name, number=number, weight=share, phrase=f"ranked well by {run.name}"))
        has_queries = self.reads_queries and (inputs.live or inputs.queries is not None)
        signals += [Reward(), *(each for each in self.signal_set.all_signals if has_queries or not each.needs_query)]
        signals = [each for each in signals if each.name not in self.signal_set.turned_off]
        return signals + (control_signals(inputs.corpus is not None) if self.has_controls else [])

    @cached_property
    def _columns(self) -> dict[str, Signal]:
        """A signal for each column of the score file. Their values are looked up for a whole run at once."""
        return {
            name: Signal(name=f"column {name}", weight=COLUMN_WEIGHT, phrase=f"high {name}")
            for name in self.inputs.columns
        }

    @cached_property
    def _untuned_weights(self) -> dict[str, float]:
        """The weight of each signal that these sources give: the recipe's, or else the signal's own."""
        signals = [*self.signals, *self._columns.values()]
        weights = {each.name: self.weights.get(each.name, each.weight) for each in signals}
        kinds = [kind for kind in self.signal_set.kinds if kind.shares_a_subject]
        on_a_subject = [each.name for kind in kinds for each in kind.signals() if each.name in weights]
        excess = max(sum(weights[name] for name in on_a_subject) / SUBJECT_CAP, 1)
        weights |= {name: weights[name] / excess for name in on_a_subject}
        return {name: round(float(weight), 2) for name, weight in weights.items()}

    def _model(self, weights: Mapping[str, float]) -> Model:
        return self.model(*(Term(name, "linear", weight) for name, weight in weights.items()))

    def untuned(self) -> Model:
        return self._model(self._untuned_weights)

    def for_model(self, model: Model) -> Self:
        """Follow a stored model: with only its own plug-ins and runs, and with the queries only if it had them."""
        names = {term.feature for term in model.terms}
        asked = self.inputs.corpus.signal_set if self.inputs.corpus else SignalSet((), ())
        for name in sorted(
            {each.name for each in asked.signals if isinstance(each, TopicSignal)} - names - set(asked.plugins)
        ):
            unused([name], "with this model, which was tuned without it")
        has_queries = any(signal.needs_query and signal.name in names for signal in asked.all_signals)
        idle = frozenset(asked.plugins).difference(model.source.get("plugins", ()))
        for name in sorted(idle):
            unused([f"--plugin for {name!r}"], "with this model, which was tuned without it")
        inputs = self.inputs.without_runs(self.inputs.other_runs.keys() - names)
        return replace(self, inputs=inputs, ignores_queries=not has_queries, left_out=idle)

    def matched(self, model: Model) -> Model:
        """Check a stored model. A corpus may lack a graph that the model's had, and queries are optional."""
        corpus = self.inputs.corpus
        optional = {*self.weights, *(each.name for each in corpus.signal_set.all_signals)} if corpus else set()
        if "collections" in model.source:  # it was fitted on several, of which only some may have had links
            optional |= {each.name for each in replace(self.signal_set, kinds=(GivenGraph(1),)).all_signals}
        lacking = [term.feature for term in model.terms if term.w and term.feature not in self._untuned_weights]
        for name in lacking:
            if name not in optional:
                cure = "Give the same --corpus, --graph, --with, --scores, --history and --plugin as to the sweep"
                raise InputError(f"the model has a weight for '{name}', which these sources do not give", cure)
        if lacking:
            warn(f"The model's weights for {', '.join(lacking)} are not used: that needs another corpus, or --topics.")
        kept = [term for term in model.terms if term.feature in self._untuned_weights]
        return replace(model, terms=(*kept, *self._terms_for_new_graphs(model)))

    def _terms_for_new_graphs(self, model: Model) -> list[Term]:
        """With --fill-weights, the untuned terms of the graphs that this corpus has and the model's lacked."""
        tuned = {term.feature for term in model.terms}
        by_graph = {
            kind.name: [each.name for each in self.signals if each.graph == kind.name]
            for kind in self.signal_set.kinds
            if kind not in self.inputs.given_kinds
        }
        new = {graph: names for graph, names in by_graph.items() if names and tuned.isdisjoint(names)}
        if not new or not any(term.w for term in model.terms):  # a model that keeps the run has no sum to add to
            return []
        lacked = f"The model's corpus lacked {counted(len(new), 'graph')} that this one has: {', '.join(new)}."
        if not self.inputs.features.corpus_options.get("fill_weights"):
            warn(f"{lacked} Such a graph gets weight 0. Give --fill-weights for its untuned weights.")
            return []
        note(f"{lacked} Such a graph gets its untuned weights.")
        return [Term(name, "linear", self._untuned_weights[name]) for names in new.values() for name in names]

    def sources_used(self, model: Model) -> set[str]:
        used = {term.feature.removeprefix("column ") for term in model.terms}
        last_graph = self.inputs.given_kinds[-1:]
        has_graphs = any(signal.name in used for kind in last_graph for signal in kind.signals())
        return used | {"graph"} if has_graphs else used

    @property
    def admits(self) -> bool:
        return self.policy.admit != 0 and not self.policy.depth

    @cached_property
    def plan(self) -> Plan:
        return self._new_plan()

    def _new_plan(self) -> Plan:
        admit = (self.policy.admit or REACH) if self.admits else 0
        graphs = [kind.name for kind in self.signal_set.kinds]
        early = [signal for signal in self.signals if not isinstance(signal, TopicSignal)]
        late, admits_self = self.topic_signals, self.policy.admit_self
        return Plan(self.inputs.network, graphs, early, admit, gate=self.gate, late=late, admits_self=admits_self)

    @cached_property
    def topic_signals(self) -> list[TopicSignal]:
        return [each for each in self.signal_set.signals if isinstance(each, TopicSignal) and each in self.signals]

    def rerank(self, model: Model, run: Candidates, texts: dict[str, str] | None = None) -> Reranking:
        """Score a run with a model. Signals without a weight are not computed."""
        weights = {term.feature: term.w for term in model.terms if term.w}
        candidates = self._signalled(self.plan._replace(wanted=weights), run.as_evaluated(), texts)
        if weights and not self.inputs.live and not candidates.table.has_evidence(weights).any():
            note("Nothing links the run's documents, so the run is returned unchanged.")
        if not self.inputs.live:
            self.note_work()
        terms = self.terms(model, candidates)
        return Reranking(candidates, terms, self.scores(candidates, terms))

    def candidates(self, run: Candidates, texts: dict[str, str] | None = None) -> SignalledRun:
        return self._signalled(self.plan, run, texts)

    def candidates_for_folds(self, run: Candidates, fold_mask: Callable[[], FoldMask]) -> SignalledRun:
        plan = self.plan._replace(late=(), kept=self._kept_values(run))
        if not self.topic_signals:
            return self._signalled(plan, run, None)
        return with_late_rows(self._signalled(plan, run, None, keeps_topics=True), self.plan, fold_mask())

    def _kept_values(self, run: Candidates) -> KeptValues:
        """A plug-in's signal may be slow. One that follows a graph cannot be kept, since a placebo rewires that."""
        names = {each.name for each in self._added_signals if each.graph is None}
        store = self.stores.setdefault((run, tuple(self.inputs.other_runs)), {})
        return KeptValues(names, store, self.inputs.placebo_seed)

    def _signalled(
        self, plan: Plan, run: Candidates, texts: dict[str, str] | None, keeps_topics: bool = False
    ) -> SignalledRun:
        inputs = self.inputs
        queries = (inputs.queries or texts) if self.reads_queries else None
        inputs.check_against(run)
        found = signalled_run(plan, run, list(inputs.other_runs.values()), queries, keeps_topics)
        for column, signal in self._columns.items():
            found.table.signals[signal.name] = inputs.percentiles(column, found)
        return found

    def needed_for(self, run: Candidates, topic: str) -> Candidates:
        if self._columns:  # a score file is checked against the whole run
            return run
        return self.inputs.checked_part(run, run.only(np.array(run.topics) == topic))

    def knows_any(self, run: Candidates) -> bool:
        """Whether the corpus has any of the run's own hits. Admitted documents come from it, so they do not count."""
        if self.inputs.corpus is None:
            return super().knows_any(run)
        is_retrieved = run.ranks() <= run.per_row(run.lengths)
        return bool((self.inputs.network.nodes.find(run.doc_ids.take(run.docs[is_retrieved])) >= 0).any())

    def terms(self, model: Model, run: SignalledRun, texts: dict[str, str] | None = None) -> AnyTerms:
        nothing = np.broadcast_to(0.0, len(run))
        return [(term, run.table.signals.get(term.feature, nothing)) for term in model.terms]

    def scores(self, run: SignalledRun, terms: AnyTerms) -> Array:
        return run.table.scores(weights_of(terms), self.policy.depth) if terms else run.scores

    def _fitted(self, training: Training, table: SignalTable) -> list[FoldFit]:
        run = cast(SignalledRun, training.run)

        def measured(weights: Mapping[str, float]) -> FoldFit:
            terms = self.terms(self._model(weights), run)
            return FoldFit(run, training.values(table.scores(weights, self.policy.depth)), terms, terms)

        prior, depth = self._untuned_weights, self.policy.depth
        return choose_weights(training, table, prior, depth, measured, self.untuned_needs_proof)

    def fit(self, training: Training) -> list[FoldFit]:
        """Learn the weights for each set of training topics.

        If each set of topics sees other signals, each is fitted on its own table.
        """
        run = cast(SignalledRun, training.run)
        if run.table_for is None:
            return self._fitted(training, run.table)
        choices = []
        with progress("Fitting each fold", len(training.numbers)) as advance:
            for number in training.numbers.tolist():
                choices += self._fitted(replace(training, numbers=np.array([number])), run.table_for(number))
                advance(1)
        return choices

    def _graph_label(self, name: str) -> str:
        """A graph of the user's by its file, unless that name would be ambiguous."""
        files = {kind.name: each.name for kind, each in zip(self.inputs.given_kinds, self.inputs.graphs, strict=True)}
        others = [files.get(other, other) for other in self.inputs.network.links if other != name]
        return files[name] if name in files and files[name] not in others else name

    @property
    def _added_signals(self) -> list[Signal]:
        """The signals that the user added to the recipe's own."""
        return [each for each in self.signals if each.name in self.signal_set.plugins or each in self.topic_signals]

    def parts(self) -> dict[str, Self]:
        of_the_baseline = [kind.name for kind in self.inputs.given_kinds[: self.inputs.base_graphs]]
        graphs = [kind.name for kind in self.signal_set.kinds if kind.name not in of_the_baseline]
        own_signals = [each.name for each in self._added_signals]
        without = {self._graph_label(name): {name} for name in (*graphs, *own_signals)}
        if without:
            without[ALL_GRAPHS] = set(graphs)
        return {label: replace(self, left_out=self.left_out | names) for label, names in without.items()}

    def simpler(self) -> Self | None:
        added = {each.name for each in self._added_signals}
        return replace(self, left_out=self.left_out | added) if added else None

    def without_runs(self, names: Collection[str]) -> Self:
        return replace(self, inputs=self.inputs.without_runs(names))

    def with_controls(self) -> Self:
        return replace(self, has_controls=True)

    @property
    def beside_the_graphs(self) -> str:
        inputs = self.inputs
        has_titles = inputs.corpus is not None and len(inputs.corpus.graphs.title_index.trust) > 0
        without_graph = [each for each in self.plan.signals if each.graph is None]
        names = ["reordering by rank and length"] if self.has_controls else []
        if any(signal.needs_query and (has_titles or signal.needs_text) for signal in without_graph):
            names.append(self.text_evidence)
        names += [signal.name for signal in self._added_signals if signal.graph is None]
        return " and ".join([*names, *(run.name for run in inputs.other_runs.values()), *inputs.columns])

    def steps(self, run: SignalledRun, terms: AnyTerms) -> dict[str, Array]:
        """What each source adds to the score."""
        columns: dict[str, Array] = {}
        for term, values in terms:
            source = self.label(term)
            columns[source] = columns.get(source, 0) + term.w * values
        return columns

    def label(self, term: Term) -> str:
        return next((signal.label for signal in self.signals if signal.name == term.feature), term.feature)

    def titles(self, run: SignalledRun, rows: Array) -> list[str]:
        number = topic_of(run, rows[0])
        return list(map(run.topic(number).title_of, rows - run.starts[number]))

    def links_among(self, run: SignalledRun, rows: Array) -> dict[str, list[tuple[int, int]]]:
        number = topic_of(run, rows[0])
        topic = run.topic(number)
        own = rows - run.starts[number]
        places = {row: place for place, row in enumerate(own.tolist())}
        pairs = {}
        for name in self.plan.graphs:
            sources, targets, _ = topic.links_from(own, name)
            ends = zip(sources.tolist(), targets.tolist(), strict=True)
            pairs[self._graph_label(name)] = [(places[one], places[other]) for one, other in ends if other in places]
        return pairs

    def reasons(self, run: SignalledRun, terms: AnyTerms, rows: Array) -> list[str]:
        number = topic_of(run, rows[0])
        first, end = run.starts[number : number + 2]
        topic = run.topic(number)
        topic.signals |= {each.name: run.table.signals[each.name][first:end] for each in self._columns.values()}
        return reasons_for(topic, [*self.signals, *self._columns.values()], weights_of(terms), rows - first)
