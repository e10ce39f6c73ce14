"""Unfinished outputs, and the locks that tell a living writer's from a killed one's.

The system holds a lock for its process, and lets go however that process ends. Some network file systems have no
locks, or keep them within one machine. There a file counts as abandoned only when it has long been untouched.
"""

import os
import platform
import re
import shutil
import sys
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal, TypeAlias

Lock: TypeAlias = Literal["ours", "taken", "unknown"]

_SCRATCH_NAME = re.compile(r"\.(?P<name>.+)\.(?:(?P<machine>[0-9a-f]{8})-)?[0-9a-f]{8}\.partial", re.DOTALL)
_NAME_LENGTH = 50  # characters of up to four bytes, within a file name's 255
_LONG_UNTOUCHED = 7 * 24 * 3600  # seconds


@contextmanager
def locked(path: Path) -> Iterator[Lock]:
    """Try to lock a file or folder. The answer is "unknown" where the system has no locks."""
    if sys.platform == "win32":
        yield "unknown"
        return
    import fcntl

    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    try:
        lock: Lock = "ours"
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            lock = "taken"
        except OSError:
            lock = "unknown"
        yield lock
    finally:
        os.close(descriptor)


def _this_machine() -> str:
    return f"{zlib.crc32(os.fsencode(platform.node())):08x}"


def scratch_name(name: str) -> str:
    return f".{name[:_NAME_LENGTH]}.{_this_machine()}-{uuid.uuid4().hex[:8]}.partial"


def _is_abandoned(scratch: Path, machine: str | None, lock: Lock) -> bool:
    if lock == "taken":
        return False
    if lock == "ours" and machine in (None, _this_machine()):
        return True
    last_change = max(part.stat().st_mtime for part in (scratch, *scratch.rglob("*")))
    return time.time() - last_change > _LONG_UNTOUCHED


def _remove(scratch: Path) -> None:
    if scratch.is_dir():
        shutil.rmtree(scratch, ignore_errors=True)
    else:
        scratch.unlink(missing_ok=True)


def clear_abandoned(folder: Path, name: str | None = None) -> None:
    """Remove what killed processes left in a folder, for the output `name` or for any."""
    with suppress(OSError):
        for entry in os.listdir(folder):
            found = _SCRATCH_NAME.fullmatch(entry)
            if not found or (name and found["name"] != name[:_NAME_LENGTH]) or (folder / entry).is_symlink():
                continue
            with suppress(OSError), locked(folder / entry) as lock:
                if _is_abandoned(folder / entry, found["machine"], lock):
                    _remove(folder / entry)


@contextmanager
def scratch_in(folder: Path, name: str, is_folder: bool = False) -> Iterator[Path]:
    """A new, locked file or folder on the way to becoming `name`. It is removed unless it was moved."""
    folder.mkdir(parents=True, exist_ok=True)
    clear_abandoned(folder, name)
    scratch = folder / scratch_name(name)
    try:
        if is_folder:
            scratch.mkdir()
        else:
            scratch.touch(exist_ok=False)
        with locked(scratch):
            yield scratch
    finally:
        _remove(scratch)
