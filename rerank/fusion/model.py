"""A fusion model, and its file."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from rerank.core.errors import InputError, check_choice, check_range
from rerank.core.grids import format_number
from rerank.core.notices import warn
from rerank.core.types import PathLike
from rerank.formats.output.files import write_text
from rerank.formats.text.source import open_source, parse_json
from rerank.fusion.transforms import find_transform

FORMAT, VERSION = "rerank-model", 1
SCALES = ("mean", "none")
MISSING = ("worst", "zero", "mean", "error")
PARAMETERS = ("w", "k", "a", "offset")
POLICY_KEYS = ("scale", "missing", "depth")


@dataclass(frozen=True)
class Term:
    """w·f(feature). `feature` is a column name or a method; a parameter that f lacks is None."""

    feature: str
    transform: str
    w: float
    k: float | None = None
    a: float | None = None
    offset: float | None = None
    decreasing: bool = False

    def __post_init__(self) -> None:
        if set(self.parameters) != set(find_transform(self.transform).defaults):
            wanted = ", ".join(find_transform(self.transform).defaults)
            raise InputError(f"{self.transform} is given the wrong parameters", f"It takes {wanted}")
        if not math.isfinite(self.w):
            raise InputError(f"w is {self.w}", "It must be a finite number")
        for name, value in (("k", self.k), ("a", self.a)):
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"{name} is {value:g}", "It must be above 0; --decreasing turns the curve round")
        check_range("offset", self.offset or 0, 0)
        if abs((self.a or 1) * math.log(self.k or 1)) > 600:
            raise InputError("k to the power a is out of range", "Use a smaller a")

    @property
    def parameters(self) -> dict[str, float]:
        return {name: value for name in PARAMETERS if (value := getattr(self, name)) is not None}

    def __str__(self) -> str:
        listed = ", ".join(f"{name}={format_number(value)}" for name, value in self.parameters.items())
        return f"{self.feature}: {'decreasing ' * self.decreasing}{self.transform}({listed})"


def make_term(feature: str, transform: str, decreasing: bool = False, **given: float | None) -> Term:
    """A term with the transform's defaults for what is not given."""
    defaults = find_transform(transform).defaults
    if unused := [name for name, value in given.items() if value is not None and name not in defaults]:
        warn(f"{transform} has no parameter {' or '.join(unused)}, so it is ignored.")
    values = {
        name: float(default if (value := given.get(name)) is None else value) for name, default in defaults.items()
    }
    return Term(feature, transform, decreasing=decreasing, **values)


@dataclass(frozen=True)
class Policy:
    """How features are scaled, what a document without a value gets, and how deep reranking goes."""

    scale: str = "mean"
    missing: str = "worst"
    depth: int | None = None

    def __post_init__(self) -> None:
        check_choice("scale", self.scale, SCALES)
        check_choice("rule for missing values", self.missing, MISSING)
        check_range("depth", 1 if self.depth is None else self.depth, 1)


@dataclass(frozen=True)
class Model:
    """score = text score + the sum of the terms. `source` records where the features came from."""

    terms: tuple[Term, ...]
    policy: Policy = field(default_factory=Policy)
    source: Mapping[str, Any] = field(default_factory=dict, compare=False)

    def __str__(self) -> str:
        return " + ".join(str(term) for term in self.terms if term.w) or "the baseline (w=0)"

    def to_json(self, folder: PathLike) -> str:
        """Paths are written relative to the file's `folder`, so that a moved project still works."""
        terms = [{key: value for key, value in asdict(term).items() if value is not None} for term in self.terms]
        folders = [
            os.path.relpath(Path(each).resolve(), Path(folder).resolve()) for each in self.source.get("folders", [])
        ]
        source = {**self.source, "folders": folders} if self.source else {}
        content = {
            "format": FORMAT,
            "version": VERSION,
            "terms": terms,
            **asdict(self.policy),
            "source": source,
        }
        return json.dumps(content, indent=2) + "\n"

    def save(self, path: PathLike) -> None:
        write_text(self.to_json(Path(path).parent), path)


def _checked(content: Any, types: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(content, dict):
        raise TypeError("an object is expected")
    for key, value in content.items():
        if (
            key not in types
            or not isinstance(value, types[key])
            or (isinstance(value, bool) and types[key] is not bool)
        ):
            raise TypeError(f"{key!r} is unknown or has the wrong type")
    return content


def read_model(path: PathLike) -> Model:
    """Read the model.json that `sweep` wrote."""
    with open_source(path) as file:
        content = parse_json(file.text(), file.name)
    if not isinstance(content, dict) or content.pop("format", None) != FORMAT:
        raise file.error("this is not a rerank model", "Give the model.json that `rerank sweep` wrote")
    if (version := content.pop("version", None)) != VERSION:
        raise file.error(
            f"the model has format version {version!r}, and this release reads {VERSION}", "Upgrade rerank"
        )
    term_types = {
        "feature": str,
        "transform": str,
        "decreasing": bool,
        **dict.fromkeys(PARAMETERS, int | float),
    }
    source_types = {"scores": str, "graph": str, "graph_options": dict, "folders": list, "checksums": dict}
    source_types |= dict.fromkeys(("id_map", "passage_separator", "topic_field"), str)
    try:
        _checked(content, {"terms": list, "scale": str, "missing": str, "depth": int | None, "source": dict})
        terms = tuple(Term(**_checked(term, term_types)) for term in content.pop("terms", []))
        source = _checked(content.pop("source", {}), source_types)
        folders = [os.path.normpath(Path(path).resolve().parent / each) for each in source.get("folders", [])]
        if not terms:
            raise TypeError("it has no terms")
        model = Model(terms, Policy(**content))
    except (TypeError, OverflowError, InputError) as error:
        raise file.error(f"the model is invalid ({str(error).rstrip('.')})", "Mend it, or sweep again") from error
    return replace(model, source={**source, "folders": folders} if source else {})
