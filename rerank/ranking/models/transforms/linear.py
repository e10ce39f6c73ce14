"""S itself."""

from collections.abc import Mapping
from typing import Any

from rerank.ranking.models.transforms.transform import Scaled, Transform


class Linear(Transform):
    w = 0.005
    takes_negative = True

    def curve(self, scaled: Scaled) -> Any:
        return scaled.values

    def clause(self, decreasing: bool, values: Mapping[str, float]) -> dict[str, Any]:
        self.refuse_falling(decreasing)
        return {"linear": {}}
