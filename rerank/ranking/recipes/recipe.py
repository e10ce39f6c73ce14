"""What a recipe declares. Nothing else in the package asks which recipe it has."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar, cast

from rerank.core.candidates import Candidates
from rerank.core.errors import InputError
from rerank.core.ids import Array
from rerank.core.threads import at_once
from rerank.ranking.inputs.inputs import Inputs
from rerank.ranking.models.feature import AnyTerms, features_in, fused_scores, text_scores, warn_of_approximation
from rerank.ranking.models.model import Model, Term
from rerank.ranking.models.options import Policy
from rerank.ranking.recipes.admitting import with_neighbours
from rerank.ranking.recipes.fitting.training import FoldFit, Training
from rerank.ranking.recipes.reasons import linked_pairs
from rerank.signals.fold_mask import FoldMask
from rerank.signals.signal import TopicSignal

RECIPES: dict[str, type["Recipe"]] = {}
Rows = TypeVar("Rows", bound=Candidates)  # a recipe's candidates, which may carry more than a run does
ALL_GRAPHS = "all graphs"  # the name of a part; see `Recipe.parts`


class Reranking(NamedTuple):
    """A model's work on a run: the candidates, the model's terms with their values, and each row's new score."""

    run: Candidates
    terms: AnyTerms
    scores: Array


class ScorerRivals(NamedTuple):
    """What a sweep compares a recipe with that has a scorer.

    alone: the scorer on the top hits. one_round: the recipe without feedback. by_budget: each way to spend a budget.
    """

    budget: int
    alone: "Recipe"
    one_round: "Recipe"
    by_budget: Mapping[int, Mapping[str, "Recipe"]]


@dataclass(frozen=True, eq=False)
class Recipe(ABC, Generic[Rows]):
    """A way to rerank, on opened sources. A subclass takes its name from the class, and is found by itself.

    `settings` are the user's options of a term, such as w. In a sweep they are grids.
    """

    inputs: Inputs
    policy: Policy
    settings: Mapping[str, Any]

    name: ClassVar[str]
    version: ClassVar[int] = 1  # raise it when the formula changes, since a stored model's weights then mean less
    takes: ClassVar[set[str]]  # the kinds of source, as in `Features.kinds`; any other is refused
    default_policy: ClassVar[Mapping[str, Any]] = {}
    has_features: ClassVar[bool] = True  # whether each term is w·f(feature), which can be plotted or rank by itself

    def __init_subclass__(cls, is_base: bool = False) -> None:
        if is_base:
            return
        cls.name = vars(cls).get("name", cls.__name__.lower())
        if cls.name in RECIPES:
            raise InputError(f"there is a recipe named {cls.name} already", f"Give {cls.__name__} another name")
        RECIPES[cls.name] = cls

    @classmethod
    def is_default_for(cls, kinds: set[str], policy: Policy) -> bool:
        """Whether these kinds of source mean this recipe, where the user names none."""
        return False

    @abstractmethod
    def untuned(self) -> Model:
        """The model that `apply` uses."""

    @abstractmethod
    def fit(self, training: Training) -> list[FoldFit]:
        """A choice for each set of training topics."""

    def read_corpus(self, runs: Sequence[Candidates]) -> None:
        """Read any corpus and build its graphs. `runs` are those that will be reranked, if they are known."""

    def check_settings(self) -> None:
        """Refuse settings that this recipe has no use for, before anything large is read."""

    def check_fit(self) -> None:
        """Refuse settings that cannot be fitted, before anything large is read."""

    def model(self, *terms: Term) -> Model:
        return Model(terms, self.policy, recipe=self.name, recipe_version=self.version)

    def for_model(self, model: Model) -> "Recipe":
        """The recipe as a stored model needs it."""
        return self

    def sources_used(self, model: Model) -> set[str]:
        """The columns and other runs that a model has a term for, and "graph" if it uses the graphs."""
        names = {term.feature for term in model.terms}
        listed = names & {*self.inputs.columns, *self.inputs.other_runs}
        return listed | ({"graph"} if names - listed or model.policy.admit else set())

    def parts(self) -> Mapping[str, "Recipe"]:
        """The recipe without each of its parts, by the part's name. A sweep refits these, to show what each adds."""
        return {}

    def simpler(self) -> "Recipe | None":
        """The recipe without the signals that the user added. Useless ones must not weaken an ablation."""
        return None

    def without_runs(self, names: Collection[str]) -> "Recipe | None":
        """The recipe without some other runs, where a weight of 0 would not end their influence."""
        return None

    def with_controls(self) -> "Recipe | None":
        """The recipe with the signals that its graphs could stand in for. See `signals/controls.py`."""
        return None

    def pairs(self) -> Mapping[tuple[str, str], "Recipe"]:
        """The recipe with only one feature and one transform, by their names."""
        return {}

    def scorer_rivals(self) -> ScorerRivals | None:
        return None

    def relevance(self, run: Rows) -> Array | None:
        """What a scorer thinks of each row, up to 1. It is 0 for a row that it did not read."""
        return None

    @property
    def min_score(self) -> float:
        """The least relevance of a hit that is returned."""
        return 0

    def note_work(self) -> None:
        """Say what has been costly since the last call."""

    @property
    def beside_the_graphs(self) -> str:
        """In words, what is left of the recipe without `ALL_GRAPHS`. It is empty if only the run is."""
        return ""

    def matched(self, model: Model) -> Model:
        """A stored model, checked against the sources at hand."""
        for term in model.terms:
            self.inputs.variant_of(term)
        return model

    @property
    def admits(self) -> bool:
        return bool(self.policy.admit)

    @property
    def reads_queries(self) -> bool:
        """Whether the topics' text can matter."""
        stored = (variant.spec for variant in self.inputs.variants.values() if variant.spec)
        return any(spec.method.reads_queries for spec in (*self.inputs.specs, *stored))

    def candidates(self, run: Candidates, texts: dict[str, str] | None = None) -> Rows:
        """The rows to rank: the run's, and any that are admitted. `texts` are a live pipeline's queries."""
        if not self.policy.admit:
            return cast(Rows, run)
        if not self.inputs.graphs or self.inputs.features.passage_separator:
            raise InputError("--admit needs a graph over the run's own ids", "Add --graph, without --passage-separator")
        return cast(Rows, with_neighbours(run, self.inputs.graphs, self.policy.admit, self.policy.admit_self))

    @property
    def topic_signals(self) -> Sequence[TopicSignal]:
        """The recipe's signals that are made from other topics."""
        return ()

    def candidates_for_folds(self, run: Candidates, fold_mask: Callable[[], FoldMask]) -> Rows:
        """The rows of a sweep. A recipe with `topic_signals` must follow the `fold_mask`."""
        return self.candidates(run)

    def needed_for(self, run: Candidates, topic: str) -> Candidates:
        """The part of a run that decides one topic's ranking."""
        return run

    def knows_any(self, run: Candidates) -> bool:
        """Whether the sources have any of the candidates. If not, the ids are probably spelled differently."""
        return self.inputs.knows_any(run)

    def terms(self, model: Model, run: Rows, texts: dict[str, str] | None = None) -> AnyTerms:
        """Each of a model's terms, with its feature on the candidates' rows."""
        if self.inputs.graphs and not self.inputs.live:  # on a large run each takes seconds, so they share the cores
            at_once(partial(self.inputs.graphs[0].nodes_of, run), partial(text_scores, run, model.policy))
        return self.inputs.terms_of(model, run, texts)

    def scores(self, run: Rows, terms: AnyTerms) -> Array:
        """The formula: each row's new score."""
        return fused_scores(run, self.policy, terms)

    def rerank(self, model: Model, run: Candidates, texts: dict[str, str] | None = None) -> Reranking:
        """Score a run with a model. `apply`, `explain` and the plug-ins all come through here."""
        candidates = self.candidates(run.as_evaluated(), texts)
        terms = self.terms(model, candidates, texts)
        warn_of_approximation(features_in(terms))
        return Reranking(candidates, terms, self.scores(candidates, terms))

    def choice(self, model: Model, training: Training) -> FoldFit:
        """One model, measured on every judged topic."""
        run = cast(Rows, training.run)
        terms = self.terms(model, run)
        return FoldFit(run, training.values(self.scores(run, terms)), terms, terms)

    def steps(self, run: Rows, terms: AnyTerms) -> dict[str, Array]:
        """The columns that `explain` shows between the text score and the new one."""
        columns = {"normalised_score": run.gaps} if self.policy.normalise else {}
        for term, feature in terms:
            label = self.label(term)
            columns[f"{label} raw"] = feature.raw
            columns[f"{label} scaled"] = feature.scaled(term).values
            columns[f"{label} term"] = term.w * feature.slope(term)
        return columns

    def label(self, term: Term) -> str:
        """What a person is shown as the name of a term's feature."""
        return term.feature

    def titles(self, run: Rows, rows: Array) -> list[str]:
        """The titles of some rows' documents. One that is not known is empty."""
        return [""] * len(rows)

    def links_among(self, run: Rows, rows: Array) -> dict[str, list[tuple[int, int]]]:
        """For each graph, the linked pairs among some rows, as places in `rows`."""
        return {each.name: linked_pairs(each.graph.outgoing, each.nodes_of(run)[rows]) for each in self.inputs.graphs}

    def reasons(self, run: Rows, terms: AnyTerms, rows: Array) -> list[str]:
        """For some rows of one topic, what speaks for each, in words. It may be nothing."""
        added = [term.w * feature.slope(term)[rows] for term, feature in terms]
        reasons = []
        for place in range(len(rows)):
            leads = [own[place] - own.mean() for own in added]
            term, _ = terms[leads.index(max(leads))]
            reasons.append(f"{'low' if term.prefers_low else 'high'} {self.label(term)}" if max(leads) > 0 else "")
        return reasons
