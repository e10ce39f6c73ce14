"""The papers' way: score = text score + w·f(feature), with a grid over w and the transform's parameters.

A feature is a method on a graph, a column of a score file, or another run. f is one of Craswell's transforms, whose
default numbers and grids are in `models/transforms/`. A fit takes the setting with the best mean on its training
topics, and adds further features one at a time while they help.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

from rerank.core.candidates import Candidates
from rerank.core.errors import InputError
from rerank.core.notices import warn
from rerank.ranking.models.feature import Variant
from rerank.ranking.models.model import OLD_LEXBOOST, Model, equal_shares, make_term
from rerank.ranking.models.options import Policy
from rerank.ranking.recipes.fitting.grid import FeatureGrid, feature_grids
from rerank.ranking.recipes.fitting.search import GridSearch
from rerank.ranking.recipes.fitting.training import FoldFit, Training
from rerank.ranking.recipes.recipe import Recipe

BM25_HEAD = 5.0  # about what BM25 falls over the first 100 hits; the transforms' default weights assume it


@dataclass(frozen=True, eq=False)
class Priors(Recipe[Candidates]):
    """only: the one grid to search, in place of those of the inputs."""

    only: FeatureGrid | None = None

    takes: ClassVar = {"graph", "method", "scores", "with"}

    @classmethod
    def is_default_for(cls, kinds: set[str], policy: Policy) -> bool:
        if not kinds <= cls.takes or kinds == {"graph"}:
            return False
        return _has_work_for_any_graph(kinds, policy)

    def _check_the_graph_has_work(self) -> None:
        if not _has_work_for_any_graph(self.inputs.features.kinds, self.policy):
            raise InputError("the recipe priors needs a method for its graph", "Name one with -m")

    def _only_feature(self) -> Variant:
        inputs = self.inputs
        variants = [Variant(name) for name in (*inputs.columns, *inputs.other_runs)]
        variants += [Variant.of(spec.single(), equal_shares(len(inputs.graphs))) for spec in inputs.specs]
        if len(variants) != 1:
            listed = ", ".join(each.name for each in variants[:8])
            cure = "Choose one with --column or -m; to combine several, tune them with `rerank sweep` and give --model"
            raise InputError(f"there are {len(variants)} features: {listed}", cure)
        return variants[0]

    def untuned(self) -> Model:
        self._check_the_graph_has_work()
        variant = self._only_feature()
        defaults: dict[str, Any] = {}
        if variant.spec and variant.spec.method.w is not None and "transform" not in self.settings:
            defaults = {"transform": variant.spec.method.transform, "w": variant.spec.method.w}
        term = make_term(variant.name, **{**defaults, **self.settings})
        if self.policy.normalise and "w" not in self.settings:
            term = replace(term, w=term.w / BM25_HEAD)
        return self.matched(self.model(replace(term, shares=variant.shares)))

    @cached_property
    def _grids(self) -> list[FeatureGrid]:
        if self.only:
            return [self.only]
        methods = [spec.with_default_grid() for spec in self.inputs.specs]
        return feature_grids(self.inputs, methods, self.settings, self.policy.normalise)

    def pairs(self) -> dict[tuple[str, str], "Priors"]:
        names = [grid.name for grid in self._grids]
        if len(set(names)) < len(names):  # one method with other arguments
            names = [*self.inputs.columns, *self.inputs.other_runs, *map(str, self.inputs.specs)]
        return {
            (name, transform): replace(self, only=replace(grid, transforms=[transform]))
            for name, grid in zip(names, self._grids, strict=True)
            for transform in grid.transforms
        }

    def check_fit(self) -> None:
        self._check_the_graph_has_work()
        _ = self._grids

    def fit(self, training: Training) -> list[FoldFit]:
        return GridSearch(self.inputs, self._grids, self.policy, training).best_settings()

    def matched(self, model: Model) -> Model:
        """A lone column serves a model of one feature, whatever its name."""
        inputs = self.inputs
        names = [term.feature for term in model.terms]
        if len(inputs.specs) == 1 and not inputs.columns:
            self._check_the_method_is_among(names)
        is_lone_column = len(set(names)) == len(inputs.columns) == 1 and not inputs.graphs and not inputs.other_runs
        if is_lone_column and names[0] != inputs.columns[0]:
            warn(f"The model was tuned on {names[0]} and is applied to the column {inputs.columns[0]}.")
            model = replace(model, terms=tuple(replace(term, feature=inputs.columns[0]) for term in model.terms))
        return super().matched(model)

    def _check_the_method_is_among(self, names: list[str]) -> None:
        (spec,) = self.inputs.specs
        as_written = {*names, *(name.replace(f",{OLD_LEXBOOST}", "") for name in names)}
        has_method = any(name.partition("(")[0] == spec.method.name for name in names)
        has_call = not spec.arguments or any({str(each), each.key} & as_written for each in spec.expand())
        if not has_method or not has_call:
            raise InputError(
                f"the model uses {', '.join(names)}, not {spec}", "Leave out -m: the model names its methods"
            )


def _has_work_for_any_graph(kinds: set[str], policy: Policy) -> bool:
    """Whether the graphs would be used. A graph is used through a method, or as the source of admitted neighbours."""
    return "graph" not in kinds or "method" in kinds or bool(policy.admit)
