import warnings
from typing import Annotated

from typer import Argument, Option

from rerank.cli.console import command_line, print_result
from rerank.cli.options import Figures, Source, split_lists


def command(
    file: Annotated[str, Argument(metavar="FILE.toml", help="See examples/.")],
    output: Annotated[str | None, Option("-o", "--output", metavar="DIR", help="Default: out/NAME.")] = None,
    source: Source = None,
    figures: Figures = None,
) -> None:
    """Run an experiment file, from corpus or run to table and report."""
    from rerank.core.errors import UnusedInput
    from rerank.core.notices import note
    from rerank.experiments.pipeline.running import default_folder, run_with_verdicts
    from rerank.experiments.report.results import means_table

    warnings.simplefilter("always", UnusedInput)  # a stored file must keep opening
    evaluation, verdicts = run_with_verdicts(file, output, source, split_lists(figures), command_line.get())
    print_result("".join(f"{verdict}\n\n" for verdict in verdicts) + means_table(evaluation).render("table"))
    note(f"The report is {output or default_folder(file)}/report.html.")
