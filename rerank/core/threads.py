"""Parallel maps whose results never depend on timing. The work must release the GIL to gain."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice
from typing import Any, TypeVar

from rerank.core.cores import usable_cores
from rerank.core.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")


def thread_count() -> int:
    """RERANK_THREADS, or the cores that this process may use, up to 8."""
    if asked := os.environ.get("RERANK_THREADS"):
        if not asked.isdecimal() or int(asked) < 1:
            raise InputError(f"RERANK_THREADS is {asked!r}", "Set it to a whole number above 0")
        return int(asked)
    return min(usable_cores(), 8)


def ordered_map(work: Callable[[Item], Result], items: Iterable[Item], in_turn: bool = False) -> Iterator[Result]:
    """Like `map`, on threads, with only a few items in flight so that memory stays bounded.

    With `in_turn`, one thread works on the items in their order, while this one makes the next.
    """
    remaining = iter(items)
    first = list(islice(remaining, 2))
    threads = thread_count() if len(first) > 1 else 1
    if threads == 1:
        yield from map(work, chain(first, remaining))
        return
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(1 if in_turn else threads) as pool:
        try:
            for item in chain(first, remaining):
                pending.append(pool.submit(work, item))
                if len(pending) > threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()


def at_once(*jobs: Callable[[], Any]) -> list[Any]:
    """The results of independent jobs. If several fail, the first one's error is raised, whatever the timing."""
    return list(ordered_map(lambda job: job(), jobs))
