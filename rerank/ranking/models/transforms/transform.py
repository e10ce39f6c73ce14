"""What a transform declares. Its file imports nothing heavy at the top, since --help reads it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from rerank.core.errors import InputError, check_range


class Scaled:
    """A feature's values without gaps, as a transform gets them."""

    def __init__(self, values: Any, smallest_positive: Any) -> None:
        self.values = values
        self.smallest_positive = smallest_positive
        self._last_power = (1.0, values)

    def power(self, exponent: float) -> Any:
        """Raise values to a power. The last result is kept, since a grid asks for the same one many times in a row."""
        known, powered = self._last_power
        if exponent != known:
            powered = self.values**exponent
            self._last_power = (exponent, powered)
        return powered


@dataclass(frozen=True)
class ShapeParameter:
    """One parameter of a transform's curve, such as k.

    `grid` is what a sweep tries. `in_feature_units` makes that grid multiples of the feature's mean.
    """

    default: float
    grid: tuple[float, ...]
    help: str
    may_be_zero: bool = False
    in_feature_units: bool = False


class Transform:
    """f(S) at w = 1. A subclass in a file of this folder is found by itself, and takes the class's name."""

    w: ClassVar[float]
    parameters: ClassVar[Mapping[str, ShapeParameter]] = {}
    bounded: ClassVar[bool] = False  # whether f stays between 0 and 1
    takes_negative: ClassVar[bool] = False
    curve: Callable[..., Any]

    @property
    def name(self) -> str:
        return type(self).__name__.lower()

    def check(self, values: Mapping[str, float]) -> None:
        for name, value in values.items():
            if self.parameters[name].may_be_zero:
                check_range(name, value, 0)
            elif not 0 < value < math.inf:
                raise InputError(f"{name} is {value:g}", "It must be above 0; --decreasing turns the curve round")

    def falling(self, scaled: Scaled, **values: float) -> Any:
        """The curve for a feature whose lower values are better."""
        return -self.curve(scaled, **values)

    def clause(self, decreasing: bool, values: Mapping[str, float]) -> dict[str, Any]:
        """The function of an engine's rank_feature query. If `decreasing`, the engine stores 1/S."""
        raise InputError(f"rank_feature has no {self.name} function", "Tune with sigm, satu, log or linear")

    def refuse_falling(self, decreasing: bool) -> None:
        if decreasing:
            raise InputError(f"its {self.name} function cannot decrease", "Tune with sigm or satu")
