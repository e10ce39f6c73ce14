"""How the library talks without printing: warnings, log lines and a progress hook."""

import logging
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from rerank.core.errors import RerankWarning

Advance = Callable[[int], None]
ProgressDisplay = Callable[[str, int | None], AbstractContextManager[Advance]]

logger = logging.getLogger("rerank")


def warn(message: str) -> None:
    warnings.warn(harmless(message), RerankWarning, stacklevel=2)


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
