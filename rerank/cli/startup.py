"""Sets up our own process, never a user's: no library that a command does not use, and what Windows lacks."""

import gc
import glob
import io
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


def with_wildcards_expanded(arguments: list[str]) -> list[str]:
    """Windows' shells leave `runs/*.run` to the program. A pattern that matches nothing stays as it is."""
    if sys.platform != "win32":
        return arguments
    expanded = []
    for argument in arguments:
        is_pattern = bool({"*", "?"} & set(argument)) and not os.path.exists(argument)
        matches = sorted(glob.glob(argument)) if is_pattern else []
        expanded += matches or [argument]
    return expanded


def tolerate_any_text() -> None:
    """A pipe may have a code page that lacks some characters of the help."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in ("strict", "surrogateescape"):
        sys.stdout.reconfigure(errors="replace")


def prepare_process(arguments: list[str]) -> None:
    # No BLAS call here is large, and idle BLAS threads would spin on the cores that the kernels use.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)  # imports make many objects and no garbage
    if arguments[1:] and arguments[0] in _WITHOUT_FRAMES and not {"--help", "-h", "--engine"} & set(arguments):
        _keep_pandas_from_arrow()
