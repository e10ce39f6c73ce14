"""Find a query's tokens in a topic's candidates. Every text signal is made from what is found here."""

from functools import cached_property

import numpy as np

from rerank.core.analysis.terms import VAGUE_WORDS
from rerank.core.analysis.tokens import pieces_of
from rerank.core.analysis.variants import is_made_of_words
from rerank.core.ids import Array
from rerank.core.ragged import numbered, places_in
from rerank.corpus.graphs import CorpusGraphs, Query
from rerank.corpus.text_index import TextIndex
from rerank.signals.topic import Topic

_MOST_TOKENS = 60  # of a query; a longer one keeps its heaviest
_ROW_BITS = 32
_LIGHTEST_QUOTED = 0.3  # of the heaviest word's worth


class Sought:
    """The tokens of a query that are looked for. A *column* is a token's place among them.

    hashes, idf, repeats: of each column. shares: how much of the query each is, adding up to 1.
    A question word has no share.
    columns: for each of the query's tokens in order, its column if it has a share, or -1.
    """

    def __init__(self, query: Query, index: TextIndex, corpus: CorpusGraphs) -> None:
        self._analyser = corpus.analyser
        self._query = query
        hashes, of_tokens = numbered(self._counting_tokens())
        repeats = np.bincount(of_tokens)
        idf = index.idf(hashes)
        weights = idf * (1 + np.log(repeats))
        kept = np.sort(np.argsort(-weights, kind="stable")[: min(_MOST_TOKENS, np.count_nonzero(weights))])
        self.hashes = hashes[kept]
        self.idf = idf[kept]
        self.repeats = repeats[kept]
        weights = weights[kept] * (places_in(corpus.question_tokens, self.hashes) < 0)
        self.shares = weights / (weights.sum() or 1)
        columns = places_in(self.hashes, query.tokens)
        self.columns = np.where(np.append(weights, 0)[columns] > 0, columns, -1)

    def _counting_tokens(self) -> Array:
        """The query's tokens. The joined form of `end-user` is rare, so it would outweigh the two words."""
        if "-" not in self._query.text:
            return self._query.tokens
        return self._query.tokens[np.array([not is_made_of_words(written) for written in self.spellings], bool)]

    @cached_property
    def spellings(self) -> list[str]:
        """How the query writes each of its tokens."""
        return self._analyser.spellings(pieces_of(self._query.text))

    @cached_property
    def _tells_something(self) -> Array:
        """For each column, whether a reader would learn from a reason that quotes it."""
        (places,) = (self.columns >= 0).nonzero()
        is_telling = np.zeros(len(self.shares), bool)
        is_telling[self.columns[places]] = [self.spellings[place].lower() not in VAGUE_WORDS for place in places]
        return is_telling

    def heaviest(self, worth: Array, most: int = 3) -> list[int]:
        """The few columns that are worth most. Vague words are left out, as is any far lighter than the heaviest."""
        is_heavy = (worth > 0) & (worth >= _LIGHTEST_QUOTED * worth.max(initial=0))
        order = np.argsort(-worth, kind="stable")
        return order[(is_heavy & self._tells_something)[order]][:most].tolist()

    def quoted(self, worth: Array, most: int = 3) -> str:
        """The `heaviest` words, as in "'aid' and 'student'". It is empty if there are none."""
        places = sorted(self.columns.tolist().index(column) for column in self.heaviest(worth, most))
        words = [f"'{self.spellings[place]}'" for place in places]
        return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


class Reading:
    """Where the sought tokens stand in each candidate.

    counts: rows by columns. lengths, title_lengths: each candidate's number of tokens, and its title's.
    rows, columns, offsets: for each occurrence, its candidate, its token, and its offset there. They go by column.
    """

    def __init__(self, topic: Topic) -> None:
        index = topic.corpus.text
        assert index is not None
        self.index = index
        self.sought = Sought(topic.query, index, topic.corpus)
        self.size = len(topic.nodes)
        self.shares = self.sought.shares
        order = topic.nodes.argsort()
        self._by_node = order[topic.nodes[order] < index.size]
        nodes = topic.nodes[self._by_node]
        counts, self.offsets = index.occurrences(self.sought.hashes, nodes)
        self.counts = np.zeros((self.size, len(self.shares)))
        self.counts[self._by_node] = counts.T
        self.lengths = np.zeros(self.size)
        self.lengths[self._by_node] = index.bounds[nodes + 1] - index.bounds[nodes]
        self.title_lengths = topic.of_documents(index.title_lengths, 0)
        self.columns, self._places = np.divmod(np.arange(counts.size).repeat(counts.ravel()), max(len(nodes), 1))
        self.rows = self._by_node[self._places]
        self.has_matches = bool(self.coverage.any())

    @cached_property
    def spots(self) -> Array:
        """A number for each occurrence, which rises through a candidate and leaps from one candidate to the next."""
        return self._places << _ROW_BITS | self.offsets

    def saturated(self, counts: Array, lengths: Array, k: float = 1.2, b: float = 0.75) -> Array:
        """BM25's tf/(tf + k·(1 − b + b·length/mean length)), for a table of counts with a row for each length."""
        return counts / (counts + (k * (1 - b) + k * b / self.index.mean_length * lengths)[:, None])

    def held(self, is_counted: Array) -> Array:
        """A table of rows by columns that marks the tokens which some of the occurrences have."""
        table = np.zeros(self.counts.shape, bool)
        table[self.rows[is_counted], self.columns[is_counted]] = True
        return table

    @cached_property
    def saturation(self) -> Array:
        return self.saturated(self.counts, self.lengths)

    @cached_property
    def parts(self) -> Array:
        """What each token adds to each candidate's BM25."""
        return self.saturation * self.shares

    @cached_property
    def bm25(self) -> Array:
        return self.parts.sum(axis=1)

    @cached_property
    def best_bm25(self) -> float:
        return float(self.bm25.max()) or 1.0

    @cached_property
    def coverage(self) -> Array:
        """The share of the query that each candidate has."""
        return (self.counts > 0) @ self.shares

    @cached_property
    def best_coverage(self) -> float:
        return float(self.coverage.max()) or 1.0


def over_the_best(values: Array) -> Array:
    return values / (values.max() or 1)
