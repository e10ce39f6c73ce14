"""Measure several collections side by side."""

import os
import pickle
import tempfile
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from testbeds import Testbed, load_testbed

from rerank import RerankWarning
from rerank.core.threads import thread_count


def _measured(measure: Callable[[Testbed], Any], data: Path, keep: Path | None, name: str) -> Any:
    kept = keep / f"{measure.__module__}-{name}.pickle" if keep else None
    if kept and kept.exists():
        return pickle.loads(kept.read_bytes())
    os.environ["RERANK_THREADS"] = "1"
    warnings.simplefilter("ignore", RerankWarning)
    with tempfile.TemporaryDirectory() as scratch:
        figures = measure(load_testbed(name, data, Path(scratch)))
    if kept:
        kept.parent.mkdir(parents=True, exist_ok=True)
        kept.write_bytes(pickle.dumps(figures))
    print(f"{name} is done.", flush=True)
    return figures


def measure_all(
    measure: Callable[[Testbed], Any], data: Path, names: Sequence[str], keep: Path | None
) -> dict[str, Any]:
    """Each collection gets a process with one thread."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(thread_count(), get_context("spawn")) as pool:
        return dict(zip(names, pool.map(partial(_measured, measure, data, keep), names), strict=True))
