"""Saturation, S/(k + S): the sigmoid with a = 1."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

from rerank.ranking.models.transforms.sigm import HALF_WAY, Sigm


class Satu(Sigm):
    w = 1.34
    parameters: ClassVar = {"k": replace(HALF_WAY, default=1.36)}

    def clause(self, decreasing: bool, values: Mapping[str, float]) -> dict[str, Any]:
        sigmoid = super().clause(decreasing, {**values, "a": 1.0})["sigmoid"]
        return {"saturation": {"pivot": sigmoid["pivot"]}}
