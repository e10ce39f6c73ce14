"""Find a field in a record, wherever a store or a framework keeps it."""

from collections.abc import Mapping
from typing import Any

HOLDER_KEYS = ("metadata", "meta")


def holders_of(record: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """The record, and then the objects in it that hold its metadata."""
    holders = [record]
    for key in HOLDER_KEYS:
        if key in record and isinstance(record[key], dict | Mapping):  # the first is much quicker to test
            holders.append(record[key])
    return holders


def field_of(record: Mapping[str, Any], name: str) -> Any:
    """A field at the top of a record or under its metadata, or one that a name such as `a.b` leads to. Else None."""
    if (value := record.get(name)) is not None:
        return value
    for holder in holders_of(record)[1:]:
        if holder.get(name) is not None:
            return holder[name]
    if "." not in name:
        return None
    outer, _, inner = name.partition(".")
    if isinstance(record.get(outer), Mapping):
        return field_of(record[outer], inner)
    return None
