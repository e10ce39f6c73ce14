"""ln(S + offset)."""

from collections.abc import Mapping
from typing import Any, ClassVar

from rerank.core.errors import InputError
from rerank.ranking.models.transforms.transform import Scaled, ShapeParameter, Transform


class Log(Transform):
    w = 0.2
    parameters: ClassVar = {"offset": ShapeParameter(0.0, (0.0,), "Added inside the logarithm", may_be_zero=True)}

    def curve(self, scaled: Scaled, offset: float) -> Any:
        """Without an offset, a zero counts as half the smallest positive value."""
        import numpy as np

        if offset:
            return np.log(scaled.values + offset)
        return np.log(np.where(scaled.values > 0, scaled.values, scaled.smallest_positive / 2))

    def clause(self, decreasing: bool, values: Mapping[str, float]) -> dict[str, Any]:
        self.refuse_falling(decreasing)
        if values["offset"] < 1:
            raise InputError("its log function needs an offset of at least 1", "Tune with --offset 1")
        return {"log": {"scaling_factor": values["offset"]}}
