"""Per-topic values from ir-measures.

Its evaluators differ in how they read ids and break ties. So they get numbered topics and documents, and
scores without ties, in trec_eval's order.
"""

from collections.abc import Sequence
from subprocess import CalledProcessError
from typing import Any

import ir_measures
import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.errors import InputError
from rerank.core.ids import Array
from rerank.evaluation.judgments import Judgments
from rerank.evaluation.measures import Measure
from rerank.evaluation.sampled import SampledMeasure, measure_sampled

_TOPICS_AT_ONCE = 250  # bounds the dicts that ir-measures needs
_NO_DOCUMENT = "none"
_GDEVAL_GRADE = 4


def _numbered_topic(ranking: Array, judged: Array, grades: Array) -> tuple[dict[str, int], dict[str, float]]:
    qrels = dict(zip(map(str, judged.tolist()), grades.tolist(), strict=True))
    if grades.max() < 0:  # pytrec_eval crashes on a topic with only negative grades
        qrels[_NO_DOCUMENT] = 0
    scores = np.arange(len(ranking), 0, -1.0).tolist()
    return qrels, dict(zip(map(str, ranking.tolist()), scores, strict=True))


def _separate_calls(measures: Sequence[Any]) -> list[list[Any]]:
    """ir-measures lets one measure's gains or judged_only leak into others of the same call."""
    alone = [each for each in measures if {"gains", "judged_only"} & set(each.params) or each.NAME == "Accuracy"]
    together = [each for each in measures if each not in alone]
    calls = [[each] for each in alone]
    return [together, *calls] if together else calls


def _calculate(measures: list[Any], qrels: dict, run: dict) -> list[Any]:
    try:
        return list(ir_measures.iter_calc(measures, qrels, run))
    except (ValueError, TypeError, RuntimeError, OSError, ZeroDivisionError, CalledProcessError) as error:
        names = ", ".join(map(str, measures))
        raise InputError(f"ir-measures could not compute {names} ({error})", "Choose other measures") from error


def _check_grades(judgments: Judgments, measures: Sequence[Measure]) -> None:
    highest = judgments.grades.max()
    for measure in measures:
        if highest > _GDEVAL_GRADE and ir_measures.gdeval.supports(measure.inner):
            cause = f"{measure.name} is defined for grades up to {_GDEVAL_GRADE}, and there is a {highest}"
            raise InputError(cause, "Map the grades, or choose another measure", judgments.name)


def _by_ir_measures(judgments: Judgments, run: Candidates, measures: Sequence[Measure]) -> Array:
    _check_grades(judgments, measures)
    count = len(judgments.topics)
    values = {measure.inner: np.zeros(count) for measure in measures}
    run_topics, run_rows = judgments.places_in(run), list(run.slices())
    retrieved = judgments.documents_in(run)
    numbers = np.where(retrieved >= 0, retrieved, len(run.doc_ids) + np.arange(len(retrieved)))
    present = np.flatnonzero(run_topics >= 0).tolist()
    for start in range(0, len(present), _TOPICS_AT_ONCE):
        qrels, rankings = {}, {}
        for topic in present[start : start + _TOPICS_AT_ONCE]:
            rows, name = judgments.rows_of_topics[topic], str(topic + 1)
            ranking = run.docs[run_rows[run_topics[topic]]]
            qrels[name], rankings[name] = _numbered_topic(ranking, numbers[rows], judgments.grades[rows])
        for call in _separate_calls(list(values)):
            for metric in _calculate(call, qrels, rankings):
                values[metric.measure][int(metric.query_id) - 1] = metric.value
    # As in trec_eval, these two count a topic that the run lacks.
    for inner, row in values.items():
        if inner.NAME == "NumQ":
            row[:] = 1
        elif inner.NAME == "NumRel":
            row[:] = np.bincount(judgments.topic_of_rows, judgments.grades >= 1, count)
    return np.array([values[measure.inner] for measure in measures])


def _as_sampled(measure: Measure, judgments: Judgments) -> SampledMeasure | None:
    if isinstance(measure.inner, SampledMeasure):
        return measure.inner
    if measure.inner.NAME != "infAP" or judgments.strata is None:
        return None
    if measure.inner.params.get("rel", 1) != 1:
        raise InputError("stratified infAP counts every positive grade as relevant", "Leave out rel", judgments.name)
    return SampledMeasure("infAP")


def measure_run(judgments: Judgments, run: Candidates, measures: Sequence[Measure]) -> Array:
    """An array of measures by judged topics. A topic that the run lacks scores 0."""
    judgments, run = judgments.as_judged(run)
    sampled = [_as_sampled(measure, judgments) for measure in measures]
    usual = [measure for measure, own in zip(measures, sampled, strict=True) if own is None]
    usual_values = iter(_by_ir_measures(judgments, run, usual) if usual else ())
    return np.array([measure_sampled(judgments, run, own) if own else next(usual_values) for own in sampled])
