"""Any graph source to an edge list, with the format told by content."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import Any

from rerank.core.edges import EdgeList, merge_edges
from rerank.core.errors import InputError
from rerank.core.notices import unused
from rerank.formats import irds
from rerank.formats.corpora.anchors import AnchorTexts
from rerank.formats.corpora.jsonl import first_keys, looks_like_records
from rerank.formats.corpora.linking import CorpusLinks, extract_links
from rerank.formats.corpora.notes import MARKDOWN_SUFFIXES
from rerank.formats.corpora.reading import corpus_reader
from rerank.formats.corpora.records import INCOMING_LINK_KEYS, LINK_KEYS, OTHER_TEXT_KEYS, TEXT_KEYS
from rerank.formats.graphs import edgelist, libraries, mediawiki, objects, stored
from rerank.formats.graphs.adjacency_lists import adjacency_edges, looks_like_adjacency
from rerank.formats.graphs.corpus_graph import corpus_graph_edges, is_corpus_graph
from rerank.formats.graphs.edge_columns import EDGES, has_header
from rerank.formats.graphs.options import GraphOptions
from rerank.formats.labels import read_nodes
from rerank.formats.tables.columnar import parquet_parts
from rerank.formats.tables.layout import SOURCE, TARGET
from rerank.formats.tables.opening import open_table, table_in
from rerank.formats.tables.roles import columns_named
from rerank.formats.text.foreign import refuse_foreign
from rerank.formats.text.source import Source, is_path, open_source

_COMMENTS = r"(?:[#%][^\n]*+\n\s*+)*+"
_SIGNATURES = {
    "mtx": r"%%? ?MatrixMarket",
    "graphml": r"<[\s\S]*<graphml|<graphml",
    "pajek": _COMMENTS + r"\*(?:vertices|network)\b",
    "gml": _COMMENTS + r"(?:(?:Creator|Version|comment)\s[^\n]*+\s*+)*+graph\s*\[",
}
_NODE_LINK = r'\{\s*"(directed"\s*:\s*(true|false)\s*,\s*"multigraph"|nodes"\s*:\s*\[)'
_READERS = {
    "gml": libraries.gml_edges,
    "graphml": libraries.graphml_edges,
    "pajek": libraries.pajek_edges,
    "mtx": libraries.matrix_market_edges,
    "adjacency": lambda source, options: adjacency_edges(source, is_a_guess=options.format is None),
}


def _names_edges(keys: list[str], preview: str) -> bool:
    """Whether JSON records are links rather than documents."""
    if all(columns_named(keys, role, range(len(keys))) for role in (SOURCE, TARGET)):
        return not {"contents", *LINK_KEYS} & set(keys)
    return preview.startswith("[") and not {*TEXT_KEYS, *OTHER_TEXT_KEYS, *LINK_KEYS, *INCOMING_LINK_KEYS} & set(keys)


def detect_format(source: Source) -> str | None:
    """The name of a graph file's format. None stands for a table: an edge list or a clickstream."""
    if source.head.startswith(stored.MAGIC):
        return "stored"
    if source.is_parquet:
        return None
    if re.match(_NODE_LINK, source.preview):
        cure = "Load it with networkx.node_link_graph and give that to rerank.read_graph, or save its links alone"
        raise source.error("this is a graph in node-link JSON", cure)
    for name, signature in _SIGNATURES.items():
        if re.match(signature, source.preview, re.IGNORECASE):
            return name
    if looks_like_records(source.preview) and _names_edges(first_keys(source.preview), source.preview):
        return "edges"
    if corpus_reader(source) or source.name.lower().endswith((".html", ".htm", *MARKDOWN_SUFFIXES)):
        return "corpus"
    if mediawiki.table_name(source.preview):
        return "mediawiki"
    refuse_foreign(source)
    return "adjacency" if looks_like_adjacency(source) else None


def _format_of(source: Source, options: GraphOptions) -> str | None:
    if options.format:
        return options.format
    if options.link_field:
        return "corpus" if not source.is_parquet and corpus_reader(source) else None
    return detect_format(source)


def _object_edges(data: Any, options: GraphOptions) -> tuple[EdgeList, str]:
    """The edges of a folder or of data in memory, and its kind."""
    if isinstance(data, EdgeList):
        return data, "edges"
    if is_corpus_graph(data):
        return corpus_graph_edges(data, weighted=not options.unweighted), "CorpusGraph"
    if hasattr(data, "get_edgelist"):
        return objects.igraph_edges(data, options, "the igraph graph"), "object"
    if hasattr(data, "is_multigraph"):
        return objects.networkx_edges(data, options), "object"
    if hasattr(data, "tocoo"):
        names = None if options.nodes is None else read_nodes(options.nodes)
        return objects.matrix_edges(data, "the matrix", weighted=not options.unweighted, names=names), "matrix"
    with open_table(data, EDGES) as table:
        return edgelist.table_edges(table, options), "table"


def _is_corpus_name(item: Any) -> bool:
    if irds.is_dataset_id(item):
        return True
    return is_path(item) and os.path.isdir(item) and not parquet_parts(Path(item)) and not is_corpus_graph(item)


def read_source(source: Source, format: str | None, options: GraphOptions) -> EdgeList:
    if format in _READERS:
        return _READERS[format](source, options)
    return edgelist.table_edges(table_in(source, EDGES, has_header(options)), options)


def _check_format_of_folder(item: Any, options: GraphOptions) -> None:
    """Refuse a format that cannot apply. A folder and data in memory are read in one way only."""
    fitting = ("corpus",) if _is_corpus_name(item) else ("edges", "clickstream")
    if options.format not in (None, *fitting):
        unused(["--graph-format"], "on a folder, or on data in memory")


def read_edges(
    items: Sequence[Any], options: GraphOptions, anchors: AnchorTexts | None = None
) -> tuple[EdgeList | CorpusLinks | stored.StoredGraph, set[str]]:
    """Read the files of one corpus, the dumps of one wiki, a stored graph, or graphs to be joined.

    Also return the kinds of source that there were, which tell which options could be used.
    """
    if _is_corpus_name(items[0]):
        _check_format_of_folder(items[0], options)
        return extract_links(items, options, anchors, options.link_field), {"corpus"}
    parts, kinds = [], set()
    for index, item in enumerate(items):
        if not is_path(item) or os.path.isdir(item):
            _check_format_of_folder(item, options)
            edges, kind = _object_edges(item, options)
            parts.append(edges)
            kinds.add(kind)
            continue
        with open_source(item) as source:
            format = _format_of(source, options)
            if format not in ("corpus", "mediawiki", "stored"):
                parts.append(read_source(source, format, options))
                kinds.add(str(format) if format in _READERS else "table")
            elif index or (format == "stored" and len(items) > 1):
                raise InputError(
                    f"a {format} source cannot be joined with other kinds", "Convert it first", source.name
                )
            elif format == "stored":
                return stored.StoredGraph(source), {format}
            elif format == "corpus":
                return extract_links(chain([source], items[1:]), options, anchors, options.link_field), {format}
            else:
                with ExitStack() as stack:
                    others: Iterator[Source] = (stack.enter_context(open_source(other)) for other in items[1:])
                    return mediawiki.mediawiki_edges([source, *others]), {format}
    return merge_edges(parts), kinds
