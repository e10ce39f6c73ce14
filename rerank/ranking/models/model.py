"""A fusion model: terms that are added to the text score."""

import json
import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from types import NoneType
from typing import Any

from rerank.core.errors import InputError, check_range
from rerank.core.grids import format_number
from rerank.core.notices import warn
from rerank.core.options import options_of
from rerank.core.types import PathLike, as_list
from rerank.corpus.options import BuildOptions, is_url
from rerank.formats.output.files import seen_from, write_text
from rerank.formats.text.source import open_source, parse_json
from rerank.ranking.models.options import NUMBERS, POLICY_OPTIONS, Policy
from rerank.ranking.models.transforms import DEFAULT_TRANSFORM, find_transform

_FORMAT, _VERSION = "rerank-model", 3
OLD_LEXBOOST = "divisor=own"
_SOURCE_TYPES = {
    **dict.fromkeys(("scores", "graph", "id_map", "passage_separator", "topic_field"), str),
    **dict.fromkeys(("graph_options", "corpus_options", "checksums", "first_stage", "scorer"), dict),
    **dict.fromkeys(("folders", "graphs", "corpus", "plugins", "collections"), list),
}
_CONTENT_TYPES: dict[str, Any] = {"terms": list, "weights": dict, "source": dict, "recipe": str, "recipe_version": int}
_ALWAYS_WRITTEN = ("scale", "missing", "depth")


@dataclass(frozen=True)
class Term:
    """w·f(feature). `feature` names a column, a method or another run; `shares` mix a method over several graphs.

    `shape` has the transform's own parameters, which are also attributes: `term.k` is None if f has no k.
    """

    feature: str
    transform: str
    w: float
    shape: tuple[tuple[str, float], ...] = ()
    decreasing: bool = False
    shares: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        transform = find_transform(self.transform)
        if set(dict(self.shape)) != set(transform.parameters):
            wanted = ", ".join(["w", *transform.parameters])
            raise InputError(f"{self.transform} is given the wrong parameters", f"It takes {wanted}")
        if not math.isfinite(self.w):
            raise InputError(f"w is {self.w}", "It must be a finite number")
        transform.check(dict(self.shape))
        for share in self.shares:
            check_range("a graph's share", share, 0, 1)

    def __getattr__(self, name: str) -> float | None:
        if name not in NUMBERS:
            raise AttributeError(name)
        return dict(self.shape).get(name)

    @property
    def parameters(self) -> dict[str, float]:
        return {"w": self.w, **dict(self.shape)}

    @property
    def prefers_low(self) -> bool:
        return self.decreasing != (self.w < 0)

    def __str__(self) -> str:
        listed = ", ".join(f"{name}={format_number(value)}" for name, value in self.parameters.items())
        mix = f" mixed {describe_shares(self.shares)}" if self.shares else ""
        return f"{self.feature}{mix}: {'decreasing ' * self.decreasing}{self.transform}({listed})"


def equal_shares(graphs: int, among: int = 0) -> tuple[float, ...]:
    """Equal shares for the first `among` graphs, or for all. One graph needs no share."""
    if graphs < 2:
        return ()
    among = among or graphs
    return (1 / among,) * among + (0.0,) * (graphs - among)


def describe_shares(shares: Sequence[float]) -> str:
    return " + ".join(f"{share:.0%}" for share in shares)


def make_term(
    feature: str, transform: str = DEFAULT_TRANSFORM, decreasing: bool = False, **numbers: float | None
) -> Term:
    """A term with the transform's defaults for the numbers that are not given."""
    found = find_transform(transform)
    given = {name: float(value) for name, value in numbers.items() if value is not None}
    unused = [name for name in given if name != "w" and name not in found.parameters]
    if unused:
        warn(f"{transform} has no parameter {' or '.join(unused)}, so it is ignored.")
    shape = tuple((name, given.get(name, parameter.default)) for name, parameter in found.parameters.items())
    return Term(feature, transform, given.get("w", found.w), shape, decreasing)


@dataclass(frozen=True)
class Model:
    """score = text score + the sum of the terms. `source` records where the features came from.

    `recipe` names the code that computes its features, and `recipe_version` the formula that it was tuned with.
    """

    terms: tuple[Term, ...]
    policy: Policy = field(default_factory=Policy)
    source: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    recipe: str = "priors"
    recipe_version: int = 1

    @property
    def weights(self) -> dict[str, float]:
        """Each signal's weight, if the model is a plain weighted sum of several. Otherwise it is empty."""
        weights = {term.feature: term.w for term in self.terms}
        is_plain = self.terms == tuple(Term(name, "linear", w) for name, w in weights.items())
        return weights if is_plain and len(weights) > 1 else {}

    def __str__(self) -> str:
        if any(self.weights.values()):
            return ", ".join(f"{name} {format_number(w)}" for name, w in self.weights.items() if w)
        return " + ".join(str(term) for term in self.terms if term.w) or "the baseline (w=0)"

    def to_json(self, folder: PathLike) -> str:
        """The model as the contents of its file.

        Paths are written relative to the file's `folder`, so that a moved project still works.
        """
        terms = []
        for term in self.terms:
            entry = {"feature": term.feature, "transform": term.transform, **term.parameters}
            terms.append(entry | {"decreasing": term.decreasing} | ({"shares": term.shares} if term.shares else {}))
        defaults = asdict(Policy())
        source = {key: value for key, value in self.source.items() if key in _SOURCE_TYPES}
        policy = {
            key: value for key, value in asdict(self.policy).items() if key in _ALWAYS_WRITTEN or value != defaults[key]
        }
        if source:
            source["folders"] = [seen_from(folder, each) for each in source.get("folders", [])]
        content: dict[str, Any] = {
            "format": _FORMAT,
            "version": _VERSION,
            "recipe": self.recipe,
            "recipe_version": self.recipe_version,
        }
        if self.weights:
            content["weights"] = self.weights
        else:
            content["terms"] = terms
        return json.dumps({**content, **policy, "source": source}, indent=2) + "\n"

    def save(self, path: PathLike) -> None:
        write_text(self.to_json(Path(path).parent), path)


def _checked(content: Any, types: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(content, dict):
        raise TypeError("an object is expected")
    for key, value in content.items():
        is_stray_flag = isinstance(value, bool) and types.get(key) not in (bool, (bool, NoneType))
        if key not in types or not isinstance(value, types[key]) or is_stray_flag:
            raise TypeError(f"{key!r} is unknown or has the wrong type")
    return content


def _read_term(content: Any) -> Term:
    types = {"feature": str, "transform": str, "decreasing": bool, "shares": list}
    entry = dict(_checked(content, types | dict.fromkeys(NUMBERS, int | float)))
    shape = tuple((name, entry.pop(name)) for name in NUMBERS[1:] if name in entry)
    return Term(**{**entry, "shares": tuple(entry.get("shares", ()))}, shape=shape)


def _as_before_version_3(term: Term) -> Term:
    """An old model's feature under today's name.

    lexboost then divided by a document's own number of neighbours, and the term's w was tuned for that.
    """
    call = re.fullmatch(r"lexboost(?:\((.+)\))?", term.feature)
    if not call:
        return term
    return replace(term, feature=f"lexboost({','.join(filter(None, [call[1], OLD_LEXBOOST]))})")


def _recipe_before_version_3(terms: Sequence[Term]) -> str:
    """The recipe of an old model, which did not record one.

    Both recipes of that time compute a term in the same way, so this only decides how a ranking is explained.
    """
    return "spread" if terms[0].feature.startswith("propagate(reward=gap,") else "priors"


def _read_source(content: Any, path: PathLike) -> dict[str, Any]:
    source = _checked(content, _SOURCE_TYPES)
    options = source.get("corpus_options", {})
    lists = [source.get(key, []) for key in ("graphs", "corpus", "plugins")]
    if not all(isinstance(each, str) for listed in (*lists, as_list(options.get("without"))) for each in listed):
        raise TypeError("a graph, a corpus or a plug-in is not named by text")
    if "plugins" in options:  # a model must never make rerank run a file
        raise TypeError("it names a plug-in's file")
    scorer_types = {"scorer": str, "scorer_tokens": int, "scorer_bits": int}
    scorer = _checked(source.get("scorer", {}), scorer_types)
    if is_url(scorer.get("scorer")) or any(name.startswith("scorer") for name in options):
        raise TypeError("it says where to send texts")
    if not all(isinstance(options.get(each.name, ""), str) for each in options_of(BuildOptions)):
        raise TypeError("an option of the corpus is not text")
    first_stage_types = {"run": str, "fingerprint": str, "others": list}
    if (
        "first_stage" in source
        and _checked(source["first_stage"], first_stage_types).keys() != first_stage_types.keys()
    ):
        raise TypeError("its first stage is not whole")
    here = Path(os.path.realpath(path)).parent
    folders = [os.path.normpath(here / each) for each in source.get("folders", [])]
    return {**source, "folders": folders, "home": str(here)} if source else {}


def read_model(path: PathLike) -> Model:
    """Read the model.json that `sweep` wrote.

    Returns:
        A model, for the argument `model` of `apply`, `explain`, `export` and the plug-ins.

    Example:
        print(rerank.read_model("out/model.json").terms)
    """
    with open_source(path) as file:
        content = parse_json(file.text(), file.name)
    if not isinstance(content, dict) or content.pop("format", None) != _FORMAT:
        raise file.error("this is not a rerank model", "Give the model.json that `rerank sweep` wrote")
    version = content.pop("version", None)
    if version not in range(1, _VERSION + 1):
        cause = f"the model has format version {version!r}, and this release reads up to {_VERSION}"
        raise file.error(cause, "Upgrade rerank")
    policy_types = {each.name: (*each.plain_types, NoneType) for each in POLICY_OPTIONS}
    try:
        _checked(content, _CONTENT_TYPES | policy_types)
        terms = tuple(map(_read_term, content.pop("terms", [])))
        weights = content.pop("weights", {})
        terms += tuple(_read_term({"feature": name, "transform": "linear", "w": w}) for name, w in weights.items())
        if version < 3:
            terms = tuple(map(_as_before_version_3, terms))
        source = _read_source(content.pop("source", {}), path)
        if not terms:
            raise TypeError("it has no terms")
        recipe = content.pop("recipe", None) or _recipe_before_version_3(terms)
        recipe_version = content.pop("recipe_version", 1)
        return Model(terms, Policy(**content), source, recipe, recipe_version)
    except (TypeError, OverflowError, InputError) as error:
        raise file.error(f"the model is invalid ({str(error).rstrip('.')})", "Mend it, or sweep again") from error
