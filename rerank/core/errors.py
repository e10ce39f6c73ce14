"""The errors and the warning that this package raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches
from importlib import import_module
from typing import Any


class RerankError(Exception):
    """A problem that the user can cure. The command line prints it and exits with 2."""


class InputError(RerankError, ValueError):
    """Bad input. The message names the file and line where known, the cause, and the cure."""

    def __init__(self, cause: str, cure: str = "", file: str | None = None, line: int | None = None) -> None:
        message = f"{cause}. {cure}" if cure else cause
        if not message.endswith((".", "?")):
            message += "."
        if file is not None:
            place = file if line is None else f"{file}, line {line}"
            message = f"{place}: {message}"
        super().__init__(message)


class ConvergenceError(RerankError):
    """An iteration stopped before it reached its tolerance."""

    def __init__(
        self, iterations: int, error: float, tol: float, cure: str = "Raise --max-iterations or --tol"
    ) -> None:
        self.iterations, self.error, self.tol = iterations, error, tol
        super().__init__(
            f"no convergence after {iterations} iterations: the error is {error:.2g} and the tolerance "
            f"{tol:.2g}. {cure}."
        )


class MissingExtraError(RerankError, ImportError):
    """An optional dependency is not installed."""


class RerankWarning(UserWarning):
    """The result stands, but the input deserves a look."""


class UnusedInput(InputError, RerankWarning):
    """An option that can have no effect. The command line raises it as an error.

    In Python and in experiment files it stays a warning, since released programs may pass such options.
    """


def require(module: str, extra: str) -> Any:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f'this needs {module.split(".")[0]}. In a clone of the project, run: pip install ".[{extra}]"'
        ) from error


def unknown(kind: str, name: object, known: Iterable[str], file: str | None = None) -> InputError:
    """The error for a name that is not one of `known`."""
    choices = list(known)
    close = get_close_matches(str(name), choices, n=1)
    hint = f"Did you mean {close[0]!r}? " if close else ""
    return InputError(f"unknown {kind} {name!r}", f"{hint}The choices are: {', '.join(choices) or 'none'}", file)


def check_choice(kind: str, name: object, known: Iterable[str]) -> None:
    choices = list(known)
    if name not in choices:
        raise unknown(kind, name, choices)


def check_range(name: str, value: float, low: float, high: float = float("inf"), below: bool = False) -> None:
    """Refuse a parameter outside [low, high], or outside [low, high) if `below`. NaN and infinity fail."""
    if isinstance(value, int) and abs(value) >= 2**63:
        raise InputError(f"{name} is too large: {shown(value, 20)}", "Use a smaller number")
    if not low <= value <= high or (value == high and below) or abs(value) == float("inf"):
        upper = "" if high == float("inf") else f" and {'below' if below else 'at most'} {high:g}"
        raise InputError(f"{name} is {value:g}", f"It must be at least {low:g}{upper}")


def shown(text: object, limit: int = 80) -> str:
    """Quote a piece of input for a message."""
    value = str(text)
    return repr(value if len(value) <= limit else value[:limit] + "...")
