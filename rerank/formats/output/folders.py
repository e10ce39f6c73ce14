"""Folders that one process writes at a time, and whose files appear together."""

import json
import os
import signal
import threading
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from rerank.core.errors import InputError, shown
from rerank.core.types import PathLike
from rerank.formats.output.files import keep_mode, write_errors, write_text
from rerank.formats.output.guard import check_folder, check_outputs, is_input, is_protected
from rerank.formats.output.scratch import clear_abandoned, locked, recover_folder, scratch_in, swap_in
from rerank.formats.own_outputs import RECORD_KEY, checksum

_claimed: ContextVar[tuple[Path, ...]] = ContextVar("claimed", default=())


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Ignore Ctrl-C and `kill` for the instant in which finished files are moved into place."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = {number: signal.signal(number, signal.SIG_IGN) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)


@contextmanager
def claim_folder(path: PathLike, names: Iterable[str] = (), inputs: Iterable[object] = ()) -> Iterator[None]:
    """Keep other processes out of a folder, once it is sure that the files `names` may be written there."""
    check_folder(path)
    check_outputs([Path(path, name) for name in names], inputs)
    target = Path(os.path.realpath(path))
    if target in _claimed.get():
        yield
        return
    created = [folder for folder in (target, *target.parents) if not folder.exists()]
    with write_errors(path):
        target.mkdir(parents=True, exist_ok=True)
    with locked(target) as lock:
        if lock == "taken":
            cure = "Wait for it to end, or give -o another folder"
            raise InputError("another process is writing to this folder", cure, os.fspath(path))
        token = _claimed.set((*_claimed.get(), target))
        try:
            clear_abandoned(target)
            yield
        finally:
            _claimed.reset(token)
            with suppress(OSError):  # a folder with anything in it stays
                for folder in created:
                    folder.rmdir()


def _files_in(folder: Path) -> list[str]:
    return sorted(file.relative_to(folder).as_posix() for file in folder.rglob("*") if file.is_file())


def write_record(content: Mapping[str, Any], path: Path) -> None:
    """Write JSON that also lists the files beside it, so that the next run knows which are its own."""
    checksums = {name: checksum(path.parent / name) for name in _files_in(path.parent)}
    listing = {"outputs": list(checksums), RECORD_KEY: checksums}
    write_text(json.dumps({**content, **listing}, indent=2, allow_nan=False) + "\n", path)


def _recorded_files(record: Path) -> list[Path]:
    """The files that an earlier run wrote, and that nobody has changed or protected since."""
    folder = record.parent
    try:
        content = json.loads(record.read_text())
        checksums = content.get(RECORD_KEY)
        if checksums is None and "rerank" in content["versions"]:  # the first release listed names alone
            checksums = {name: checksum(folder / name) for name in content["outputs"]}
        files = {folder / name: expected for name, expected in checksums.items()}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return []
    inside = [file for file in files if Path(os.path.realpath(file)) == file and file.is_relative_to(folder)]
    return [file for file in inside if file.is_file() and checksum(file) == files[file] and not is_protected(file)]


@contextmanager
def output_folder(path: PathLike, inputs: Sequence[object] = (), record: str | None = None) -> Iterator[Path]:
    """A scratch folder whose files move into `path` on success, unless one would replace an input.

    What an earlier run listed in the file `record`, and this one has not written, is removed: it could be
    taken for a current result. All other files stay.
    """
    target = Path(os.path.realpath(path))
    with claim_folder(path), write_errors(path), scratch_in(target, target.name, is_folder=True) as scratch:
        yield scratch
        names = _files_in(scratch)
        check_outputs([Path(path, name) for name in names], inputs)
        earlier = _recorded_files(target / record) if record else []
        stale = set(earlier) - {target / name for name in names}
        with _uninterrupted():
            for name in names:
                (target / name).parent.mkdir(parents=True, exist_ok=True)
                (scratch / name).replace(target / name)
            for file in stale:
                if not is_input(file, inputs):
                    file.unlink(missing_ok=True)


@contextmanager
def replaced_folder(path: PathLike, owned: Callable[[Path], Collection[str]], kind: str) -> Iterator[Path]:
    """A scratch folder that takes the place of `path`, which may hold only the files that `owned` names."""
    target = Path(os.path.realpath(path))

    def check_contents() -> None:
        names = os.listdir(target)
        foreign = sorted(set(names) - set(owned(target))) if names else []
        if foreign:
            cause = f"this folder holds files that are not {kind}, such as {shown(foreign[0])}"
            raise InputError(cause, "Give -o a new or empty folder", os.fspath(path))
        check_outputs([Path(path, name) for name in names])

    recover_folder(target)
    with claim_folder(path), write_errors(path):
        check_contents()
        with scratch_in(target.parent, target.name, is_folder=True) as scratch:
            yield scratch
            check_contents()  # a file may have come while the work went on
            keep_mode(target, scratch)
            with _uninterrupted():
                swap_in(scratch, target)
