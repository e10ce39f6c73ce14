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
    jobs: Annotated[
        int | None, Option(metavar="N", help="A study's collections to run at once. Default: the cores.")
    ] = None,
) -> None:
    """Run an experiment file or a study, from corpora or runs to tables and a report."""
    from rerank.core.errors import UnusedInput
    from rerank.core.notices import note
    from rerank.experiments.report.results import means_table
    from rerank.experiments.running import default_folder, run_with_verdicts
    from rerank.experiments.studies.result import IncompleteStudy, Study

    warnings.simplefilter("always", UnusedInput)  # a stored file must keep opening
    try:
        result, verdicts = run_with_verdicts(file, output, source, split_lists(figures), command_line.get(), jobs)
    except IncompleteStudy as error:
        print_result(error.study.table())
        raise
    table = result.table() if isinstance(result, Study) else means_table(result).render("table")
    print_result("".join(f"{verdict}\n\n" for verdict in verdicts) + table)
    note(f"The report is {output or default_folder(file)}/report.html.")
