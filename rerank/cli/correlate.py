from pathlib import Path
from typing import Annotated, Any, cast

from typer import Argument, Option

from rerank.cli.console import print_result
from rerank.cli.options import Format, GraphGroup, Methods, Output


def command(
    reading: GraphGroup,
    scores: Annotated[str | None, Argument(metavar="SCORES", help="A score file; or give --graph and -m.")] = None,
    truth: Annotated[
        str | None, Option(metavar="FILE", help="`id value` rows, a clickstream, or a graph file.")
    ] = None,
    truth_column: Annotated[str | None, Option(metavar="NAME", help="The truth's column or edge attribute.")] = None,
    missing: Annotated[str | None, Option(metavar="drop|zero", help="For nodes that the truth lacks.")] = None,
    graph: Annotated[str | None, Option("--graph", metavar="GRAPH", help="For in-degree, and to run -m on.")] = None,
    method: Methods = None,
    cuts: Annotated[str | None, Option(metavar="LIST", help="Default: 10,25,100,...,10000.")] = None,
    k: Annotated[int, Option("-k", help="The depth of the overlap.")] = 100,
    top: Annotated[int, Option(help="How many top nodes to list.")] = 5,
    plot: Annotated[str | None, Option(metavar="FILE", help="Draw the correlations, as .pdf, .svg or .png.")] = None,
    format: Format = "table",
    output: Output = "-",
) -> None:
    """Compare node rankings with a truth and with each other."""
    from rerank.core.errors import InputError
    from rerank.core.grids import check_size, parse_grid
    from rerank.core.notices import unused
    from rerank.evaluation.correlation import CUTS, correlate
    from rerank.experiments.report.provenance import check_figure_formats
    from rerank.experiments.report.results import format_correlation
    from rerank.formats.output.files import open_output
    from rerank.formats.output.guard import check_outputs
    from rerank.graph.building.loading import read_graph
    from rerank.graph.scoring import score
    from rerank.ranking.inputs.features import Features

    if bool(scores) == bool(method) or (method and not graph):
        raise InputError("there must be one source of scores", "Give SCORES, or --graph GRAPH with -m METHOD")
    if plot and not truth:
        raise InputError("the plot shows correlations with a truth", "Add --truth FILE")
    if not graph:
        unused(reading, "without --graph")
    check_figure_formats([Path(plot).suffix[1:]] if plot else [])
    source = Features(scores, graph=graph, methods=method or (), graph_options=reading)
    check_outputs([output, plot], [*source.files(), truth])
    if cuts:
        check_size(parse_grid(cuts).count, 1000, "cuts")
    loaded = read_graph(graph, **reading) if graph else None
    depths = [int(cut) for cut in parse_grid(cuts).values()] if cuts else CUTS
    table = scores or score(cast(Any, loaded), method or ())
    result = correlate(
        table, truth, graph=loaded, truth_column=truth_column, missing=cast(Any, missing), cuts=depths, k=k, top=top
    )
    text = format_correlation(result, format)
    if plot:
        from rerank.experiments.report import plots

        with open_output(plot) as file:
            file.write(plots.render(plots.correlation_plot(result.cuts, result.curves), Path(plot).suffix[1:]))
    print_result(text, output)
