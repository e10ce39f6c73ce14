"""The grid of fusion settings, with defaults fitted to the run, cut into lines along w."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from rerank.core.grids import Grid
from rerank.core.ids import Array
from rerank.fusion.evidence import Shaper
from rerank.fusion.model import Term
from rerank.fusion.transforms import find_transform

# w runs from 1/64 to 2 times the spread of the text scores, in steps of √2. With 0 that fills 16 lanes.
_W_STEPS = 2.0 ** (np.arange(-12, 3) / 2)
_DEFAULTS = {"k": (0.25, 1.0, 4.0, 16.0, 64.0), "a": (0.3, 0.6, 1.0, 2.0), "offset": (0.0,)}
_DEFAULT_SIZES = {"w": len(_W_STEPS) + 1, **{name: len(values) for name, values in _DEFAULTS.items()}}


def _two_digits(value: float) -> float:
    return float(f"{value:.2g}")


@dataclass(frozen=True, eq=False)
class Line:
    """Settings that differ only in w. `weights` have one sign and grow in size; `term` holds the last."""

    term: Term
    weights: Array
    axes: Mapping[str, Sequence[float]]


@dataclass(frozen=True)
class Axes:
    """`given` holds the user's grids; the other parameters get defaults."""

    transforms: Sequence[str]
    given: Mapping[str, Grid]
    decreasing: bool = False

    def count(self) -> int:
        sizes = {**_DEFAULT_SIZES, **{name: grid.count for name, grid in self.given.items()}}
        return sum(math.prod(sizes[name] for name in find_transform(each).defaults) for each in self.transforms)

    def _shape_axis(self, name: str, shaper: Shaper) -> list[float]:
        if name in self.given:
            return self.given[name].values()
        mean = float(np.mean(shaper.evidence.summary.mean))
        if name == "k" and shaper.policy.scale == "none" and mean > 0:
            return [_two_digits(step * mean) for step in _DEFAULTS[name]]
        return list(_DEFAULTS[name])

    def _weights(self, term: Term, shaper: Shaper) -> list[float]:
        if "w" in self.given:
            return sorted(self.given["w"].values())
        reach = 1.0
        if not find_transform(term.transform).bounded:
            curve = shaper.curve(term)
            reach = float(np.ptp(np.quantile(curve, [0.01, 0.99]))) or float(np.ptp(curve)) or 1.0
        spread = shaper.evidence.run.spread() or 1.0
        return [0.0, *(_two_digits(step * spread / reach) for step in _W_STEPS)]

    def lines(self, shaper: Shaper, longest: int) -> Iterator[Line]:
        """k changes fastest, so that Sᵃ is computed once for each a."""
        for transform in self.transforms:
            definition = find_transform(transform)
            axes = {
                name: self._shape_axis(name, shaper) for name in ("offset", "a", "k") if name in definition.defaults
            }
            weights: list[float] = []
            for point in product(*axes.values()):
                shape: dict[str, Any] = dict(zip(axes, point, strict=True), decreasing=self.decreasing)
                name = shaper.evidence.name
                if not weights or not definition.bounded:
                    weights = self._weights(Term(name, transform, 1.0, **shape), shaper)
                for side in ([w for w in reversed(weights) if w < 0], [w for w in weights if w >= 0]):
                    for start in range(0, len(side), longest):
                        part = side[start : start + longest]
                        yield Line(Term(name, transform, part[-1], **shape), np.array(part), {"w": weights, **axes})


def on_edge(value: Any, axis: Sequence[Any]) -> bool:
    """Whether a better value may lie just outside an axis. An axis that starts at 0 ends there by nature."""
    numeric = all(isinstance(each, int | float) and not isinstance(each, bool) for each in axis)
    return numeric and len(axis) > 1 and value != 0 and value in (min(axis), max(axis))
