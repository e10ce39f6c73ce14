"""How many cores this process may use. A scheduler or a container may allow fewer than the machine has."""

import math
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath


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
