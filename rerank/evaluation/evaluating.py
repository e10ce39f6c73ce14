"""Evaluate runs side by side."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rerank.core.errors import InputError, check_choice, check_range
from rerank.core.ids import Array
from rerank.evaluation.judgments import as_judgments
from rerank.evaluation.measures import Measure, parse_measures
from rerank.evaluation.measuring import measure_run
from rerank.evaluation.significance import CORRECTIONS, Comparison, canonical_test, compare, corrected
from rerank.formats.runs import load_run
from rerank.formats.text.source import is_path


@dataclass(frozen=True, eq=False)
class Evaluation:
    """`values[run]` is an array of measures by topics. The first run is the baseline."""

    measures: Sequence[Measure]
    topics: Sequence[str]
    values: Mapping[str, Array]
    test: str = "t"
    correction: str = "holm"
    seed: int = 0

    @cached_property
    def means(self) -> dict[str, dict[str, float]]:
        """`{run: {measure: mean}}`."""
        return {
            run: {measure.name: float(measure.aggregate(row)) for measure, row in zip(self.measures, rows, strict=True)}
            for run, rows in self.values.items()
        }

    @cached_property
    def comparisons(self) -> dict[str, dict[str, Comparison]]:
        """`{run: {measure: Comparison}}` for the runs after the first, corrected over the runs for each measure."""
        first, *others = self.values
        result: dict[str, dict[str, Comparison]] = {run: {} for run in others if self.test != "none"}
        for index, measure in enumerate(self.measures if result else ()):
            family = [
                compare(measure, self.values[first][index], self.values[run][index], self.test, self.seed)
                for run in others
            ]
            adjusted = corrected(np.array([comparison.p for comparison in family]), self.correction)
            for run, comparison, p in zip(others, family, adjusted.tolist(), strict=True):
                result[run][measure.name] = replace(
                    comparison, p=p, correction=self.correction if len(others) > 1 else "none"
                )
        return result

    def per_topic(self) -> pd.DataFrame:
        """Columns run, query_id and each measure. GMAP's column holds AP."""
        names = [measure.name for measure in self.measures]
        frames = (
            pd.DataFrame({"run": run, "query_id": self.topics, **dict(zip(names, rows, strict=True))})
            for run, rows in self.values.items()
        )
        return pd.concat(frames, ignore_index=True)

    def to_frame(self) -> pd.DataFrame:
        """The means, one row for each run."""
        return pd.DataFrame.from_dict(self.means, orient="index").rename_axis("run")


def _named_runs(runs: Any) -> dict[str, Any]:
    if isinstance(runs, Mapping):
        inner = next(iter(runs.values()), None)
        is_one_run = isinstance(inner, Mapping) and not any(isinstance(value, Mapping) for value in inner.values())
        return {"run": runs} if is_one_run else dict(runs)
    listed = list(runs) if isinstance(runs, list | tuple) else [runs]
    named: dict[str, Any] = {}
    for number, run in enumerate(listed, 1):
        name = str(run) if is_path(run) else "run" if len(listed) == 1 else f"run {number}"
        named[f"{name} ({number})" if name in named else name] = run
    return named


def evaluate(
    qrels: Any,
    runs: Any,
    measures: Iterable[Any] | None = None,
    *,
    test: str = "t",
    correction: str = "holm",
    seed: int = 0,
) -> Evaluation:
    """Evaluate a run, a list of runs or `{name: run}`; each is a path or a frame.

    The default measures are AP, GMAP, nDCG@10 and P@10. A judged topic that a run lacks scores 0. Later
    runs are compared with the first by `test`: t, randomisation, wilcoxon, ks or none.
    """
    parsed, test = parse_measures(measures), canonical_test(test)
    check_choice("correction", correction, CORRECTIONS)
    check_range("seed", seed, 0)
    judgments, values = as_judgments(qrels), {}
    for name, data in _named_runs(runs).items():
        run = load_run(data)
        judgments.check_against(run)
        values[name] = measure_run(judgments, run, parsed)
    if not values:
        raise InputError("no run was given", "Give at least one")
    return Evaluation(parsed, judgments.topics, values, test, correction, seed)
