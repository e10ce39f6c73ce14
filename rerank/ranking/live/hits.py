"""Read the hits of a live query, in any of the forms that a `Reranker` takes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rerank.core.errors import InputError, shown
from rerank.core.ids import Array
from rerank.formats.corpora.document import CorpusOptions
from rerank.formats.corpora.fields import field_of
from rerank.formats.corpora.frameworks import is_a_frameworks, record_of
from rerank.formats.corpora.records import id_field_of
from rerank.ranking.live.model import hit_ids

_AN_ID = (str, int, np.integer)


def _as_pair(hit: Any) -> Any:
    return (hit, None) if isinstance(hit, _AN_ID) or is_a_frameworks(hit) else hit


def _id_of(hit: Any) -> Any:
    if not is_a_frameworks(hit):
        return hit
    record = record_of(hit)
    field = id_field_of(record, CorpusOptions())
    if field is None:
        raise InputError("a hit is a document without an id", "Give the documents ids, or use the framework's adapter")
    return field_of(record, field)


def as_pairs(hits: Any) -> list[Any]:
    """Each hit with its score, which is None if it came without one."""
    if isinstance(hits, str):
        raise InputError("the hits are one piece of text", "Give the query first, and then a list of hits")
    if isinstance(hits, Mapping):
        return list(hits.items())
    return [hit if type(hit) is tuple else _as_pair(hit) for hit in hits]


def ids_and_scores(pairs: Sequence[Any]) -> tuple[list[str], Array]:
    """The ids and the scores of some hits. Without any scores, the order is taken for the ranking."""
    try:
        ids = [pair[0] for pair in pairs]
        scores = [pair[1] for pair in pairs]
        unscored = scores.count(None)
        numbers = -np.arange(1.0, len(ids) + 1) if unscored else np.array(scores, np.float64)
    except (TypeError, ValueError, LookupError, OverflowError) as error:
        raise InputError("a hit is not an id with a score", 'Give hits such as ("d7", 12.3), or ids alone') from error
    if 0 < unscored < len(scores):
        example = next(doc for doc, score in zip(ids, scores, strict=True) if score is None)
        raise InputError(f"the hit {shown(example)} has no score, and others have", "Give a score to all, or to none")
    if set(map(type, ids)) != {str}:
        ids = hit_ids(list(map(_id_of, ids)))
    return ids, numbers


def are_rising(scores: Array) -> bool:
    return bool(scores[-1] > scores[0] and (scores[1:] >= scores[:-1]).all())
