"""Quick tests of whether a document may be near a run's best hits. They may pass a few that are not."""

import re
from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pyarrow.compute as pc

from rerank.core.analysis.tokens import Analyser, Words
from rerank.core.hashing import absorb, hash_ids
from rerank.core.ids import Array, Strings, as_strings, valid_text
from rerank.core.matching import encode
from rerank.core.ragged import KeyTable, distinct
from rerank.corpus.titles import as_mentioned
from rerank.formats.corpora.chunks import QUOTED_TITLE, Chunk
from rerank.formats.corpora.scanning import FieldPath, Test, paths_to

_FIRST_WORDS = 6  # of a title, which stand for all of it
_TEXTS_AT_ONCE = 2000


def is_among(values: Collection[str]) -> Test:
    table = KeyTable(distinct(hash_ids(as_strings(list(map(valid_text, values))))))
    return lambda column: table.holds(hash_ids(column))


def has_a_parent_among(parents: Collection[str]) -> Test:
    """Whether an id starts with one of the parents' ids, as a chunk's does."""
    is_a_parent = is_among(parents)
    lengths = sorted(set(map(len, parents)))

    def test(ids: Strings) -> Array:
        marks = np.zeros(len(ids), bool)
        for length in lengths:
            goes_on = pc.utf8_is_alnum(pc.utf8_slice_codeunits(ids, length, length + 1)).to_numpy(zero_copy_only=False)
            (rows,) = (~goes_on).nonzero()
            marks[rows] |= is_a_parent(pc.utf8_slice_codeunits(ids.take(rows), 0, length))
        return marks

    return test


def _phrases(words: Words, starts: Array, ends: Array) -> Iterator[tuple[Array, Array]]:
    """For one word, then two and so on: which of the stretches have that many, and the hash of those words."""
    keys = np.zeros(len(starts), np.uint64)
    alive = np.arange(len(starts))
    for length in range(_FIRST_WORDS):
        is_longer = starts[alive] + length < ends[alive]
        alive = alive[is_longer]
        keys = absorb(keys[is_longer], words.hashes[starts[alive] + length])
        yield alive, keys


class MentionedIn:
    """A test of whether some texts may contain a title."""

    def __init__(self, texts: Sequence[str]) -> None:
        self._analyser = Analyser("none")
        found = [np.empty(0, np.uint64)]
        for first in range(0, len(texts), _TEXTS_AT_ONCE):
            words = self._words(texts[first : first + _TEXTS_AT_ONCE])
            phrases = _phrases(words, np.arange(len(words.hashes)), words.starts[1:][words.owners()])
            found.append(distinct(np.concatenate([keys for _, keys in phrases])))
        self._table = KeyTable(distinct(np.concatenate(found)))

    def _words(self, texts: Sequence[str]) -> Words:
        return self._analyser.passing([text.replace("\n", " ") for text in texts]).words

    def __call__(self, titles: Strings) -> Array:
        codes, titles = encode(titles)
        words = self._words(list(map(as_mentioned, titles.to_pylist())))
        keys = np.zeros(len(titles), np.uint64)
        for rows, own in _phrases(words, words.starts[:-1], words.starts[1:]):
            keys[rows] = own
        has_words = words.hashes[words.starts[:-1]] != 0
        return (self._table.holds(keys) & has_words)[codes]

    def as_first_line(self, texts: Strings) -> Array:
        found = pc.extract_regex(texts, f"^{QUOTED_TITLE.pattern}")
        return self(pc.struct_field(found, "title").fill_null(""))


def title_tests(examples: Sequence[Chunk], is_mentioned: MentionedIn) -> list[tuple[FieldPath, Test]]:
    """For the fields in which the examples have their titles."""
    tests: dict[FieldPath, Test] = {}
    for document, title, *_ in examples:
        paths = list(paths_to(title, document.record)) if title else []
        tests |= dict.fromkeys(paths, is_mentioned)
        if title and not paths and re.match(QUOTED_TITLE, document.text):
            tests |= dict.fromkeys(paths_to(document.text, document.record), is_mentioned.as_first_line)
    return list(tests.items())
