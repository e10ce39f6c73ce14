"""Graphs from files and objects, and back to files."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from rerank.core.edges import EdgeList
from rerank.core.errors import InputError
from rerank.core.ids import Array
from rerank.core.matching import near_misses, positions, warn_near_misses
from rerank.core.notices import counted, unused, warn
from rerank.core.options import changed
from rerank.core.types import LinksLike, PathLike, as_list, one_or_several
from rerank.formats.corpora.anchors import AnchorTexts
from rerank.formats.corpora.document import CorpusOptions
from rerank.formats.corpora.linking import CorpusLinks, extract_links
from rerank.formats.corpora.reading import holds_documents, would_join
from rerank.formats.graphs import stored
from rerank.formats.graphs.options import GraphOptions, refuse_unused_options
from rerank.formats.graphs.reading import read_edges
from rerank.formats.graphs.writing import write_edges
from rerank.formats.labels import map_ids, read_nodes
from rerank.formats.output.guard import PartlyRead, check_outputs
from rerank.formats.text.source import display_name, is_path
from rerank.graph.building.projection import project
from rerank.graph.graph import Graph
from rerank.graph.numerics.adjacency import Adjacency, Cleaning
from rerank.retrieval.lucene import may_be_index_file

_DESCRIBING = ("pt_meta.json", "corpus.json", "corpus.arrays")  # of a CorpusGraph, and of `graph --all`


def _mapped_graph(file: stored.StoredGraph) -> Graph:
    ids = file.ids()

    def side(name: str) -> Adjacency:
        starts, neighbours = (
            file.array(f"{name}_starts", np.int64),
            file.array(f"{name}_neighbours", np.uint32),
        )
        weights = file.array(f"{name}_weights", np.float64) if file.has("out_weights") else None
        rows = Adjacency(starts, neighbours, weights)
        if not rows.is_whole(len(ids)):
            raise file.damaged()
        return rows

    return Graph(ids, lambda: side("out"), lambda: side("in"))


def _adjusted(edges: EdgeList, options: GraphOptions) -> EdgeList:
    if options.id_map is not None:
        edges = edges.renamed(map_ids(edges.ids, options.id_map))
    if options.nodes is not None:
        nodes = read_nodes(options.nodes, edges.ids)
        unlisted = edges.ids.filter(positions(edges.ids, nodes.unique()) < 0)
        if len(unlisted):
            warn(
                f"The node list lacks {counted(len(unlisted), 'linked id')}, such as {unlisted[0].as_py()!r}; "
                "they stay nodes."
            )
            misses = near_misses(unlisted, nodes)
            warn_near_misses(misses, len(misses), "ids", "the graph", "the node list's")
        edges = edges.with_nodes(nodes)
    if options.reverse:
        edges = edges.reversed()
    weights = None if options.unweighted else edges.weights
    return replace(edges, weights=weights, directed=edges.directed and not options.undirected)


def build_graph(edges: EdgeList, options: GraphOptions, name: str) -> Graph:
    graph = Graph.from_edges(_adjusted(edges, options), options.keep_loops, options.sum_repeats)
    weights, cleaning = graph.outgoing.weights, graph.cleaning or Cleaning()
    if not graph.edge_count or (weights is not None and not weights.any()):
        detail = " of positive weight" if graph.edge_count else ""
        if cleaning.loops:
            detail = ", only loops"
        raise InputError(f"the graph has no edges{detail}", "Check the file, and that its links use its own ids", name)
    if cleaning.conflicts:
        warn(
            f"{name}: {counted(cleaning.conflicts, 'repeated edge')} with another weight. "
            "The largest counts; --sum-repeats adds them up."
        )
    return graph


@dataclass(frozen=True)
class LoadedGraph:
    """A graph, with what is known of its sources.

    `kinds` are those of its sources, such as "table". `corpus` has the documents' addresses, if it came from one.
    """

    graph: Graph
    kinds: Collection[str]
    corpus: CorpusLinks | None = None


def load_graph(sources: Any, options: GraphOptions, anchors: AnchorTexts | None = None) -> LoadedGraph:
    """The caller refuses the options that were of no use, since it may have read other graphs with them."""
    items = one_or_several(sources)
    if not items:
        raise InputError("no graph was given", "Give a file or a graph object")
    read: Any
    if isinstance(items[0], Graph) and len(items) == 1:
        read, kinds = items[0], {"Graph"}
    else:
        read, kinds = read_edges(items, options, anchors)
    if isinstance(read, stored.StoredGraph):
        read = _mapped_graph(read)
    if isinstance(read, Graph):
        if not changed(replace(options, format=None)):
            return LoadedGraph(read, kinds)
        read = read.to_edges()
        options = replace(options, keep_loops=True)
    corpus = read if isinstance(read, CorpusLinks) else None
    name = display_name(items[0]) if is_path(items[0]) else "the graph"
    graph = build_graph(corpus.edges if corpus else read, options, name)
    pa.default_memory_pool().release_unused()
    return LoadedGraph(graph, kinds, corpus)


def read_graph(source: Graph | LinksLike, **options: Any) -> Graph:
    """Read a graph, or extract one from a corpus.

    Args:
        source: a path or a list of paths in any format of docs/formats.md, an ir_datasets id, a frame or a list
            of edges, a scipy sparse matrix, or a NetworkX or igraph graph.
        options: the command line's: format, nodes, id_map, undirected, reverse, columns, header, weight,
            unweighted, node_id, keep_loops, sum_repeats and id_field. For a matrix, `nodes` names its rows.

    Returns:
        A `Graph`, which every function takes in place of a file.

    Example:
        graph = rerank.read_graph([("a", "b"), ("b", "c")], undirected=True)
    """
    if options.get("nodes") is not None and isinstance(options["nodes"], Iterator):
        options["nodes"] = list(options["nodes"])
    parsed = GraphOptions(**options)
    loaded = load_graph(source, parsed)
    refuse_unused_options(changed(parsed), loaded.kinds)
    return loaded.graph


def project_graph(source: LinksLike, onto: Literal["source", "target"] = "target", **options: Any) -> Graph:
    """Read a two-mode table, such as listeners and artists, as a graph of one of its columns.

    Args:
        onto: the column whose ids become the nodes.
        options: those of `read_graph`.

    Returns:
        A graph in which two ids are linked if they share an id of the other column, weighted by how many.

    Example:
        artists = rerank.project_graph("plays.tsv")
    """
    items = one_or_several(source)
    parsed = GraphOptions(**options)
    unused(changed(parsed, "weight"), "on a projection, whose weights are counts")
    unused(changed(parsed, "reverse"), "on a projection", "Choose the column with --onto")
    table, kinds = read_edges(items, replace(parsed, weight=None, unweighted=True))
    refuse_unused_options(changed(parsed), kinds)
    name = display_name(items[0]) if is_path(items[0]) else "the table"
    if not isinstance(table, EdgeList):
        raise InputError("only a two-column table can be projected", "Give rows such as: listener artist", name)
    return build_graph(project(table, onto), parsed, name)


def write_graph(graph: Graph, path: PathLike) -> None:
    """Write a graph.

    Args:
        path: an edge list as TSV or `.parquet`, or with the extension `.graph`, a memory-mapped graph.

    Example:
        rerank.write_graph(graph, "links.graph")
    """
    if Path(path).suffix != stored.SUFFIX:
        write_edges(graph.to_edges(), path)
        return
    arrays: dict[str, Array] = {}
    for name, side in (("out", graph.outgoing), ("in", graph.incoming)):
        arrays |= {f"{name}_starts": side.starts, f"{name}_neighbours": side.neighbours}
        arrays |= {} if side.weights is None else {f"{name}_weights": side.weights}
    stored.write_stored(graph.ids, arrays, path)


def is_read_in_folder(file: Path) -> bool:
    """Whether a file counts, when its folder is given as a corpus, an index or a graph."""
    is_part_of_a_graph = file.suffix in (".parquet", ".np", ".npids") or file.name in _DESCRIBING
    return is_part_of_a_graph or may_be_index_file(file) or holds_documents(file)


def guarded(source: PathLike) -> PartlyRead:
    """A corpus, an index or a graph, as an input that a single output file may neither replace nor join."""
    return PartlyRead(source, is_read_in_folder, would_join)


def write_anchors(corpus: PathLike | Sequence[PathLike], path: PathLike) -> None:
    """Write the text of the links into each page, as a JSON Lines corpus that `index` takes.

    Args:
        corpus: files or folders with HTML.

    Example:
        rerank.write_anchors("site", "anchors.jsonl")
    """
    check_outputs([path], map(guarded, as_list(corpus)))
    anchors = AnchorTexts()
    anchors.write(extract_links(as_list(corpus), CorpusOptions(), anchors).edges.ids, path)
