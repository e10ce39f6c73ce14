"""Clocks, and where the benchmarks keep their files."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rerank.experiments.report.tables import Listing

HERE = Path(__file__).resolve().parent
RERANK = (sys.executable, "-m", "rerank")
PEERS = (sys.executable, HERE / "peers.py")

# A child starts out with its parent's peak memory, so a small process stands between this one and the command.
_LAUNCHER = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0)
print(f"\\n{time.perf_counter() - start} {usage.ru_maxrss}", file=sys.stderr)
sys.exit(os.waitstatus_to_exitcode(status))
"""


@dataclass(frozen=True)
class Places:
    """`work` holds generated inputs, which later runs reuse."""

    data: Path
    work: Path


@dataclass(frozen=True, order=True)
class Cost:
    seconds: float
    gigabytes: float
    log: str


def process(*command: Any, repeats: int = 3, env: dict[str, str] | None = None) -> Cost:
    """The fastest of a few runs of a whole process, with its peak resident memory."""
    costs = []
    for _ in range(repeats):
        arguments = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)]
        with tempfile.TemporaryFile() as results:
            done = subprocess.run(
                arguments, stdout=results, stderr=subprocess.PIPE, text=True, env={**os.environ, **(env or {})}
            )
        if done.returncode:
            raise RuntimeError(f"{command} failed:\n{done.stderr[-3000:]}")
        seconds, kibibytes = map(float, done.stderr.split()[-2:])
        costs.append(Cost(seconds, kibibytes * 1024 / 1e9, done.stderr))
    return min(costs)


def best_of(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """The fewest seconds of a few calls, and the result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def best_in_turns(calls: dict[str, Callable[[], Any]], rounds: int = 5) -> dict[str, float]:
    """Each call's fewest seconds. They take turns, so that a slow spell of the machine hits all alike."""
    times = [{name: best_of(call, 1)[0] for name, call in calls.items()} for _ in range(rounds)]
    return {name: min(each[name] for each in times) for name in calls}


def show(title: str, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    def brief(cell: Any) -> Any:
        return cell if not isinstance(cell, float) else f"{cell:,.0f}" if cell >= 100 else f"{cell:.3g}"

    print(
        f"{title}\n\n{Listing(header, [[brief(cell) for cell in row] for row in rows]).render('markdown')}", flush=True
    )
