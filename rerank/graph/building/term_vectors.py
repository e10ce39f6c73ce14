"""Documents as tf-idf vectors of unit length, with (1 + ln tf) · ln((N + 1)/df)."""

import re
import string
from array import array
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rerank.core.candidates import starts_of
from rerank.core.errors import unknown
from rerank.core.ids import Array, Strings, as_strings
from rerank.core.notices import progress
from rerank.formats.corpora.document import Document
from rerank.graph.building.stop_words import STOP_WORDS

_BATCH_CHARACTERS = 4_000_000
_LONGEST_WORD = 64
_WORD_BYTES = (string.ascii_letters + string.digits).encode()
_TO_WORDS = bytes(ord(chr(byte).lower()) if byte in _WORD_BYTES else 32 for byte in range(256))
_UNSPACED = re.compile(r"[\u0e00-\u0e7f\u3040-\u30ff\u3400-\u9fff\uac00-\ud7af]{2,}")  # Thai and CJK


@dataclass(frozen=True, eq=False)
class SparseVectors:
    """Document d has the terms `terms[starts[d]:starts[d + 1]]`, with their `weights`."""

    ids: Strings
    starts: Array
    terms: Array
    weights: Array


def _as_pairs(run: re.Match[str]) -> str:
    return f" {' '.join(map(''.join, pairwise(run[0])))} "


def _spaced_words(text: str) -> bytes:
    """Lower-case words between spaces. A script without spaces is cut into overlapping pairs of characters."""
    if text.isascii():
        return text.encode().translate(_TO_WORDS)
    valid = pa.array([_UNSPACED.sub(_as_pairs, text.lower()).encode(errors="replace")], pa.large_string())
    return pc.replace_substring_regex(valid, r"[^\pL\pM\pN]+", " ")[0].as_py().encode()


class _Vocabulary:
    """Numbers the stems. Each distinct word is looked at only once."""

    def __init__(self, language: str) -> None:
        import Stemmer

        from rerank.core.interning import Interner

        self._is_english = language in ("en", "english")
        algorithm = "porter" if self._is_english else language
        try:
            stemmer = None if language == "none" else Stemmer.Stemmer(algorithm)
        except KeyError:
            raise unknown("language", language, ["none", *Stemmer.algorithms()]) from None
        self._stem = stemmer.stemWord if stemmer else str
        self._words, self._term_of_words = Interner(), array("i")
        self._stems: dict[str, int] = {}

    def _term(self, word: str) -> int:
        if not 2 <= len(word) <= _LONGEST_WORD or (self._is_english and word in STOP_WORDS):
            return -1
        return self._stems.setdefault(self._stem(word), len(self._stems))

    def terms(self, words: Strings) -> Array:
        """Each word's term, or -1."""
        codes = self._words.add(words)
        self._term_of_words.extend(map(self._term, self._words.newest_ids().to_pylist()))
        return np.frombuffer(self._term_of_words, np.int32)[codes]


def _counted_batch(texts: list[bytes], vocabulary: _Vocabulary) -> tuple[Array, Array, Array]:
    """Each text's number of distinct terms; then the terms, and their counts."""
    words = pc.ascii_split_whitespace(pa.array(texts, pa.large_string()))
    terms, owners = vocabulary.terms(words.flatten()), pc.list_parent_indices(words).to_numpy().astype(np.int64)
    pairs, counts = np.unique((owners << 32 | terms)[terms >= 0], return_counts=True)
    return np.bincount(pairs >> 32, minlength=len(texts)), pairs.astype(np.uint32), counts.astype(np.float32)


def _weighted(ids: list[str], lengths: Array, terms: Array, counts: Array) -> SparseVectors:
    from rerank.graph.numerics.nearest_terms import scale_to_unit_length

    frequencies = np.maximum(np.bincount(terms), 1)
    weights = np.log(counts, out=counts)
    weights += 1
    weights *= np.log((len(ids) + 1) / frequencies).astype(np.float32)[terms]
    starts = starts_of(lengths)
    scale_to_unit_length(starts, weights)
    return SparseVectors(as_strings(ids), starts, terms, weights)


def vectors_of_texts(documents: Iterable[Document], language: str) -> SparseVectors:
    vocabulary, ids, batches = _Vocabulary(language), [], []
    texts, size = [], 0
    with progress("Reading documents") as advance:
        for document in documents:
            ids.append(document.id)
            texts.append(_spaced_words(document.text))
            size += len(texts[-1]) + 1
            if size > _BATCH_CHARACTERS:
                batches.append(_counted_batch(texts, vocabulary))
                advance(len(texts))
                texts, size = [], 0
    batches.append(_counted_batch(texts, vocabulary))
    lengths, terms, counts = map(np.concatenate, zip(*batches, strict=True))
    del batches
    return _weighted(ids, lengths, terms, counts)


def vectors_of_counts(documents: Iterable[tuple[str, Mapping[str, int]]]) -> SparseVectors:
    """From terms that an index has analysed already."""
    numbers: dict[str, int] = {}
    ids, lengths, terms, counts = [], [], array("I"), array("f")
    with progress("Reading term vectors") as advance:
        for identifier, vector in documents:
            kept = sorted(term for term in vector if len(term) > 1 and term not in STOP_WORDS)
            ids.append(identifier)
            lengths.append(len(kept))
            terms.extend(numbers.setdefault(term, len(numbers)) for term in kept)
            counts.extend(vector[term] for term in kept)
            advance(1)
    return _weighted(ids, np.array(lengths), np.array(terms, np.uint32), np.array(counts, np.float32))
