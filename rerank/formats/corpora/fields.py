"""Find a field in a record, wherever a store or a framework keeps it. Some say whose the document is."""

import ast
import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

NODE_KEY = "_node"  # here we put LlamaIndex's node, which vector stores keep as JSON in one field
# The frameworks'; Qdrant's, Elasticsearch's and Weaviate's; those of LangChain's and LlamaIndex's dumps.
HOLDER_KEYS = ("metadata", "meta", "payload", "_source", "properties", "kwargs", "__data__", NODE_KEY)
_HOLDERS = frozenset(HOLDER_KEYS)
NO_PARTITION = "none"
_OWNERS = ("tenant", "user", "owner", "org", "organization", "organisation", "workspace", "customer", "account")
_GROUPS = ("client", "team", "group", "company")  # without "id", these are more often about the content
ACCESS_KEYS = frozenset(
    ["namespace", "acl", "tenant", "user", "owner", "workspace"]
    + [f"{name}{ending}" for name in (*_OWNERS, *_GROUPS) for ending in ("_id", "Id", "ID")]
)


class Number(str):
    """A JSON number as it was written, since an id may be one."""


def is_text(value: Any) -> bool:
    return isinstance(value, str) and not isinstance(value, Number)


def holders_of(record: Mapping[str, Any], depth: int = 2) -> list[tuple[str, Mapping[str, Any]]]:
    """The record, and then the objects in it that hold its fields. Each comes after its path, such as `payload.`."""
    holders = [("", record)]
    if depth and not _HOLDERS.isdisjoint(record):
        for key in HOLDER_KEYS:
            if key in record and isinstance(record[key], dict | Mapping):  # the first is much quicker to test
                holders += [(f"{key}.{path}", inner) for path, inner in holders_of(record[key], depth - 1)]
    return holders


def all_fields(record: Mapping[str, Any]) -> Mapping[str, Any]:
    """The fields of a record and of its holders together. Where a name comes twice, the outer one counts."""
    if _HOLDERS.isdisjoint(record):
        return record
    holders = reversed(holders_of(record))
    return {key: value for _, holder in holders for key, value in holder.items() if value is not None}


def single(value: Any) -> Any:
    """The item of a list that has just one, as Elasticsearch and Solr write their fields. Else the value itself."""
    return value[0] if isinstance(value, list | tuple) and len(value) == 1 else value


def as_object(value: Any) -> Mapping[str, Any] | None:
    """A value as a mapping, or None. A string is parsed if it holds a JSON object or a printed Python dict."""
    if isinstance(value, dict | Mapping):
        return value
    if isinstance(value, str) and value.startswith("{"):
        for parse in (json.loads, ast.literal_eval):
            with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
                parsed = parse(value)
                return parsed if isinstance(parsed, dict) else None
    return None


def _at(value: Any, name: str) -> Any:
    """What a name such as `a.b` leads to. A number picks an item of a list."""
    if isinstance(value, list | tuple):
        number, _, rest = name.partition(".")
        if number.isdecimal() and int(number) < len(value):
            return _at(value[int(number)], rest) if rest else value[int(number)]
        found = [own for each in value if (own := _at(each, name)) is not None]
        return found or None
    fields = as_object(value)
    if fields is None:
        return None
    if fields.get(name) is not None:
        return fields[name]
    outer, _, inner = name.partition(".")
    return _at(fields.get(outer), inner) if inner else None


def field_of(record: Mapping[str, Any], name: str) -> Any:
    """A field of a record or of one of its holders, by a plain or a dotted name. It is None if there is none."""
    if (value := record.get(name)) is not None:
        return value
    return next((value for _, holder in holders_of(record) if (value := _at(holder, name)) is not None), None)


def name_in(value: Any) -> str | None:
    """A field's value as an id, a title or the like. It is None if it is empty, or is no text or whole number."""
    if type(value) is str:
        return value or None
    value = single(value)
    return str(value) if isinstance(value, str | int) and not isinstance(value, bool) and value != "" else None


def path_of(record: Mapping[str, Any], name: str) -> str:
    """The full name of a field, such as `metadata.source` for `source`."""
    return next((path + name for path, holder in holders_of(record) if _at(holder, name) is not None), name)


def _spelled(value: Any) -> str:
    """A value as text. The order of a list of owners does not count."""
    if isinstance(value, list | tuple | set | frozenset):
        return "\n".join(sorted(map(str, value)))
    return "" if value is None else str(value)


def owners_of(record: Mapping[str, Any], partition_field: str | None, fields: Mapping[str, Any]) -> dict[str, str]:
    """A record's values in the partition field, and in the fields that are usually about access.

    `fields` are the record's and its holders' together.
    """
    if partition_field == NO_PARTITION:
        return {}
    if not partition_field and ACCESS_KEYS.isdisjoint(fields):
        return {}
    owners = {name: _spelled(fields[name]) for name in ACCESS_KEYS.intersection(fields)}
    if partition_field:
        owners[partition_field] = _spelled(field_of(record, partition_field))
    return {name: value for name, value in owners.items() if value}
