from typing import Annotated

from typer import Option

from rerank.cli import options
from rerank.cli.console import command_line, print_result
from rerank.cli.options import split_lists

COMMAND_CLASS = options.ListsMethods


def command(
    qrels: options.Qrels,
    run: options.Run,
    feature: options.FeatureGroup,
    policy: options.PolicyGroup,
    reading: options.GraphGroup,
    output: Annotated[
        str | None, Option("-o", "--output", metavar="DIR", help="Without it, only the summary is printed.")
    ] = None,
    transform: Annotated[
        list[str] | None, Option("-t", "--transform", metavar="NAME", help="sigm, satu, log, linear.")
    ] = None,
    w: Annotated[str | None, Option("-w", metavar="GRID", help="Default: 0, and fitted to the run's scores.")] = None,
    k: Annotated[str | None, Option("-k", metavar="GRID", help="Default: 0.25,1,4,16,64.")] = None,
    a: Annotated[str | None, Option("-a", metavar="GRID", help="Default: 0.3,0.6,1,2.")] = None,
    offset: Annotated[str | None, Option(metavar="GRID", help="Added inside log. Default: 0.")] = None,
    decreasing: options.Decreasing = False,
    optimize: Annotated[str | None, Option(metavar="MEASURE", help="Default: the first measure, AP.")] = None,
    measure: options.Measures = None,
    folds: Annotated[
        str, Option(metavar="N|loo|FILE", help="A number, leave-one-out, or lines of topic and fold.")
    ] = "5",
    seed: options.Seed = 0,
    test: Annotated[str, Option(metavar="NAME", help="t, randomisation, wilcoxon or ks.")] = "t",
    figures: options.Figures = None,
) -> None:
    """Tune w, k, a and the method, with cross-validation.

    A GRID is a value, a list 0.5,1,2 or a range 0:4:0.25; in a method, 'propagate(gamma=[0.3,0.6])'.
    Several columns or methods are combined by forward selection.
    """
    from rerank.core.errors import check_choice
    from rerank.core.notices import note
    from rerank.formats.output.guard import check_folder
    from rerank.report.plots import FORMATS
    from rerank.report.sweep_files import sweep_summary, write_sweep
    from rerank.tuning.sweeping import sweep

    for format in split_lists(figures):
        check_choice("figure format", format, FORMATS)
    if output:
        check_folder(output)
    result = sweep(
        qrels, run, feature.features(reading), transform=split_lists(transform), w=w, k=k, a=a, offset=offset,
        decreasing=decreasing, optimize=optimize, measures=split_lists(measure), folds=folds, seed=seed, test=test,
        **policy.given(),
    )  # fmt: skip
    if output:
        write_sweep(result, output, figures=split_lists(figures), command=command_line.get())
    print_result(sweep_summary(result))
    note(
        f"The report is {output}/report.html."
        if output
        else "Give -o DIR to keep the grid, the held-out run, the model and a report."
    )
