"""How the library talks without printing: warnings, log lines and a progress hook."""

import logging
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager

from rerank.core.errors import RerankWarning, UnusedInput

Advance = Callable[[int], None]
ProgressDisplay = Callable[[str, int | None], AbstractContextManager[Advance]]

logger = logging.getLogger("rerank")


def warn(message: str) -> None:
    warnings.warn(harmless(message), RerankWarning, stacklevel=2)


def unused(names: Iterable[str], when: str, cure: str = "Leave it out") -> None:
    """Refuse the first of these options, if there is one. `when` ends the sentence "--name has no effect ..."."""
    for name in names:
        warnings.warn(UnusedInput(f"{flag_of(name)} has no effect {when}", cure), stacklevel=2)
        return


def flag_of(name: str) -> str:
    """An option's name as the command line spells it. Text that starts with a dash is a flag already."""
    if name.startswith("-"):
        return name
    return f"-{name}" if len(name) == 1 else f"--{name.replace('_', '-')}"


def note(message: str) -> None:
    logger.info("%s", harmless(message))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


@contextmanager
def _no_display(description: str, total: int | None) -> Iterator[Advance]:
    yield lambda steps: None


_display: ProgressDisplay = _no_display


def show_progress_with(display: ProgressDisplay | None) -> None:
    global _display
    _display = display or _no_display


def progress(description: str, total: int | None = None) -> AbstractContextManager[Advance]:
    return _display(description, total)


def harmless(text: str) -> str:
    """Text for a terminal: control characters other than tabs and line ends are spelled out."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: f"\\x{ord(found[0]):02x}", text)
