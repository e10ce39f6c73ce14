import os
from typing import Annotated, Any

from typer import Argument, Option

from rerank.cli.console import print_result
from rerank.cli.groups import Given, Group
from rerank.cli.options import GraphGroup
from rerank.core.errors import InputError
from rerank.core.notices import flag_of, note, unused
from rerank.core.options import Option as Declared
from rerank.core.options import options_of, pick
from rerank.corpus.options import BuildOptions, GraphChoice
from rerank.formats.corpora.document import ChunkOptions
from rerank.formats.graphs.options import GraphOptions, refuse_unused_options
from rerank.graph.building.similar_options import SimilarOptions

_SIMILAR = Group("With --similar", options_of(SimilarOptions))
_CHUNKS = Group(
    "With --all, --mentions, --names, --sequence or --kind",
    [
        *options_of(ChunkOptions),
        *options_of(GraphChoice),
        Declared("store_text", bool, False, "With --all, also keep the documents' text, which --scorer needs."),
    ],
    takes_plugins=True,
)
_KINDS = Group(
    "Which graph",
    [
        Declared("all", bool, False, "Build every graph of a corpus into the folder -o, for --corpus."),
        Declared("mentions", bool, False, "Link each document to those whose titles it contains."),
        Declared("names", bool, False, "Link the documents that share a rare name."),
        Declared("sequence", bool, False, "Link each chunk to the next one, and to its parent."),
        Declared("kind", str | None, None, "Build one kind of graph by its name, such as a plug-in's.", "NAME"),
        Declared("similar", int | None, None, "Link each document to its K nearest; try 16.", "K"),
        Declared(
            "project", bool, False, "From pairs such as listener and artist, link the artists with listeners in common."
        ),
        Declared("onto", str | None, None, "The column that --project keeps. Default: target.", "source|target"),
    ],
)
_FOUND_IN_TEXT = ("all", "mentions", "names", "sequence", "kind")
_OF_LINK_TABLES = ("columns", "header", "weight", "node_id", "list_separator", "format")


def _chosen_kind(kinds: Given, nearest: Given, chunks: Given) -> str | None:
    """The kind of graph that the options ask for. None stands for the links that the sources list."""
    chosen = [name for name in kinds if name != "onto"]
    if len(chosen) > 1:
        cause = f"{' and '.join(map(flag_of, chosen))} each make a graph of their own"
        raise InputError(cause, "Give the other option in a second command")
    kind = next(iter(chosen), None)
    for name in nearest:
        if kind != "similar" and not (name == "language" and kind in _FOUND_IN_TEXT):
            raise InputError(f"{flag_of(name)} belongs to --similar", "Add --similar 16")
    if kind not in _FOUND_IN_TEXT:
        unused(chunks, "without --all, --mentions, --names, --sequence or --kind")
    if kind != "all" and chunks.pop("store_text", False):
        unused(["store_text"], "without --all")
    if "onto" in kinds and kind != "project":
        unused(["onto"], "without --project")
    return kind


def _build_all(sources: list[str], building: Given, output: str | None) -> None:
    from rerank.corpus.opening import Corpora
    from rerank.signals.graphs.building import corpus_graphs

    if output in (None, "-"):
        raise InputError("--all writes a folder", "Give it with -o")
    graphs = corpus_graphs(Corpora(sources), output, **building)
    print_result("".join(f"{line}\n" for line in graphs.findings))


def _make(sources: list[str], kind: str | None, kinds: Given, reading: Given, own: Given, anchors: Any) -> Any:
    """The graph, and the documents' addresses if its links came from a corpus. `own` are the options of that kind."""
    from rerank.graph.building.loading import build_graph, load_graph, project_graph

    options = GraphOptions(**reading)
    if kind == "project":
        return project_graph(sources, kinds.get("onto", "target"), **reading), None
    if kind is None:
        loaded = load_graph(sources, options, anchors)
        refuse_unused_options(reading, loaded.kinds)
        return loaded.graph, loaded.corpus
    idle = [name for name in (*_OF_LINK_TABLES, "link_field") if reading.get(name) not in (None, "corpus")]
    unused(["--graph-format" if name == "format" else name for name in idle], f"with --{kind}, which reads no links")
    if kind == "similar":
        from rerank.graph.building.similar import similar_edges

        edges = similar_edges(sources, kinds["similar"], SimilarOptions(**own), options)
    else:
        from rerank.signals.graphs.building import single_graph

        edges = single_graph(sources, kinds.get("kind", kind), pick(BuildOptions, reading) | own)
    return build_graph(edges, options, sources[0]), None


def _check_outputs(outputs: list[str | None], sources: list[str], tables: list[Any], replaced: str | None) -> None:
    """Refuse outputs that would overwrite an input. Only the graph, which is the first output, may replace a source."""
    from rerank.formats.output.guard import check_outputs
    from rerank.graph.building.loading import guarded

    inputs = list(map(guarded, sources))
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
    kinds: Annotated[Given, _KINDS],
    chunks: Annotated[Given, _CHUNKS],
    nearest: Annotated[Given, _SIMILAR],
    reading: GraphGroup,
    output: Annotated[
        str | None, Option("-o", "--output", metavar="FILE", help="Where to write. Default: standard output.")
    ] = None,
    write_nodes: Annotated[str | None, Option(metavar="FILE", help="Also write all node ids.")] = None,
    write_features: Annotated[
        str | None, Option(metavar="FILE", help="Also write a corpus's URL lengths and depths.")
    ] = None,
    write_urls: Annotated[str | None, Option(metavar="FILE", help="Also write a corpus's ids and URLs.")] = None,
    write_corpus_graph: Annotated[
        str | None, Option(metavar="DIR", help="Write the graph as a CorpusGraph, for pyterrier-adaptive's GAR.")
    ] = None,
    write_anchors: Annotated[
        str | None, Option(metavar="FILE", help="Write each page's incoming anchor text as a corpus.")
    ] = None,
) -> None:
    """Build a corpus's graphs, or extract or convert one graph.

    With --all the output is a folder. Otherwise it is an edge list, Parquet (.parquet), or a
    memory-mapped graph that opens at once (.graph).
    """
    from rerank.formats.corpora.anchors import AnchorTexts
    from rerank.formats.graphs import writing
    from rerank.formats.graphs.corpus_graph import FILES
    from rerank.formats.in_place import check_graph_in_place, is_in_place
    from rerank.formats.output.guard import check_folder, descriptor_of
    from rerank.formats.scores import save_scores
    from rerank.graph.building import adaptive
    from rerank.graph.building.loading import write_graph

    kind = _chosen_kind(kinds, nearest, chunks)
    others = [write_nodes, write_features, write_urls, write_anchors]
    if kind and any([*others, write_corpus_graph] if kind == "all" else others[1:]):
        raise InputError(f"--{kind} makes a graph of its own", "Give the --write option in a second command")
    if kind == "all":
        building = pick(BuildOptions, reading | nearest) | chunks
        unused([name for name in reading if name not in building], "with --all")
        _build_all(sources, building, output)
        return
    if write_corpus_graph:
        check_folder(write_corpus_graph)
    if output is None and not write_anchors and not write_corpus_graph:
        output = "-"
    tables = [*map(reading.get, ("nodes", "id_map")), *map(nearest.get, ("ids", "for_run"))]
    replaced = next((source for source in sources if kind is None and is_in_place(source, output)), None)
    folder_files = [os.path.join(write_corpus_graph, name) for name in FILES] if write_corpus_graph else []
    _check_outputs([output, *others, *folder_files], sources, tables, replaced)
    if replaced:
        check_graph_in_place(replaced, GraphOptions(**reading))

    anchors = AnchorTexts() if write_anchors else None
    graph, corpus = _make(sources, kind, kinds, reading, nearest | chunks, anchors)
    if replaced:
        _check_nothing_was_dropped(graph, replaced, GraphOptions(**reading))
    if (write_features or write_urls or write_anchors) and not (corpus and any(corpus.addresses)):
        cure = "--write-features, --write-urls and --write-anchors need a corpus with URLs"
        raise InputError("the source has no URLs", cure, sources[0])
    if anchors and write_anchors:
        anchors.write(corpus.edges.ids, write_anchors)
    if write_corpus_graph:
        adaptive.write_corpus_graph(graph, write_corpus_graph)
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
