"""The user's own choice of columns, as in `--qrels-columns query,product,stars`."""

from collections.abc import Sequence
from typing import Any

from rerank.core.errors import InputError, unknown
from rerank.core.notices import flag_of


def chosen_names(given: Any, option: str, meaning: str) -> list[str]:
    """The names or numbers in an option's value. `meaning` is such as TOPIC,DOCUMENT[,GRADE]."""
    if given is None:
        return []
    listed = given.split(",") if isinstance(given, str) else given if isinstance(given, list | tuple) else [given]
    names = [str(each).strip() for each in listed]
    if not all(names) or not meaning.partition("[")[0].count(",") < len(names) <= meaning.count(",") + 1:
        raise InputError(f"{flag_of(option)} is {given!r}", f"Give {meaning}, by name or by number from 1")
    return names


def column_of(choice: str, header: Sequence[str], width: int, file: str) -> int:
    """A column by its name, or by its number counted from 1."""
    if choice in header:
        return header.index(choice)
    numbers = [str(number) for number in range(1, width + 1)]
    if choice in numbers:
        return int(choice) - 1
    raise unknown("column", choice, header or numbers, file)


def has_the_names(cells: Sequence[str], chosen: Sequence[str]) -> bool:
    """Whether a line is the header that some chosen columns are named after."""
    names = [each for each in chosen if not each.isdecimal()]
    return bool(names) and any(name in cells for name in names)
