"""Measure names: everything that ir-measures parses, trec_eval's names, GMAP and infNDCG, in any letter case."""

import ast
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import ir_measures
import numpy as np

from rerank.core.errors import InputError, shown
from rerank.core.ids import Array
from rerank.evaluation.sampled import DEFAULT_CUTOFF, SampledMeasure

DEFAULT_MEASURES = ("AP", "GMAP", "nDCG@10", "P@10")
_GMAP_FLOOR = 1e-5


@dataclass(frozen=True, eq=False)
class Measure:
    """`inner` is the ir-measures measure that gives the per-topic values: AP, for GMAP."""

    name: str
    inner: Any
    geometric: bool = False

    @cached_property
    def is_sum(self) -> bool:
        if isinstance(self.inner, SampledMeasure):
            return False
        return isinstance(self.inner.aggregator(), ir_measures.measures.SumAgg)

    def additive(self, values: Array) -> Array:
        """Per-topic values on the scale on which they are averaged and tested."""
        return np.log(np.maximum(values, _GMAP_FLOOR)) if self.geometric else values

    def aggregate(self, values: Array) -> Any:
        """Over topics, which are the first axis."""
        if self.is_sum:
            return values.sum(axis=0)
        mean = self.additive(values).mean(axis=0)
        return np.exp(mean) if self.geometric else mean


def parse_measure(measure: Any) -> Measure:
    name = str(measure).strip()
    sampled = re.fullmatch(r"(?i)(infNDCG)(?:@([1-9]\d{0,8}))?|(infAP)@([1-9]\d{0,8})", name)
    if sampled:
        cutoff = int(sampled[2] or sampled[4] or DEFAULT_CUTOFF)
        return Measure(name, SampledMeasure("infNDCG" if sampled[1] else "infAP", cutoff))
    text, geometric = re.subn(r"(?i)^(GMAP|gm_map)\b", "AP", name)
    cure = "Use ir-measures' names, such as AP, nDCG@10, 'P(rel=2)@5', RR@10 or infAP, or GMAP"
    try:
        inner = measure if isinstance(measure, ir_measures.Measure) else _parse(text)
        inner.validate_params()
    except (ValueError, SyntaxError, AssertionError, TypeError, KeyError, RecursionError, MemoryError) as error:
        raise InputError(f"cannot read the measure {shown(name)} ({error})", cure) from error
    # pytrec_eval kills the process on these instead of raising.
    if not all(1 <= inner.params.get(key, 1) < 2**31 for key in ("cutoff", "rel")):
        raise InputError(f"the cutoff or relevance level of {shown(name)} is out of range", "Both start at 1")
    if not ir_measures.DefaultPipeline.supports(inner):
        if ir_measures.gdeval.supports(inner):  # a script that ir-measures calls
            cure = "Install it, as Strawberry Perl on Windows, or choose another measure"
            raise InputError(f"{shown(name)} needs Perl, and there is no perl on the PATH", cure)
        raise InputError(f"no installed evaluator computes {shown(name)}", "See ir-measures' list of providers")
    return Measure(name, inner, bool(geometric))


def _parse_call(name: str, arguments: str | None, cutoff: str | None) -> Any:
    """ir-measures' own parser relies on names that Python 3.14 has removed."""
    call = ast.parse(f"measure{arguments or '()'}", mode="eval").body
    if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name) or call.args:
        raise ValueError("its arguments must be named")
    keywords = {str(each.arg): ast.literal_eval(each.value) for each in call.keywords}
    measure = ir_measures.measures.registry[name](**keywords)
    return measure @ ast.literal_eval(cutoff.strip()) if cutoff else measure


def _parse_trec_name(text: str) -> Any:
    if not re.fullmatch(r"[A-Za-z]+(_[A-Za-z]+)*([_.][\d.]+)?", text) or text.lower() in (
        "official",
        "set",
        "all_trec",
    ):
        raise ValueError("there is no such measure")
    for spelling in (text, text.lower(), text.capitalize()):
        with suppress(ValueError):
            (inner,) = ir_measures.parse_trec_measure(spelling)
            return inner
    raise ValueError("there is no such measure")


def _parse(text: str) -> Any:
    """ir-measures' names come before trec_eval's, and the exact letter case before any other."""
    found = re.fullmatch(r"(\w+)\s*(\(.*\))?\s*(?:@(.+))?", text)
    names = {name.lower(): name for name in ir_measures.measures.registry}
    if found and found[1] in ir_measures.measures.registry:
        return _parse_call(*found.groups())
    if found and found[1].lower() in names:
        with suppress(ValueError):
            return _parse_trec_name(text)
        return _parse_call(names[found[1].lower()], found[2], found[3])
    return _parse_trec_name(text)


def parse_measures(measures: Any) -> list[Measure]:
    """One measure or several, as names or as ir-measures' objects."""
    if isinstance(measures, str | ir_measures.Measure):
        measures = [measures]
    listed = [] if measures is None else list(measures)
    return list({measure.name: measure for measure in map(parse_measure, listed or DEFAULT_MEASURES)}.values())
