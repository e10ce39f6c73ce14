"""Work on several collections at once, each in a process of its own. Most of the work would hold Python's lock.

The processes are plain programs that read jobs from a pipe. Unlike multiprocessing, that neither runs the user's script
again nor forks a process that has threads. One that crashes costs only its own job.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

from rerank.core import notices
from rerank.core.notices import Advance, progress
from rerank.experiments.studies.collection import Job, Outcome, work_on


class _Worker:
    """The study's end of one process. That sends what it has done, as a word with some values."""

    def __init__(self) -> None:
        environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        command = [sys.executable, "-P", "-m", __name__]
        self.process: Any = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)

    def run(self, job: Job, advance: Advance) -> Outcome:
        with ExitStack() as whole, suppress(EOFError, OSError, pickle.UnpicklingError):
            pickle.dump(job, self.process.stdin)
            self.process.stdin.flush()
            bars: dict[int, tuple[ExitStack, Advance]] = {}
            while True:
                match pickle.load(self.process.stdout):
                    case "outcome", outcome:
                        return outcome
                    case ("step",):
                        advance(1)
                    case "start", number, description, total:
                        bar = whole.enter_context(ExitStack())
                        bars[number] = bar, bar.enter_context(progress(f"{job.collection}: {description}", total))
                    case "advance", number, steps:
                        bars[number][1](steps)
                    case "end", number:
                        bars.pop(number)[0].close()
        return Outcome(
            failures={"": f"its process ended with status {self.process.wait()}, perhaps for lack of memory."}
        )

    def stop(self) -> None:
        with suppress(OSError):
            self.process.stdin.close()
        self.process.wait()


class Workers:
    """Up to `count` processes, which start when they are needed. With a count of 1, this process does the work."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._started: list[_Worker] = []
        self._idle: queue.SimpleQueue[_Worker] = queue.SimpleQueue()

    def _run(self, job: Job, advance: Advance) -> Outcome:
        try:
            worker = self._idle.get_nowait()
        except queue.Empty:
            worker = _Worker()
            self._started.append(worker)
        outcome = worker.run(job, advance)
        if worker.process.poll() is None:
            self._idle.put(worker)
        return outcome

    def outcomes(self, jobs: Sequence[Job], advance: Advance) -> Iterator[Outcome]:
        """In the order of the jobs. `advance` is called for each system that is done."""
        if self._count == 1:
            yield from (work_on(job, partial(advance, 1)) for job in jobs)
            return
        pool = ThreadPoolExecutor(self._count)
        try:
            yield from pool.map(partial(self._run, advance=advance), jobs)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def close(self) -> None:
        for worker in self._started:
            worker.stop()


def _serve() -> None:
    """A worker's own end. It stops at once when the study's process is gone, so that the next run has the folder."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    channel = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Java and plug-ins may print
    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
    sending = threading.Lock()

    def send(*message: Any) -> None:
        with sending:
            pickle.dump(message, channel)
            channel.flush()

    def listen() -> None:
        try:
            with open(0, "rb", closefd=False) as pipe:
                while True:
                    jobs.put(pickle.load(pipe))
        finally:
            os._exit(0)

    @contextmanager
    def forwarded(description: str, total: int | None) -> Iterator[Advance]:
        token = object()
        send("start", id(token), description, total)
        try:
            yield partial(send, "advance", id(token))
        finally:
            send("end", id(token))

    notices.show_progress_with(forwarded)
    threading.Thread(target=listen, daemon=True).start()
    while True:
        send("outcome", work_on(jobs.get(), partial(send, "step")))


if __name__ == "__main__":
    _serve()
