from typing import Annotated

from typer import Argument, Option

from rerank.cli.groups import Given, Group
from rerank.cli.options import Folder
from rerank.core.options import options_of
from rerank.formats.corpora.document import CorpusOptions
from rerank.retrieval.options import Analysis


def command(
    corpus: Annotated[list[str], Argument(metavar="CORPUS...", help="Files, folders or ir_datasets ids.")],
    output: Folder,
    text: Annotated[Given, Group("The text", [*options_of(CorpusOptions), *options_of(Analysis)])],
    threads: Annotated[int | None, Option(help="Default: the cores, up to 8.")] = None,
    vectors: Annotated[bool, Option(help="Store the term vectors that RM3 needs.")] = True,
) -> None:
    """Index a corpus with Pyserini."""
    from rerank.retrieval.indexing import index

    index(corpus, output, threads=threads, vectors=vectors, **text)
