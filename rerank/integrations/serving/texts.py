"""Find the documents that bare texts are, whatever their white space."""

from collections import OrderedDict
from collections.abc import Iterable, Sequence

from rerank.ranking.reranker import Reranker

LEARNT = "@learnt"  # starts the ids of the texts that --learn keeps
_CHARACTERS_A_TEXT = 4000  # on average; with longer ones, --learn keeps fewer
_AT_ONCE = 10_000  # documents


def key_of(text: str) -> int:
    """Python's own hash has 64 bits and a secret seed, so no request can aim at another text's."""
    return hash("".join(text.split()))


class KnownTexts:
    """The ids of a corpus's documents by their texts. A text counts with its title, and without it."""

    def __init__(self, reranker: Reranker) -> None:
        self._documents: dict[int, dict[str, int]] = {}  # each one's tenant, by its id
        self._keys: dict[str, tuple[int, ...]] = {}
        self.add(reranker, reranker.ids)

    def add(self, reranker: Reranker, ids: Sequence[str]) -> None:
        self.remove(ids)
        for first in range(0, len(ids), _AT_ONCE):
            some = ids[first : first + _AT_ONCE]
            for doc_id, title, text, tenant in zip(some, *reranker.documents(some), strict=True):
                self._keys[doc_id] = keys = tuple({key_of(text), key_of(text.removeprefix(title) or text)})
                for key in keys:
                    self._documents.setdefault(key, {})[doc_id] = tenant

    def remove(self, ids: Iterable[str]) -> None:
        for doc_id in ids:
            for key in self._keys.pop(doc_id, ()):
                del self._documents[key][doc_id]
                if not self._documents[key]:
                    del self._documents[key]

    @property
    def has_tenants(self) -> bool:
        return any(tenant for own in self._documents.values() for tenant in own.values())

    def ids_of(self, keys: Sequence[int]) -> list[str | None]:
        """A document for each of one request's texts, or None. A repeated text gets the next document that has it.

        Where several tenants have a text, the request's other texts must show whose is meant. Otherwise it counts as
        unknown, since it would bring one tenant's links and clicks to another.
        """
        found = [self._documents.get(key, {}) for key in keys]
        tenants = {key: set(own.values()) for key, own in zip(keys, found, strict=True)}
        evident = set().union(*(own for own in tenants.values() if len(own) == 1))
        meant = evident.pop() if len(evident) == 1 else None
        taken: set[str] = set()
        ids: list[str | None] = []
        for key, own in zip(keys, found, strict=True):
            fitting = (each for each, tenant in own.items() if len(tenants[key]) == 1 or tenant == meant)
            doc_id = next((each for each in fitting if each not in taken), None)
            if doc_id is not None:
                taken.add(doc_id)
            ids.append(doc_id)
        return ids


class LearntTexts:
    """Which texts --learn keeps. Their ids are used again, since a corpus remembers every id that it ever had."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._lengths: OrderedDict[str, int] = OrderedDict()  # by id, the longest unused first
        self._characters = 0
        self._free: list[str] = []

    def __len__(self) -> int:
        return len(self._lengths)

    def has_room_for(self, texts: Sequence[str]) -> bool:
        """Whether one request's texts can all be kept at once."""
        return len(texts) <= self._limit and sum(map(len, texts)) <= self._limit * _CHARACTERS_A_TEXT

    def make_room(self, used: Iterable[str | None], texts: Sequence[str]) -> tuple[list[str], list[str]]:
        """The ids that have to go for some new texts, and the ids of those. The `used` ones stay."""
        for doc_id in used:
            if doc_id and doc_id in self._lengths:
                self._lengths.move_to_end(doc_id)
        self._characters += sum(map(len, texts))
        gone = []
        while self._lengths and (
            len(self) + len(texts) > self._limit or self._characters > self._limit * _CHARACTERS_A_TEXT
        ):
            doc_id, length = self._lengths.popitem(last=False)
            self._characters -= length
            gone.append(doc_id)
        self._free += gone
        ids = []
        for text in texts:
            ids.append(self._free.pop() if self._free else f"{LEARNT}{len(self)}")
            self._lengths[ids[-1]] = len(text)
        return gone, ids
