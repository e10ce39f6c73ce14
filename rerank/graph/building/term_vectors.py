"""Documents as tf-idf vectors of unit length, with (1 + ln tf) · ln((N + 1)/df)."""

from array import array
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow.compute as pc

from rerank.analysis.stop_words import STOP_WORDS
from rerank.analysis.terms import Vocabulary
from rerank.analysis.words import words_of
from rerank.core.ids import Array, Strings, as_strings
from rerank.core.notices import progress
from rerank.core.ragged import starts_of
from rerank.formats.corpora.document import Document

_BATCH_CHARACTERS = 4_000_000


@dataclass(frozen=True, eq=False)
class SparseVectors:
    """Document d has the terms `terms[starts[d]:starts[d + 1]]`, with their `weights`."""

    ids: Strings
    starts: Array
    terms: Array
    weights: Array


def counted_terms(terms: Array, owners: Array, texts: int) -> tuple[Array, Array, Array]:
    """Each text's number of distinct terms; then the terms, and their counts. `owners` has each term's text."""
    pairs, counts = np.unique((owners << 32 | terms)[terms >= 0], return_counts=True)
    return np.bincount(pairs >> 32, minlength=texts), pairs.astype(np.uint32), counts.astype(np.float32)


def _counted_batch(texts: list[str], vocabulary: Vocabulary) -> tuple[Array, Array, Array]:
    words = words_of(texts)
    owners = pc.list_parent_indices(words).to_numpy().astype(np.int64)
    return counted_terms(vocabulary.terms(words.flatten()), owners, len(texts))


def tf_idf_vectors(ids: Any, lengths: Array, terms: Array, counts: Array) -> SparseVectors:
    """Not yet of unit length."""
    frequencies = np.maximum(np.bincount(terms), 1)
    weights = np.log(counts, out=counts)
    weights += 1
    weights *= np.log((len(ids) + 1) / frequencies).astype(np.float32)[terms]
    return SparseVectors(as_strings(ids), starts_of(lengths), terms, weights)


def weighted_vectors(ids: Any, lengths: Array, terms: Array, counts: Array) -> SparseVectors:
    from rerank.graph.numerics.nearest_terms import scale_to_unit_length

    vectors = tf_idf_vectors(ids, lengths, terms, counts)
    scale_to_unit_length(vectors.starts, vectors.weights)
    return vectors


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
    return weighted_vectors(ids, lengths, terms, counts)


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
    return weighted_vectors(ids, np.array(lengths), np.array(terms, np.uint32), np.array(counts, np.float32))
