"""One line for a user who runs a weaker way to rerank, and has the inputs for a better one."""

from rerank.core.notices import note
from rerank.core.types import as_list
from rerank.graph.spec import parse_method
from rerank.ranking.inputs.features import Features


def _better_way(features: Features) -> str:
    kinds = features.kinds
    if "scorer_only" in kinds:
        return "Without --scorer-only, the same number of pairs usually gains more."
    if "corpus" in kinds and features.topics is not None and not kinds & {"text_match", "scorer"}:
        return "Add --text-match. It needs no other input, and usually gains about twice as much."
    methods = [parse_method(each).method for each in as_list(features.methods)]
    if methods and not any(method.per_topic for method in methods):
        return "The same --graph without -m spreads the run's own scores, which usually gains more than a static score."
    return ""


def suggest_better_way(features: Features) -> None:
    """A user who names a recipe has chosen, and is left alone."""
    hint = "" if features.recipe else _better_way(features)
    if hint:
        note(f"Hint: {hint}")
