"""What the adapter classes for LangChain, LlamaIndex and Haystack offer alike: following changes, and being saved."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from rerank.core.errors import InputError
from rerank.integrations.library import Library


def storable(options: Mapping[str, Any]) -> dict[str, Any]:
    """A reranker's options as plain values, for a framework that saves its pipelines."""

    def plain(name: str, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [plain(name, each) for each in value]
        if not isinstance(value, str | int | float | os.PathLike | None):
            raise InputError(f"the option {name} cannot be saved in a pipeline", "Write it to a file, and give that")
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    return {name: plain(name, value) for name, value in options.items()}


class FollowsChanges:
    """The adapters' methods for a corpus that changes. Queries may run meanwhile."""

    def _library_now(self) -> Library:
        return self.library  # type: ignore[attr-defined]

    def sync(self) -> None:
        """Take over what was added, changed or deleted in the store. Call it after you have written there."""
        self._library_now().sync()

    def add(self, documents: Iterable[Any]) -> None:
        """Add documents without listing the store. One whose id is known replaces the old one."""
        self._library_now().add(documents)

    def remove(self, documents: Iterable[Any] | str) -> None:
        """Remove documents without listing the store. Give their ids, or the documents themselves."""
        self._library_now().remove(documents)
