"""Temporary files for what a large job has finished with for now, so that it takes no memory meanwhile."""

import ctypes
import mmap
import os
import pickle
import sys
import tempfile
import weakref
from array import array
from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from rerank.core.ids import Array

Part = TypeVar("Part")
_WORTH_A_FILE = 32 << 20  # bytes


class _Mapping(mmap.mmap):
    """One temporary file. It is only read, so its pages can be dropped at any time."""


class _ShelvedList(Sequence[Any]):
    """A list whose items are in a file. Several threads may read it."""

    def __init__(self, folder: Path) -> None:
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._starts = array("q", [0])  # a list's small objects would keep Python from freeing the memory around them

    def append(self, item: Any) -> None:
        pickle.dump(item, self._file, pickle.HIGHEST_PROTOCOL)
        self._file.flush()
        self._starts.append(self._file.tell())

    def __len__(self) -> int:
        return len(self._starts) - 1

    def __getitem__(self, number: Any) -> Any:
        start, end = self._starts[number], self._starts[number + 1]
        return pickle.loads(os.pread(self._file.fileno(), end - start, start))


class SpillFiles:
    """Keeps things in files without a name in a folder. With no folder, they stay in memory.

    The system's temporary folder is not used, since that is often in memory itself.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = None if sys.platform == "win32" else folder
        self._mappings: list[_Mapping] = []

    def new_list(self) -> Any:
        """An empty list, which can be appended to and read."""
        return [] if self._folder is None else _ShelvedList(self._folder)

    def array(self, values: Array) -> Array:
        """An array's values, mapped from a file if they are many. They take memory again once they are read."""
        if self._folder is None or values.nbytes < _WORTH_A_FILE:
            return values
        with tempfile.TemporaryFile(dir=self._folder) as file:
            file.write(np.ascontiguousarray(values).data)
            file.flush()
            mapping = _Mapping(file.fileno(), 0, access=mmap.ACCESS_READ)
        self._mappings.append(mapping)
        return np.ndarray(values.shape, values.dtype, mapping)

    def arrays_of(self, part: Part) -> Part:
        """A dataclass of arrays, with each field shelved by `array`."""
        arrays: Any = part
        return replace(arrays, **{each.name: self.array(getattr(part, each.name)) for each in fields(arrays)})

    def unload(self) -> None:
        """Give back the memory that reading its arrays has taken, and what the last step has freed."""
        for mapping in self._mappings:
            mapping.madvise(mmap.MADV_DONTNEED)
        if self._mappings:
            _return_freed_memory()


def _return_freed_memory() -> None:
    """Make the allocators return what was freed. They keep it for small requests, which large arrays are not."""
    pa.default_memory_pool().release_unused()
    c_library = ctypes.CDLL(None)
    if hasattr(c_library, "malloc_trim"):  # only glibc has it
        c_library.malloc_trim(0)


def unload(values: Array) -> None:
    """Give back the memory that reading an array from such a file has taken. Any other array is left alone."""
    if isinstance(values.base, _Mapping):
        values.base.madvise(mmap.MADV_DONTNEED)
