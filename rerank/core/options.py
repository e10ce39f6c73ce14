"""One declaration for each option: a field of a dataclass.

The command line, experiment files and the plug-ins all take their options from such fields. So that --help is
instant, a module that declares options imports nothing heavy.
"""

import dataclasses
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin

from rerank.core.errors import check_choice

Value = TypeVar("Value")


@dataclass(frozen=True)
class Option:
    """The declaration of one option. `kind` is the field's type. `flags` replace the flag that is made of the name."""

    name: str
    kind: Any
    default: Any
    help: str
    metavar: str | None = None
    flags: tuple[str, ...] = ()

    @property
    def _alternatives(self) -> list[Any]:
        kinds = get_args(self.kind) if get_origin(self.kind) in (Union, UnionType) else [self.kind]
        return [kind for kind in kinds if kind is not NoneType]

    @property
    def choices(self) -> tuple[str, ...]:
        first = self._alternatives[0]
        return get_args(first) if get_origin(first) is Literal else ()

    @property
    def plain_types(self) -> tuple[type, ...]:
        """Which of bool, int, float, str and list a value may be, in a file or on a command line."""
        if self.choices:
            return (str,)
        kinds = (list if get_origin(kind) in (Sequence, Iterable) else kind for kind in self._alternatives)
        return tuple(kind for kind in kinds if kind in (bool, int, float, str, list)) or (str,)


def option(default: Value, help: str, metavar: str | None = None, *flags: str) -> Value:
    """Declare an option that users may set, as an attribute of a `GraphKind`, a `Signal` or a dataclass.

    Args:
        metavar: what --help calls the value. flags: those to use in place of the one that is made of the name.

    Example:
        author_field = rerank.option("authors", "The field that lists a document's authors.")
    """
    return dataclasses.field(default=default, metadata={"help": help, "metavar": metavar, "flags": flags})


def options_of(declaring: Any) -> list[Option]:
    declared = (each for each in dataclasses.fields(declaring) if each.metadata)
    return [Option(each.name, each.type, each.default, **each.metadata) for each in declared]


def pick(declaring: Any, values: Mapping[str, Any]) -> dict[str, Any]:
    """The given values that are options of a dataclass, and are not None."""
    names = [each.name for each in options_of(declaring)]
    return {name: values[name] for name in names if values.get(name) is not None}


def changed(declared: Any, *names: str) -> list[str]:
    """The options that are not at their defaults, among the named ones or among all."""
    found = []
    for each in options_of(declared):
        value = getattr(declared, each.name)
        is_default = value is None if each.default is None else value == each.default
        if not is_default and (not names or each.name in names):
            found.append(each.name)
    return found


def check_choices(declared: Any) -> None:
    """Refuse a value that is not among its field's literals."""
    for each in options_of(declared):
        value = getattr(declared, each.name)
        if each.choices and not (value is None and each.default is None):
            check_choice(each.name.replace("_", " "), value, each.choices)


def check_keywords(function: str, given: Iterable[str], options: Iterable[Option]) -> None:
    """The error that Python itself would raise, for a function that takes its options as **keywords."""
    known = {each.name for each in options}
    for name in given:
        if name not in known:
            raise TypeError(f"{function}() got an unexpected keyword argument {name!r}")


def show_keywords(function: Callable[..., Any], options: Iterable[Option]) -> None:
    """Spell out a function's **keywords in its signature, for help() and for completion."""
    signature = inspect.signature(function)
    own = [each for each in signature.parameters.values() if each.kind is not each.VAR_KEYWORD]
    keyword_only = inspect.Parameter.KEYWORD_ONLY
    added = [inspect.Parameter(each.name, keyword_only, default=each.default, annotation=each.kind) for each in options]
    function.__signature__ = signature.replace(parameters=[*own, *added])  # type: ignore[attr-defined]
