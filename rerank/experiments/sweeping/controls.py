"""The checks that a sceptical reviewer asks for."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.matching import encode, positions
from rerank.core.ragged import starts_of
from rerank.evaluation.judgments import Judgments
from rerank.evaluation.significance import LEVEL, Comparison
from rerank.ranking.inputs.graph import SourceGraph

MANY_TWINS, MOSTLY = 1 / 3, 0.5
_PROMOTED_INTO = 10  # ranks
_TOPICS_COMPARED, _HITS_COMPARED = 200, 1000


@dataclass(frozen=True)
class Affinity:
    """How often two relevant hits of a topic are neighbours in a graph, and how often any other two hits are."""

    graph: str
    relevant_pairs: int
    relevant_linked: int
    other_pairs: int
    other_linked: int

    @property
    def relevant_rate(self) -> float:
        return self.relevant_linked / max(self.relevant_pairs, 1)

    @property
    def other_rate(self) -> float:
        return self.other_linked / max(self.other_pairs, 1)

    @property
    def ratio(self) -> float | None:
        return self.relevant_rate / self.other_rate if self.relevant_pairs and self.other_linked else None


@dataclass(frozen=True)
class Placebo:
    """The held-out gains of the whole search on rewired graphs or shuffled scores."""

    gains: Sequence[float]
    real_gain: float

    @property
    def at_least_as_good(self) -> int:
        return sum(gain >= self.real_gain - 1e-12 for gain in self.gains)

    @property
    def unchanged(self) -> int:
        """How many of the searches ended at the baseline's value."""
        return sum(abs(gain) <= 1e-12 for gain in self.gains)

    @property
    def p(self) -> float:
        return (1 + self.at_least_as_good) / (len(self.gains) + 1)


@dataclass(frozen=True)
class Fallback:
    """How an ablation came about: in how many `folds` its refit kept the run, and its measure tuned and untuned."""

    folds: int
    tuned: float
    untuned: float

    @property
    def is_untuned(self) -> bool:
        return self.untuned > self.tuned + 1e-12


@dataclass(frozen=True)
class Parts:
    """What each graph adds: the held-out result, against that of a refit without the graph.

    together: the same for all the graphs. rest: what is gained over the baseline without any, by the `other_evidence`.
    last_step: the headline, against the result without any graph. It is `together`, unless that has control signals.
    """

    graphs: Mapping[str, Comparison]
    together: Comparison
    rest: Comparison
    other_evidence: str
    last_step: Comparison
    fallbacks: Mapping[str, Fallback]

    @property
    def steps(self) -> dict[str, float]:
        """The held-out measure of the baseline, with the other evidence alone, and with the graphs on top."""
        return {"run": self.rest.baseline, "without_graphs": self.rest.value, "with_graphs": self.last_step.value}

    @property
    def add_something(self) -> bool:
        """Whether the graphs together, or any one part, add a significant gain after correcting for their number."""
        if self.together.significant and self.together.change > 0:
            return True
        return any(each.change > 0 and each.p < LEVEL / len(self.graphs) for each in self.graphs.values())


@dataclass(frozen=True)
class Repeats:
    """How many judged topics a history has under another id, and how many more it has `nearly`.

    others: the result on the other topics, if there are enough.
    """

    caveat: str
    count: int
    others: Comparison | None
    nearly: int = 0


@dataclass(frozen=True)
class ScorerControls:
    """The checks of a sweep with a scorer, whose baseline is the scorer alone at the same `budget`.

    over_the_run: the held-out result against the run itself. rounds: against a refit with only one round.
    by_budget: for each budget, the measure of each way to spend it, untuned.
    """

    budget: int
    over_the_run: Comparison
    rounds: Comparison
    by_budget: Mapping[int, Mapping[str, float]]


@dataclass
class Controls:
    """What a sweep checked besides its test. None stands for a check that does not apply or was not asked for.

    divisions: the held-out comparison under each division into folds; the first is the headline's.
    detectable: for a null result, the smallest gain that these topics could have shown.
    twins: the share of topics whose relevant documents are mostly another topic's too.
    unjudged: the share of the documents promoted into the top ten that have no judgment.
    first_stages: how often each run was a fold's first stage, and `given_baseline` the first run's own value.
    model_stage: the first stage that is best on all topics, on which the model was tuned.
    beyond: the graph that the baseline already uses. shares: each graph's share in the model.
    parts: what each graph adds. doubts: warnings that an input looks wrong. repeats: the checks of a history.
    fallbacks: in how many of how many folds the run was kept.
    better_run: the run of --with that is the baseline, since it beats the first, whose value is `given_baseline`.
    """

    divisions: Sequence[Comparison]
    affinities: Sequence[Affinity] = ()
    placebo: Placebo | None = None
    detectable: float | None = None
    twins: float = 0.0
    groups: int | None = None
    unjudged: float | None = None
    first_stages: Mapping[str, int] | None = None
    given_baseline: float | None = None
    model_stage: str | None = None
    beyond: str | None = None
    shares: Sequence[tuple[str, float]] = ()
    approximation: str | None = None
    parts: Parts | None = None
    doubts: Sequence[str] = ()
    repeats: Repeats | None = None
    fallbacks: tuple[int, int] = (0, 0)
    better_run: str | None = None
    scorer: ScorerControls | None = None

    @property
    def has_its_own_baseline(self) -> bool:
        """Whether the baseline is none of the runs that were given."""
        return bool(self.first_stages or self.beyond or self.scorer)

    @property
    def significant_divisions(self) -> int:
        return sum(each.significant for each in self.divisions)

    @property
    def is_significant_gain(self) -> bool:
        result = self.divisions[0]
        return result.significant and result.direction > 0 and result.change > 0

    @property
    def passes_placebo(self) -> bool:
        """Whether the gain needs the links. Any gain beats most placebos, so it must also be significant."""
        if self.placebo is None or self.placebo.p > LEVEL or not self.is_significant_gain:
            return False
        return self.parts is None or self.parts.add_something

    @property
    def depends_on_division(self) -> bool:
        return len({each.significant * each.direction for each in self.divisions}) > 1

    @property
    def has_dependent_topics(self) -> bool:
        return self.groups is None and self.twins >= MANY_TWINS

    @property
    def promotes_unjudged(self) -> bool:
        return self.unjudged is not None and self.unjudged > MOSTLY


def affinity(source: SourceGraph, run: Candidates, judgments: Judgments) -> Affinity:
    """On a large run, from evenly spaced topics."""
    from rerank.graph.numerics.kernels import count_linked_pairs

    links, all_nodes, is_relevant = source.graph.outgoing, source.nodes_of(run), judgments.grades_of(run) > 0
    topics = np.flatnonzero(judgments.judged_topics_of(run) >= 0)
    topics = topics[np.unique(np.linspace(0, len(topics) - 1, _TOPICS_COMPARED).astype(int))]
    places, totals = np.full(links.size, -1, np.int32), np.zeros(4, np.int64)
    for topic in topics.tolist():
        rows = slice(run.starts[topic], min(run.starts[topic + 1], run.starts[topic] + _HITS_COMPARED))
        own, marks = all_nodes[rows], is_relevant[rows]
        nodes, first = np.unique(own[own >= 0], return_index=True)
        linked, relevant_linked = count_linked_pairs(
            links.starts, links.neighbours, nodes.astype(np.int64), marks[own >= 0][first], places
        )
        pairs, relevant_pairs = math.comb(len(own), 2), math.comb(int(marks.sum()), 2)
        totals += (relevant_pairs, relevant_linked, pairs - relevant_pairs, linked - relevant_linked)
    return Affinity(source.name, *totals.tolist())


def unjudged_share(before: Candidates, after: Candidates, judgments: Judgments) -> float | None:
    """Of the documents that reranking brings into a judged topic's top ten. None if there are none.

    It is also None where the judgments list only relevant documents: any other one is then meant as not relevant.
    """
    if (judgments.grades > 0).all():
        return None

    def heads(run: Candidates) -> Candidates:
        rows = (run.starts[:-1, None] + np.arange(_PROMOTED_INTO)).ravel()
        rows = rows[rows < np.repeat(run.starts[1:], _PROMOTED_INTO)]
        docs, ids = encode(run.doc_ids.take(run.docs[rows]))
        return Candidates(
            run.topic_ids, starts_of(np.minimum(run.lengths, _PROMOTED_INTO)), ids, docs, run.scores[rows]
        )

    old, new = heads(before), heads(after)
    topics = positions(new.topic_ids, old.topic_ids)[new.topic_of_rows()]
    is_promoted = old.rows_of(topics, positions(new.doc_ids, old.doc_ids)[new.docs]) < 0
    is_promoted &= new.per_row(judgments.judged_topics_of(new) >= 0)
    if not is_promoted.any():
        return None
    # -1 also marks a pooled document that was never assessed; other negative grades are judgments.
    return float((judgments.grades_of(new, unjudged=-1)[is_promoted] == -1).mean())
