"""What the adapter classes for LangChain, LlamaIndex and Haystack offer alike: following changes, and being saved."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from rerank.core.errors import InputError
from rerank.integrations.awaiting import in_a_thread
from rerank.integrations.known_documents import KnownDocuments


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

    def _library_now(self) -> KnownDocuments:
        return self.library  # type: ignore[attr-defined]

    def sync(self) -> None:
        """Take over what was added, changed or deleted in the store. Call it after you have written there."""
        self._library_now().sync()

    async def async_sync(self) -> None:
        """`sync`, for an application with an event loop."""
        await in_a_thread(self.sync)

    def add(self, documents: Iterable[Any]) -> None:
        """Add documents without listing the store. One whose id is known replaces the old one."""
        self._library_now().add(documents)

    def replace(self, parent: str, documents: Iterable[Any], *, partition: str | None = None) -> list[str]:
        """Make some documents all the chunks of one parent, as `Reranker.replace` does. Returns the ids that went."""
        return self._library_now().replace(parent, documents, partition)

    def remove(
        self,
        documents: Iterable[Any] | str | None = None,
        *,
        parents: Iterable[str] | str | None = None,
        partition: str | None = None,
    ) -> list[str]:
        """Remove documents without listing the store, and return the ids of those that were there.

        Give their ids, the documents themselves, or their `parents` as `Reranker.remove` takes them.
        """
        return self._library_now().remove(documents, parents, partition)

    @property
    def ids(self) -> list[str]:
        """The ids of the documents that have one."""
        return self._library_now().ids

    def __len__(self) -> int:
        return len(self._library_now())

    def __contains__(self, document: object) -> bool:
        return self._library_now().key_of(document) in self._library_now().reranker

    def __bool__(self) -> bool:
        """Also an empty one is true, since the frameworks test for a stage in that way."""
        return True
