"""Number ids, find them among others, and spot near misses."""

import copy
from collections.abc import Callable
from itertools import repeat
from typing import Any

import numpy as np
import pyarrow.compute as pc

from rerank.core.errors import shown
from rerank.core.ids import MANY_IDS, Array, Strings, as_strings, joined
from rerank.core.notices import warn
from rerank.core.threads import ordered_map

_WORTH_COMPILING = 10_000_000  # strings looked up, which takes Arrow about as long as compiling
FEW_IDS = 100_000  # for which a dict will do, so that nothing is compiled


def _mostly_repeat(sample: Strings) -> bool:
    return 2 * len(sample.unique()) < len(sample)


def _encoded(values: Strings) -> tuple[Array, Callable[[], Strings]]:
    """Each value's number, and the distinct values.

    Arrow's table is the quickest while it fits the cache. Beyond that, ours is worth loading numba for.
    """
    if len(values) < MANY_IDS or _mostly_repeat(values[: MANY_IDS // 10]):
        encoded = pc.dictionary_encode(values)
        return encoded.indices.to_numpy(), lambda: encoded.dictionary
    table = _new_table()
    return table.add(values), table.ids


def _new_table() -> Any:
    from rerank.core.interning import Interner

    return Interner()


def encode(values: Strings) -> tuple[Array, Strings]:
    """A number for each value, and the distinct values in order of first appearance."""
    codes, distinct = _encoded(values)
    return codes, distinct()


class Numbering:
    """Numbers strings across batches, in order of first appearance. Only a large job loads the compiled table."""

    def __init__(self) -> None:
        self._known = as_strings([])
        self._seen = 0
        self._table: Any = None

    def add(self, values: Strings) -> tuple[Array, Strings]:
        """Each value's number, and the values that are new."""
        self._seen += len(values) + len(self._known)
        if self._table is None and self._seen > _WORTH_COMPILING:
            self._table = _new_table()
            self._table.add(self._known)
        if self._table is not None:
            return self._table.add(values), self._table.newest_ids()
        count = len(self._known)
        encoded = pc.dictionary_encode(joined([self._known, values]))
        self._known = encoded.dictionary
        return encoded.indices.to_numpy()[count:], self._known[count:]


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
    if min(len(among), len(wanted)) >= MANY_IDS:
        return _compiled_positions(_new_table(), wanted, among)
    if len(among) <= len(wanted):
        return pc.index_in(wanted, value_set=among).fill_null(-1).to_numpy()
    codes, distinct = encode(wanted)
    return _inverted(pc.index_in(among, value_set=distinct).fill_null(-1).to_numpy(), len(distinct))[codes]


class IdTable:
    """`positions` for many small batches, from a table that is built once. Only a large one is compiled."""

    def __init__(self, among: Strings) -> None:
        self._places: dict[str, int] = {}
        self._compiled: Any = None
        self._changes: dict[str, int] = {}
        if len(among) <= FEW_IDS:
            self._places = {identifier: place for place, identifier in enumerate(among.to_pylist())}
        else:
            self._compiled = _new_table()
            self._compiled.add(among)
            self._compiled.ids()  # lets go of the batch's copy and hashes

    def find(self, wanted: Strings | list[str]) -> Array:
        """Each id's place, or -1."""
        if self._compiled is not None and not self._changes:
            return self._compiled.find(as_strings(wanted))
        ids = wanted if isinstance(wanted, list) else wanted.to_pylist()
        if self._compiled is None:
            places = map(self._places.get, ids, repeat(-1))
        else:
            places = self._compiled.find(as_strings(ids)).tolist()
        if self._changes:
            places = map(self._changes.get, ids, places)
        return np.fromiter(places, np.int32, len(ids))

    def changed(self, places: dict[str, int]) -> "IdTable":
        """A copy in which some ids have other places, or -1. The large table is shared."""
        other = copy.copy(self)
        other._changes = self._changes | places
        return other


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
