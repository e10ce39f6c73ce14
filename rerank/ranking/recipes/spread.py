"""What `--graph` alone does: a document gains when the run's best documents are its neighbours.

    score = z + w·Sᵃ

z is the run's score, normalised to 0 at the top and −1 at rank 100 (`core/gaps.py`). S is what the document receives
when the best documents' rewards flow along the links (`graph/methods/spread.py`). Several graphs are mixed by shares.

These rankings are released, so no number here may change.
"""

from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.ids import Array
from rerank.core.notices import unused
from rerank.graph.spec import method
from rerank.ranking.models.feature import Terms
from rerank.ranking.models.model import Model, Term, equal_shares, make_term
from rerank.ranking.models.options import Policy
from rerank.ranking.recipes.fitting.grid import FeatureGrid, feature_grids
from rerank.ranking.recipes.fitting.search import GridSearch
from rerank.ranking.recipes.fitting.training import FoldFit, Training
from rerank.ranking.recipes.reasons import best_linked_hits, name_of_hit
from rerank.ranking.recipes.recipe import Recipe

FLOW = {"sharpness": 4.0, "steps": 3, "gamma": 0.9, "keep": True}
TERM = {"w": 1.5, "a": 0.5}
TRANSFORM = "power"

FLOW_GRID = {"sharpness": [2.0, 4.0, 8.0], "keep": [True, False]}
W_GRID = (0, 0.1, 0.2, 0.35, 0.5, 0.75, 1, 1.25, 1.5, 2, 2.5, 3, 4, 6, 8, 12)
A_GRID = (0.25, 0.5, 1.0)

# On few topics the best of many settings is mostly luck. So these leads are needed, in standard errors:
TUNED_OVER_UNTUNED = 1.5
TUNED_OVER_BASELINE = 2.0
BASELINE_OVER_UNTUNED = 0.5


class Spread(Recipe[Candidates]):
    takes: ClassVar = {"graph"}
    default_policy: ClassVar = {"scale": "none", "normalise": True}

    @classmethod
    def is_default_for(cls, kinds: set[str], policy: Policy) -> bool:
        return kinds == cls.takes

    def _with_defaults(self, numbers: dict) -> dict:
        """The user's settings over this recipe's. Another transform brings its own defaults."""
        if self.settings.get("transform", TRANSFORM) in (TRANSFORM, [TRANSFORM]):
            return {"transform": TRANSFORM, **numbers, **self.settings}
        return dict(self.settings)

    def _untuned_term(self) -> Term:
        term = make_term(str(method("spread", **FLOW).single()), **self._with_defaults(TERM))
        return replace(term, shares=equal_shares(len(self.inputs.graphs), self.inputs.base_graphs))

    def untuned(self) -> Model:
        if self.policy.missing == "mean":
            unused(["--missing mean"], "here: a document outside the graph keeps its own standing")
        return self.model(self._untuned_term())

    @cached_property
    def _grids(self) -> list[FeatureGrid]:
        settings = {"w": W_GRID, **self._with_defaults({"a": A_GRID})}
        return feature_grids(self.inputs, [method("spread", **FLOW | FLOW_GRID)], settings, self.policy.normalise)

    def check_fit(self) -> None:
        _ = self._grids

    def fit(self, training: Training) -> list[FoldFit]:
        """Choose a setting for each set of training topics.

        A set keeps the untuned setting, or the baseline if that is better, unless another clearly beats both.

        With a grid of the user's own, the best setting simply wins.
        """
        search = GridSearch(self.inputs, self._grids, self.policy, training)
        if self.settings:
            return search.best_settings()
        ((term, feature),) = self.terms(self.model(self._untuned_term()), training.run)
        baseline, untuned = search.without_and_with(term, feature)
        falls_back = training.sure_lead(baseline.values[:, None], untuned.values, BASELINE_OVER_UNTUNED)[:, 0] >= 0

        def merit(values: Array) -> Array:
            over_untuned = training.sure_lead(values, untuned.values, TUNED_OVER_UNTUNED)
            over_baseline = training.sure_lead(values, baseline.values, TUNED_OVER_BASELINE)
            return np.minimum(over_untuned, over_baseline)

        return search.best_against([baseline if each else untuned for each in falls_back], merit)

    def label(self, term: Term) -> str:
        return "flow"

    def reasons(self, run: Candidates, terms: Terms, rows: Array) -> list[str]:
        ((term, feature),) = terms
        shares = term.shares or (1,)
        used = [each for each, share in zip(self.inputs.graphs, shares, strict=True) if share and term.w]
        by_graph = [best_linked_hits(each.graph, each.nodes_of(run), run, rows) for each in used]
        reasons = []
        for place, row in enumerate(rows.tolist()):
            hits = [own[place] for own in by_graph if own[place] >= 0]
            if hits:
                reasons.append(f"linked to {name_of_hit(run, min(hits))}")
            else:
                reasons.append("a few links from the top hits" if used and feature.raw[row] > 0 else "")
        return reasons
