from typing import Annotated

from typer import Option

from rerank.cli.options import LowerIsBetter, Output, Run, Tag, check_tag


def command(
    run: Run,
    output: Output = "-",
    best_passage: Annotated[
        str | None, Option(metavar="TEXT", help="With '#', doc gets the best score of doc#1, doc#2, ...")
    ] = None,
    drop_self: Annotated[bool, Option("--drop-self", help="Drop the hit whose id is the topic's own.")] = False,
    keep_order: Annotated[bool, Option("--keep-order", help="Move scores apart that would tie in float32.")] = False,
    lower_is_better: LowerIsBetter = False,
    tag: Tag = None,
) -> None:
    """Rewrite a run: passages as documents, without each topic's own document, or with near-ties kept in order."""
    from rerank.formats.in_place import check_run_in_place
    from rerank.formats.output.guard import check_outputs
    from rerank.formats.runs import write_run
    from rerank.retrieval.combining import convert_candidates

    check_tag(tag, output)
    check_outputs([output])
    check_run_in_place(run, output)
    write_run(
        convert_candidates(run, best_passage, drop_self, keep_order, lower_is_better),
        output,
        "rerank" if tag is None else tag,
    )
