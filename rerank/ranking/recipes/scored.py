"""What `--scorer` does: text-match chooses what a cross-encoder reads, and its scores join the weighted sum.

`rerank/signals/scorers/` spends the budget, and docs/scorer.md has the formulas. The choice of what to read always
follows the untuned weights. So no judgment has a part in it, and all the folds of a sweep share the same scores.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

from rerank.core.errors import InputError
from rerank.core.ids import Array
from rerank.core.notices import unused
from rerank.ranking.models.options import Policy
from rerank.ranking.recipes.fitting.training import FoldFit, Training
from rerank.ranking.recipes.recipe import ScorerRivals
from rerank.ranking.recipes.text_match import TextMatch
from rerank.ranking.recipes.weighted_sum import WeightedSum
from rerank.signals.batch import SignalledRun
from rerank.signals.graphs import Links, Mentions, Names, Similar
from rerank.signals.graphs import Sequence as Chunks
from rerank.signals.pipeline import Plan
from rerank.signals.scorers import baselines
from rerank.signals.scorers.rounds import InRounds
from rerank.signals.scorers.signal import RELEVANCE, ScorerSignal
from rerank.signals.signal import Signal
from rerank.signals.signal_set import SignalSet

_BUDGETS = (5, 10, 20, 50, 100, 200, 500)  # a sweep also tries those below the user's
_GRAPHS = (Mentions, Names, Chunks, Similar, Links)


@dataclass(frozen=True, eq=False)
class WithScorer(WeightedSum, is_base=True):
    """`way` is the signal that spends the budget. `changes` are its attributes that differ from the user's options."""

    changes: Mapping[str, Any] = field(default_factory=dict)

    way: ClassVar[type[ScorerSignal]]

    def check_settings(self) -> None:
        features = self.inputs.features
        if "scorer" not in features.kinds:
            raise InputError(f"the recipe {self.name} needs a scorer", "Give it with --scorer")
        if not features.corpus:
            raise InputError("--scorer reads the documents", "Give them with --corpus")
        if features.topics is None and not self.inputs.live:
            raise InputError("--scorer reads the queries", "Give them with --topics")
        super().check_settings()

    @cached_property
    def scorer(self) -> ScorerSignal:
        assert self.inputs.corpus is not None
        for opened in self.inputs.corpus.signal_set.signals:
            if isinstance(opened, ScorerSignal):
                return self.way(**{**vars(opened), **self.changes})
        raise InputError("--without scorer leaves --scorer nothing to do", "Leave both out")

    def _own(self, opened: Signal) -> Signal:
        return self.scorer if isinstance(opened, ScorerSignal) else opened

    def _new_plan(self) -> Plan:
        return super()._new_plan()._replace(scorer=self.scorer, weights=self._untuned_weights, depth=self.policy.depth)

    def relevance(self, run: SignalledRun) -> Array:
        return run.table.signals[RELEVANCE]

    @property
    def min_score(self) -> float:
        return self.scorer.min_score or 0

    def note_work(self) -> None:
        self.scorer.source.note_work()


class ScorerOnly(WithScorer):
    """The usual baseline."""

    name: ClassVar = "scorer-only"
    takes: ClassVar = {"corpus", "scorer", "scorer_only"}
    way: ClassVar[type[ScorerSignal]] = baselines.TopHits
    uses: ClassVar[tuple[type, ...]] = (way,)
    weights: ClassVar = {"reward": 0, "scorer": 1}
    idle_options: ClassVar[Sequence[str]] = ("history", "plugins", "without", "admit")

    @classmethod
    def is_default_for(cls, kinds: set[str], policy: Policy) -> bool:
        return "scorer_only" in kinds

    def check_settings(self) -> None:
        super().check_settings()
        options = self.inputs.features.corpus_options
        given = {**options, **({"admit": True} if self.policy.admit else {})}
        unused([name for name in self.idle_options if name in given], "where the scorer ranks alone")

    def check_fit(self) -> None:
        raise InputError(f"the recipe {self.name} has nothing to tune", "A sweep with --scorer alone reports it too")

    @property
    def admits(self) -> bool:
        return False

    @cached_property
    def signals(self) -> list[Signal]:
        return [self.scorer]

    @cached_property
    def _untuned_weights(self) -> dict[str, float]:
        return {self.scorer.name: 1.0}

    def fit(self, training: Training) -> list[FoldFit]:
        return [self.choice(self.untuned(), training)] * len(training.numbers)


class Gar(ScorerOnly):
    """The published peer, on the same graphs."""

    takes: ClassVar = {"corpus", "graph", "scorer"}
    way: ClassVar = baselines.Gar
    uses: ClassVar = (*_GRAPHS, way)
    weights: ClassVar = {
        **dict.fromkeys((each.name for each in SignalSet.chosen(_GRAPHS, {}).all_signals), 0),
        **ScorerOnly.weights,
    }
    idle_options: ClassVar = ("history",)

    @classmethod
    def is_default_for(cls, kinds: set[str], policy: Policy) -> bool:
        return False

    @property
    def admits(self) -> bool:
        return self.policy.admit != 0 and not self.policy.depth


class Scored(WithScorer):
    name: ClassVar = "scorer"
    takes: ClassVar = {*TextMatch.takes, "scorer"}
    text_evidence: ClassVar = "the text with the scorer"
    untuned_needs_proof: ClassVar = False  # the user has paid for the scorer, and has it as the baseline
    way: ClassVar = InRounds
    uses: ClassVar = (*TextMatch.uses, way)
    weights: ClassVar = {**TextMatch.weights, "scorer": 0.7, "scorer lead": 10}

    @classmethod
    def is_default_for(cls, kinds: set[str], policy: Policy) -> bool:
        return "scorer" in kinds and "scorer_only" not in kinds

    def check_fit(self) -> None:
        if self.inputs.base_graphs:
            raise InputError("with --scorer, the baseline is the scorer alone", "Leave out --beyond")
        if self.inputs.features.corpus_options.get("min_score"):
            raise InputError("a sweep measures whole rankings", "Give --min-score to `rerank apply`")

    def scorer_rivals(self) -> ScorerRivals:
        def ways(budget: int) -> dict[str, WithScorer]:
            changes = {"budget": budget}
            return {
                "scorer alone": ScorerOnly(self.inputs, self.policy, {}, changes=changes),
                "GAR": Gar(self.inputs, self.policy, {}, changes=changes),
                "rerank": replace(self, changes=changes),
            }

        budget = self.scorer.budget
        by_budget = {each: ways(each) for each in (*(each for each in _BUDGETS if each < budget), budget)}
        return ScorerRivals(budget, by_budget[budget]["scorer alone"], replace(self, changes={"rounds": 1}), by_budget)
