from typing import Annotated, Any, cast

from typer import Argument, Option

from rerank.cli.console import print_result
from rerank.cli.groups import Given, Group
from rerank.cli.options import GraphGroup
from rerank.core.errors import InputError
from rerank.core.options import options_of
from rerank.formats.graphs.options import GraphOptions
from rerank.graph.building.similar_options import SimilarOptions

_SIMILAR = Group("With --similar", options_of(SimilarOptions))


def _make(
    sources: list[str], reading: Given, onto: str | None, similar: int | None, nearest: Given, anchors: Any
) -> Any:
    """The graph, and the documents' addresses if its links came from a corpus."""
    from rerank.graph.building.loading import build_graph, load_graph, project_graph

    options = GraphOptions(**reading)
    if similar is not None:
        from rerank.graph.building.similar import similar_edges

        return build_graph(
            similar_edges(sources, similar, SimilarOptions(**nearest), options), options, sources[0]
        ), None
    if onto:
        return project_graph(sources, cast(Any, onto), **reading), None
    return load_graph(sources, options, anchors)


def _check_outputs(
    output: str | None, others: list[str | None], sources: list[str], tables: list[Any], converts: bool
) -> None:
    """Only the graph itself may replace a source, and only one that holds nothing but a graph."""
    from rerank.formats.graphs.reading import holds_only_a_graph
    from rerank.formats.output.guard import PartlyRead, check_outputs, same_file
    from rerank.graph.building.loading import is_read_in_folder

    inputs = [PartlyRead(source, is_read_in_folder) for source in sources]
    check_outputs(others, [*inputs, *tables])
    if converts and output:
        inputs = [each for each in inputs if not (same_file(each.path, output) and holds_only_a_graph(each.path))]
    check_outputs([output, *others], [*inputs, *tables])


def command(
    sources: Annotated[
        list[str],
        Argument(metavar="SOURCE...", help="A corpus, graph files, a wiki's SQL dumps, an index or embeddings."),
    ],
    nearest: Annotated[Given, _SIMILAR],
    reading: GraphGroup,
    output: Annotated[
        str | None, Option("-o", "--output", metavar="FILE", help="Where to write. Default: standard output.")
    ] = None,
    similar: Annotated[int | None, Option(metavar="K", help="Link each document to its K nearest; try 16.")] = None,
    project: Annotated[
        bool, Option("--project", help="Turn a two-mode table into a weighted graph of one mode.")
    ] = False,
    onto: Annotated[str, Option(metavar="source|target", help="The column that --project keeps.")] = "target",
    write_nodes: Annotated[str | None, Option(metavar="FILE", help="Also write all node ids.")] = None,
    write_features: Annotated[
        str | None, Option(metavar="FILE", help="Also write a corpus's URL lengths and depths.")
    ] = None,
    write_urls: Annotated[str | None, Option(metavar="FILE", help="Also write a corpus's ids and URLs.")] = None,
    write_anchors: Annotated[
        str | None, Option(metavar="FILE", help="Write each page's incoming anchor text as a corpus.")
    ] = None,
) -> None:
    """Make, extract or convert a graph, and print its statistics.

    The output is an edge list, Parquet (.parquet), or a memory-mapped graph that opens at once (.graph).
    """
    from rerank.core.notices import note
    from rerank.formats.corpora.anchors import AnchorTexts
    from rerank.formats.graphs import writing
    from rerank.formats.output.guard import descriptor_of
    from rerank.formats.scores import save_scores
    from rerank.graph.building.loading import write_graph

    converts = similar is None and not project
    if nearest and similar is None:
        raise InputError(f"--{next(iter(nearest)).replace('_', '-')} belongs to --similar", "Add --similar 16")
    if (project and similar is not None) or (not converts and (write_features or write_urls or write_anchors)):
        raise InputError(
            "--similar and --project make a graph of their own", "Give the other option in a second command"
        )
    if output is None and not write_anchors:
        output = "-"
    others = [write_nodes, write_features, write_urls, write_anchors]
    tables = [*map(reading.get, ("nodes", "id_map")), *map(nearest.get, ("ids", "for_run"))]
    _check_outputs(output, others, sources, tables, converts)

    anchors = AnchorTexts() if write_anchors else None
    graph, corpus = _make(sources, reading, onto if project else None, similar, nearest, anchors)
    if (write_features or write_urls or write_anchors) and not (corpus and any(corpus.addresses)):
        cure = "--write-features, --write-urls and --write-anchors need a corpus with URLs"
        raise InputError("the source has no URLs", cure, sources[0])
    if anchors and write_anchors:
        anchors.write(corpus.edges.ids, write_anchors)
    if output is not None:
        write_graph(graph, output)
    if write_nodes:
        writing.write_nodes(graph.ids, write_nodes)
    if write_features:
        ids, columns = corpus.url_features()
        save_scores(ids, columns, write_features)
    if write_urls:
        pairs = zip(corpus.edges.ids.to_pylist(), corpus.addresses, strict=True)
        print_result("doc_id\turl\n" + "".join(f"{doc}\t{url}\n" for doc, url in pairs if url), write_urls)
    statistics = "\n".join(f"{name:<22}{value:>14,}" for name, value in graph.statistics().items())
    if any(path and descriptor_of(path) is not None for path in (output, *others)):
        note(statistics)
    else:
        print_result(statistics + "\n")
