"""Find the documents that a test set means, where it quotes their text and gives no ids, as ragas and deepeval do."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from rerank.formats.corpora.document import Document

_WORD = re.compile(r"[^\W\u3040-\u9fff]+|\w")  # in Chinese and Japanese, each character
_HOP = re.compile(r"\s*<\d+-hop>")  # ragas starts the contexts of a multi-hop question with this
_STRETCH = 6  # words
_LEAST_SHARED = 0.5  # of the shorter text


def _words(text: str) -> list[str]:
    return _WORD.findall(text.casefold())


def _stretches(words: list[str]) -> set[tuple[str, ...]]:
    return set(zip(*(words[start:] for start in range(_STRETCH)), strict=False))


def documents_with(contexts: Sequence[str], documents: Iterable[Document]) -> dict[str, list[str]]:
    """For each context, the ids of the documents with just those words.

    Where there are none, the text was cut in another way. Those documents then count that overlap with the context by
    half of the shorter of the two.
    """
    words = {context: _words(_HOP.sub("", context, 1)) for context in contexts}
    by_words: dict[tuple[str, ...], list[str]] = defaultdict(list)
    by_stretch: dict[tuple[str, ...], list[str]] = defaultdict(list)
    sizes = {}
    for context, own in words.items():
        by_words[tuple(own)].append(context)
        sizes[context] = len(stretches := _stretches(own))
        for stretch in stretches:
            by_stretch[stretch].append(context)

    same: dict[str, list[str]] = defaultdict(list)
    overlapping: dict[str, list[str]] = defaultdict(list)
    for document in documents:
        own = _words(document.text)
        title = _words(str(document.record.get("title") or ""))
        for spelling in {tuple(own), tuple(own[len(title) :])} if own[: len(title)] == title else {tuple(own)}:
            for context in by_words.get(spelling, ()):
                same[context].append(document.id)
        stretches = _stretches(own)
        shared = Counter(context for stretch in stretches & by_stretch.keys() for context in by_stretch[stretch])
        for context, count in shared.items():
            if count >= _LEAST_SHARED * min(sizes[context], len(stretches)):
                overlapping[context].append(document.id)
    return {context: same[context] or overlapping[context] for context in words}
