from typing import Annotated

from typer import Argument, Option

from rerank.cli.options import LowerIsBetter, Output, check_tag


def command(
    runs: Annotated[list[str], Argument(metavar="RUN...", help="Two or more runs.")],
    output: Output = "-",
    method: Annotated[str, Option("-m", "--method", metavar="NAME", help="rrf, combsum, combmnz or borda.")] = "rrf",
    weights: Annotated[
        str | None, Option(metavar="W,W", help="One for each run, as in 0.7,0.3. Default: 1 each.")
    ] = None,
    k: Annotated[float, Option("-k", help="The constant in RRF's 1/(k + rank).")] = 60,
    hits: Annotated[int | None, Option(help="Keep this many documents of each topic. Default: all.")] = None,
    lower_is_better: LowerIsBetter = False,
    tag: Annotated[str | None, Option(help="The run's last column. Default: the method.")] = None,
) -> None:
    """Combine several runs into one."""
    from rerank.formats.output.guard import check_outputs
    from rerank.formats.runs import write_run
    from rerank.retrieval.combining import fuse_candidates

    check_tag(tag, output)
    check_outputs([output], runs)
    write_run(fuse_candidates(runs, method.lower(), k, hits, lower_is_better, weights), output, tag or method)
