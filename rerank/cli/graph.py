from typing import Annotated, Any, cast

from typer import Argument, Option

from rerank.cli.console import print_result
from rerank.cli.groups import Given, Group
from rerank.cli.options import GraphGroup
from rerank.core.errors import InputError
from rerank.core.notices import note, unused
from rerank.core.options import changed, options_of
from rerank.formats.graphs.options import GraphOptions, refuse_unused_options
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

        unused(
            changed(options, "columns", "header", "weight", "node_id", "link_field", "list_separator"),
            "with --similar, which reads no links",
        )
        if options.format not in (None, "corpus"):
            unused(["--graph-format"], "with --similar, which reads no links")
        edges = similar_edges(sources, similar, SimilarOptions(**nearest), options)
        return build_graph(edges, options, sources[0]), None
    if onto:
        return project_graph(sources, cast(Any, onto), **reading), None
    loaded = load_graph(sources, options, anchors)
    refuse_unused_options(reading, loaded.kinds)
    return loaded.graph, loaded.corpus


def _check_outputs(outputs: list[str | None], sources: list[str], tables: list[Any], replaced: str | None) -> None:
    """Only the graph, which is the first output, may replace a source."""
    from rerank.formats.output.guard import PartlyRead, check_outputs
    from rerank.graph.building.loading import is_read_in_folder

    inputs = [PartlyRead(source, is_read_in_folder) for source in sources]
    check_outputs(outputs[1:], [*inputs, *tables])
    check_outputs(outputs, [*(each for each in inputs if each.path != replaced), *tables])


def _check_nothing_was_dropped(graph: Any, replaced: str, options: GraphOptions) -> None:
    from rerank.formats.in_place import refuse_loss

    dropped = graph.cleaning
    if dropped is None:
        return
    if dropped.loops:
        raise refuse_loss(replaced, "its loops, unless you give --keep-loops")
    has_repeats = dropped.conflicts if options.undirected else dropped.repeats
    if has_repeats and not options.sum_repeats:
        raise refuse_loss(replaced, "its repeated edges, unless you give --sum-repeats")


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
    onto: Annotated[
        str | None, Option(metavar="source|target", help="The column that --project keeps. Default: target.")
    ] = None,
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
    from rerank.formats.corpora.anchors import AnchorTexts
    from rerank.formats.graphs import writing
    from rerank.formats.in_place import check_graph_in_place, is_in_place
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
    if onto and not project:
        unused(["onto"], "without --project")
    if output is None and not write_anchors:
        output = "-"
    others = [write_nodes, write_features, write_urls, write_anchors]
    tables = [*map(reading.get, ("nodes", "id_map")), *map(nearest.get, ("ids", "for_run"))]
    replaced = next((source for source in sources if converts and is_in_place(source, output)), None)
    _check_outputs([output, *others], sources, tables, replaced)
    if replaced:
        check_graph_in_place(replaced, GraphOptions(**reading))

    anchors = AnchorTexts() if write_anchors else None
    graph, corpus = _make(sources, reading, (onto or "target") if project else None, similar, nearest, anchors)
    if replaced:
        _check_nothing_was_dropped(graph, replaced, GraphOptions(**reading))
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
