"""Would the untuned weights have been chosen without a collection, and would that choice have served it?"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product

import pandas as pd

import rerank

_GROUPS = {None: "text", "mentions": "names", "names": "names", "sequence": "sequence", "similar": "similar"}
_NAMES = list(dict.fromkeys(_GROUPS.values()))
_FACTORS = (0.5, 1, 1.5)
_WORST_LOSS = -0.01


def gains_of_settings(sweep: rerank.Sweep) -> pd.Series:
    """The change in nDCG@10 when each group of untuned weights is multiplied by a factor."""
    recipe, run = sweep.recipe, sweep.best.run
    untuned = recipe.terms(recipe.untuned(), run)
    groups = {each.name: _GROUPS.get(each.graph) for each in recipe.signals if each.graph or each.needs_query}
    gains = {}
    for factors in product(_FACTORS, repeat=len(_NAMES)):
        of_groups = dict(zip(_NAMES, factors, strict=True))
        terms = [(replace(term, w=term.w * of_groups.get(groups.get(term.feature), 1)), own) for term, own in untuned]
        gains[factors] = sweep.validation.values(run, recipe.scores(run, terms)).mean() / sweep.comparison.baseline - 1
    return pd.Series(gains)


def leave_one_out(gains: Mapping[str, pd.Series]) -> pd.Series:
    """Each collection's gain under the setting that is best on the others, and loses little on any of them."""
    table = pd.DataFrame(gains)
    left_out = {}
    for name in table:
        others = table.drop(columns=name)
        chosen = others[others.min(axis=1) >= _WORST_LOSS].mean(axis=1).idxmax()
        left_out[name] = table[name][chosen]
    return pd.Series(left_out)
