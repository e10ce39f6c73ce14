"""Notes, warnings and progress bars, all on standard error."""

import logging
import shlex
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

from rerank.core import notices
from rerank.core.errors import RerankWarning, UnusedInput
from rerank.core.notices import harmless

_FIRST_LINE_SECONDS, _LONGEST_SILENCE = 5.0, 60.0

command_line: ContextVar[str] = ContextVar("command_line", default="rerank")


class _Once(logging.Handler):
    """Prints each distinct message once. It looks up sys.stderr each time, since a progress bar swaps it."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def say(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            print(harmless(message), file=sys.stderr)

    def emit(self, record: logging.LogRecord) -> None:
        self.say(record.getMessage())


def _duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"


@contextmanager
def _progress_lines(description: str, total: int | None) -> Iterator[notices.Advance]:
    """For a log: a line now and then, at growing intervals, and none for short work."""
    start, done, untimed, next_line = time.monotonic(), 0, 0, _FIRST_LINE_SECONDS

    def advance(steps: int) -> None:
        nonlocal start, done, untimed, next_line
        now, done = time.monotonic(), done + steps
        if not untimed:  # the first step may have waited for the compiler
            start, untimed = now, done
        elapsed = now - start
        if elapsed < next_line or done == untimed:
            return
        next_line = elapsed + min(max(elapsed, _FIRST_LINE_SECONDS), _LONGEST_SILENCE)
        left = f" of {total:,}, about {_duration(elapsed * (total - done) / (done - untimed))} left" if total else ""
        print(f"{description}: {done:,}{left}", file=sys.stderr)

    yield advance


class _Bars:
    """One display for a terminal, in which work inside other work gets a line of its own."""

    def __init__(self) -> None:
        self._display: Any = None

    @contextmanager
    def __call__(self, description: str, total: int | None) -> Iterator[notices.Advance]:
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress

        with ExitStack() as stack:
            if self._display is None:
                columns = (*Progress.get_default_columns(), MofNCompleteColumn())
                bars = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
                self._display = stack.enter_context(bars)
                stack.callback(setattr, self, "_display", None)
            task = self._display.add_task(description, total=total)
            stack.callback(self._display.remove_task, task)
            yield partial(self._display.advance, task)


@contextmanager
def reporting(arguments: Sequence[str]) -> Iterator[None]:
    handler, level = _Once(), notices.logger.level
    command_line.set(shlex.join(["rerank", *arguments]))
    notices.logger.addHandler(handler)
    notices.logger.setLevel(logging.INFO)
    notices.show_progress_with(_Bars() if sys.stderr.isatty() else _progress_lines)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", RerankWarning)
            warnings.simplefilter("error", UnusedInput)
            warnings.showwarning = lambda message, *rest, **more: handler.say(f"warning: {message}")
            yield
    finally:
        notices.show_progress_with(None)
        notices.logger.removeHandler(handler)
        notices.logger.setLevel(level)


def print_result(text: str, path: str = "-") -> None:
    from rerank.formats.output.files import write_text

    write_text(harmless(text), path)
