from typing import Annotated

from typer import Argument, Option

from rerank.cli.console import print_result
from rerank.cli.options import GraphGroup, Output


def command(
    sources: Annotated[list[str], Argument(metavar="SOURCE...", help="A corpus, graph files, or a wiki's SQL dumps.")],
    reading: GraphGroup,
    output: Output = "-",
    project: Annotated[
        bool, Option("--project", help="Turn a two-mode table into a weighted graph of one mode.")
    ] = False,
    onto: Annotated[str, Option(metavar="source|target", help="The column that --project keeps.")] = "target",
    write_nodes: Annotated[str | None, Option(metavar="FILE", help="Also write all node ids.")] = None,
    write_features: Annotated[
        str | None, Option(metavar="FILE", help="Also write a corpus's URL lengths and depths.")
    ] = None,
    write_urls: Annotated[str | None, Option(metavar="FILE", help="Also write a corpus's ids and URLs.")] = None,
) -> None:
    """Extract or convert a link graph, and print its statistics.

    The output is an edge list, Parquet (.parquet), or a memory-mapped graph that opens at once (.graph).
    """
    from rerank.core.errors import InputError
    from rerank.core.notices import note
    from rerank.formats.graphs import writing
    from rerank.formats.graphs.options import GraphOptions
    from rerank.formats.scores import save_scores
    from rerank.graph.building.loading import load_graph, project_graph, write_graph

    if project:
        graph, corpus = project_graph(sources, onto, **reading.given()), None
    else:
        graph, corpus = load_graph(sources, GraphOptions(**reading.given()))
    if (write_features or write_urls) and not (corpus and any(corpus.addresses)):
        raise InputError(
            "the source has no URLs", "--write-features and --write-urls need a corpus with URLs", sources[0]
        )
    write_graph(graph, output)
    if write_nodes:
        writing.write_nodes(graph.ids, write_nodes)
    if corpus and write_features:
        save_scores(*corpus.url_features(), write_features)
    if corpus and write_urls:
        pairs = zip(corpus.edges.ids.to_pylist(), corpus.addresses, strict=True)
        print_result("doc_id\turl\n" + "".join(f"{doc}\t{url}\n" for doc, url in pairs if url), write_urls)
    statistics = "\n".join(f"{name:<22}{value:>14,}" for name, value in graph.statistics().items())
    if "-" in (output, write_nodes, write_features, write_urls):
        note(statistics)
    else:
        print_result(statistics + "\n")
