"""The user's `allow`, which limits one query. Any form of it that could be read in two ways is refused."""

import inspect
import re
from collections.abc import Callable, Container, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from rerank.core.errors import InputError, shown
from rerank.core.ids import as_id

Allow: TypeAlias = Container[str] | Callable[[str], bool]
Gate: TypeAlias = Callable[[list[str]], list[bool]]  # says for each of some ids whether a query may see it

_CURE = "Give a set of the ids that may be seen, or a plain function from an id to True or False"


class AllowMany(NamedTuple):
    """An `allow` that takes many ids at once, as suits a store that decides."""

    gate: Gate


def _as_bool(answer: Any) -> bool:
    """An answer such as "no", `(False, reason)` or a coroutine is true to Python, so it must not pass for a yes."""
    if isinstance(answer, bool | np.bool_ | re.Match | None):
        return bool(answer)
    if isinstance(answer, int | np.integer) and answer in (0, 1):
        return bool(answer)
    if inspect.iscoroutine(answer):
        answer.close()
        raise InputError("allow is asynchronous", "Await the ids that may be seen first, and give those as a set")
    raise InputError(f"allow gave the {type(answer).__name__} {shown(answer)}", _CURE)


def _ask(test: Callable[[str], Any], ids: list[str]) -> list[bool]:
    return [_as_bool(test(each)) for each in ids]


def _check_values_say_nothing(allow: Mapping[Any, Any]) -> None:
    if all(value is True for value in allow.values()) or all(value is None for value in allow.values()):
        return
    cure = "Give only the ids that may be seen, such as {id for id, may_see in allow.items() if may_see}"
    raise InputError(f"allow is a {type(allow).__name__}, whose values may or may not say what is allowed", cure)


def _as_set(allow: Iterable[Any]) -> Container[str]:
    """A list is slow to search, a Series would search its index, and ids may be numbers."""
    if isinstance(allow, set | frozenset) and isinstance(next(iter(allow), ""), str):
        return allow
    return {each if type(each) is str else as_id(each, _CURE) for each in allow}


def gate_of(allow: Allow | AllowMany) -> Gate:
    """The user's `allow` as a test of many ids."""
    if isinstance(allow, AllowMany):
        return allow.gate
    if callable(allow):
        return partial(_ask, allow)
    if isinstance(allow, str | bytes) or hasattr(allow, "columns") or not hasattr(allow, "__contains__"):
        raise InputError(f"allow is a {type(allow).__name__}", _CURE)
    if isinstance(allow, Mapping):
        _check_values_say_nothing(allow)
    if not isinstance(allow, Iterable):
        return partial(_ask, allow.__contains__)
    allowed = _as_set(allow)
    return lambda ids: [each in allowed for each in ids]
