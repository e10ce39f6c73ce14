from contextlib import ExitStack
from typing import Annotated

from typer import Option

from rerank.cli.console import command_line, print_result
from rerank.cli.groups import Given, Group, ListsMethods
from rerank.cli.options import (
    CorpusGroup,
    FeatureGroup,
    Figures,
    GraphOnlyGroup,
    Measures,
    Qrels,
    Run,
    features_of,
    split_lists,
)
from rerank.core.options import options_of
from rerank.experiments.sweeping.options import Validation
from rerank.ranking.models.options import GRID_OPTIONS, POLICY_OPTIONS

COMMAND_CLASS = ListsMethods


def command(
    qrels: Qrels,
    run: Run,
    feature: FeatureGroup,
    validation: Annotated[Given, Group("Is the gain real", options_of(Validation), common=["placebo"])],
    grids: Annotated[
        Given,
        Group(
            "The grid. A GRID is a value, a list 0.5,1,2 or a range 0:4:0.25;\n"
            "with --corpus, only --depth, --admit, --admit-self and --lower-is-better apply",
            [*GRID_OPTIONS, *POLICY_OPTIONS],
        ),
    ],
    building: CorpusGroup,
    reading: GraphOnlyGroup,
    output: Annotated[
        str | None, Option("-o", "--output", metavar="DIR", help="Keep the report, the model and the run here.")
    ] = None,
    measure: Measures = None,
    figures: Figures = None,
) -> None:
    """Tune by cross-validation, and test whether the gain is real.

    Give --corpus with --topics, or --graph alone, or --graph with -m.
    """
    from rerank.cli.hints import suggest_better_way
    from rerank.core.notices import note, unused
    from rerank.experiments.report.provenance import SWEEP_FILES, check_figure_formats
    from rerank.experiments.report.summary import sweep_summary
    from rerank.experiments.sweeping.sweeping import run_sweep, sweep_inputs
    from rerank.formats.output.folders import claim_folder

    check_figure_formats(split_lists(figures))
    if output is None and figures:
        unused(["figures"], "without -o", "Give the folder to write them to")
    features, options = features_of(feature, reading, building), {**grids, **validation}
    if "transform" in options:
        options["transform"] = split_lists(options["transform"])
    with ExitStack() as stack:
        if output is not None:
            stack.enter_context(claim_folder(output, SWEEP_FILES, sweep_inputs(qrels, run, features, options)))
        result = run_sweep(qrels, run, features, split_lists(measure), options)
        if output is not None:
            from rerank.experiments.report.sweep_files import write_sweep

            write_sweep(result, output, figures=split_lists(figures), command=command_line.get())
    print_result(sweep_summary(result))
    suggest_better_way(features)
    if output is None:
        note("Give -o DIR to keep the grid, the held-out run, the model and a report.")
    else:
        note(f"The report is {output}/report.html.")
