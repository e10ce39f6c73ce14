"""One document of a corpus, and what a reader counts on the way."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from rerank.core import limits
from rerank.core.errors import InputError


@dataclass(frozen=True)
class Document:
    """`links` are ids or URLs, the latter relative to `base` if that is set and otherwise to `url`."""

    id: str
    text: str
    url: str = ""
    links: Sequence[str] = ()
    base: str = ""
    links_may_be_ids: bool = False
    line: int | None = None


@dataclass
class Reading:
    """Shared by the readers of one corpus."""

    need_text: bool = True
    skipped: Counter[str] = field(default_factory=Counter)
    first_skipped: dict[str, str] = field(default_factory=dict)
    redirects: dict[str, str] = field(default_factory=dict)

    def skip(self, reason: str, example: str) -> None:
        self.skipped[reason] += 1
        self.first_skipped.setdefault(reason, example)


def too_large(file: str, line: int | None = None) -> InputError:
    cause = f"a record is over the limit of {limits.RECORD_BYTES >> 20} MiB"
    return InputError(cause, "Remove it, or check that the file is whole", file, line)
