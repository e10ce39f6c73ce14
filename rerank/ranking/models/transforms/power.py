"""Sᵃ."""

from typing import Any, ClassVar

from rerank.ranking.models.transforms.transform import Scaled, ShapeParameter, Transform


class Power(Transform):
    w = 1.5
    parameters: ClassVar = {"a": ShapeParameter(0.5, (0.25, 0.5, 1.0), "The exponent")}

    def curve(self, scaled: Scaled, a: float) -> Any:
        return scaled.power(a)
