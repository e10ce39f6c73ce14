from typing import Annotated

from typer import Option

from rerank.cli.options import Output, Run, Tag


def command(
    run: Run,
    output: Output = "-",
    best_passage: Annotated[
        str | None, Option(metavar="TEXT", help="With '#', doc gets the best score of doc#1, doc#2, ...")
    ] = None,
    drop_self: Annotated[bool, Option("--drop-self", help="Drop the hit whose id is the topic's own.")] = False,
    tag: Tag = "rerank",
) -> None:
    """Rewrite a run: passages as documents, or without each topic's own document."""
    from rerank.formats.output.guard import check_outputs
    from rerank.formats.runs import load_run, write_run
    from rerank.fusion.runs import convert_candidates

    check_outputs([output])  # the run may be converted in place
    write_run(convert_candidates(load_run(run), best_passage, drop_self), output, tag)
