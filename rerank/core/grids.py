"""GRID syntax: a value, a list `0.5,1,2`, or an inclusive range `0:4:0.25`."""

import math
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from decimal import Decimal, DecimalException
from typing import Any

from rerank.core.errors import InputError, shown

_CURE = "Write a number, a list such as 0.5,1,2, or a range such as 0:4:0.25"


@dataclass(frozen=True)
class Range:
    """Decimal arithmetic, so that 0:0.3:0.1 ends at 0.3. Values are made only when asked for."""

    start: Decimal
    step: Decimal
    count: int

    def __iter__(self) -> Iterator[float]:
        return (float(self.start + index * self.step) for index in range(self.count))


@dataclass(frozen=True)
class Grid:
    """The values of one parameter. Its size is known without listing them."""

    parts: tuple[Any, ...]

    @property
    def count(self) -> int:
        return sum(part.count if isinstance(part, Range) else 1 for part in self.parts)

    def values(self) -> list[Any]:
        distinct: dict[Any, Any] = {}
        for part in self.parts:
            for value in part if isinstance(part, Range) else [part]:
                distinct.setdefault(value if isinstance(value, Hashable) else id(value), value)
        return list(distinct.values())


def parse_range(text: str) -> Range:
    try:
        start, stop, step = map(Decimal, text.split(":"))
        if not all(math.isfinite(part) for part in (start, stop, step)) or not float(step) or (stop - start) * step < 0:
            raise ValueError
        return Range(start, step, int((stop - start) / step) + 1)
    except (ValueError, DecimalException):
        cause = f"{shown(text)} is not a range whose step leads from its start to its end"
        raise InputError(cause, "Write start:end:step, as in 0:4:0.25") from None


def _number(value: Any) -> float:
    try:
        if math.isfinite(number := float(value)):
            return number + 0.0
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{shown(value)} in a grid is not a finite number", _CURE)


def parse_grid(grid: str | float | Iterable[float]) -> Grid:
    items: Any = grid.tolist() if hasattr(grid, "tolist") else grid
    if isinstance(items, str):
        items = items.strip("[] ").split(",")
    elif not isinstance(items, Iterable):
        items = [items]
    parts = tuple(parse_range(item) if isinstance(item, str) and ":" in item else _number(item) for item in items)
    if not parts:
        raise InputError("a grid is empty", _CURE)
    return Grid(parts)


def check_size(size: int, limit: int, what: str) -> None:
    if size > limit:
        spelled = f"{size:,}" if size < 10**24 else f"about 1e{len(str(size)) - 1}"
        raise InputError(f"the grid has {spelled} {what}, and the limit is {limit:,}", "Use larger steps or fewer axes")


def format_number(value: float) -> str:
    """The shortest text that reads back exactly."""
    return repr(float(value)).removesuffix(".0")
