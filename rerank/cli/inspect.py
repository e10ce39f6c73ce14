from typing import Annotated

from typer import Argument, Option

from rerank.cli.console import print_result
from rerank.cli.groups import Given, Group
from rerank.core.options import options_of
from rerank.corpus.options import BuildOptions, GraphChoice


def command(
    corpus: Annotated[list[str], Argument(metavar="CORPUS...", help="The documents, in any form that --corpus takes.")],
    options: Annotated[
        Given, Group("Reading a corpus", [*options_of(BuildOptions), *options_of(GraphChoice)], takes_plugins=True)
    ],
    examples: Annotated[int, Option(metavar="N", help="How many documents to show with their neighbours.")] = 3,
    sample: Annotated[int, Option(metavar="N", help="How many documents to read, from the start.")] = 3000,
) -> None:
    """Show how a corpus is read, and what looks doubtful.

    It says which field gave the id, text, title, parent and position, and shows a few documents with their
    neighbours in each graph.
    """
    from rerank.corpus.opening import Corpora
    from rerank.signals.graphs.inspection import inspect

    print_result(str(inspect(Corpora(corpus), examples=examples, sample=sample, **options)))
