import os
from typing import Annotated, Any, cast

from typer import Argument, Option

from rerank.cli.console import print_result
from rerank.cli.groups import Given, Group
from rerank.cli.options import Format, LowerIsBetter, Measures, Output, Qrels, split_lists
from rerank.core.errors import InputError
from rerank.core.options import options_of
from rerank.evaluation.options import TopicOptions


def _name_and_path(argument: str) -> tuple[str, str]:
    """Split NAME=RUN. Either part may hold a `=` itself, so the files that exist decide."""
    signs = [place for place, character in enumerate(argument) if character == "=" and place]
    if not signs or os.path.exists(argument):
        return "", argument
    place = next((each for each in signs if os.path.exists(argument[each + 1 :])), signs[-1])
    return argument[:place], argument[place + 1 :]


def _named(arguments: list[str]) -> dict[str, str]:
    """The runs by the names of their rows. One without a name goes by its path."""
    named: dict[str, str] = {}
    for number, (name, path) in enumerate(map(_name_and_path, arguments), 1):
        if name in named:
            raise InputError(f"two runs are named {name!r}", "Give each its own name")
        named[name or (f"{path} ({number})" if path in named else path)] = path
    return named


def command(
    qrels: Qrels,
    runs: Annotated[list[str], Argument(metavar="[NAME=]RUN...", help="The first is the baseline of the tests.")],
    topics: Annotated[Given, Group("Topics", options_of(TopicOptions))],
    measure: Measures = None,
    per_topic: Annotated[bool, Option("--per-topic", help="Also show every topic.")] = False,
    format: Format = "table",
    decimals: Annotated[int, Option(metavar="N", help="How many to show.")] = 4,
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
    named = _named(runs)
    check_outputs([output], [qrels, *named.values(), corpus, topics.get("groups")])
    if len(runs) == 1 and test not in (None, "none"):
        unused(["test"], "on one run", "Give a second run, to be tested against the first")
    options: dict[str, Any] = {"test": test or "t", "correction": correction or "holm", "seed": seed, **topics}
    evaluation = evaluate(qrels, named, split_lists(measure), lower_is_better=lower_is_better, corpus=corpus, **options)
    shown = format_evaluation(
        evaluation, cast(Any, format), per_topic=per_topic, p_values=test is not None, decimals=decimals
    )
    print_result(shown, output)
