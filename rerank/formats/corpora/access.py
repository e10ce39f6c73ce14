"""The fields that say whose a document is."""

from collections.abc import Mapping
from typing import Any

from rerank.formats.corpora.fields import field_of

NO_PARTITION = "none"
_OWNERS = ("tenant", "user", "owner", "org", "organization", "organisation", "workspace", "customer", "account")
_GROUPS = ("client", "team", "group", "company")  # without "id", these are more often about the content
ACCESS_KEYS = frozenset(
    ["namespace", "acl", "tenant", "user", "owner", "workspace"]
    + [f"{name}{ending}" for name in (*_OWNERS, *_GROUPS) for ending in ("_id", "Id", "ID")]
)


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
