"""The settings to try, with defaults fitted to the run, cut into lines along w."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, islice, product
from typing import TYPE_CHECKING, Any

import numpy as np

from rerank.core import limits
from rerank.core.errors import InputError
from rerank.core.grids import Grid, check_size, parse_grid
from rerank.core.ids import Array
from rerank.core.notices import warn
from rerank.graph.spec import MethodSpec, format_value, told_apart
from rerank.ranking.inputs.inputs import Inputs
from rerank.ranking.models.feature import Feature, Variant
from rerank.ranking.models.model import Term, equal_shares
from rerank.ranking.models.options import NUMBERS
from rerank.ranking.models.transforms import DEFAULT_TRANSFORM, find_transform
from rerank.ranking.models.transforms.transform import ShapeParameter

if TYPE_CHECKING:
    import pandas as pd

    from rerank.evaluation.measures import Measure

# w runs from 1/64 to 2 times the spread of the text scores, in steps of √2. With 0 that fills 16 lanes.
_W_STEPS = 2.0 ** (np.arange(-12, 3) / 2)
_NORMALISED_SPREAD = 4.0  # the same for every run, with room for a feature that outweighs the text


def _two_digits(value: float) -> float:
    return float(f"{value:.2g}")


@dataclass(frozen=True, eq=False)
class Line:
    """Settings that differ only in w. `weights` have one sign and grow in size; `term` holds the last.

    `axes` are all the values of each number in the grid that the line is from.
    """

    grid: "FeatureGrid"
    feature: Feature
    term: Term
    weights: Array
    axes: Mapping[str, Sequence[float]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class FeatureGrid:
    """All the settings of one feature, of which a model takes at most one. `given` holds the user's grids."""

    name: str
    variants: Sequence[Variant]
    transforms: Sequence[str]
    given: Mapping[str, Grid]
    decreasing: bool = False

    @property
    def count(self) -> int:
        return len(self.variants) * _terms_in(self.transforms, self.given)

    def _axis(self, name: str, parameter: ShapeParameter, feature: Feature, rows: Array | slice) -> list[float]:
        if name in self.given:
            return self.given[name].values()
        if parameter.in_feature_units and not feature.is_scaled_to_mean:
            mean = feature.summary.mean
            if feature.depends_on_query and feature.policy.normalise:
                mean = feature.run.per_row(np.asarray(mean))[rows]
            if np.mean(mean) > 0:
                return [_two_digits(step * float(np.mean(mean))) for step in parameter.grid]
        return list(parameter.grid)

    def _weights(self, term: Term, feature: Feature, rows: Array | slice) -> list[float]:
        if "w" in self.given:
            return sorted(self.given["w"].values())
        reach = 1.0
        if not find_transform(term.transform).bounded:
            curve = feature.curve(term)[rows]
            reach = float(np.ptp(np.quantile(curve, [0.01, 0.99]))) or float(np.ptp(curve)) or 1.0
        spread = _NORMALISED_SPREAD if feature.policy.normalise else feature.run.spread or 1.0
        return [0.0, *(_two_digits(step * spread / reach) for step in _W_STEPS)]

    def lines(self, feature: Feature, rows: Array | slice, longest: int) -> Iterator[Line]:
        """The grid's settings, as lines along w.

        Defaults are fitted to the run's `rows`. A transform's first parameter changes fastest.
        """
        for transform in map(find_transform, self.transforms):
            declared = list(transform.parameters.items())[::-1]
            axes = {name: self._axis(name, parameter, feature, rows) for name, parameter in declared}
            for point in product(*axes.values()):
                shape = tuple(zip(axes, point, strict=True))[::-1]
                term = Term(feature.name, transform.name, 1.0, shape, self.decreasing, feature.variant.shares)
                weights = self._weights(term, feature, rows)
                for part in _outward_parts(weights, longest):
                    yield Line(self, feature, replace(term, w=part[-1]), np.array(part), {"w": weights, **axes})


def _outward_parts(weights: Sequence[float], longest: int) -> Iterator[list[float]]:
    """Sorted weights in parts that each have one sign and lead away from 0."""
    negative = [w for w in reversed(weights) if w < 0]
    for side in (negative, list(weights[len(negative) :])):
        for start in range(0, len(side), longest):
            yield side[start : start + longest]


def _terms_in(transforms: Sequence[str], given: Mapping[str, Grid]) -> int:
    """How many settings one variant has, without listing them."""
    total = 0
    for transform in map(find_transform, transforms):
        defaults = {"w": len(_W_STEPS) + 1} | {name: len(each.grid) for name, each in transform.parameters.items()}
        total += math.prod(given[name].count if name in given else size for name, size in defaults.items())
    return total


def _warn_of_unused_grids(grids: Sequence[FeatureGrid], given: Mapping[str, Grid]) -> None:
    used = {name for grid in grids for transform in grid.transforms for name in find_transform(transform).parameters}
    unused = [name for name in given if name != "w" and name not in used]
    if unused:
        warn(
            f"The transform has no parameter {' or '.join(unused)}, so that grid is ignored; -t chooses the transform."
        )


def share_grid(graphs: int, *more: tuple[float, ...]) -> list[tuple[float, ...]]:
    """Equal shares, each graph alone, the points half-way between, and any `more`."""
    equal = equal_shares(graphs)
    alone = [tuple(float(other == own) for other in range(graphs)) for own in range(len(equal))]
    between = [tuple((one + other) / 2 for one, other in zip(shares, equal, strict=True)) for shares in alone]
    return sorted({equal, *alone, *between, *more})


def feature_grids(
    inputs: Inputs, methods: Sequence[MethodSpec], settings: Mapping[str, Any], normalised: bool
) -> list[FeatureGrid]:
    """One grid for each column, other run and method. `settings` are the user's options of a term."""
    given = {name: parse_grid(settings[name]) for name in NUMBERS if name in settings}
    asked = settings.get("transform", ())
    transforms = list(dict.fromkeys(asked.split(",") if isinstance(asked, str) else asked))
    shares = share_grid(len(inputs.graphs), equal_shares(len(inputs.graphs), inputs.base_graphs))
    listed = dict.fromkeys(inputs.columns, DEFAULT_TRANSFORM) | dict.fromkeys(inputs.other_runs, "linear")
    size = sum(_terms_in(transforms or [default], given) for default in listed.values())
    size += sum(spec.count * len(shares) * _terms_in(transforms or [spec.method.transform], given) for spec in methods)
    check_size(size, limits.SETTINGS, "settings")

    make = partial(FeatureGrid, given=given, decreasing=bool(settings.get("decreasing")))
    grids = [make(name, [Variant(name)], transforms or [default]) for name, default in listed.items()]
    expanded = [spec.expand() for spec in methods]
    calls = iter(told_apart(list(chain(*expanded))))
    for spec, points in zip(methods, expanded, strict=True):
        method = spec.method
        variants = [Variant.of(call, mix) for call in islice(calls, len(points)) for mix in shares]
        for variant in variants:
            if variant.name in inputs.columns:
                raise InputError(f"the feature {variant.name} is given twice", "Give each once")
        grid = make(method.name, variants, transforms or [method.transform])
        if method.weights and grid.transforms == [method.transform] and "w" not in given and not normalised:
            grid = replace(grid, given={**given, "w": Grid(tuple(method.weights))})
        grids.append(grid)
    _warn_of_unused_grids(grids, given)
    return grids


def _on_edge(value: Any, axis: Collection[Any]) -> bool:
    """Whether a better value may lie just outside an axis. An axis that starts at 0 ends there by nature."""
    is_numeric = all(isinstance(each, int | float) for each in axis)
    return is_numeric and len(axis) > 1 and value != 0 and value in (min(axis), max(axis))


def warn_of_edges(line: Line, term: Term) -> None:
    variant = line.feature.variant
    values = {**term.parameters, **variant.settings}
    axes = {name: set(axis) for name, axis in line.axes.items()}
    own_grid = variant.spec.method.grid if variant.spec else {}
    for name in variant.settings:
        axis = {other.settings[name] for other in line.grid.variants}
        is_switch = len(axis) == 2 and axis == set(own_grid.get(name, ()))
        if not is_switch:
            axes[name] = axis
    edges = [f"{name}={format_value(values[name])}" for name, axis in axes.items() if _on_edge(values[name], axis)]
    if term.w and edges:
        listed = ", ".join(edges)
        warn(
            f"The best setting of {line.grid.name} lies on the edge of the grid ({listed}); a wider one may do better."
        )


class GridRecord:
    """Collects a row for each setting without holding on to the features."""

    def __init__(self, measures: Sequence["Measure"]) -> None:
        self._measures = measures
        self._grids: set[FeatureGrid] = set()
        self._labels: list[dict[str, Any]] = []
        self._terms: list[Term] = []
        self._weights: list[Array] = []
        self._values: list[Array] = []

    def add(self, line: Line, values: Sequence[Array]) -> None:
        """Record the measures of one line of the grid. `values` has, for each measure, topics by w."""
        always_listed = dict.fromkeys(find_transform(DEFAULT_TRANSFORM).parameters, np.nan)
        labels: dict[str, Any] = {"transform": line.term.transform, **always_listed, **dict(line.term.shape)}
        labels["feature"] = line.term.feature
        self._grids.add(line.grid)
        self._labels.append(labels | line.feature.variant.settings)
        self._terms.append(line.term)
        self._weights.append(line.weights)
        self._values.append(np.array([each.aggregate(own) for each, own in zip(self._measures, values, strict=True)]))

    @property
    def count(self) -> int:
        return sum(map(len, self._weights))

    def by_setting(self, measure: "Measure") -> dict[Term, float]:
        """One measure for each setting."""
        row = self._measures.index(measure)
        lines = zip(self._terms, self._weights, self._values, strict=True)
        return {
            replace(term, w=w): value
            for term, weights, values in lines
            for w, value in zip(weights.tolist(), values[row].tolist(), strict=True)
        }

    def frame(self) -> "pd.DataFrame":
        import pandas as pd

        if not self._labels:
            return pd.DataFrame(columns=["transform", "w", *(measure.name for measure in self._measures)])
        lines = pd.DataFrame(self._labels)
        if len(self._grids) == 1:
            del lines["feature"]
        grid = lines.loc[lines.index.repeat([len(weights) for weights in self._weights])].reset_index(drop=True)
        grid.insert(1, "w", np.concatenate(self._weights))
        values = np.concatenate(self._values, axis=1)
        return grid.assign(**{measure.name: row for measure, row in zip(self._measures, values, strict=True)})
