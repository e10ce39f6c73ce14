"""Each method with each transform on its own, as in the tables of the seed papers."""

from collections.abc import Sequence
from dataclasses import dataclass

from rerank.core.ids import Array
from rerank.core.notices import progress
from rerank.experiments.sweeping.validating import CrossValidation
from rerank.ranking.models.model import Term
from rerank.ranking.recipes.recipe import Recipe


@dataclass(frozen=True, eq=False)
class Pair:
    """One method with one transform.

    values: the held-out measures by topics. chosen: the setting that is best on all topics. of_folds: each fold's.
    """

    method: str
    transform: str
    values: Array
    chosen: Term
    of_folds: Sequence[Term]

    @property
    def agreeing_folds(self) -> int:
        """With w = 0, the other numbers do not matter."""
        return sum(term == self.chosen or not (term.w or self.chosen.w) for term in self.of_folds)


def each_pair(validation: CrossValidation, recipe: Recipe) -> list[Pair]:
    recipes, everyone = recipe.pairs(), validation.training.of_all_topics
    pairs = []
    with progress("Each method with each transform", len(recipes)) as advance:
        for (method, transform), own in recipes.items():
            choices = validation.fit(own)
            terms = [choice.terms[0][0] for choice in choices[: everyone + 1]]
            _, values = validation.held_out_run(own, choices)
            pairs.append(Pair(method, transform, values, terms[everyone], terms[:everyone]))
            validation.forget(own)
            advance(1)
    return pairs
