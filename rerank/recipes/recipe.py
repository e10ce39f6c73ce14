"""What a recipe declares. Nothing else in the package asks which recipe it has."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from rerank.core.candidates import Candidates
from rerank.core.errors import InputError
from rerank.core.ids import Array
from rerank.fitting.training import Choice, Training
from rerank.fusion.admitting import with_neighbours
from rerank.fusion.feature import Terms, fused_scores
from rerank.fusion.model import Model, Term
from rerank.fusion.options import Policy
from rerank.fusion.reasons import linked_pairs
from rerank.fusion.sources import Sources

RECIPES: dict[str, type["Recipe"]] = {}
ALL_GRAPHS = "all graphs"  # the name of a part; see `Recipe.parts`


@dataclass(frozen=True, eq=False)
class Recipe(ABC):
    """A way to rerank, on opened sources. A subclass takes its name from the class, and is found by itself.

    `settings` are the user's options of a term, such as w. In a sweep they are grids.
    """

    sources: Sources
    policy: Policy
    settings: Mapping[str, Any]

    name: ClassVar[str]
    version: ClassVar[int] = 1  # raise it when the formula changes, since a stored model's weights then mean less
    takes: ClassVar[set[str]]  # the kinds of source, as in `Features.kinds`; any other is refused
    default_policy: ClassVar[Mapping[str, Any]] = {}
    has_features: ClassVar[bool] = True  # whether each term is w·f(feature), which can be plotted or rank by itself

    def __init_subclass__(cls) -> None:
        cls.name = cls.__name__.lower()
        RECIPES[cls.name] = cls

    @classmethod
    def is_default_for(cls, kinds: set[str], policy: Policy) -> bool:
        """Whether these kinds of source mean this recipe, where the user names none."""
        return False

    @abstractmethod
    def untuned(self) -> Model:
        """The model that `apply` uses."""

    @abstractmethod
    def fit(self, training: Training) -> list[Choice]:
        """A choice for each set of training topics."""

    def check_fit(self) -> None:  # noqa: B027  (most recipes have nothing to check)
        """Refuse settings that cannot be fitted, before anything large is read."""

    def model(self, *terms: Term) -> Model:
        return Model(terms, self.policy, recipe=self.name, recipe_version=self.version)

    def for_model(self, model: Model) -> "Recipe":
        """The recipe as a stored model needs it."""
        return self

    def sources_used(self, model: Model) -> set[str]:
        """The columns and other runs that a model has a term for, and "graph" if it uses the graphs."""
        names = {term.feature for term in model.terms}
        listed = names & {*self.sources.columns, *self.sources.other_runs}
        return listed | ({"graph"} if names - listed or model.policy.admit else set())

    def parts(self) -> Mapping[str, "Recipe"]:
        """The recipe without each of its parts, by the part's name. A sweep refits these, to show what each adds."""
        return {}

    @property
    def beside_the_graphs(self) -> str:
        """In words, what is left of the recipe without `ALL_GRAPHS`. It is empty if only the run is."""
        return ""

    def matched(self, model: Model) -> Model:
        """A stored model, checked against the sources at hand."""
        for term in model.terms:
            self.sources.variant_of(term)
        return model

    @property
    def reads_queries(self) -> bool:
        """Whether the topics' text can matter."""
        stored = (variant.spec for variant in self.sources.variants.values() if variant.spec)
        return any(spec.method.reads_queries for spec in (*self.sources.specs, *stored))

    def candidates(self, run: Candidates, texts: dict[str, str] | None = None) -> Candidates:
        """The rows to rank: the run's, and any that are admitted. `texts` are a live pipeline's queries."""
        if not self.policy.admit:
            return run
        if not self.sources.graphs or self.sources.features.passage_separator:
            raise InputError("--admit needs a graph over the run's own ids", "Add --graph, without --passage-separator")
        return with_neighbours(run, self.sources.graphs, self.policy.admit)

    def knows_any(self, run: Candidates) -> bool:
        """Whether the sources have any of the candidates. If not, the ids are probably spelled differently."""
        return self.sources.knows_any(run)

    def terms(self, model: Model, run: Candidates, texts: dict[str, str] | None = None) -> Terms:
        """Each of a model's terms, with its feature on the candidates' rows."""
        return self.sources.terms_of(model, run, texts)

    def scores(self, run: Candidates, terms: Terms) -> Array:
        """The formula: each row's new score."""
        return fused_scores(run, self.policy, terms)

    def choice(self, model: Model, training: Training) -> Choice:
        """One model, measured on every judged topic."""
        terms = self.terms(model, training.run)
        return Choice(training.run, training.values(self.scores(training.run, terms)), terms, terms)

    def steps(self, run: Candidates, terms: Terms) -> dict[str, Array]:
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

    def titles(self, run: Candidates, rows: Array) -> list[str]:
        """The titles of some rows' documents. One that is not known is empty."""
        return [""] * len(rows)

    def links_among(self, run: Candidates, rows: Array) -> dict[str, list[tuple[int, int]]]:
        """For each graph, the linked pairs among some rows, as places in `rows`."""
        return {each.name: linked_pairs(each.graph.outgoing, each.nodes_of(run)[rows]) for each in self.sources.graphs}

    def reasons(self, run: Candidates, terms: Terms, rows: Array) -> list[str]:
        """For some rows of one topic, what speaks for each, in words. It may be nothing."""
        added = [term.w * feature.slope(term)[rows] for term, feature in terms]
        reasons = []
        for place in range(len(rows)):
            leads = [own[place] - own.mean() for own in added]
            term, _ = terms[leads.index(max(leads))]
            reasons.append(f"{'low' if term.prefers_low else 'high'} {self.label(term)}" if max(leads) > 0 else "")
        return reasons
