"""Load a user's own kinds of graph and signals."""

import os
import re
import sys
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from rerank.core.errors import InputError, shown
from rerank.core.options import Option
from rerank.core.types import as_list
from rerank.formats.text.source import is_path
from rerank.signals.graphs import GraphKind
from rerank.signals.signal import Declaration, Signal

_SEE = "See docs/extending.md"
_NAME = re.compile(r"[a-z][a-z0-9_ -]*")


def _is_declaration(value: Any) -> bool:
    return isinstance(value, type) and issubclass(value, GraphKind | Signal)


@cache
def _declared_in(file: str, code: bytes) -> list[type[Declaration]]:
    """Run a file, once for as long as its code stays the same, and return the classes that it declares."""
    module = ModuleType(f"rerank_plugin_{len(sys.modules)}")
    module.__file__ = file
    sys.modules[module.__name__] = module  # dataclasses look their module up
    try:
        compiled = compile(code, file, "exec")
    except (SyntaxError, ValueError) as error:
        raise InputError(f"this is not a Python file ({error})", _SEE, file) from error
    exec(compiled, vars(module))
    own = [each for each in vars(module).values() if _is_declaration(each) and each.__module__ == module.__name__]
    bases = {base for each in own for base in each.__mro__[1:]}
    return [each for each in own if hasattr(each, "name") or each not in bases]


def _classes_of(plugin: Any) -> list[type[Declaration]]:
    if _is_declaration(plugin):
        return [plugin]
    if not is_path(plugin):
        cure = "Give a subclass of rerank.GraphKind or rerank.Signal, or the file that has it"
        raise InputError(f"the plug-in {shown(plugin)} is neither a class nor a file", cure)
    if not os.path.isfile(plugin):
        raise InputError("there is no such file", "Give --plugin a Python file", os.fspath(plugin))
    classes = _declared_in(os.path.realpath(plugin), Path(plugin).read_bytes())
    if not classes:
        raise InputError("this has no subclass of rerank.GraphKind or rerank.Signal", _SEE, os.fspath(plugin))
    return classes


def plugin_classes(plugins: Iterable[Any] | Any) -> list[type[Declaration]]:
    """The declarations among some classes and Python files."""
    classes = [each for plugin in as_list(plugins) for each in _classes_of(plugin)]
    for each in classes:
        name = getattr(each, "name", None)
        if not isinstance(name, str) or not _NAME.fullmatch(name):
            raise InputError(
                f"the class {each.__name__} needs a `name` in lower case", 'Add one, as in name = "author"'
            )
    return classes


def plugin_options(plugins: Iterable[Any] | Any) -> list[Option]:
    """The options that some plug-ins declare."""
    return [option for each in plugin_classes(plugins) for option in each.options]
