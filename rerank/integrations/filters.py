"""The frameworks' metadata filters, as tests of one document's metadata."""

import operator
from collections.abc import Callable, Mapping
from typing import Any

from rerank.core.errors import unknown
from rerank.formats.corpora.fields import field_of

Test = Callable[[Mapping[str, Any]], bool]


def _items(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | set) else [value]


def _is_among(actual: Any, wanted: Any) -> bool:
    return any(each in _items(wanted) for each in _items(actual))


_COMPARISONS: dict[str, Callable[[Any, Any], bool]] = {
    "eq": operator.eq,
    "ne": operator.ne,
    "gt": operator.gt,
    "gte": operator.ge,
    "lt": operator.lt,
    "lte": operator.le,
    "in": _is_among,
    "nin": lambda actual, wanted: not _is_among(actual, wanted),
    "all": lambda actual, wanted: all(each in _items(actual) for each in _items(wanted)),
    "contains": lambda actual, wanted: wanted in _items(actual),
    "not_contains": lambda actual, wanted: wanted not in _items(actual),
    "exists": lambda actual, wanted: (actual is not None) == wanted,
    "is_empty": lambda actual, _: actual in (None, "", []),
    "text_match": lambda actual, wanted: wanted in actual,
    "text_match_insensitive": lambda actual, wanted: wanted.lower() in actual.lower(),
}
_OTHER_SPELLINGS = {"==": "eq", "!=": "ne", "neq": "ne", ">": "gt", ">=": "gte", "<": "lt", "<=": "lte", "any": "in"}
_JOINS: dict[str, Callable[[Any], bool]] = {"and": all, "or": any, "not": lambda results: not any(results)}


def comparison(key: str, name: str, wanted: Any) -> Test:
    """The test of one field. An operator that is not known is refused, since to skip it would show too much."""
    name = _OTHER_SPELLINGS.get(name, name)
    if name not in _COMPARISONS:
        raise unknown("operator of a filter", name, _COMPARISONS)

    def test(metadata: Mapping[str, Any]) -> bool:
        try:
            return bool(_COMPARISONS[name](field_of(metadata, key), wanted))
        except (TypeError, AttributeError):  # the field is missing, or of another type
            return False

    return test


def joined_tests(name: str, tests: list[Test]) -> Test:
    if name not in _JOINS:
        raise unknown("operator of a filter", name, _JOINS)
    return lambda metadata: _JOINS[name](test(metadata) for test in tests)


def where(conditions: Mapping[str, Any]) -> Test:
    """The test for a filter as Chroma, FAISS, Pinecone and PGVector write it, such as {"year": {"$gt": 2020}}."""
    tests = []
    for key, wanted in conditions.items():
        if key.startswith("$"):
            tests.append(joined_tests(key[1:], list(map(where, _items(wanted)))))
        elif isinstance(wanted, Mapping):
            tests += [comparison(key, name.removeprefix("$"), value) for name, value in wanted.items()]
        else:
            tests.append(comparison(key, "in" if isinstance(wanted, list) else "eq", wanted))
    return joined_tests("and", tests)
