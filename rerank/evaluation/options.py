"""The options of evaluation."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, Protocol, TypeAlias

from rerank.core.options import option

Test: TypeAlias = Literal["t", "randomisation", "randomization", "wilcoxon", "ks", "none"]
Correction: TypeAlias = Literal["holm", "bonferroni", "none"]
MeasuresLike: TypeAlias = "str | IrMeasure | Iterable[str | IrMeasure]"


class IrMeasure(Protocol):
    """One of ir-measures' own, such as `nDCG @ 10`."""

    def validate_params(self) -> Any: ...


@dataclass(frozen=True)
class TopicOptions:
    """How the topics of runs and judgments belong together."""

    groups: Any = option(None, "Lines of topic and group, for topics that are not independent.", "FILE")
    topics_by_number: bool = option(False, "Match topics by their number: 051 and MB051 are 51.")
    qrels_columns: str | None = option(
        None, "The judgments' columns, by name or by number from 1. Default: detected.", "TOPIC,DOCUMENT[,GRADE]"
    )
