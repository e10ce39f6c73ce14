"""CPU quotas."""

import math
import os

import pytest

from rerank.core import threads
from rerank.core.threads import thread_count


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/job/step", {"job/cpu.max": "300000 100000", "job/step/cpu.max": "max 100000"}, 3),
        ("4:cpu,cpuacct:/job", {"cpu/job/cpu.cfs_quota_us": "50000", "cpu/job/cpu.cfs_period_us": "100000"}, 0.5),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, math.inf),
    ],
)
def test_a_cgroups_quota_limits_the_threads(write, tmp_path, monkeypatch, groups, files, expected):
    write("proc/self/cgroup", groups)
    for name, content in files.items():
        write(f"sys/fs/cgroup/{name}", content + "\n")
    quota = threads.cpu_quota(tmp_path)
    assert quota == expected
    monkeypatch.setattr(threads, "cpu_quota", lambda: quota)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(6), raising=False)
    monkeypatch.delenv("RERANK_THREADS", raising=False)
    assert thread_count() == {1.5: 2, 3: 3, 0.5: 1, math.inf: 6}[expected]
