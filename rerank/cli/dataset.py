from typing import Annotated

from typer import Argument

from rerank.cli.options import Folder, Source


def command(
    name: Annotated[
        str, Argument(metavar="NAME", help="stdlib, cacm, cisi, hotpotqa, 2wikimultihopqa, musique or hipporag.")
    ],
    output: Folder,
    source: Source = None,
) -> None:
    """Write a public collection as a corpus, topics and judgments.

    CACM and CISI are downloaded. For the multi-hop ones, give their question file or HippoRAG's corpus with --from.
    """
    from rerank.datasets.classic import dataset

    dataset(name, output, source)
