"""Would the untuned setting have been chosen without a collection, and would that choice have served it?"""

from collections.abc import Mapping

import pandas as pd
from testbeds import Testbed

from rerank.report.tables import Listing

_AXES = ["sharpness", "keep", "a", "w"]
_SHIPPED = (4.0, "true", 0.5, 1.5)
_WORST_LOSS = -0.01


def gains_of_settings(bed: Testbed) -> pd.DataFrame:
    """For each setting of the recommended grid, the change in AP on each single graph."""
    gains = {}
    for name in {"links", "text"} & set(bed.graphs):
        result = bed.sweep(bed.run, graph=bed.graphs[name], divisions=1)
        gains[name] = result.grid.set_index(_AXES)["AP"] / result.comparison.baseline - 1
    return pd.DataFrame(gains).sort_index(axis=1)


def leave_one_out(gains: Mapping[str, pd.DataFrame]) -> Listing:
    rows = []
    for name, own in gains.items():
        others = pd.concat([each for other, each in gains.items() if other != name], axis=1)
        chosen = others[others.min(axis=1) >= _WORST_LOSS].mean(axis=1).idxmax()
        setting = "sharpness {:g}, keep {}, a {:g}, w {:g}".format(*chosen)
        changes = [
            ", ".join(f"{graph} {gain:+.1%}" for graph, gain in own.loc[key].items()) for key in (chosen, _SHIPPED)
        ]
        rows.append([name, setting, *changes])
    return Listing(["left out", "chosen on the others", "its gain", "the shipped setting's"], rows)
