from dataclasses import replace
from typing import Annotated

from typer import Argument, Option

from rerank.cli.groups import Given, Group
from rerank.cli.options import Output
from rerank.core.options import options_of
from rerank.corpus.options import TOPIC_COLUMNS
from rerank.retrieval.options import SearchSettings


def command(
    index: Annotated[str, Argument(metavar="INDEX", help="From `rerank index`, Pyserini or Anserini.")],
    topics: Annotated[str, Argument(metavar="TOPICS", help="A topic file, or an ir_datasets id.")],
    given: Annotated[Given, Group("Searching", options_of(SearchSettings), common=["k1", "b", "hits", "rm3"])],
    output: Output = "-",
    field: Annotated[str, Option(metavar="NAME", help="title, description or narrative; join with +.")] = "title",
    topic_columns: Annotated[str | None, Option(metavar="ID,TEXT", help=TOPIC_COLUMNS.help)] = None,
    topics_by_number: Annotated[bool, Option("--topics-by-number", help="Write 051 and MB051 as 51.")] = False,
) -> None:
    """Search an index with BM25, and write a run."""
    from rerank.evaluation.judgments import topic_numbers
    from rerank.formats.output.guard import PartlyRead, check_outputs
    from rerank.formats.runs import write_run
    from rerank.retrieval.lucene import may_be_index_file
    from rerank.retrieval.searching import search_candidates

    check_outputs([output], [PartlyRead(index, may_be_index_file), topics])
    settings = SearchSettings(**given)
    settings.refuse_unused()
    run = search_candidates(index, topics, field, settings, topic_columns)
    if topics_by_number:
        run = replace(run, topic_ids=topic_numbers(run.topic_ids, topics))
    write_run(run, output, settings.tag)
