"""Measure names: everything that ir-measures parses, trec_eval's names, and GMAP."""

import ast
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import ir_measures
import numpy as np

from rerank.core.errors import InputError, shown
from rerank.core.ids import Array

DEFAULT_MEASURES = ("AP", "GMAP", "nDCG@10", "P@10")
_GMAP_FLOOR = 1e-5


@dataclass(frozen=True)
class Measure:
    """`inner` is the ir-measures measure that gives the per-topic values: AP, for GMAP."""

    name: str
    inner: Any
    geometric: bool = False

    @cached_property
    def is_sum(self) -> bool:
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
    text, geometric = re.subn(r"^(GMAP|gm_map)\b", "AP", name)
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
        raise InputError(f"no installed evaluator computes {shown(name)}", "See ir-measures' list of providers")
    return Measure(name, inner, bool(geometric))


def _parse(text: str) -> Any:
    """ir-measures' own parser relies on names that Python 3.14 has removed."""
    found = re.fullmatch(r"(\w+)\s*(\(.*\))?\s*(?:@(.+))?", text)
    if found and found[1] in ir_measures.measures.registry:
        call = ast.parse(f"measure{found[2] or '()'}", mode="eval").body
        if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name) or call.args:
            raise ValueError("its arguments must be named")
        arguments = {str(each.arg): ast.literal_eval(each.value) for each in call.keywords}
        measure = ir_measures.measures.registry[found[1]](**arguments)
        return measure @ ast.literal_eval(found[3].strip()) if found[3] else measure
    if not re.fullmatch(r"[A-Za-z]+(_[A-Za-z]+)*([_.][\d.]+)?", text) or text in ("official", "set", "all_trec"):
        raise ValueError("there is no such measure")
    (inner,) = ir_measures.parse_trec_measure(text)
    return inner


def parse_measures(measures: Iterable[Any] | None) -> list[Measure]:
    listed = [measures] if isinstance(measures, str) else list(measures or DEFAULT_MEASURES)
    return list({measure.name: measure for measure in map(parse_measure, listed)}.values())
