"""Compiled kernels on disk."""

import os
import shutil
import subprocess
import sys

import pytest
from conftest import ROOT

KERNEL = """
from rerank.core.compiled import kernel
from rerank.helper import AMOUNT

@kernel
def plus(value):
    return value + AMOUNT
"""


FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100));"


@pytest.fixture
def call_a_kernel(tmp_path, write):
    """In a new process each time. It gives the result, and whether the kernel came from the cache."""
    shutil.copytree(ROOT / "rerank/core", tmp_path / "rerank/core", ignore=shutil.ignore_patterns("__pycache__"))
    write("rerank/__init__.py", "")
    write("rerank/helper.py", "AMOUNT = 1")
    write("rerank/sums.py", KERNEL)

    def call(before="", **variables):
        program = before + "from rerank.sums import plus; print(plus(1), bool(plus.stats.cache_hits))"
        env = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache"), **variables}
        command = [sys.executable, "-B", "-c", program]
        return subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True, check=True).stdout.strip()

    return call


def test_the_cache_follows_a_helpers_code_and_the_cpu(call_a_kernel, write, tmp_path):
    assert call_a_kernel() == "2 False"
    assert call_a_kernel(NUMBA_CPU_NAME="generic") == "2 False"
    assert call_a_kernel() == "2 True"
    assert len(list((tmp_path / "cache").rglob("*.nb?"))) == 2  # no index that two jobs would both write
    write("rerank/helper.py", "AMOUNT = 5")
    assert call_a_kernel() == "6 False"


def test_a_full_disk_or_an_empty_cache_file_only_costs_a_compile(call_a_kernel, tmp_path):
    assert call_a_kernel(FULL_DISK) == "2 False"
    assert not [file for file in (tmp_path / "cache").rglob("*") if file.is_file()]
    call_a_kernel()
    (file,) = (tmp_path / "cache").rglob("*.nbc")
    file.write_bytes(b"")
    assert [call_a_kernel(), call_a_kernel()] == ["2 False", "2 True"]
