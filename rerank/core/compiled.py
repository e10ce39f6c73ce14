"""numba set-up shared by all kernels. Import this only where a kernel is about to run."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np
from numba.core import event

from rerank.core.ids import Array
from rerank.core.kernel_cache import KernelCache
from rerank.core.notices import note


class _CompileNotice(event.Listener):
    """Explains the pause. numba raises this event only when its cache has no entry."""

    said = False

    def on_start(self, compiling: Any) -> None:
        if not self.said and compiling.data["dispatcher"].py_func.__module__.startswith("rerank."):
            self.said = True
            note("Compiling kernels for this machine; this takes a few seconds on first use.")

    def on_end(self, compiling: Any) -> None:
        """numba requires both hooks."""


event.register("numba:compile", _CompileNotice())


def kernel(function: Callable[..., Any], allocates: bool = True, **options: Any) -> Any:
    """Compile a function that releases the GIL, caching the result wherever a cache can be written."""
    compiled: Any = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=allocates, **options)(
        function
    )
    with suppress(RuntimeError):  # neither the install nor the home folder is writable
        compiled._cache = KernelCache(function)
    return compiled


def tight_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that makes no arrays. numba then counts no references, which can cost more than the loop's work."""
    return kernel(function, allocates=False)


def summing_kernel(function: Callable[..., Any]) -> Any:
    """A tight kernel that may add up in any order, and so several terms at once."""
    return kernel(function, allocates=False, fastmath={"reassoc", "contract"})


def inlined(function: Callable[..., Any]) -> Any:
    """A step of a kernel, which is compiled into its callers."""
    return numba.njit(inline="always", error_model="numpy")(function)


def aligned_zeros(count: int, dtype: type) -> Array:
    """An array that starts at a cache line."""
    size = np.dtype(dtype).itemsize
    padded: Array = np.zeros(count + 64 // size, dtype)
    return padded[-padded.ctypes.data % 64 // size :][:count]
