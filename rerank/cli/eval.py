from typing import Annotated, Any, cast

from typer import Argument, Option

from rerank.cli.console import print_result
from rerank.cli.groups import Given, Group
from rerank.cli.options import Format, LowerIsBetter, Measures, Output, Qrels, split_lists
from rerank.core.options import options_of
from rerank.evaluation.options import TopicOptions


def command(
    qrels: Qrels,
    runs: Annotated[list[str], Argument(metavar="RUN...", help="The first is the baseline of the tests.")],
    topics: Annotated[Given, Group("Topics", options_of(TopicOptions))],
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
    correction: Annotated[str | None, Option(metavar="NAME", help="holm (default), bonferroni or none.")] = None,
    seed: Annotated[int, Option(help="Seeds the randomisation test.")] = 0,
    lower_is_better: LowerIsBetter = False,
    corpus: Annotated[
        str | None, Option("--corpus", metavar="CORPUS", help="The documents, for a test set that quotes their text.")
    ] = None,
    output: Output = "-",
) -> None:
    """Evaluate runs side by side, with significance tests."""
    from rerank.core.errors import check_choice
    from rerank.core.notices import unused
    from rerank.evaluation.evaluating import evaluate
    from rerank.experiments.report.results import FORMATS, format_evaluation
    from rerank.formats.output.guard import check_outputs

    check_choice("format", format, FORMATS)
    check_outputs([output], [qrels, *runs, corpus, topics.get("groups")])
    if len(runs) == 1 and test not in (None, "none"):
        unused(["test"], "on one run", "Give a second run, to be tested against the first")
    options: dict[str, Any] = {"test": test or "t", "correction": correction or "holm", "seed": seed, **topics}
    evaluation = evaluate(qrels, runs, split_lists(measure), lower_is_better=lower_is_better, corpus=corpus, **options)
    print_result(
        format_evaluation(evaluation, cast(Any, format), per_topic=per_topic, p_values=test is not None), output
    )
