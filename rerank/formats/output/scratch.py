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
_PREVIOUS = ".previous"
_PATIENCE = 100  # looks at a living writer's folder, a hundredth of a second apart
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
        if lock == "ours" and not os.path.samestat(os.fstat(descriptor), os.stat(path)):
            lock = "taken"  # another writer has just put something else in its place
        yield lock
    finally:
        os.close(descriptor)


def _this_machine() -> str:
    return f"{zlib.crc32(os.fsencode(platform.node())):08x}"


def _shortened(name: str) -> str:
    """A name that leaves room for a scratch's ending. Two long names that start alike stay apart."""
    if len(name) <= _NAME_LENGTH:
        return name
    return f"{name[: _NAME_LENGTH - 8]}{zlib.crc32(os.fsencode(name)):08x}"


def scratch_name(name: str) -> str:
    return f".{_shortened(name)}.{_this_machine()}-{uuid.uuid4().hex[:8]}.partial"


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


def _scratches_in(folder: Path, name: str | None) -> Iterator[tuple[Path, str | None]]:
    """The unfinished outputs in a folder and what they set aside, each with its writer's machine."""
    for entry in os.listdir(folder):
        found = _SCRATCH_NAME.fullmatch(entry.removesuffix(_PREVIOUS))
        if found and (not name or found["name"] == _shortened(name)) and not (folder / entry).is_symlink():
            yield folder / entry, found["machine"]


def _previous_of(scratch: Path) -> Path:
    return scratch.with_name(scratch.name.removesuffix(_PREVIOUS) + _PREVIOUS)


def _is_half_swapped(entry: Path) -> bool:
    """Whether a writer has set the old folder aside, and not yet moved the finished one in."""
    previous = _previous_of(entry)
    return previous.exists() and previous.with_suffix("").exists()


def clear_abandoned(folder: Path, name: str | None = None) -> None:
    """Remove what killed processes left in a folder, for the output `name` or for any."""
    with suppress(OSError):
        for entry, machine in list(_scratches_in(folder, name)):
            with suppress(OSError), locked(entry) as lock:
                if not _is_half_swapped(entry) and _is_abandoned(entry, machine, lock):
                    _remove(entry)


def swap_in(scratch: Path, target: Path) -> None:
    """Put a finished folder in another's place. That takes two steps, so `recover_folder` may have to end it."""
    previous = target.rename(_previous_of(scratch))
    try:
        scratch.rename(target)
    except BaseException:
        os.replace(previous, target)
        raise
    _remove(previous)


def recover_folder(path: str | os.PathLike[str]) -> None:
    """If a folder is missing because its writer was killed in `swap_in`, move the finished one into place."""
    if os.path.exists(path):
        return
    with suppress(OSError, ValueError):  # the reader then says that there is no such folder
        target = Path(os.path.realpath(path))
        for entry, _ in list(_scratches_in(target.parent, target.name)):
            if entry.suffix != _PREVIOUS and _is_half_swapped(entry):
                _finish_swap(entry, target)


def _finish_swap(scratch: Path, target: Path) -> None:
    for _ in range(_PATIENCE):
        with locked(scratch) as lock:
            if lock == "ours":
                break
        time.sleep(0.01)  # its writer may be alive, and about to do this
    if lock != "taken":
        scratch.rename(target)
        _remove(_previous_of(scratch))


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
