"""Evaluate runs side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from rerank.core.errors import InputError, check_choice, check_range
from rerank.core.ids import Array
from rerank.core.notices import counted, unused
from rerank.core.types import LabelsLike, QrelsLike, RunLike, one_or_several
from rerank.evaluation.groups import read_topic_labels
from rerank.evaluation.judgments import as_judgments, read_with_corpus
from rerank.evaluation.measures import Measure, parse_measures
from rerank.evaluation.measuring import measure_run
from rerank.evaluation.options import Correction, MeasuresLike, Test
from rerank.evaluation.significance import CORRECTIONS, Comparison, canonical_test, compare, corrected
from rerank.formats.labels import GROUPS
from rerank.formats.runs import load_run
from rerank.formats.text.source import is_path

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """`values[run]` is an array of measures by topics. The first run is the baseline.

    `groups` numbers each topic's group, where the tests are over groups.
    """

    measures: Sequence[Measure]
    topics: Sequence[str]
    values: Mapping[str, Array]
    test: str = "t"
    correction: str = "holm"
    seed: int = 0
    groups: Array | None = None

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
        if self.test == "none" or not others:
            return {}
        result: dict[str, dict[str, Comparison]] = {run: {} for run in others}
        correction = self.correction if len(others) > 1 else "none"
        for index, measure in enumerate(self.measures):
            baseline, runs = self.values[first][index], (self.values[run][index] for run in others)
            family = [compare(measure, baseline, values, self.test, self.seed, self.groups) for values in runs]
            adjusted = corrected(np.array([comparison.p for comparison in family]), correction)
            for run, comparison, p in zip(others, family, adjusted.tolist(), strict=True):
                result[run][measure.name] = replace(comparison, p=p, correction=correction)
        return result

    def per_topic(self) -> "pd.DataFrame":
        """Columns run, query_id and each measure. GMAP's column holds AP."""
        import pandas as pd

        names = [measure.name for measure in self.measures]
        frames = (
            pd.DataFrame({"run": run, "query_id": self.topics, **dict(zip(names, rows, strict=True))})
            for run, rows in self.values.items()
        )
        return pd.concat(frames, ignore_index=True)

    def to_frame(self) -> "pd.DataFrame":
        """The means, one row for each run."""
        import pandas as pd

        return pd.DataFrame.from_dict(self.means, orient="index").rename_axis("run")

    def __repr__(self) -> str:
        return f"Evaluation on {counted(len(self.topics), 'topic')}\n{self.to_frame().round(4)!r}"

    def _repr_html_(self) -> str:
        return str(self.to_frame().to_html(float_format="{:.4f}".format))


def _named_runs(runs: Any) -> dict[str, Any]:
    if isinstance(runs, Mapping):
        inner = next(iter(runs.values()), None)
        is_one_run = isinstance(inner, Mapping) and not any(isinstance(value, Mapping) for value in inner.values())
        return {"run": runs} if is_one_run else dict(runs)
    listed = one_or_several(runs)
    named: dict[str, Any] = {}
    for number, run in enumerate(listed, 1):
        name = "run" if len(listed) == 1 else f"run {number}"
        if is_path(run):
            name = str(run)
        named[f"{name} ({number})" if name in named else name] = run
    return named


def evaluate(
    qrels: QrelsLike,
    runs: RunLike | Sequence[RunLike] | Mapping[str, RunLike],
    measures: "MeasuresLike | None" = None,
    *,
    test: Test = "t",
    correction: Correction = "holm",
    seed: int = 0,
    groups: LabelsLike | None = None,
    topics_by_number: bool = False,
    lower_is_better: bool = False,
    qrels_columns: str | Sequence[str | int] | None = None,
    corpus: Any = None,
) -> Evaluation:
    """Evaluate runs, and test the later ones against the first. A judged topic that a run lacks scores 0.

    Args:
        runs: a run, a list of runs or `{name: run}`.
        measures: names or ir-measures' objects. The default is AP, GMAP, nDCG@10 and P@10.
        correction: for comparing several runs.
        groups: each topic's group, if topics are not independent. The tests are then over groups.
        topics_by_number: let the topics 051 and MB051 match 51.
        lower_is_better: the scores are distances.
        qrels_columns, corpus: as for `read_qrels`.

    Returns:
        An `Evaluation`, with `means`, `comparisons`, `per_topic()` and `to_frame()`.

    Example:
        rerank.evaluate(qrels, {"BM25": run, "reranked": reranked}, ["AP", "nDCG@10"]).means
    """
    parsed, test_name = parse_measures(measures), canonical_test(test)
    check_choice("correction", correction, CORRECTIONS)
    check_range("seed", seed, 0)
    judgments = read_with_corpus(partial(as_judgments, qrels, topics_by_number, qrels_columns), corpus)
    values = {}
    group_of_topics = None if groups is None else read_topic_labels(judgments.topics, groups, GROUPS)[1]
    for name, data in _named_runs(runs).items():
        run = load_run(data, lower_is_better)
        judgments.check_against(run)
        values[name] = measure_run(judgments, run, parsed)
    if not values:
        raise InputError("no run was given", "Give at least one")
    if len(values) == 1 or test_name == "none":
        for_tests = {"groups": groups is not None, "correction": correction == "bonferroni", "seed": seed != 0}
        unused([name for name, is_given in for_tests.items() if is_given], "where no runs are tested")
    elif seed and test_name != "randomisation":
        unused(["seed"], f"on the test {test_name}", "It seeds --test randomisation")
    return Evaluation(parsed, judgments.topics, values, test_name, correction, seed, group_of_topics)
