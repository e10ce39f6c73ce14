"""Arrays of string ids: conversion and simple checks."""

from collections.abc import Iterable
from pathlib import PurePath
from typing import Any, TypeAlias
from uuid import UUID

import numpy as np
import numpy.typing as npt
import pyarrow as pa
import pyarrow.compute as pc

from rerank.core.errors import InputError, shown

Array: TypeAlias = npt.NDArray[Any]
Strings: TypeAlias = pa.Array

MANY_IDS = 500_000  # from here on, a hash table outgrows the cache


def _to_arrow(values: Any) -> Any:
    """Values as an Arrow array.

    Arrow is far quicker with the array inside a pandas column than with the column, and when it is told the type.
    """
    inner = getattr(values, "array", None)
    if hasattr(inner, "__arrow_array__"):
        return pa.array(inner)
    if isinstance(values, list) and values and isinstance(values[0], str):
        return pa.array(values, pa.large_string())
    return pa.array(values, from_pandas=True)


def as_strings(values: Any, what: str = "ids", file: str | None = None) -> Strings:
    """One contiguous string array. Integers become their digits; floats and gaps are refused."""
    if not isinstance(values, pa.Array | pa.ChunkedArray):
        try:
            values = _to_arrow(values)
        except (pa.ArrowException, OverflowError, UnicodeError) as error:
            raise InputError(f"the {what} are not all text", "Convert them to strings", file) from error
    if pa.types.is_dictionary(values.type):
        values = values.cast(values.type.value_type)
    if values.null_count:
        raise InputError(f"{values.null_count} of the {what} are missing", "Fill or drop those rows", file)
    if not pa.types.is_large_string(values.type):
        if len(values) and not (pa.types.is_integer(values.type) or is_text(values.type)):
            raise InputError(f"the {what} have the type {values.type}", "Store ids as strings or integers", file)
        values = values.cast(pa.large_string())
    if isinstance(values, pa.ChunkedArray):
        return values.chunk(0) if values.num_chunks == 1 else values.combine_chunks()
    return values


def as_id(value: Any, cure: str) -> str:
    """One id as text. Whatever only prints like one, such as bytes, a record or a bool, is refused."""
    if isinstance(value, bool) or not isinstance(value, str | int | np.integer | UUID | PurePath):
        raise InputError(f"the {type(value).__name__} {shown(value)} is no id", cure)
    return str(value)


def is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def joined(parts: Iterable[Strings]) -> Strings:
    return as_strings(pa.chunked_array([part.cast(pa.large_string()) for part in parts], pa.large_string()))


def all_alike(values: Strings) -> bool:
    return bool(values[1:].equals(values[:-1]))


def documents_of_passages(ids: Strings, separator: str) -> Strings:
    """Each id up to its last separator."""
    return pc.list_element(pc.split_pattern(ids, separator, max_splits=1, reverse=True), 0)


def first_true(mask: Any) -> int | None:
    flags = mask if isinstance(mask, np.ndarray) else mask.to_numpy(zero_copy_only=False)
    return int(flags.argmax()) if flags.any() else None


def highest(nodes: Array, values: Array, count: int, ids: Strings) -> Array:
    """The `count` nodes with the highest values. As in a ranking, a tie goes to the higher id."""
    if len(nodes) <= count:
        return nodes
    last = np.partition(values, -count)[-count]
    above, tied = nodes[values > last], nodes[values == last]
    if len(above) + len(tied) == count:
        return np.concatenate([above, tied])
    by_id = pc.array_sort_indices(ids.take(tied), order="descending").to_numpy()
    return np.concatenate([above, tied[by_id[: count - len(above)]]])


def valid_text(value: object) -> str:
    """JSON can spell half a surrogate pair, which UTF-8 cannot hold."""
    return str(value).encode(errors="replace").decode()
