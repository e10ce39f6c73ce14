from typing import Annotated

from typer import Argument, Option

from rerank.cli.groups import ListsMethods
from rerank.cli.options import GraphGroup, Methods, Output

COMMAND_CLASS = ListsMethods


def command(
    graph: Annotated[str, Argument(metavar="GRAPH", help="A graph in any format, or a corpus with links.")],
    reading: GraphGroup,
    method: Methods = None,
    output: Output = "-",
    tol: Annotated[float, Option(help="The bound on the L1 error, as a share of the total.")] = 1e-9,
    max_iterations: Annotated[int, Option(help="Fail after this many.")] = 50_000,
    warm_start: Annotated[str | None, Option(metavar="SCORES", help="Start from an earlier graph's scores.")] = None,
    engine: Annotated[str, Option(metavar="local|spark")] = "local",
    master: Annotated[
        str | None, Option(metavar="URL", help="Spark's master. Default: spark-submit's, or local.")
    ] = None,
    checkpoint_dir: Annotated[
        str | None, Option(metavar="DIR", help="Where Spark keeps what it needs to resume.")
    ] = None,
) -> None:
    """Score every node with query-independent methods."""
    from rerank.core.errors import InputError, check_choice
    from rerank.formats.in_place import check_scores_in_place
    from rerank.formats.output.guard import check_outputs
    from rerank.formats.scores import save_scores
    from rerank.graph.building.inputs import file_arguments
    from rerank.graph.building.loading import guarded, read_graph
    from rerank.graph.scoring import score_columns, static_variants
    from rerank.graph.solver import Solver

    check_choice("engine", engine, ("local", "spark"))
    variants, solver = static_variants(method or ()), Solver(tol, max_iterations)
    if engine == "spark":
        from rerank.graph.spark.scoring import score_on_spark

        if warm_start:
            raise InputError("the Spark engine has no --warm-start", "Leave it out")
        limits = {"tol": tol, "max_iterations": max_iterations, **reading}
        score_on_spark(graph, *variants.values(), output=output, master=master, checkpoint_dir=checkpoint_dir, **limits)
    elif master or checkpoint_dir:
        raise InputError("--master and --checkpoint-dir belong to Spark", "Add --engine spark")
    else:
        named = [file for spec in variants.values() for file in file_arguments(spec)]
        tables = [reading.get("nodes"), reading.get("id_map"), *named]
        check_outputs([output], [guarded(graph), *tables])
        if warm_start:
            check_scores_in_place(warm_start, output, list(variants))
        loaded = read_graph(graph, **reading)
        save_scores(loaded.ids, score_columns(loaded, variants, solver, warm_start), output)
