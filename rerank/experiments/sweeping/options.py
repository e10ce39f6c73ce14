"""How a sweep is judged, declared once for the command line, experiment files and Python."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from rerank.core.errors import check_range
from rerank.core.options import check_choices, option, options_of
from rerank.core.types import LabelsLike, RunLike
from rerank.corpus.options import CHOICE_OPTIONS, TOPIC_COLUMNS
from rerank.evaluation.options import IrMeasure, Test, TopicOptions
from rerank.ranking.models.options import GRID_OPTIONS, POLICY_OPTIONS, SweepSettings


@dataclass(frozen=True)
class Validation(TopicOptions):
    optimize: str | None = option(None, "The measure to tune for. Default: the first, AP.", "MEASURE")
    folds: int | str = option(5, "A number, loo for leave-one-out, or a file of topic and fold.", "N|loo|FILE")
    seed: int = option(0, "The seed for the folds and the placebos.")
    test: str = option("t", "t, randomisation, wilcoxon or ks.", "NAME")
    divisions: int = option(10, "Deal the topics into folds N times, and show the range of the gain.", "N")
    placebo: int = option(0, "Try N rewired graphs, such as 19.", "N")
    first_stages: Sequence[Any] = option(
        (), "Another run for the baseline; each fold takes its best. May be repeated.", "RUN", "--first-stage"
    )
    beyond: Any = option(None, "Make this graph part of the baseline, and ask what the others add.", "GRAPH")
    each_pair: bool = option(False, "Also report each method with each transform on its own.")
    judged_by: Literal["hit", "parent"] = option(
        "hit",
        "With parent, the run has chunks and the judgments name their documents. It needs --corpus.",
        "hit|parent",
    )

    def __post_init__(self) -> None:
        check_choices(self)
        check_range("seed", self.seed, 0)
        check_range("divisions", self.divisions, 1, 1000)
        check_range("placebo", self.placebo, 0, 100_000)


class SweepOptions(SweepSettings, total=False):
    """For type checkers: `Validation`'s fields beside those of fusion."""

    optimize: str | IrMeasure | None
    folds: int | LabelsLike
    seed: int
    test: Test
    divisions: int
    placebo: int
    groups: LabelsLike | None
    topics_by_number: bool
    qrels_columns: str | Sequence[str | int] | None
    first_stages: Sequence[RunLike]
    beyond: Any
    each_pair: bool
    judged_by: Literal["hit", "parent"]


SWEEP_OPTIONS = [*GRID_OPTIONS, *POLICY_OPTIONS, *CHOICE_OPTIONS, TOPIC_COLUMNS, *options_of(Validation)]
