"""The one step from any table to its columns by role, as the user chose them or as they are detected."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from rerank.core.errors import InputError, unknown
from rerank.core.notices import flag_of, note, warn
from rerank.formats.tables.layout import Columns, Layout, Role
from rerank.formats.tables.names import DESCRIBING_WORDS, ID_WORDS, column_key, counts_up, has_word
from rerank.formats.tables.table import Table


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


def columns_named(header: Sequence[str], role: Role, columns: Iterable[int]) -> list[int]:
    """The columns whose names suit a role best: one with a known name, or all with one of its words."""
    keys = {column: column_key(header[column]) for column in columns}
    for name in role.names:
        for column, key in keys.items():
            if key == name:
                return [column]
    worded = [column for column in keys if has_word(header[column], role.words)]
    if not role.is_id:
        return worded
    worded = [column for column in worded if not has_word(header[column], DESCRIBING_WORDS)]
    return [column for column in worded if has_word(header[column], ID_WORDS)] or worded


def pick_column(table: Table, choice: str) -> int:
    """A column by its name, or by its number counted from 1."""
    return column_of(choice, table.header, table.width, table.name)


def _usable_columns(table: Table, layout: Layout) -> list[int]:
    """A row index counts only where the other columns are too few, as when a series was saved with its ids."""
    columns = table.data_columns
    if len(columns) >= len(layout.required) or not table.index_columns:
        return columns
    index = table.index_columns[-1]
    if counts_up(table.cells(index)):
        if layout.by_position or len(columns) + 1 < len(layout.required):
            return columns
        warn_of_numbered_ids(table)
    return sorted([index, *columns])


def warn_of_numbered_ids(table: Table) -> None:
    warn(f"{table.name}: the row index is taken as the ids, for want of another column. It may only number the rows.")


def _by_name(table: Table, layout: Layout, columns: list[int], found: Columns) -> tuple[Columns, bool]:
    """Add the roles that the header names. Also say whether any was matched by a word alone."""
    found, by_word = dict(found), False
    for whole_names in (True, False):
        for role in layout.roles:
            if role.name in found:
                continue
            free = [column for column in columns if column not in found.values()]
            matches = columns_named(table.header, replace(role, words=()) if whole_names else role, free)
            if len(matches) == 1:
                found[role.name] = matches[0]
                by_word = by_word or not whole_names
            elif matches and not role.optional:
                listed = " and ".join(table.header[column] for column in matches)
                raise InputError(f"the columns {listed} could each be the {role.name}", layout.option, table.name)
    return found, by_word


def _lacking(table: Table, layout: Layout, missing: list[str]) -> InputError:
    listed = ", ".join(table.header) or f"{table.width} unnamed ones"
    cause = f"the columns are {listed}, but the {layout.kind} needs {' and '.join(missing)}"
    return InputError(cause, layout.option, table.name)


def _by_position(table: Table, layout: Layout, columns: list[int], found: Columns, missing: list[str]) -> Columns:
    """Give the missing roles the columns that their places suggest, where that contradicts no name."""
    free = [column for column in columns if column not in found.values()]
    if layout.by_position is None:
        if len(free) < len(missing):
            raise _lacking(table, layout, missing)
        return found | dict(zip(missing, free, strict=False))
    if table.is_typed or len(columns) < layout.fewest_fields:
        raise _lacking(table, layout, missing)
    if found and len(free) == len(missing) == 1:
        return found | {missing[0]: free[0]}
    placed = layout.by_position(table, columns)
    if any(placed.get(role) != column for role, column in found.items()):
        raise _lacking(table, layout, missing)
    return placed


def note_columns(table: Table, columns: Columns) -> None:
    taken = ", ".join(f"{table.label(column)} as {role}" for role, column in columns.items())
    note(f"{table.name}: taking {taken}.")


def find_columns(table: Table, layout: Layout, chosen: Columns | None = None) -> Columns:
    """Each role's column: as the user has `chosen`, then by name, then by position. A guess is announced."""
    table.check_width()
    columns, found, by_word = _usable_columns(table, layout), chosen or {}, False
    if table.header:
        found, by_word = _by_name(table, layout, columns, found)
    missing = [role.name for role in layout.required if role.name not in found and role.unless not in found]
    if missing:
        found = _by_position(table, layout, columns, found, missing)
    if table.header and (missing or by_word):
        note_columns(table, found)
    return found
