from typing import Annotated

from typer import Argument, Option

from rerank.cli.console import print_result
from rerank.cli.options import Format, Measures, Output, Qrels, Seed, split_lists


def command(
    qrels: Qrels,
    runs: Annotated[list[str], Argument(metavar="RUN...", help="The first is the baseline of the tests.")],
    measure: Measures = None,
    per_topic: Annotated[bool, Option("--per-topic", help="Also show every topic.")] = False,
    format: Format = "table",
    test: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="t (default), randomisation, wilcoxon, ks or none. Naming one adds p columns.",
        ),
    ] = None,
    correction: Annotated[str, Option(metavar="NAME", help="holm, bonferroni or none.")] = "holm",
    seed: Seed = 0,
    output: Output = "-",
) -> None:
    """Evaluate runs side by side, with significance tests."""
    from rerank.core.errors import check_choice
    from rerank.evaluation.evaluating import evaluate
    from rerank.report.results import FORMATS, format_evaluation

    check_choice("format", format, FORMATS)
    evaluation = evaluate(qrels, runs, split_lists(measure), test=test or "t", correction=correction, seed=seed)
    print_result(format_evaluation(evaluation, format, per_topic=per_topic, p_values=test is not None), output)
