"""The terms of `graph --similar`. Its graphs are released, so its words keep their accents and are not split."""

from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from rerank.core.analysis.terms import stemmer_of, term_test
from rerank.core.analysis.tokens import Analysis, Words
from rerank.core.analysis.words import words_of
from rerank.core.matching import encode
from rerank.core.ragged import starts_of

_NO_WORDS = Words(np.zeros(1, np.int64), np.empty(0, np.uint64), np.empty(0, np.uint8))


class PlainAnalyser:
    """Turns pieces into terms alone. In place of a hash, a term gets the next number when it is first met."""

    def __init__(self, language: str) -> None:
        self._stem = stemmer_of(language)
        self._is_term = term_test(language)
        self._numbers: dict[str, int] = {}

    def _number(self, word: str) -> int:
        return self._numbers.setdefault(self._stem(word), len(self._numbers)) if self._is_term(word) else -1

    def pieces(self, pieces: Sequence[str]) -> Analysis:
        lists = words_of(pieces)
        codes, words = encode(lists.flatten())
        terms = np.array(list(map(self._number, words.to_pylist())), np.int64)[codes]
        owners = pc.list_parent_indices(lists).to_numpy()[terms >= 0]
        starts = starts_of(np.bincount(owners, minlength=len(pieces)))
        everywhere = np.ones(len(owners), bool)
        return Analysis(_NO_WORDS, starts, terms[terms >= 0], everywhere, everywhere)
