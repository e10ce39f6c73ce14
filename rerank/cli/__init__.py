"""The command line. Commands import their work only when they run, so that --help is instant."""

import gc
import os
import re
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from itertools import pairwise
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from rerank import __version__
from rerank.cli.console import reporting
from rerank.cli.groups import GroupedHelp, with_option_groups
from rerank.cli.startup import prepare_process, tolerate_any_text, with_wildcards_expanded
from rerank.core.errors import RerankError
from rerank.core.notices import harmless
from rerank.core.options import Option
from rerank.ranking.models.transforms import TRANSFORMS

_SECTIONS = {
    "Main commands": ("demo", "inspect", "apply", "explain", "sweep", "eval"),
    "Getting a collection and a run": ("dataset", "index", "search", "fuse", "convert"),
    "Graphs and the papers' methods": ("graph", "score", "methods", "correlate"),
    "Other commands": ("experiment", "serve", "export"),
}
_COMMANDS = tuple(name for names in _SECTIONS.values() for name in names)
# These options may be followed by several values.
_LISTS = {
    "--measure": r"[A-Za-z]\w*(\(.*\))?(@[\d.]+)?",
    "-t": "|".join(TRANSFORMS),
    "--transform": "|".join(TRANSFORMS),
}


class _SectionedHelp(TyperGroup):
    def format_commands(self, context: Any, formatter: Any) -> None:
        for title, names in _SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl([(f"{name:<10}", self.commands[name].get_short_help_str(80)) for name in names])


def _print_version(asked: bool) -> None:
    if asked:
        print(f"rerank {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Does a graph over the documents improve my ranking, by how much, and is the gain real?

    Start with `rerank demo`. A file may be `-` for standard input or output.
    """


def make_app(command: str | None = None, of_plugins: Sequence[Option] = ()) -> typer.Typer:
    """The command line, with only the given command if it is one: setting up all would slow each down."""
    app = typer.Typer(
        name="rerank",
        cls=_SectionedHelp,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_root)
    for name in [command] if command in _COMMANDS else _COMMANDS:
        module = import_module(f"rerank.cli.{name}")
        app.command(name, cls=getattr(module, "COMMAND_CLASS", GroupedHelp))(
            with_option_groups(module.command, of_plugins)
        )
    return app


def __getattr__(name: str) -> typer.Typer:
    """`app` has all the commands, and is made only for those who ask."""
    if name != "app":
        raise AttributeError(name)
    return make_app()


def _spread_lists(arguments: Sequence[str]) -> list[str]:
    """Turn `--measure AP P@10` into `--measure AP --measure P@10`."""
    spread: list[str] = []
    for argument in arguments:
        option = spread[-2] if len(spread) > 1 else ""
        if option in _LISTS and re.fullmatch(_LISTS[option], argument) and not os.path.exists(argument):
            spread.append(option)
        spread.append(argument)
    return spread


def _options_of_plugins(arguments: Sequence[str]) -> list[Option]:
    """The options that the files of --plugin declare. They must be known before the command line is parsed."""
    words = [part for word in arguments for part in (word.split("=", 1) if word.startswith("--plugin") else [word])]
    files = [value for flag, value in pairwise(words) if flag in ("--plugin", "--plugins")]
    if not files:
        return []
    from rerank.signals.plugins import plugin_options
    from rerank.signals.signal_set import SignalSet

    SignalSet.built_in({"plugins": files})  # refuses a name that is taken
    return plugin_options(files)


def run(arguments: Sequence[str]) -> int:
    """Run one command and return its exit status."""
    try:
        with reporting(arguments):
            app = make_app(arguments[0] if arguments else None, _options_of_plugins(arguments))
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
    prepare_process(sys.argv[1:])
    tolerate_any_text()
    try:
        sys.exit(run(with_wildcards_expanded(sys.argv[1:])))
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        gc.freeze()  # the last collection would only delay the exit
