"""Check the fields of a request. Each complaint names its field."""

import json
from collections.abc import Collection
from typing import Any

from rerank.core.errors import shown
from rerank.core.ids import valid_text

_LONGEST_QUERY = 100_000  # characters
_NAMES = {
    str: "a string",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    list: "a list",
    dict: "an object",
}
_REQUIRED: Any = object()


class Refusal(Exception):
    """A request that is not served, with its HTTP status."""

    def __init__(self, message: str, status: int = 400) -> None:
        super().__init__(message)
        self.status = status


def checked(value: Any, name: str, *kinds: type) -> Any:
    """A value of one of some JSON types. A whole number will do where a number is wanted."""
    if type(value) not in kinds and not (type(value) is int and float in kinds):
        raise Refusal(f"{name} must be {' or '.join(_NAMES[kind] for kind in kinds)}.")
    return value


def _no_constant(name: str) -> None:
    raise ValueError(f"{name} is no JSON")


class Fields:
    """A request's JSON object."""

    def __init__(self, body: bytes, most_documents: int) -> None:
        try:
            content = json.loads(body, parse_constant=_no_constant)
        except (ValueError, RecursionError) as error:
            raise Refusal(f"The body is not valid JSON: {error}.") from None
        self.content: dict[str, Any] = checked(content, "The body", dict)
        self._most_documents = most_documents

    def only(self, names: Collection[str]) -> None:
        """Refuse any other field. A misspelled `allow` must not pass for none."""
        for name in self.content:
            if name not in names:
                raise Refusal(f"The field {shown(name)} is unknown. The fields are {', '.join(names)}.")

    def get(self, name: str, *kinds: type, default: Any = _REQUIRED) -> Any:
        """A field's value. Many clients send null for a field that they leave out."""
        value = self.content.get(name)
        if value is None and default is _REQUIRED:
            raise Refusal(f"The field {name} is missing.")
        return default if value is None else checked(value, name, *kinds)

    def each(self, name: str, *kinds: type, default: Any = _REQUIRED) -> list[Any]:
        """A field that lists documents, or something for each."""
        items = self.get(name, list, default=default)
        if len(items) > self._most_documents:
            raise Refusal(f"{name} has {len(items):,} items, and the limit is {self._most_documents:,}.", 413)
        return [checked(item, f"{name}[{place}]", *kinds) for place, item in enumerate(items)]

    def query(self) -> str:
        query = self.get("query", str)
        if len(query) > _LONGEST_QUERY:
            raise Refusal(f"query has {len(query):,} characters, and the limit is {_LONGEST_QUERY:,}.", 413)
        if not query.strip():
            raise Refusal("query is empty.")
        return valid_text(query)

    def top_n(self) -> int | None:
        """How many results are wanted, or None for all. vLLM's clients ask for all with 0."""
        count = self.get("top_n", int, default=0)
        if count < 0:
            raise Refusal("top_n must not be negative.")
        return count or None
