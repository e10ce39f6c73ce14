"""The sigmoid Sᵃ/(kᵃ + Sᵃ)."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

from rerank.core.errors import InputError
from rerank.ranking.models.transforms.transform import Scaled, ShapeParameter, Transform

HALF_WAY = ShapeParameter(
    1.0, (0.25, 1.0, 4.0, 16.0, 64.0), "The feature's value at half the weight", in_feature_units=True
)


class Sigm(Transform):
    """Both curves are written so that they are right at 0 and at infinity."""

    w = 1.8
    parameters: ClassVar = {"k": HALF_WAY, "a": ShapeParameter(0.6, (0.3, 0.6, 1.0, 2.0), "The exponent")}
    bounded = True

    def check(self, values: Mapping[str, float]) -> None:
        super().check(values)
        if abs(values.get("a", 1) * math.log(values["k"])) > 600:
            raise InputError("k to the power a is out of range", "Use a smaller a")

    def curve(self, scaled: Scaled, k: float, a: float = 1.0) -> Any:
        return 1 / (k**a / scaled.power(a) + 1)

    def falling(self, scaled: Scaled, **values: float) -> Any:
        k, a = values["k"], values.get("a", 1.0)
        return 1 / (scaled.power(a) / k**a + 1)

    def clause(self, decreasing: bool, values: Mapping[str, float]) -> dict[str, Any]:
        """The falling curve is the rising one of 1/S, with the pivot 1/k."""
        return {"sigmoid": {"pivot": 1 / values["k"] if decreasing else values["k"], "exponent": values["a"]}}
