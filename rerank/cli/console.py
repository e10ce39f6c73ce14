"""Notes, warnings and progress bars, all on standard error."""

import logging
import shlex
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from rerank.core import notices
from rerank.core.errors import RerankWarning
from rerank.core.notices import harmless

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


@contextmanager
def _progress_bar(description: str, total: int | None) -> Iterator[notices.Advance]:
    if not sys.stderr.isatty():
        yield lambda steps: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=total)
        yield lambda steps: bar.advance(task, steps)


@contextmanager
def reporting(arguments: Sequence[str]) -> Iterator[None]:
    handler, level = _Once(), notices.logger.level
    command_line.set(shlex.join(["rerank", *arguments]))
    notices.logger.addHandler(handler)
    notices.logger.setLevel(logging.INFO)
    notices.show_progress_with(_progress_bar)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", RerankWarning)
            warnings.showwarning = lambda message, *rest, **more: handler.say(f"warning: {message}")
            yield
    finally:
        notices.logger.removeHandler(handler)
        notices.logger.setLevel(level)


def print_result(text: str, path: str = "-") -> None:
    from rerank.formats.output.files import write_text

    write_text(harmless(text), path)
