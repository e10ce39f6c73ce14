"""Arrays of string ids: conversion, lookup and near misses."""

import sys
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np
import numpy.typing as npt
import pyarrow as pa
import pyarrow.compute as pc

from rerank.core.errors import InputError, shown
from rerank.core.hashing import first_rows
from rerank.core.notices import warn
from rerank.core.threads import ordered_map

Array: TypeAlias = npt.NDArray[Any]
Strings: TypeAlias = pa.Array

MANY_IDS = 500_000  # from here on, a hash table outgrows the cache
_WORTH_A_KERNEL, _SAMPLE = 20_000, 2000


def _to_arrow(values: Any) -> Any:
    """Arrow is far quicker with the array inside a pandas column than with the column, and when it is told the type."""
    inner = getattr(values, "array", None)
    if hasattr(inner, "__arrow_array__"):
        return pa.array(inner)
    is_list_of_text = isinstance(values, list) and len(values) > 0 and isinstance(values[0], str)
    return pa.array(values, pa.large_string() if is_list_of_text else None, from_pandas=True)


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


def is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def joined(parts: Iterable[Strings]) -> Strings:
    return as_strings(pa.chunked_array([part.cast(pa.large_string()) for part in parts], pa.large_string()))


def kernels_are_loaded() -> bool:
    """A kernel matches and sorts ids to the same result several times as fast, but is not worth loading numba for."""
    return "rerank.core.compiled" in sys.modules


def _new_table() -> Any:
    from rerank.core.interning import Interner

    return Interner()


def all_alike(values: Strings) -> bool:
    return bool(values[1:].equals(values[:-1]))


def _mostly_repeat(sample: Strings) -> bool:
    return 2 * len(sample.unique()) < len(sample)


def _encoded(values: Strings) -> tuple[Array, Callable[[], Strings]]:
    """By whichever is fastest: a compiled table if one is loaded, Arrow's while it fits the cache, or sorted hashes."""
    if kernels_are_loaded() and len(values) >= _WORTH_A_KERNEL and not _mostly_repeat(values[:_SAMPLE]):
        table = _new_table()
        return table.add(values), table.ids
    if len(values) < MANY_IDS or _mostly_repeat(values[: MANY_IDS // 10]):
        encoded = pc.dictionary_encode(values)
        return encoded.indices.to_numpy(), lambda: encoded.dictionary
    firsts = first_rows(values)
    is_first = firsts == np.arange(len(firsts), dtype=np.int32)
    return (np.cumsum(is_first, dtype=np.int32) - 1)[firsts], lambda: values.filter(is_first)


def encode(values: Strings) -> tuple[Array, Strings]:
    """A number for each value, and the distinct values in order of first appearance."""
    codes, distinct = _encoded(values)
    return codes, distinct()


def codes_of(values: Strings) -> Array:
    """`encode`'s numbers alone."""
    return _encoded(values)[0]


def _inverted(hits: Array, size: int) -> Array:
    """For each number below `size`, the row of `hits` that holds it, or -1."""
    rows = np.flatnonzero(hits >= 0)
    found = np.full(size, -1, np.int32)
    found[hits[rows]] = rows
    return found


def _compiled_positions(table: Any, wanted: Strings, among: Strings) -> Array:
    def find(ids: Strings) -> Array:
        parts = (ids[start : start + MANY_IDS] for start in range(0, len(ids), MANY_IDS))
        return np.concatenate(list(ordered_map(table.find, parts)))

    if len(among) <= len(wanted):
        table.add(among)
        return find(wanted)
    codes = table.add(wanted)
    return _inverted(find(among), len(wanted))[codes]


def positions(wanted: Strings, among: Strings) -> Array:
    """Where each wanted id stands among distinct ids, or -1. Only the smaller side is hashed.

    If `among` has repeats, the result tells only whether an id is there.
    """
    if kernels_are_loaded() and min(len(among), len(wanted)) >= _WORTH_A_KERNEL:
        return _compiled_positions(_new_table(), wanted, among)
    if min(len(among), len(wanted)) >= MANY_IDS:
        rows = first_rows(joined([among, wanted]))[len(among) :]
        return np.where(rows < len(among), rows, -1)
    if len(among) <= len(wanted):
        return pc.index_in(wanted, value_set=among).fill_null(-1).to_numpy()
    codes, distinct = encode(wanted)
    return _inverted(pc.index_in(among, value_set=distinct).fill_null(-1).to_numpy(), len(distinct))[codes]


def documents_of_passages(ids: Strings, separator: str) -> Strings:
    """Each id up to its last separator."""
    return pc.list_element(pc.split_pattern(ids, separator, max_splits=1, reverse=True), 0)


def first_true(mask: Any) -> int | None:
    flags = mask if isinstance(mask, np.ndarray) else mask.to_numpy(zero_copy_only=False)
    return int(flags.argmax()) if flags.any() else None


def first_repeat(keys: Array) -> tuple[int, int] | None:
    """The earliest row whose key came before, with the row where it first stood."""
    if (keys[1:] > keys[:-1]).all():
        return None
    ordered = np.sort(keys)
    if not (ordered[1:] == ordered[:-1]).any():
        return None
    order = np.argsort(keys, kind="stable")
    again = int(order[1:][ordered[1:] == ordered[:-1]].min())
    return again, int((keys == keys[again]).argmax())


def _loosely(ids: Strings) -> Strings:
    plain = pc.replace_substring_regex(pc.utf8_lower(ids), r"\.0$", "")
    return pc.replace_substring_regex(plain, r"(^|\D)0+(\d)", r"\1\2")


def near_misses(unmatched: Strings, others: Strings) -> dict[str, str]:
    """Pair ids that have no exact match with others that differ only in case, leading zeros or '.0'."""
    if not len(unmatched) or not len(others):
        return {}

    def roughly(values: Strings) -> Strings:
        is_ascii = pc.all(pc.string_is_ascii(values)).as_py()
        lowered = pc.ascii_lower(values) if is_ascii else pc.utf8_lower(values)
        return pc.ascii_rtrim(pc.replace_substring(lowered, "0", ""), ".")

    # The rough form is cheap on millions of ids; the exact one is for the few that remain.
    own_forms, other_forms = ordered_map(roughly, (unmatched, others))
    is_close = positions(other_forms, own_forms) >= 0
    if not is_close.any():
        return {}
    close, suspects = others.filter(is_close), unmatched.filter(pc.is_in(own_forms, other_forms.filter(is_close)))
    partners = close.take(pc.index_in(_loosely(suspects), value_set=_loosely(close)))
    is_miss = pc.not_equal(suspects, partners).fill_null(False)
    return dict(zip(suspects.filter(is_miss).to_pylist(), partners.filter(is_miss).to_pylist(), strict=True))


def warn_near_misses(misses: dict[str, str], count: int, what: str, here: str, there: str) -> None:
    if misses:
        own, other = next(iter(misses.items()))
        warn(
            f"{count} near miss{'es' if count > 1 else ''}: {what} in {here} differ from {there} only in case "
            f"or zero padding, such as {shown(own)} and {shown(other)}. They are not matched; "
            "make the ids equal if they mean the same."
        )
