"""Other libraries, to compare with."""

import importlib.util
import os
import subprocess
import sys

import pytest


def with_ranx(program):
    """In a process of its own, since ranx takes a minute to compile."""
    if not importlib.util.find_spec("ranx"):
        pytest.skip("ranx is not installed")
    command, plain = [sys.executable, "-c", f"import ranx, rerank\n{program}"], {**os.environ, "NUMBA_DISABLE_JIT": "1"}
    return subprocess.run(command, env=plain, capture_output=True, text=True, check=True).stdout
