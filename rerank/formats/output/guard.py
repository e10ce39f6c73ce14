"""Refuse an output that would destroy something. Commands ask before their work starts."""

import errno
import os
import stat
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from rerank.core.errors import InputError
from rerank.core.types import PathLike
from rerank.formats.own_outputs import files_without_outputs
from rerank.formats.text.source import display_name

_STANDARD_INPUT, _STANDARD_OUTPUT = 0, 1
_MOST_LINKS = 40
_OTHER_PATH = "Choose another output path"

FileIdentity: TypeAlias = tuple[int, int]


@dataclass(frozen=True)
class PartlyRead:
    """An input that may be a folder, of whose files only those that `is_read` accepts are read.

    `would_join` says whether a new file, at a path relative to that folder, would be read too.
    """

    path: PathLike
    is_read: Callable[[Path], bool]
    would_join: Callable[[PathLike, Path], bool] | None = None


def descriptor_of(path: PathLike) -> int | None:
    """The open file that `-`, /dev/stdout or /dev/fd/3 stands for. To open it by name would empty it."""
    place = os.fspath(path)
    if place == "-":
        return _STANDARD_OUTPUT
    descriptor_folders = {os.path.realpath("/dev/fd"), os.path.realpath("/proc/self/fd")}
    for _ in range(_MOST_LINKS):
        folder, name = os.path.split(place)
        if name.isdecimal() and os.path.realpath(folder) in descriptor_folders:
            return int(name)
        if not os.path.islink(place):
            break
        place = os.path.join(folder, os.readlink(place))
    return None


def _identity(file: PathLike | int) -> FileIdentity | None:
    """A key that is equal for every spelling of a regular file, and for every link to it. None for anything else."""
    try:
        status = os.stat(file)
    except (OSError, ValueError):
        return None
    if not stat.S_ISREG(status.st_mode):
        return None
    return status.st_dev, status.st_ino


def same_file(one: PathLike, other: PathLike) -> bool:
    return _identity(one) is not None and _identity(one) == _identity(other)


def is_protected(path: PathLike) -> bool:
    """Whether a file is write-protected. The mode is looked at too, since root may write anywhere."""
    return not os.stat(path).st_mode & 0o222 or not os.access(path, os.W_OK)


def _nearest_existing(path: PathLike) -> Path:
    """What the path leads to if that exists, and otherwise the closest thing above it."""
    try:
        os.stat(path)
    except (FileNotFoundError, NotADirectoryError):
        pass
    except OSError as error:
        reason = "its symbolic links form a loop" if error.errno == errno.ELOOP else error.strerror
        raise InputError(f"cannot be written ({reason})", _OTHER_PATH, os.fspath(path)) from error
    target = Path(os.path.realpath(path))
    return next(place for place in (target, *target.parents) if place.exists())


def check_folder(path: PathLike) -> None:
    existing = _nearest_existing(path)
    if os.fspath(path) == "-" or not existing.is_dir() or is_protected(existing):
        raise InputError("is not a folder that can be written", _OTHER_PATH, os.fspath(path))


def check_file(path: PathLike) -> None:
    name = os.fspath(path)
    if descriptor_of(path) is not None:
        return
    existing = _nearest_existing(path)
    if os.path.basename(name) in ("", ".", "..") or os.path.isdir(path):
        raise InputError("names a folder, and this output is a file", "Add a file name", name or "''")
    if not os.path.exists(path):
        if not existing.is_dir() or is_protected(existing):
            raise InputError(f"cannot be written, since {existing} is not a writable folder", _OTHER_PATH, name)
    elif is_protected(existing):
        raise InputError("is write-protected", "Choose another output path, or make it writable", name)


def _input_among(targets: Collection[FileIdentity], given: object) -> tuple[str, FileIdentity] | None:
    """The first file of an input that is one of `targets`."""
    if isinstance(given, PartlyRead):
        path, is_read = given.path, given.is_read
    elif isinstance(given, str | os.PathLike):
        path, is_read = given, Path.exists
    else:
        return None
    if os.path.isdir(path):
        for file in map(Path(path).joinpath, files_without_outputs(path)):
            identity = _identity(file)
            if identity and identity in targets and is_read(file):
                return str(file), identity
        return None
    identity = _identity(_STANDARD_INPUT if os.fspath(path) == "-" else path)
    if identity and identity in targets:
        return display_name(path), identity
    return None


def is_input(path: PathLike, inputs: Iterable[object]) -> bool:
    identity = _identity(path)
    return identity is not None and any(_input_among([identity], given) for given in inputs)


def _check_stays_apart(output: PathLike, given: object) -> None:
    """Refuse a file that would become part of an input folder, and so change every later result."""
    if not isinstance(given, PartlyRead) or not given.would_join or not os.path.isdir(given.path):
        return
    folder = Path(os.path.realpath(given.path))
    file = Path(os.path.realpath(output))
    if file.is_relative_to(folder) and given.would_join(folder, file.relative_to(folder)):
        cause = f"this output would later be read as part of {os.fspath(given.path)}"
        raise InputError(cause, "Write it outside that folder", os.fspath(output))


def check_outputs(outputs: Iterable[PathLike | None], inputs: Iterable[object] = ()) -> None:
    """Refuse files that cannot be written, that are given twice, or that are among `inputs`.

    Inputs that are not paths are passed over. A caller leaves out the input that may be rewritten in place.
    """
    places: dict[str, str] = {}
    existing: dict[FileIdentity, str] = {}
    for output in outputs:
        if output is None:
            continue
        check_file(output)
        name, descriptor = os.fspath(output), descriptor_of(output)
        identity = _identity(output if descriptor is None else descriptor)
        if identity:
            existing[identity] = name
        if descriptor is None and (identity or not os.path.exists(output)):
            place = os.path.realpath(output)
            if place in places:
                raise InputError("is given for two outputs", "Give each its own path", name)
            places[place] = name
    for given in inputs:
        clash = _input_among(existing, given) if existing else None
        if clash:
            file, identity = clash
            raise InputError(f"this output would overwrite the input {file}", _OTHER_PATH, existing[identity])
        for name in places.values():
            _check_stays_apart(name, given)
