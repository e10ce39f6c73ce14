"""The command line. Commands import their work only when they run, so that --help is instant."""

import os
import re
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from rerank import __version__
from rerank.cli.console import reporting
from rerank.cli.groups import GroupedHelp, with_option_groups
from rerank.core.errors import RerankError
from rerank.core.notices import harmless
from rerank.fusion.transforms import TRANSFORMS

_COMMANDS = (
    "demo", "experiment", "dataset", "index", "search", "graph", "score", "methods",
    "apply", "explain", "eval", "sweep", "fuse", "convert", "correlate", "export",
)  # fmt: skip
# These options may be followed by several values.
_LISTS = {
    "--measure": r"[A-Za-z]\w*(\(.*\))?(@[\d.]+)?",
    "-t": "|".join(TRANSFORMS),
    "--transform": "|".join(TRANSFORMS),
}

app = typer.Typer(
    name="rerank",
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"rerank {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Does a graph over the documents improve my ranking, by how much, and is the gain real?

    Start with `rerank demo`. A file may be `-` for standard input or output.
    """


for _name in _COMMANDS:
    _module = import_module(f"rerank.cli.{_name}")
    app.command(_name, cls=getattr(_module, "COMMAND_CLASS", GroupedHelp))(with_option_groups(_module.command))


def _spread_lists(arguments: Sequence[str]) -> list[str]:
    """Turn `--measure AP P@10` into `--measure AP --measure P@10`."""
    spread: list[str] = []
    for argument in arguments:
        option = spread[-2] if len(spread) > 1 else ""
        if option in _LISTS and re.fullmatch(_LISTS[option], argument) and not os.path.exists(argument):
            spread.append(option)
        spread.append(argument)
    return spread


def run(arguments: Sequence[str]) -> int:
    """Run one command and return its exit status."""
    try:
        with reporting(arguments):
            app(_spread_lists(arguments), prog_name="rerank")
    except SystemExit as finished:
        return int(finished.code or 0)
    except (RerankError, OSError) as error:
        print(harmless(f"error: {error}"), file=sys.stderr)
        return 2
    except MemoryError:
        print("error: out of memory. For a very large graph, try --engine spark.", file=sys.stderr)
        return 2
    return 0


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # clean up as after Ctrl-C
    # No BLAS call here is large, and idle BLAS threads would spin on the cores that the kernels use.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        sys.exit(run(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
