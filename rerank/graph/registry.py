"""The table of methods. A method's signature and docstring are all that the parser and the help need."""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

from rerank.core.errors import InputError, check_choice, shown

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Parameter:
    """`input_kind` names the reader of a parameter that is given as a file; see `inputs.py`."""

    name: str
    kind: Any
    default: Any
    input_kind: str | None = None

    @property
    def required(self) -> bool:
        return self.default is inspect.Parameter.empty

    def convert(self, value: Any, method: str) -> Any:
        if self.input_kind or (value is None and self.default is None):
            return value
        if get_origin(self.kind) is Literal:
            check_choice(f"{self.name} of {method}", value, get_args(self.kind))
            return value
        if isinstance(value, Real) and not isinstance(value, bool):
            if self.kind is float:
                return float(value)
            if self.kind is int and (isinstance(value, Integral) or float(value).is_integer()):
                return int(float(value))
        elif self.kind in (bool, dict) and isinstance(value, self.kind):
            return value
        wanted = {float: "a number", int: "a whole number", bool: "true or false", dict: "like {a:0.2,b:0.8}"}
        raise InputError(f"{self.name} of {method} is {shown(value)}", f"It must be {wanted[self.kind]}")

    def describe(self) -> str:
        if self.input_kind:
            return f"{self.name}=FILE"
        if get_origin(self.kind) is Literal:
            return f"{self.name}={'|'.join(get_args(self.kind))}"
        return self.name if self.required else f"{self.name}={str(self.default).lower().removesuffix('.0')}"


def _parameter(declared: inspect.Parameter) -> Parameter:
    kind = declared.annotation
    if get_origin(kind) in (Union, UnionType):
        kind = next(option for option in get_args(kind) if option is not NoneType)
    if get_origin(kind) is Annotated:
        return Parameter(declared.name, None, declared.default, get_args(kind)[1])
    return Parameter(declared.name, dict if get_origin(kind) is dict else kind, declared.default)


@dataclass(frozen=True)
class Method:
    """`grid` is what a sweep tries when the method is named bare; `transform` is its default there.

    With a `w`, that transform and weight are the defaults of `apply` too. `weights` are the w that a sweep tries
    with that transform, where the method's authors have a grid.
    `scales_itself` says that the values are in units of their own, and are not to be scaled to mean 1.
    `together(graph, solver, queries, calls)` gives the solutions of many calls, if they can share their work.
    `check_run(run, arguments)` warns of a run that the method does not suit.
    """

    function: Callable[..., Any]
    citation: str
    per_topic: bool = False
    grid: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    transform: str = "sigm"
    w: float | None = None
    scales_itself: bool = False
    together: Callable[..., Iterator[Any]] | None = None
    check_run: Callable[..., None] | None = None
    weights: Sequence[float] = ()

    @property
    def name(self) -> str:
        return self.function.__name__

    @property
    def summary(self) -> str:
        return " ".join((inspect.getdoc(self.function) or "").split("\n\n")[0].split())

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        declared = inspect.signature(self.function).parameters.values()
        return {each.name: _parameter(each) for each in declared if each.kind is each.KEYWORD_ONLY}

    @cached_property
    def defaults(self) -> dict[str, Any]:
        return {name: each.default for name, each in self.parameters.items()}

    @property
    def reads_queries(self) -> bool:
        """Whether it may need the queries' text: any user's method may, and of ours those that take a corpus."""
        is_ours = self.function.__module__.startswith("rerank.")
        return self.per_topic and (not is_ours or "corpus" in self.parameters)

    def usage(self) -> str:
        listed = ", ".join(parameter.describe() for parameter in self.parameters.values())
        return f"{self.name}({listed})" if listed else self.name


METHODS: dict[str, Method] = {}


def method(citation: str, **traits: Any) -> Callable[[Function], Function]:
    """Register `function(graph, solver, *, ...)`, or with `per_topic`, `function(graph, solver, queries, *, ...)`."""

    def register(function: Function) -> Function:
        METHODS[function.__name__] = Method(function, citation, **traits)
        return function

    return register
