"""METHOD syntax: a name or a call such as `d2pr(p=[-1,0.5])`. It is parsed, never evaluated."""

import hashlib
import math
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from os import PathLike, fspath
from typing import Any

import numpy as np

from rerank.core import limits
from rerank.core.errors import InputError, shown, unknown
from rerank.core.grids import Grid, Range, check_size, format_number, parse_range
from rerank.graph.methods import find_method
from rerank.graph.registry import Method

_BARE = r"""[^\s,=()\[\]{}'"]+"""
_SCALAR = rf"""(?:'[^']*'|"[^"]*"|{_BARE})"""
_ARGUMENT = re.compile(rf"\s*(\w+)\s*=\s*(\[[^\[\]]*\]|\{{[^{{}}]*\}}|{_SCALAR})\s*(?:,|$)")
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_DATA = "<data>"
_WORDS = {"true": True, "false": False, "none": None}
_CURE = "Write a name or a call with named arguments, as in 'd2pr(p=0.5)' or 'propagate(gamma=[0.3,0.6])'"


@dataclass(frozen=True, eq=False)
class MethodSpec:
    """A method with the arguments that were given. An argument may be a `Grid`.

    Data in memory is printed as `<data>`, or if the spec has to be `told_apart` from another, with a fingerprint.
    """

    method: Method
    arguments: Mapping[str, Any] = field(default_factory=dict)
    told_apart: bool = False

    def _spelled(self, spell: Callable[[Any], str]) -> str:
        listed = ",".join(f"{name}={spell(value)}" for name, value in self.arguments.items())
        return f"{self.method.name}({listed})" if listed else self.method.name

    @cached_property
    def key(self) -> str:
        """The same for two specs only if their arguments are."""
        return self._spelled(lambda value: format_value(value).replace(_DATA, _fingerprint(value)))

    @cached_property
    def _text(self) -> str:
        return self.key if self.told_apart else self._spelled(format_value)

    def __str__(self) -> str:
        return self._text

    @property
    def grids(self) -> dict[str, Grid]:
        return {name: value for name, value in self.arguments.items() if isinstance(value, Grid)}

    @property
    def count(self) -> int:
        return math.prod(grid.count for grid in self.grids.values())

    def with_default_grid(self) -> "MethodSpec":
        """A bare name gets the method's own grid; a call stays as it was given."""
        if self.arguments:
            return self
        return MethodSpec(self.method, {name: Grid(tuple(values)) for name, values in self.method.grid.items()})

    def expand(self) -> list["MethodSpec"]:
        """One checked spec for each point of the grid."""
        check_size(self.count, limits.METHOD_VARIANTS, f"variants of {self.method.name}")
        parameters, name = self.method.parameters, self.method.name
        for parameter in parameters.values():
            if parameter.required and parameter.name not in self.arguments:
                raise InputError(f"{name} needs {parameter.name}", f"Call it as '{self.method.usage()}'")
        axes = [
            [parameters[key].convert(each, name) for each in (value.values() if isinstance(value, Grid) else [value])]
            for key, value in self.arguments.items()
        ]
        return [MethodSpec(self.method, dict(zip(self.arguments, point, strict=True))) for point in product(*axes)]

    def single(self) -> "MethodSpec":
        if self.count != 1:
            raise InputError(f"{self.method.name} is given a grid", "Give one value here, or use `rerank sweep`")
        return self.expand()[0]


def format_value(value: Any) -> str:
    if isinstance(value, Grid):
        return f"[{','.join(map(format_value, value.parts))}]"
    if isinstance(value, Range):
        return f"{value.start}:{value.start + (value.count - 1) * value.step}:{value.step}"
    if isinstance(value, bool) or value is None:
        return str(value).lower()
    if isinstance(value, int | float):
        return format_number(value)
    if isinstance(value, str | PathLike):
        text = str(fspath(value))
        plain = re.fullmatch(_BARE, text) and _scalar(text) == text
        quote = '"' if "'" in text else "'"
        return text if plain else f"{quote}{text}{quote}"
    if isinstance(value, _TypeWeights):
        return "{" + ",".join(f"{key}:{format_number(weight)}" for key, weight in value.items()) + "}"
    return _DATA


def _fingerprint(value: Any) -> str:
    """Of the content, since a dict may be changed in place."""
    if format_value(value) != _DATA:
        return _DATA
    if hasattr(value, "to_numpy") and hasattr(value, "index"):
        content = repr((value.index.tolist(), value.to_numpy().tolist())).encode(errors="replace")
    elif isinstance(value, Mapping):
        content = repr(list(value.items())).encode(errors="replace")
    else:
        content = str(id(value)).encode()
    return f"<data:{hashlib.blake2b(content, digest_size=6).hexdigest()}>"


def told_apart(specs: Sequence[MethodSpec]) -> list[MethodSpec]:
    """Give different data different names, and refuse a spec that is given twice."""
    names = Counter(map(str, specs))
    named = [replace(spec, told_apart=True) if names[str(spec)] > 1 else spec for spec in specs]
    for name, count in Counter(map(str, named)).items():
        if count > 1:
            raise InputError(f"{name} is given twice", "Give each method once")
    return named


class _TypeWeights(dict[str, float]):
    """A mapping that was written in a spec, and so can be written back."""


def _scalar(text: str) -> Any:
    if text[0] in "'\"":
        return text[1:-1]
    if re.fullmatch(rf"{_NUMBER}(:{_NUMBER})+", text):
        return parse_range(text)
    if re.fullmatch(_NUMBER, text) and math.isfinite(float(text)):
        return float(text)
    return _WORDS.get(text.lower(), text)


def _value(text: str) -> Any:
    if text[0] == "{":
        pairs = [re.fullmatch(rf"""\s*['"]?([^\s:'"]+)['"]?\s*:\s*({_NUMBER})\s*""", p) for p in text[1:-1].split(",")]
        if not all(pairs):
            raise InputError(f"{shown(text)} is not a mapping to numbers", "Write it like {cites:0.8,nav:0.2}")
        return _TypeWeights({pair[1]: float(pair[2]) for pair in pairs if pair})
    if text[0] == "[":
        if not re.fullmatch(rf"\[\s*{_SCALAR}(\s*,\s*{_SCALAR})*\s*,?\s*\]", text):
            raise InputError(f"{shown(text)} is not a list", _CURE)
        return Grid(tuple(map(_scalar, re.findall(_SCALAR, text))))
    value = _scalar(text)
    return Grid((value,)) if isinstance(value, Range) else value


def parse_method(text: "str | MethodSpec") -> MethodSpec:
    if isinstance(text, MethodSpec):
        return text
    call = re.fullmatch(r"(\w+)\s*(?:\((.*)\))?", text.strip(), re.DOTALL)
    if not call:
        raise InputError(f"{shown(text)} is not a method", _CURE)
    inside, position, arguments = (call[2] or "").strip(), 0, {}
    while position < len(inside):
        found = _ARGUMENT.match(inside, position)
        if not found or found[1] in arguments:
            raise InputError(f"cannot read {shown(inside[position:])} in the method {shown(text)}", _CURE)
        arguments[found[1]], position = _value(found[2]), found.end()
    return method(call[1], **arguments)


def method(name: str, /, **arguments: Any) -> MethodSpec:
    """A method with Python values as arguments.

    Args:
        name: one that `rerank methods` lists.
        arguments: its parameters. A list or an array makes a grid. A frame, series or dict can stand in for a file.

    Returns:
        What `score` and `Features` take wherever they take a method's name.

    Example:
        rerank.method("pagerank", teleport={"json": 1.0}, alpha=[0.5, 0.85])
    """
    found = find_method(name)
    for key, value in arguments.items():
        if key not in found.parameters:
            raise unknown(f"parameter of {name}:", key, found.parameters)
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        is_grid = isinstance(value, list | tuple | range)
        points = list(value) if is_grid else [value]
        if found.parameters[key].kind is dict:
            points = [_TypeWeights(point) if isinstance(point, dict) else point for point in points]
        arguments[key] = Grid(tuple(points)) if is_grid else points[0]
    return MethodSpec(found, arguments)
