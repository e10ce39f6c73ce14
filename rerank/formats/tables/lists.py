"""Cells that hold a list of ids."""

import re

TYPED_LIST = "\x1f"  # comes before each item of a list from Parquet, JSON or a frame, which is passed on as text
_ITEM = r"""\s*(?:'([^']*)'|"([^"]*)"|(-?\d+))\s*"""
_PRINTED_LIST = re.compile(rf"\[(?:{_ITEM},?)*+\s*\]")


def marked_list(cell: str) -> list[str] | None:
    """The items of a typed list, or of one that Python, numpy or JSON printed. None for any other cell."""
    if cell.startswith(TYPED_LIST):
        return [item for item in cell.split(TYPED_LIST) if item]
    if _PRINTED_LIST.fullmatch(cell):
        return [item for parts in re.findall(_ITEM, cell[1:-1]) if (item := "".join(parts))]
    return None


def split_at(cell: str, separator: str) -> list[str]:
    return [item for part in cell.split(separator) if (item := part.strip())]


def listed_in_cell(cell: str) -> list[str]:
    """The ids in a cell that is known to hold a list."""
    marked = marked_list(cell.strip())
    if marked is not None:
        return marked
    return split_at(cell, "|" if "|" in cell else ";")
