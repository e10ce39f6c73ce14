"""What `--corpus` does: every graph gives a few signals, and the score is their weighted sum.

    score = run + 3·reward + 3·title match + Σ weight·signal

`run` is the run's score, normalised to 0 at the top and −1 at rank 100. `reward` is 1 for the best hit, and fades with
the rank. For each graph, `flow` is what a document receives from the best hits, and `lift` is how far that exceeds its
own reward. `fusion/signals/` computes them, and docs/methods.md has a worked example.

The untuned weights follow two rules. Each graph's weights add up to about the reward's, so that one graph can bring
a document near the best hit but seldom past it. And a mention or a shared name counts for more than similar text.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.errors import InputError
from rerank.core.ids import Array
from rerank.core.notices import note, unused, warn
from rerank.core.threads import ordered_map
from rerank.fitting.contests import contests_of, fitted_weights
from rerank.fitting.training import Choice, Training, in_standard_errors
from rerank.fusion.feature import Feature, Terms, Variant
from rerank.fusion.model import Model, Term
from rerank.fusion.options import Policy
from rerank.fusion.reasons import linked_pairs, topic_of
from rerank.fusion.signals import wording
from rerank.fusion.signals.measuring import REWARD, RUN, TITLE_MATCH, SignalledRun, signalled
from rerank.fusion.signals.network import name_of_graph
from rerank.fusion.signals.pool import LEADERS
from rerank.fusion.signals.topic import REACH, signal_names
from rerank.fusion.summary import Summary
from rerank.graph.corpus.options import KINDS
from rerank.recipes.recipe import ALL_GRAPHS, Recipe

WEIGHTS = {
    REWARD: 3,
    TITLE_MATCH: 3,
    "mentions flow": 1,
    "mentions lift": 2.5,
    "names bridge": 4,
    "sequence flow": 1,
    "sequence lift": 0.5,
    "sequence parent": 1,
}
# Graphs that join documents on one subject say much the same, so together they get no more than the reward's weight.
SUBJECT_WEIGHTS = {"similar": (0.5, 2), "links": (0, 1.5), "graph": (0.25, 1.5)}  # flow and lift
COLUMN_WEIGHT = 0.25

# The penalty on the squared distance from the untuned weights. It matters less the more topics there are.
PULL = 0.4
# The leads over the run that are needed, in standard errors. A fit needs more: it is measured on its own topics.
CLEAR_LEAD = 1.5
FITTED_LEAD = 2.0

_FROM_0_TO_1 = Summary(1.0, 0.0, 1.0, 1.0, scales_itself=True)
_NEEDS_QUERIES = (TITLE_MATCH, "names bridge")


def _subject_weights(graphs: list[str]) -> dict[str, float]:
    weights: dict[str, float] = {}
    for graph in graphs:
        kind = graph.split()[0]  # `graph 2` is a `graph`
        if kind in SUBJECT_WEIGHTS:
            weights |= zip(signal_names(graph), SUBJECT_WEIGHTS[kind], strict=True)
    excess = max(sum(weights.values()) / WEIGHTS[REWARD], 1)
    return {name: weight / excess for name, weight in weights.items()}


@dataclass(frozen=True, eq=False)
class Corpus(Recipe):
    """`left_out` are signals that get no weight."""

    left_out: frozenset[str] = frozenset()

    takes: ClassVar = {"corpus", "graph", "with", "scores"}
    default_policy: ClassVar = {"scale": "none", "normalise": True}
    has_features: ClassVar = False

    @classmethod
    def is_default_for(cls, kinds: set[str], policy: Policy) -> bool:
        if "corpus" in kinds:
            return True
        return "graph" in kinds and kinds != {"graph"} and kinds <= cls.takes and not policy.admit

    def check_fit(self) -> None:
        if not self.sources.features.kinds & {"corpus", "graph"}:
            raise InputError("the recipe corpus needs --corpus or --graph", "Give one")
        is_idle = {
            "scale": self.policy.scale != "none",
            "missing": self.policy.missing != "worst",
            "--no-normalise": not self.policy.normalise,
            "passage_separator": self.sources.features.passage_separator is not None,
        }
        idle = [*self.settings, *(name for name in is_idle if is_idle[name])]
        unused(idle, "in the recipe corpus, which has a weight for each signal", "`rerank sweep` tunes those")

    @property
    def reads_queries(self) -> bool:
        return self.sources.corpus is not None and TITLE_MATCH not in self.left_out

    @cached_property
    def _weights(self) -> dict[str, float]:
        """The untuned weight of each signal that these sources give."""
        sources = self.sources
        runs = [RUN, *sources.other_runs]
        weights = dict.fromkeys(runs, 1 / len(runs)) | {name: WEIGHTS[name] for name in (REWARD, TITLE_MATCH)}
        graphs = list(sources.network.links)
        for graph in graphs:
            weights |= {name: WEIGHTS.get(name, 0) for name in signal_names(graph)}
        weights |= _subject_weights(graphs)
        weights |= {f"column {name}": COLUMN_WEIGHT for name in sources.columns}
        has_queries = sources.corpus is not None and (sources.live or sources.queries is not None)
        absent = self.left_out.union(() if has_queries else _NEEDS_QUERIES)
        return {name: round(float(weight), 2) for name, weight in weights.items() if name not in absent}

    def _model(self, weights: Mapping[str, float]) -> Model:
        return self.model(*(Term(name, "linear", weight) for name, weight in weights.items()))

    def untuned(self) -> Model:
        self.check_fit()
        return self._model(self._weights)

    def for_model(self, model: Model) -> "Corpus":
        """A model that was tuned without the queries ranks without them."""
        if any(term.feature == TITLE_MATCH for term in model.terms):
            return self
        return replace(self, left_out=frozenset(_NEEDS_QUERIES))

    def matched(self, model: Model) -> Model:
        """A corpus may lack a graph that the model's had, and queries are optional. Any other source is needed."""
        self.check_fit()
        optional = {*_NEEDS_QUERIES, *(name for kind in KINDS for name in signal_names(kind))}
        lacking = [term.feature for term in model.terms if term.w and term.feature not in self._weights]
        for name in lacking:
            if name not in optional or self.sources.corpus is None:
                cure = "Give the same --corpus, --graph, --with and --scores as to the sweep"
                raise InputError(f"the model has a weight for '{name}', which these sources do not give", cure)
        if lacking:
            warn(f"The model's weights for {', '.join(lacking)} are not used: that needs another corpus, or --topics.")
        return replace(model, terms=tuple(term for term in model.terms if term.feature in self._weights))

    def sources_used(self, model: Model) -> set[str]:
        names = {term.feature for term in model.terms}
        used = {name.removeprefix("column ") for name in names}
        return used | ({"graph"} if signal_names(name_of_graph(len(self.sources.graphs)))[0] in names else set())

    def candidates(self, run: Candidates, texts: dict[str, str] | None = None) -> Candidates:
        sources = self.sources
        admit = self.policy.admit
        if admit is None:
            admit = 0 if self.policy.depth else REACH
        queries = (sources.queries or texts) if self.reads_queries else None
        sources.check_against(run)
        found = signalled(sources.network, run, sources.other_runs, queries, admit)
        columns = {f"column {name}": sources.percentiles(name, found) for name in sources.columns}
        found = replace(found, signals={**found.signals, **columns}) if columns else found
        if not sources.live and not self._has_evidence(found, self._weights).any():
            note("Nothing links the run's documents, so the run is returned unchanged.")
        return found

    @staticmethod
    def _has_evidence(run: SignalledRun, weights: Mapping[str, float]) -> Array:
        """Marks the topics in which anything but the run itself counts."""
        marks = np.zeros(len(run), bool)
        for name, weight in weights.items():
            if weight and name not in (RUN, REWARD):
                marks |= run.signals[name] != 0
        return np.logical_or.reduceat(marks, run.starts[:-1])

    def knows_any(self, run: Candidates) -> bool:
        """Admitted documents do not count, since they come from the corpus itself."""
        if self.sources.corpus is None:
            return super().knows_any(run)
        assert isinstance(run, SignalledRun)
        is_retrieved = run.ranks() <= run.per_row(run.lengths)
        return bool((run.nodes[run.docs[is_retrieved]] >= 0).any())

    def terms(self, model: Model, run: Candidates, texts: dict[str, str] | None = None) -> Terms:
        assert isinstance(run, SignalledRun)
        return [
            (term, Feature(Variant(term.feature), run, run.signals[term.feature], _FROM_0_TO_1, self.policy))
            for term in model.terms
        ]

    def scores(self, run: Candidates, terms: Terms) -> Array:
        if not terms:
            return run.scores
        assert isinstance(run, SignalledRun)
        scores = np.zeros(len(run))
        for term, feature in terms:
            if term.w:
                scores += term.w * feature.raw
        if self.policy.depth:
            scores = run.with_tail_kept(scores, self.policy.depth)
        has_evidence = self._has_evidence(run, {term.feature: term.w for term, _ in terms})
        return scores if has_evidence.all() else np.where(run.per_row(has_evidence), scores, run.scores)

    def fit(self, training: Training) -> list[Choice]:
        """For each set of topics: the learnt weights if they clearly help, else the untuned ones, else no reranking."""
        run = training.run
        assert isinstance(run, SignalledRun)
        untuned = self.choice(self._model(self._weights), training)
        baseline = replace(self.choice(self._model(dict.fromkeys(self._weights, 0)), training), stand_in=untuned.terms)
        scores = self.scores(run, untuned.terms)
        ap_gains = training.scorer.average_precision(scores) - training.scorer.average_precision(run.scores)
        contests = contests_of(run, training.scorer.judgments, [run.signals[name] for name in self._weights], scores)
        prior = np.array(list(self._weights.values()))

        def choose(topics: Array) -> Choice:
            lead = training.lead(untuned, baseline, topics)
            # On a few dozen topics a measure such as nDCG@10 is mostly noise, so a clear gain in AP also counts.
            helps = lead > CLEAR_LEAD or (lead > -CLEAR_LEAD and in_standard_errors(ap_gains[topics]) > CLEAR_LEAD)
            default = untuned if helps else baseline
            weights = fitted_weights(contests.of(topics), prior, PULL).round(2) + 0.0
            tuned = self.choice(self._model(dict(zip(self._weights, weights.tolist(), strict=True))), training)
            is_better = training.lead(tuned, default, topics) > 0
            return tuned if is_better and training.lead(tuned, baseline, topics) > FITTED_LEAD else default

        return list(ordered_map(choose, training.topic_sets()))

    def parts(self) -> dict[str, "Corpus"]:
        graphs = list(self.sources.network.links)
        own = [graph for graph in graphs if graph != name_of_graph(1) or not self.sources.base_graphs]
        without = {self._graph_label(graph): frozenset(signal_names(graph)) for graph in own}
        if without:
            without[ALL_GRAPHS] = frozenset().union(*without.values())
        return {name: replace(self, left_out=self.left_out | signals) for name, signals in without.items()}

    @property
    def beside_the_graphs(self) -> str:
        sources = self.sources
        has_titles = TITLE_MATCH in self._weights and sources.corpus and len(sources.corpus.graphs.title_index.trust)
        names = ["the query's title match"] if has_titles else []
        return " and ".join([*names, *(run.name for run in sources.other_runs.values()), *sources.columns])

    def _graph_label(self, graph: str) -> str:
        names = {name_of_graph(number): each.name for number, each in enumerate(self.sources.graphs, 1)}
        is_clear = graph in names and list(names.values()).count(names[graph]) == 1 and names[graph] not in KINDS
        return names[graph] if is_clear else graph

    def steps(self, run: Candidates, terms: Terms) -> dict[str, Array]:
        """What each source adds to the score."""
        columns: dict[str, Array] = {}
        for term, feature in terms:
            source = self.label(term)
            columns[source] = columns.get(source, 0) + term.w * feature.raw
        return columns

    def label(self, term: Term) -> str:
        for graph in self.sources.network.links:
            if term.feature in signal_names(graph):
                return graph
        return RUN if term.feature == REWARD else term.feature

    def titles(self, run: Candidates, rows: Array) -> list[str]:
        assert isinstance(run, SignalledRun)
        return [wording.title_of(self.sources.network, run, row) for row in rows.tolist()]

    def links_among(self, run: Candidates, rows: Array) -> dict[str, list[tuple[int, int]]]:
        assert isinstance(run, SignalledRun)
        nodes = run.nodes[run.docs[rows]]
        graphs = self.sources.network.links
        return {self._graph_label(name): linked_pairs(links, nodes) for name, links in graphs.items()}

    def reasons(self, run: Candidates, terms: Terms, rows: Array) -> list[str]:
        """For each row, name the signal that gives it the largest lead over the topic's top hits."""
        assert isinstance(run, SignalledRun)
        topic = topic_of(run, rows[0])
        rivals = run.starts[topic] + np.arange(min(run.lengths[topic], LEADERS))
        counting = [(term, feature) for term, feature in terms if term.w > 0 and term.feature not in (RUN, REWARD)]
        if not counting:
            return [""] * len(rows)
        leads = np.array([term.w * (each.raw[rows] - each.raw[rivals].mean()) for term, each in counting])
        return [
            self._reason(run, row, counting[own.argmax()][0]) if own.max() > 0 else ""
            for row, own in zip(rows.tolist(), leads.T, strict=True)
        ]

    def _reason(self, run: SignalledRun, row: int, term: Term) -> str:
        network = self.sources.network
        if term.feature == TITLE_MATCH:
            return "the query contains its title"
        if term.feature in self.sources.other_runs:
            return f"ranked well by {self.sources.other_runs[term.feature].name}"
        if term.feature == "sequence parent":
            return wording.by_parent(network, run, row)
        if self.label(term) not in network.links:
            return f"high {term.feature.removeprefix('column ')}"
        reason = wording.by_graph(network, run, row, self.label(term))
        return f"{reason}, and adds words of the query" if term.feature == "names bridge" else reason
