"""Which field of a corpus holds its embeddings."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rerank.core.ids import Array
from rerank.formats.corpora.fields import Number

VECTOR_KEYS = ("vector", "embedding", "embeddings", "emb", "doc_vec", "vec")
_SAYS_VECTOR = re.compile(r"emb|vec|dense", re.IGNORECASE)
_SAYS_SOMETHING_ELSE = re.compile(
    r"ids?\b|ref|cit|link|span|offset|pos|range|page|line|year|date|time|box|coord|loc|geo|label|class|categor|tag|"
    r"author|token|mask|size|shape|count|score|rating|price",
    re.IGNORECASE,
)
_PRINTED = re.compile(r"\s*(?:\w+\()?\[([-+.,\d\seE]+|[^\]]*\d[,\s]+\.\.\.[^\]]*)\](?:[^\[\]]*\))?\s*")
_FEW_DIMENSIONS = 16


def as_vector(value: Any) -> Array | None:
    """A list of numbers, or one that Python or numpy printed, as float32. None for anything else."""
    if isinstance(value, str):
        printed = _PRINTED.fullmatch(value)
        value = printed[1].replace(",", " ").split() if printed else None
    elif isinstance(value, list) and value and type(value[0]) not in (Number, float, int):
        return None
    if not isinstance(value, list) or not value:
        return None
    try:
        with np.errstate(over="ignore"):
            vector = np.array(value, np.float32)
    except (ValueError, TypeError, OverflowError):
        return None
    return vector if vector.ndim == 1 else None


def is_cut_short(value: Any) -> bool:
    """Whether this is a long array as numpy prints it, with dots for its middle."""
    return isinstance(value, str) and "..." in value and _PRINTED.fullmatch(value) is not None


def number_lists(records: Sequence[Mapping[str, Any]]) -> dict[str, Array]:
    """The fields that hold equally long lists of numbers in all these records, with those numbers."""
    found = {}
    for name in records[0] if records else ():
        vectors = [as_vector(record.get(name)) for record in records]
        known = [vector for vector in vectors if vector is not None]
        if len(known) == len(vectors) and len({len(vector) for vector in known}) == 1 and len(known[0]) > 1:
            found[name] = np.array(known)
    return found


def _may_be_embeddings(name: str, values: Array) -> bool:
    if _SAYS_VECTOR.search(name):
        return True
    are_whole = bool((values == values.round()).all())
    if values.shape[1] >= _FEW_DIMENSIONS and not are_whole:
        return True
    are_counts = are_whole and values.min() >= 0 and values.max() > 1 and values.shape[1] < _FEW_DIMENSIONS
    return not are_counts and not _SAYS_SOMETHING_ELSE.search(name)


def vector_fields(records: Sequence[Mapping[str, Any]]) -> list[str]:
    """The fields of a corpus's first records that seem to be embeddings, the likeliest first."""

    def has_numbers(name: str) -> bool:
        values = (record.get(name) for record in records)
        return any(as_vector(value) is not None or is_cut_short(value) for value in values)

    named = [name for name in VECTOR_KEYS if has_numbers(name)]
    others = [name for name, values in number_lists(records).items() if _may_be_embeddings(name, values)]
    return list(dict.fromkeys([*named, *others]))
