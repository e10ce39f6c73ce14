"""Turn a query and a text into the tokens that a cross-encoder reads, cut to its limit."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tokenizers import Tokenizer

from rerank.core.errors import InputError
from rerank.core.ids import Array

_OPENING = 32  # tokens that stay of the start of a text that is cut, since a title is there
_LEAST_ROOM = 4  # tokens


class Pair(NamedTuple):
    """`sides` tells the query's tokens from the text's."""

    tokens: Array
    sides: Array
    is_cut: bool


def best_part(text: Array, query: Array, room: int) -> Array:
    """So many of a text's tokens: its opening, and the stretch that has most of the query.

    Each token of the query has one vote, which its occurrences share. So a common word decides little.
    """
    kept = min(_OPENING, room // 4)
    rest, length = text[kept:], room - kept
    _, kinds, counts = np.unique(rest, return_inverse=True, return_counts=True)
    votes = np.concatenate([[0], np.cumsum(np.isin(rest, query) / counts[kinds])])
    by_start = (votes[length:] - votes[:-length]).round(6)
    (best,) = (by_start == by_start.max()).nonzero()
    start = 0 if best[0] == 0 else best[len(best) // 2]  # the middle one has text on both sides of the matches
    return np.concatenate([text[:kept], rest[start : start + length]])


class PairMaker:
    """Joins a query and a text as the tokenizer in a file would, with at most `limit` tokens."""

    def __init__(self, file: Path, limit: int) -> None:
        try:
            settings = json.loads(file.read_bytes()) | {"truncation": None, "padding": None}
            tokenizer = Tokenizer.from_str(json.dumps(settings))
        except Exception as error:  # the library raises no narrower kind
            raise InputError(f"this is no tokenizer ({error})", "Download the model again", str(file)) from error
        self._tokenizer: Any = tokenizer.compile() if hasattr(tokenizer, "compile") else tokenizer  # from version 1
        self._learn_the_markers()
        self._room = limit - sum(map(len, self._markers))
        if self._room < _LEAST_ROOM:
            raise InputError(f"{limit} tokens leave no room for a query and a text", "Raise --scorer-tokens")

    def _learn_the_markers(self) -> None:
        """From one example, find what stands before, between and after the two parts, such as [CLS] and [SEP]."""
        (example,) = self._tokenizer.encode_batch([("a", "b")])
        tokens, sides = list(example.ids), list(example.type_ids)
        one, other = self.tokens("a").tolist(), self.tokens("b").tolist()
        first = tokens.index(one[0])
        second = tokens.index(other[0], first + len(one))
        spans = [slice(first), slice(first + len(one), second), slice(second + len(other), None)]
        self._markers = [np.array(tokens[span], np.int64) for span in spans]
        self._sides_of_markers = [np.array(sides[span], np.int64) for span in spans]
        self._sides_of_parts = sides[first], sides[second]

    def tokens(self, text: str) -> Array:
        return np.array(self._tokenizer.encode(text, add_special_tokens=False).ids, np.int64)

    def pair(self, query: Array, text: Array) -> Pair:
        """If both are long, each gets half of the room."""
        is_cut = len(query) + len(text) > self._room
        if is_cut:
            query = query[: max(self._room // 2, self._room - len(text))]
        if len(query) + len(text) > self._room:
            text = best_part(text, query, self._room - len(query))
        before, between, after = self._markers
        tokens = np.concatenate([before, query, between, text, after])
        before, between, after = self._sides_of_markers
        of_query, of_text = self._sides_of_parts
        sides = np.concatenate([before, np.full(len(query), of_query), between, np.full(len(text), of_text), after])
        return Pair(tokens, sides, is_cut)
