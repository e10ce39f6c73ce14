"""The options of fusion, declared once for `apply`, `sweep`, experiment files and the plug-ins."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

from rerank.core.errors import InputError, check_range
from rerank.core.grids import format_number
from rerank.core.options import Option, check_choices, check_keywords, option, options_of, pick
from rerank.core.types import GridLike
from rerank.corpus.options import ChoiceSettings
from rerank.ranking.models.transforms import TRANSFORMS, parameter_users

Scale: TypeAlias = Literal["mean", "none"]
Missing: TypeAlias = Literal["worst", "zero", "mean", "error"]


@dataclass(frozen=True)
class Policy:
    """What holds for all the terms of a model. A model stores each field."""

    scale: Scale = option("mean", "Divide the feature by its mean, or not. With --graph alone it is none.")
    missing: Missing = option("worst", "The value for a document that the graph or the score file lacks.")
    depth: int | None = option(None, "Rerank only the top N documents of each topic. Default: all.", "N")
    normalise: bool = option(
        False,
        "Normalise each topic's scores, so that a weight means the same for any retriever. "
        "Default: on with --corpus or with --graph alone, and otherwise off.",
        None,
        "--normalise/--no-normalise",
    )
    admit: int | None = option(
        None,
        "Also consider up to N documents from each graph that are not in the run, but are linked to its top hits. "
        "Default: 50 with --corpus, or with --graph beside --scores or --with; otherwise 0.",
        "N",
    )
    lower_is_better: bool = option(
        False,
        "The scores of RUN are distances, so the lowest is the best.",
        None,
        "--lower-is-better/--higher-is-better",
    )
    admit_self: bool = option(
        False,
        "The document whose id is the topic's may be admitted too. Give it where the ids are equal by chance.",
        None,
        "--admit-self/--no-admit-self",
    )

    def __post_init__(self) -> None:
        check_choices(self)
        if self.depth is not None:
            check_range("depth", self.depth, 1)
        if self.admit is not None:
            check_range("admit", self.admit, 0)
        if self.admit and self.depth:
            raise InputError("admitted neighbours start below the depth, where nothing moves", "Leave out --depth")


class _Shared(ChoiceSettings, total=False):
    """For type checkers: `Policy`'s fields, and the one option of a term that has no grid."""

    scale: Scale | None
    missing: Missing | None
    depth: int | None
    normalise: bool | None
    admit: int | None
    decreasing: bool
    lower_is_better: bool | None
    admit_self: bool | None


class ApplySettings(_Shared, total=False):
    transform: str | None
    w: float | None
    k: float | None
    a: float | None
    offset: float | None


class SweepSettings(_Shared, total=False):
    transform: str | Sequence[str] | None
    w: GridLike | None
    k: GridLike | None
    a: GridLike | None
    offset: GridLike | None


_USUAL_WEIGHTS = "16 values from 0, up to 12 with --graph alone, and otherwise fitted to the run's scores"
_USUAL_TRANSFORMS = "Default: power with --graph alone; sigm with --scores and most methods."


def _number_option(name: str, meaning: str, defaults: str, as_grid: bool) -> Option:
    flag = f"-{name}" if len(name) == 1 else f"--{name}"
    kind: Any = str | float | Iterable[float] | None if as_grid else float | None
    return Option(name, kind, None, f"{meaning}. Default: {defaults}.", "GRID" if as_grid else None, (flag,))


def _term_options(as_grid: bool) -> list[Option]:
    """From the transforms' own declarations. For a sweep each takes several values."""
    kind: Any = str | Sequence[str] | None if as_grid else str | None
    names = Option(
        "transform",
        kind,
        None,
        f"The curve f: {', '.join(TRANSFORMS)}. {_USUAL_TRANSFORMS}",
        "NAME",
        ("-t", "--transform"),
    )
    weights = ", ".join(f"{name} {transform.w:g}" for name, transform in TRANSFORMS.items())
    options = [names, _number_option("w", "The weight", _USUAL_WEIGHTS if as_grid else weights, as_grid)]
    for name, users in parameter_users().items():
        defaults = []
        for transform, parameter in users.items():
            values = parameter.grid if as_grid else (parameter.default,)
            defaults.append(f"{transform} {','.join(map(format_number, values))}")
        options.append(_number_option(name, next(iter(users.values())).help, "; ".join(defaults), as_grid))
    return [*options, Option("decreasing", bool, False, "Lower values are better, as for URL length.")]


NUMBERS = ("w", *parameter_users())
TERM_OPTIONS, GRID_OPTIONS = _term_options(as_grid=False), _term_options(as_grid=True)
# A switch's default depends on the features or the model, so False is a choice like any other.
POLICY_OPTIONS = [replace(each, default=None) if each.default is False else each for each in options_of(Policy)]


def split_settings(settings: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """What was given for the term, and for the policy. None stands for the default, as does `decreasing=False`."""
    check_keywords("apply", settings, [*TERM_OPTIONS, *POLICY_OPTIONS])
    given = {name: value for name, value in settings.items() if value is not None}
    if not given.get("decreasing"):
        given.pop("decreasing", None)
    policy = pick(Policy, given)
    return {name: value for name, value in given.items() if name not in policy}, policy
