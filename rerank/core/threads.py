"""Parallel maps whose results never depend on timing. The work must release the GIL to gain.

They use the cores that this process may use. A scheduler or a container may allow fewer than the machine has.
"""

import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from itertools import chain, islice
from pathlib import Path, PurePosixPath
from typing import Any, TypeVar

from rerank.core.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")


def _cgroup_folders(root: Path) -> Iterator[Path]:
    """This process's control groups and all those above them, since a quota at any level binds."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        memberships = []
    groups = [PurePosixPath("/"), *(PurePosixPath(line.split(":", 2)[-1]) for line in memberships)]
    for mount in ("sys/fs/cgroup", "sys/fs/cgroup/cpu", "sys/fs/cgroup/cpu,cpuacct"):
        for group in dict.fromkeys(level for own in groups for level in (own, *own.parents)):
            yield root / mount / str(group).lstrip("/")


def _quota(folder: Path) -> float:
    """One control group's quota in cores, as version 2 or version 1 spells it. Infinity if it has none."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        try:
            allowed, period = map(int, " ".join((folder / name).read_text() for name in names).split())
        except (OSError, ValueError):  # no such file, or "max"
            continue
        if allowed > 0 and period > 0:
            return allowed / period
    return math.inf


@cache
def cpu_quota(root: Path = Path("/")) -> float:
    """The cores' worth of time that Linux's control groups allow, or infinity."""
    return min(map(_quota, _cgroup_folders(root)))


def usable_cores() -> int:
    cores = os.cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    return math.ceil(min(cores, cpu_quota()))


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
