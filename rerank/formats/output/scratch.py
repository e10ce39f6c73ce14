"""Unfinished outputs, and the locks that tell a living writer's from a killed one's.

The system holds a lock for its process, and lets go however that process ends.
"""

import os
import re
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_SCRATCH_NAME = re.compile(r"\.(.+)\.[0-9a-f]{8}\.partial", re.DOTALL)
_NAME_LENGTH = 50  # characters of up to four bytes, within a file name's 255


@contextmanager
def locked(path: Path) -> Iterator[bool]:
    """Lock a file or folder, and say whether that worked. Where the system has no locks, it always does."""
    if sys.platform == "win32":
        yield True
        return
    import fcntl

    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    try:
        acquired = True
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            acquired = False
        except OSError:  # some network file systems
            pass
        yield acquired
    finally:
        os.close(descriptor)


def scratch_name(name: str) -> str:
    return f".{name[:_NAME_LENGTH]}.{uuid.uuid4().hex[:8]}.partial"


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
            if not found or (name and found[1] != name[:_NAME_LENGTH]) or (folder / entry).is_symlink():
                continue
            with suppress(OSError), locked(folder / entry) as abandoned:
                if abandoned:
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
