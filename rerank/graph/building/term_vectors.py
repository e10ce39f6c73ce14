"""Documents as tf-idf vectors of unit length, with (1 + ln tf) · ln((N + 1)/df)."""

from array import array
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rerank.core.analysis.pieces import Batch, PieceReader, Pieces
from rerank.core.analysis.plain import PlainAnalyser
from rerank.core.analysis.terms import STOP_WORDS
from rerank.core.ids import Array, Strings, as_strings
from rerank.core.notices import progress
from rerank.core.ragged import blocks_of, starts_of, sums_by
from rerank.core.threads import ordered_map
from rerank.formats.corpora.document import Document
from rerank.graph.numerics.term_search import scale_to_unit_length

_BATCH_CHARACTERS = 2_000_000


@dataclass(frozen=True, eq=False)
class SparseVectors:
    """The tf-idf vectors of some documents.

    Document d has the terms `terms[starts[d]:starts[d + 1]]`, with their `weights`.
    """

    ids: Strings
    starts: Array
    terms: Array
    weights: Array


def vectors_of_batches(ids: Strings, pieces: Pieces, batches: Sequence[Batch]) -> SparseVectors:
    """The tf-idf of texts that were read as pieces. The vectors are not yet of unit length."""

    def count(batch: Batch) -> tuple[Array, Array, Array]:
        """Each text's number of distinct terms; then the terms, and their counts."""
        starts, terms = pieces.terms.of(batch)
        owners = np.arange(len(starts) - 1).repeat(np.diff(starts))
        pairs, counts = np.unique(owners << 32 | terms, return_counts=True)
        return np.bincount(pairs >> 32, minlength=len(starts) - 1), pairs.astype(np.uint32), counts.astype(np.float32)

    most = int(pieces.terms.counts(batches).sum())  # room that stays unused takes no memory
    all_terms, all_counts = np.empty(most, np.uint32), np.empty(most, np.float32)
    all_lengths, used = [], 0
    with progress("Weighing terms", len(ids)) as advance:
        for lengths, terms, counts in ordered_map(count, batches):
            all_terms[used : used + len(terms)] = terms
            all_counts[used : used + len(terms)] = counts
            all_lengths.append(lengths)
            used += len(terms)
            advance(len(lengths))
    return tf_idf(ids, np.concatenate(all_lengths), all_terms[:used], all_counts[:used])


def tf_idf(ids: Any, lengths: Array, terms: Array, counts: Array) -> SparseVectors:
    """Vectors from each document's number of distinct terms, those terms, and their counts, which are overwritten."""
    frequencies = np.maximum(sums_by(terms, int(terms.max(initial=0)) + 1), 1)
    idf = np.log((len(ids) + 1) / frequencies).astype(np.float32)
    starts = starts_of(lengths)
    weights = np.log(counts, out=counts)
    weights += 1
    for bounds in blocks_of(starts):
        own = slice(bounds[0], bounds[-1])
        weights[own] *= idf[terms[own]]
    return SparseVectors(as_strings(ids), starts, terms, weights)


def _of_unit_length(vectors: SparseVectors) -> SparseVectors:
    scale_to_unit_length(vectors.starts, vectors.weights)
    return vectors


def vectors_of_texts(documents: Iterable[Document], language: str) -> SparseVectors:
    """The vectors of `graph --similar`."""
    reader = PieceReader(PlainAnalyser(language))
    ids, batches, texts, size = [], [], [], 0
    with progress("Reading documents") as advance:
        for document in documents:
            ids.append(document.id)
            texts.append(document.text)
            size += len(document.text) + 1
            if size > _BATCH_CHARACTERS:
                batches.append(reader.add(texts))
                advance(len(texts))
                texts, size = [], 0
    batches.append(reader.add(texts))
    return _of_unit_length(vectors_of_batches(as_strings(ids), reader.finished(), batches))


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
    return _of_unit_length(tf_idf(ids, np.array(lengths), np.array(terms, np.uint32), np.array(counts, np.float32)))
