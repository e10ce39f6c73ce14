"""Would the untuned weights have been chosen without a collection, and would that choice have served it?"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product

import pandas as pd
from cells import listing

import rerank
from rerank.report.tables import Listing

_GRAPHS = ("mentions", "names", "sequence", "similar")
_FACTORS = (0.5, 1, 1.5)
_WORST_LOSS = -0.01


def gains_of_settings(sweep: rerank.Sweep) -> pd.Series:
    """The change in nDCG@10 when each graph's untuned weights are multiplied by a factor."""
    recipe = sweep.recipe
    run = sweep.best.run
    untuned = recipe.terms(recipe.untuned(), run)
    gains = {}
    for factors in product(_FACTORS, repeat=len(_GRAPHS)):
        of_graphs = dict(zip(_GRAPHS, factors, strict=True))
        terms = [(replace(term, w=term.w * of_graphs.get(recipe.label(term), 1)), each) for term, each in untuned]
        gains[factors] = sweep.validation.values(run, recipe.scores(run, terms)).mean() / sweep.comparison.baseline - 1
    return pd.Series(gains)


def leave_one_out(gains: Mapping[str, pd.Series]) -> Listing:
    table = pd.DataFrame(gains)
    rows = {}
    for name in table:
        others = table.drop(columns=name)
        chosen = others[others.min(axis=1) >= _WORST_LOSS].mean(axis=1).idxmax()
        rows[name] = {
            "factors chosen on the others": ", ".join(f"{factor:g}" for factor in chosen),
            "its gain": f"{table[name][chosen]:+.1%}",
            "with the shipped weights": f"{table[name][(1,) * len(_GRAPHS)]:+.1%}",
        }
    return listing(rows, "left out")
