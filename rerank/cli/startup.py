"""Keeps a command from loading libraries that it does not use. This is for our own process, never for a user's."""

import gc
import os
import sys
from importlib.abc import MetaPathFinder

# These go from files to files, with no data frame between.
_WITHOUT_FRAMES = ("eval", "apply", "sweep", "score", "fuse", "convert")
_ALLOCATIONS_BETWEEN_COLLECTIONS = 200_000


class _NoPandas(MetaPathFinder):
    def find_spec(self, name: str, *_: object) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name)


def _keep_pandas_from_arrow() -> None:
    """On its first conversion Arrow imports pandas, to see whether it is there. It tries again if it needs it."""
    import pyarrow

    sys.meta_path.insert(0, _NoPandas())
    try:
        pyarrow.array([0])
    finally:
        del sys.meta_path[0]


def prepare_process(arguments: list[str]) -> None:
    # No BLAS call here is large, and idle BLAS threads would spin on the cores that the kernels use.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)  # imports make many objects and no garbage
    if arguments[1:] and arguments[0] in _WITHOUT_FRAMES and not {"--help", "-h", "--engine"} & set(arguments):
        _keep_pandas_from_arrow()
