"""Sᵃ."""

from typing import TYPE_CHECKING, Any, ClassVar

from rerank.fusion.transforms.transform import Parameter, Transform

if TYPE_CHECKING:
    from rerank.fusion.feature import Scaled


class Power(Transform):
    w = 1.5
    parameters: ClassVar = {"a": Parameter(0.5, (0.25, 0.5, 1.0), "The exponent")}

    def curve(self, scaled: "Scaled", a: float) -> Any:
        return scaled.power(a)
