"""Where scores come from."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from rerank.core.errors import InputError


class ScorerError(InputError):
    """A scorer failed, or its answer cannot be used."""


class Answer(NamedTuple):
    """A score for each text, as yet unchecked. `are_cut` says which were too long, if that is known."""

    scores: Any
    are_cut: Sequence[bool] | None = None


class Source(ABC):
    """A model, a service or a function.

    identity: all that decides its scores. They are cached on disk under that, unless it is None.
    scale: "logit", or None if that is not known. tokens: how many it reads of a pair, if that is known.
    """

    name: str
    identity: str | None = None
    scale: str | None = None
    tokens: int | None = None

    @abstractmethod
    def answer(self, query: str, texts: Sequence[str]) -> Answer:
        """Score some texts. A higher score is better."""

    def prepare(self) -> None:  # noqa: B027
        """Do now what the first answer would have to."""


class Function(Source):
    """The user's own. Nothing tells when it changes, so its scores go to disk only if the user names it."""

    def __init__(self, function: Callable[[str, list[str]], Any], name: str | None) -> None:
        self._function = function
        self.name = name or getattr(function, "__name__", type(function).__name__)
        self.identity = name and f"function {name}"

    def answer(self, query: str, texts: Sequence[str]) -> Answer:
        return Answer(self._function(query, list(texts)))
