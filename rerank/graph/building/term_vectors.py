"""Documents as tf-idf vectors of unit length, with (1 + ln tf) · ln((N + 1)/df)."""

from array import array
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from rerank.analysis.stop_words import STOP_WORDS
from rerank.analysis.terms import Vocabulary
from rerank.analysis.words import words_of
from rerank.core.candidates import starts_of
from rerank.core.ids import Array, Strings, as_strings
from rerank.core.notices import progress
from rerank.formats.corpora.document import Document

_BATCH_CHARACTERS = 4_000_000


@dataclass(frozen=True, eq=False)
class SparseVectors:
    """Document d has the terms `terms[starts[d]:starts[d + 1]]`, with their `weights`."""

    ids: Strings
    starts: Array
    terms: Array
    weights: Array


def _counted_batch(texts: list[str], vocabulary: Vocabulary) -> tuple[Array, Array, Array]:
    """Each text's number of distinct terms; then the terms, and their counts."""
    words = words_of(texts)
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
    vocabulary, ids, batches = Vocabulary(language), [], []
    texts, size = [], 0
    with progress("Reading documents") as advance:
        for document in documents:
            ids.append(document.id)
            texts.append(document.text)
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
