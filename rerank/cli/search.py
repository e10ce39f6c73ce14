from typing import Annotated

from typer import Argument, Option

from rerank.cli.options import Output, Threads


def command(
    index: Annotated[str, Argument(metavar="INDEX", help="From `rerank index`, Pyserini or Anserini.")],
    topics: Annotated[str, Argument(metavar="TOPICS", help="A topic file, or an ir_datasets id.")],
    output: Output = "-",
    field: Annotated[str, Option(metavar="NAME", help="title, description or narrative; join with +.")] = "title",
    k1: Annotated[float, Option("--k1", help="BM25's term saturation.")] = 0.9,
    b: Annotated[float, Option("--b", help="BM25's length normalisation.")] = 0.4,
    hits: Annotated[int, Option(help="Documents for each topic.")] = 1000,
    similarity: Annotated[str, Option(metavar="bm25|tfidf", help="tfidf is Lucene's classic similarity.")] = "bm25",
    rm3: Annotated[bool, Option("--rm3", help="Expand queries with RM3.")] = False,
    fb_terms: Annotated[int, Option(help="RM3's expansion terms.")] = 10,
    fb_docs: Annotated[int, Option(help="RM3's feedback documents.")] = 10,
    original_weight: Annotated[float, Option(help="RM3's weight of the original query.")] = 0.5,
    threads: Threads = None,
) -> None:
    """Search an index with BM25, and write a run."""
    from rerank.formats.runs import write_run
    from rerank.retrieval.options import SearchSettings
    from rerank.retrieval.searching import search_candidates

    settings = SearchSettings(
        None, None, None, k1, b, hits, similarity, rm3, fb_terms, fb_docs, original_weight, threads
    )
    write_run(search_candidates(index, topics, field, settings), output, similarity + "+rm3" * rm3)
