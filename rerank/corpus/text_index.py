"""Where each token of a corpus stands.

The documents are laid end to end, each with its title first, and a token's *position* is its place in that one long
text. So a few binary searches find a query's tokens in any documents, however long those are.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rerank.core.analysis.pieces import Batch, Placed
from rerank.core.ids import Array
from rerank.core.notices import progress
from rerank.core.ragged import places_in, ranges, runs_of, starts_of
from rerank.core.threads import ordered_map


def idf_of(holders: Array, size: int | Array) -> Array:
    """BM25's idf of tokens that so many documents hold."""
    return np.log1p((size - holders + 0.5) / (holders + 0.5))


@dataclass(frozen=True, eq=False)
class TextIndex:
    """Where each token stands in the corpus.

    Token t is the t-th of the sorted `hashes`, and stands at `positions[starts[t]:starts[t + 1]]`.

    holders: how many documents have each token. bounds: document d has the positions `bounds[d]:bounds[d + 1]`.
    title_lengths: how many of those are its title's. title_idf: the summed idf of the title's distinct tokens.
    norms: the length of each document's vector of idf, over its distinct terms.
    Stop words take up positions, but are not listed. A joined word, as in `Wi-Fi`, shares that of its last part.
    """

    hashes: Array
    starts: Array
    positions: Array
    holders: Array
    bounds: Array
    title_lengths: Array
    title_idf: Array
    norms: Array

    @property
    def size(self) -> int:
        return len(self.bounds) - 1

    @property
    def ends(self) -> Array:
        """Where each token's positions end."""
        return self.starts[1:]

    @property
    def documents(self) -> int:
        """How many documents count. It is `size`, until some are removed."""
        return self.size

    @cached_property
    def mean_length(self) -> float:
        return max(float(self.bounds[-1]) / max(self.size, 1), 1)

    @property
    def rarest_idf(self) -> float:
        """About the idf of a token that only one document has."""
        return math.log(self.documents + 1)

    def idf(self, hashes: Array) -> Array:
        """The idf of some tokens. It is 0 for a stop word, and for one that no document has."""
        tokens = places_in(self.hashes, hashes)
        holders = np.zeros(len(tokens))
        holders[tokens >= 0] = self.holders[tokens[tokens >= 0]]
        return np.where(holders > 0, idf_of(np.minimum(holders, self.documents), self.documents), 0)

    def nodes_at(self, positions: Array) -> Array:
        """The document that has each position."""
        return self.bounds.searchsorted(positions, "right").astype(np.int64) - 1

    def occurrences(self, hashes: Array, nodes: Array) -> tuple[Array, Array]:
        """Find known tokens in documents whose nodes are sorted.

        The result has the counts, as tokens by documents; and in that order, each occurrence's offset in its document.
        """
        tokens = self.hashes.searchsorted(hashes).astype(np.int64)
        firsts = self.starts[tokens]
        limits: Array = self.bounds[np.column_stack([nodes, nodes + 1]).ravel()]
        found: Array = np.empty((len(tokens), len(limits)), np.int64)
        for row, (first, end) in enumerate(zip(firsts.tolist(), self.ends[tokens].tolist(), strict=True)):
            found[row] = self.positions[first:end].searchsorted(limits)
        counts = found[:, 1::2] - found[:, ::2]
        places = ranges((found[:, ::2] + firsts[:, None]).ravel(), counts.ravel())
        document_starts = np.tile(limits[::2], len(tokens)).repeat(counts.ravel())
        return counts, (self.positions[places] - document_starts).astype(np.int64)


def _title_weights(tokens: Placed, titles: Sequence[Batch], idf: Array) -> tuple[Array, Array]:
    """Each title's length, and the summed idf of its distinct tokens."""
    lengths, weights = [], []
    for batch in titles:
        starts, numbers, offsets = tokens.laid_out(batch)
        lengths.append(np.diff(starts).astype(np.uint32))
        pairs = np.unique(np.arange(len(starts) - 1).repeat(lengths[-1])[offsets] << 32 | numbers)
        weights.append(np.bincount(pairs >> 32, idf[pairs & 0xFFFFFFFF], len(starts) - 1).astype(np.float32))
    return np.concatenate(lengths), np.concatenate(weights)


def index_text(
    tokens: Placed, texts: Sequence[Batch], titles: Sequence[Batch], stop_words: Array, norms: Array
) -> TextIndex:
    """Index batches of texts by a counting sort, which needs little more memory than the index itself."""
    counts = tokens.counts(texts)
    position_type = np.uint32 if counts.sum() < 2**32 else np.int64
    is_listed = ~np.isin(tokens.hashes, stop_words)
    starts = starts_of(counts * is_listed)

    def by_token(batch: Batch) -> tuple[Array, ...]:
        """A batch's lengths and sorted offsets; then each token, with its counts of occurrences and of documents."""
        bounds, numbers, offsets = tokens.laid_out(batch)
        (listed,) = is_listed[numbers].nonzero()
        keys = np.sort(numbers[listed].astype(np.int64) << 32 | offsets[listed])
        numbers, offsets = keys >> 32, keys & 0xFFFFFFFF
        firsts, occurrences = runs_of(numbers)
        documents = np.arange(len(bounds) - 1).repeat(np.diff(bounds))[offsets]
        holdings, _ = runs_of(numbers << 32 | documents)
        holders = np.diff(holdings.searchsorted(firsts), append=len(holdings))
        return np.diff(bounds), offsets, numbers[firsts], occurrences, holders

    positions: Array = np.empty(starts[-1], position_type)
    all_holders = np.zeros(len(counts), np.int32)
    cursors = starts[:-1].copy()
    all_lengths = []
    before = 0
    with progress("Indexing the text", len(norms)) as advance:
        for lengths, offsets, numbers, occurrences, holders in ordered_map(by_token, texts):
            positions[ranges(cursors[numbers], occurrences)] = before + offsets
            cursors[numbers] += occurrences
            all_holders[numbers] += holders
            all_lengths.append(lengths)
            before += lengths.sum()
            advance(len(lengths))
    bounds: Array = starts_of(np.concatenate(all_lengths)).astype(position_type)
    idf = idf_of(all_holders, len(bounds) - 1) * is_listed
    return TextIndex(tokens.hashes, starts, positions, all_holders, bounds, *_title_weights(tokens, titles, idf), norms)
