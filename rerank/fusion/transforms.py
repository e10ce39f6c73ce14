"""The transforms of Craswell, Robertson, Zaragoza and Taylor (SIGIR 2005), each at w = 1."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rerank.core.errors import check_choice
from rerank.core.ids import Array


def saturate(powered: Array, pivot: float, decreasing: bool) -> Array:
    """Sᵃ/(kᵃ+Sᵃ), or kᵃ/(kᵃ+Sᵃ), in a form that is right at 0 and at infinity."""
    with np.errstate(divide="ignore", over="ignore"):
        result = powered / pivot if decreasing else pivot / powered
    result += 1
    return np.reciprocal(result, out=result)


def logarithm(values: Array, offset: float, smallest_positive: Array | float) -> Array:
    """ln(S + offset). Without an offset, a zero counts as half the smallest positive value."""
    return np.log(values + offset if offset else np.where(values > 0, values, smallest_positive / 2))


@dataclass(frozen=True)
class Transform:
    """`defaults` names the parameters that it has."""

    defaults: Mapping[str, float]
    bounded: bool = False
    takes_negative: bool = False


TRANSFORMS = {
    "sigm": Transform({"w": 1.8, "k": 1.0, "a": 0.6}, bounded=True),
    "satu": Transform({"w": 1.34, "k": 1.36}, bounded=True),
    "log": Transform({"w": 0.2, "offset": 0.0}),
    "linear": Transform({"w": 0.005}, takes_negative=True),
}


def find_transform(name: str) -> Transform:
    check_choice("transform", name, TRANSFORMS)
    return TRANSFORMS[name]
