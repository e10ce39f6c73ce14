"""A comparison of two runs in words."""

import math

from rerank.evaluation.significance import TESTS, Comparison

_FINDINGS = {1: "gain", 0: "difference", -1: "loss"}


def format_p(p: float) -> str:
    if math.isnan(p):
        return "n/a"
    return "<0.0001" if p < 1e-4 else f"{p:.4f}"


def p_clause(p: float) -> str:
    return "p < 0.0001" if p < 1e-4 else f"p = {format_p(p)}"


def describe_change(result: Comparison) -> str:
    if result.baseline > 0:
        return f"{result.change:+.4f} ({result.change / result.baseline:+.1%})"
    return f"{result.change:+.4f}"


def describe_interval(result: Comparison) -> str:
    return "n/a" if math.isnan(result.low) else f"{result.low:+.4f} to {result.high:+.4f}"


def finding(result: Comparison) -> str:
    """What the test alone says."""
    return f"a significant {_FINDINGS[result.direction]}" if result.significant else "no significant difference"


def _test_name(result: Comparison) -> str:
    if result.correction == "none":
        return TESTS[result.test]
    return f"{result.correction.title()}-corrected {TESTS[result.test]}"


def verdict(result: Comparison, measure: str, subject: str) -> str:
    """One sentence with the change, its interval and its p-value. Where those disagree, it says so."""
    if not result.wins and not result.losses:
        return f"{subject} leaves {measure} unchanged at {result.baseline:.4f} (interval +0.0000 to +0.0000, p = 1)."
    figures = f"{measure} from {result.baseline:.4f} to {result.value:.4f}"
    is_corrected = result.correction != "none"
    interval = f"{'uncorrected ' * is_corrected}95% interval {describe_interval(result)}"
    if not result.agrees:
        return (
            f"{subject} moves {figures}, but the mean and the test disagree: the mean changes by "
            f"{describe_change(result)}, with {'an' if is_corrected else 'a'} {interval}, while the "
            f"{_test_name(result)} finds {finding(result)} "
            f"({p_clause(result.p)}; {result.wins} topics up, {result.losses} down)."
        )
    verb = "raises" if result.change > 0 else "lowers"
    if math.isclose(result.value, result.baseline, abs_tol=1e-12):
        verb = "moves"
    significance = "significant" if result.significant else "not significant"
    correction = f"{result.correction.title()}-corrected " * is_corrected
    return (
        f"{subject} {verb} {figures}, a change of {describe_change(result)} that is {significance} "
        f"({interval}, {correction}{p_clause(result.p)})."
    )
