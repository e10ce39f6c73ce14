"""Compiled kernels on disk, safe to share between the jobs of a cluster and to keep across upgrades.

numba's own cache checks only a kernel's own file, and lists all CPUs' code in one index that two jobs can garble.
Here each signature and CPU has a file to itself, which is used only if it is whole and made from today's code.
"""

import hashlib
import os
import pickle
import re
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

_ABOVE_THE_PACKAGE = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (rerank[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_SEAL_BYTES = hashlib.sha256().digest_size


@cache
def _source(module: str) -> str:
    """A module's text, or nothing if no file has that name."""
    try:
        return (_ABOVE_THE_PACKAGE / f"{module.replace('.', '/')}.py").read_text(encoding="utf-8")
    except OSError:
        return ""


def _add_with_imports(module: str, found: set[str]) -> None:
    if module in found:
        return
    found.add(module)
    for imported, names in _IMPORT.findall(_source(module)):
        if _source(imported):
            _add_with_imports(imported, found)
            continue
        for name in re.findall(r"\w+", names):  # from a package, so the names are modules
            _add_with_imports(f"{imported}.{name}", found)


@cache
def _code_digest(module: str) -> bytes:
    """A hash of a module and of all that it imports from this package, since a kernel may have any of that built in."""
    modules: set[str] = set()
    _add_with_imports(module, modules)
    return hashlib.sha256("".join(map(_source, sorted(modules))).encode()).digest()


class _SealedFiles:
    """Stands in for numba's index. numba's `key` holds the signature, the CPU and its features."""

    def __init__(self, folder: str, function: Callable[..., Any]) -> None:
        self._folder = Path(folder)
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        self._code = _code_digest(function.__module__)

    def _path(self, key: Any) -> Path:
        setting = repr((key[:2], numba.__version__, sys.implementation.cache_tag))
        return self._folder / f"{self._name}.{hashlib.sha256(setting.encode()).hexdigest()[:20]}.nbc"

    def _seal(self, content: bytes) -> bytes:
        return hashlib.sha256(self._code + content).digest()

    def load(self, key: Any) -> Any:
        try:
            stored = self._path(key).read_bytes()
        except OSError:
            return None
        content = stored[_SEAL_BYTES:]
        if stored[:_SEAL_BYTES] != self._seal(content):
            return None
        return pickle.loads(content)

    def save(self, key: Any, compiled: Any) -> None:
        content = dumps(compiled)
        scratch = self._folder / f"{uuid.uuid4().hex}.tmp"
        try:
            scratch.write_bytes(self._seal(content) + content)
            os.replace(scratch, self._path(key))
        finally:
            scratch.unlink(missing_ok=True)


class KernelCache(FunctionCache):
    """numba still chooses the folder: NUMBA_CACHE_DIR, beside the install, or the user's cache."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _SealedFiles(self.cache_path, function)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """numba's own first imports all that it could compile, and SciPy: half a second that a cached kernel spares."""
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # a full disk only costs the next run a compile
            self._save_overload(sig, data)
