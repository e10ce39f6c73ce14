"""GML, GraphML and Pajek through igraph, Matrix Market through scipy.

Each file is first copied as clean UTF-8, which is where limits are enforced and bent syntax is mended.
"""

import html
import re
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any
from xml.parsers import expat

import numpy as np

from rerank.core import limits
from rerank.core.edges import EdgeList
from rerank.core.errors import InputError, shown
from rerank.formats.graphs.objects import igraph_edges, matrix_edges
from rerank.formats.graphs.options import GraphOptions
from rerank.formats.text.source import BLOCK_BYTES, Source

_INNER_QUOTES = re.compile(rb'^([ \t]*\w+[ \t]+")([^\n]*"[^\n]*)("[ \t]*)$', re.MULTILINE)
_PAJEK_EDGE = re.compile(r"\s*\d+\s+\d+\b(?!\s+[+-]?(nan|inf))", re.IGNORECASE)
_SEVERAL_ATTRIBUTES = re.compile(rb'[^"]*("[ \t]+([\w.\[\]+-]+[ \t]+)*\w+[ \t]+"[^"]*)+')


def _read_copy(source: Source, parts: Iterable[bytes], read: Callable[[str], Any], kind: str) -> Any:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # igraph lists the attributes that it skips
        copy = Path(folder, "graph")
        with open(copy, "wb") as file:
            file.writelines(parts)
        try:
            return read(str(copy))
        except Exception as error:  # both libraries raise many types on a bad file
            reason = re.sub(r"^Error at \S+: | -- .*$", "", str(error), flags=re.DOTALL).strip(". \n")
            raise source.error(f"invalid {kind} ({reason[:200]})", "Mend the file; it may be truncated") from error


class _WatchedForNan:
    """Passes a file on, and notes whether it spells out a NaN."""

    def __init__(self, parts: Iterable[bytes]) -> None:
        self._parts, self.has_nan = parts, False

    def __iter__(self) -> Iterator[bytes]:
        seam = b""
        for part in self._parts:
            self.has_nan = self.has_nan or re.search(rb"(?i)[\s>][+-]?nan[\s<\]]", seam + part) is not None
            seam = part[-8:]
            yield part


def _igraph() -> Any:
    import igraph

    return igraph.Graph


def _check_declared(source: Source, count: str, line: int) -> None:
    if len(count) > 12 or int(count) > limits.DECLARED_NODES:
        cause = f"the header declares {shown(count)} nodes, over the limit of {limits.DECLARED_NODES:,}"
        raise source.error(cause, "Convert the graph to an edge list", line)


def _clean_gml(source: Source) -> Iterator[bytes]:
    def escaped(found: re.Match[bytes]) -> bytes:
        if _SEVERAL_ATTRIBUTES.fullmatch(found[2]):
            return found[0]
        return found[1] + found[2].replace(b'\\"', b'"').replace(b'"', b"&quot;") + found[3]

    depth = 0
    for _, block in source.blocks(limits.RECORD_BYTES):
        if b'"' in block:
            block = _INNER_QUOTES.sub(escaped, block)
        characters = np.frombuffer(re.sub(rb'"[^"\n]*"', b"", block), np.uint8)
        brackets = characters[(characters == ord("[")) | (characters == ord("]"))]
        depths = depth + np.cumsum(np.where(brackets == ord("["), 1, -1))
        if depths.max(initial=0) > limits.NESTING:
            raise source.error(f"the GML is nested deeper than the limit of {limits.NESTING}", "Check the file")
        depth = int(depths[-1]) if len(depths) else depth
        yield block


def _unescape_references(graph: Any) -> None:
    """igraph leaves numeric character references, which NetworkX writes for all non-ASCII text."""
    for name in graph.vs.attributes():
        graph.vs[name] = [
            re.sub(r"&#x?[0-9a-fA-F]{1,7};", lambda found: html.unescape(found[0]), v) if isinstance(v, str) else v
            for v in graph.vs[name]
        ]


def gml_edges(source: Source, options: GraphOptions) -> EdgeList:
    def read(path: str) -> Any:
        graph = _igraph().Read_GML(path)
        _unescape_references(graph)
        return graph

    parts = _WatchedForNan(_clean_gml(source))
    graph = _read_copy(source, parts, read, "GML")
    return igraph_edges(graph, options, source.name, ("label", "name", "id"), not parts.has_nan)


def _xml_chunks(source: Source) -> Iterator[bytes]:
    """A file that was saved again as UTF-16 still declares its old encoding, so it is recoded without that."""
    if source.is_wide:
        chunks: Iterator[bytes] = (block for _, block in source.blocks(limits.RECORD_BYTES))
        yield re.sub(rb"^\s*<\?xml[^>]*>", b"", next(chunks, b""))
    else:
        chunks = iter(lambda: source.stream.read(BLOCK_BYTES), b"")
        yield next(chunks, b"").lstrip()
    yield from chunks


def _checked_xml(source: Source) -> Iterator[bytes]:
    parser = expat.ParserCreate()
    depth, directed = 0, "true"

    def refuse(cause: str, cure: str) -> InputError:
        return source.error(cause, cure, parser.CurrentLineNumber)

    def entity(*_: Any) -> None:
        raise refuse("the file declares XML entities, which are never expanded", "Remove the DOCTYPE")

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth, directed
        depth += 1
        if depth > limits.NESTING:
            raise refuse(f"the XML is nested deeper than the limit of {limits.NESTING}", "Check the file")
        if tag == "graph" and depth == 2:
            directed = "true" if attributes.get("edgedefault") == "directed" else "false"
        # igraph would skip or misread these without a word.
        elif tag in ("graph", "hyperedge") or (tag == "edge" and attributes.get("directed", directed) != directed):
            raise refuse("nested graphs, hyperedges and mixed directions are not read", "Export a flat graph")

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1

    parser.EntityDeclHandler, parser.StartElementHandler, parser.EndElementHandler = entity, start, end
    try:
        for chunk in _xml_chunks(source):
            parser.Parse(chunk, False)
            yield chunk
        parser.Parse(b"", True)
    except (expat.ExpatError, LookupError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise refuse(f"invalid XML ({error})", "Mend the file; it may be truncated") from error


def graphml_edges(source: Source, options: GraphOptions) -> EdgeList:
    parts = _WatchedForNan(_checked_xml(source))
    graph = _read_copy(source, parts, _igraph().Read_GraphML, "GraphML")
    if "id" in graph.vs.attributes():  # igraph's XML parser leaves an attribute's & in this form
        graph.vs["id"] = [each.replace("&#38;", "&") if isinstance(each, str) else each for each in graph.vs["id"]]
    return igraph_edges(graph, options, source.name, ("id",), not parts.has_nan)


def _clean_pajek(source: Source, labels: dict[int, str]) -> Iterator[bytes]:
    """Labels are kept here, and edges become two arcs: igraph gives a file only one direction."""
    section = ""
    for number, line in source.lines():
        fields = line.split()
        if not fields or line.lstrip().startswith("%"):
            line = "%"
        elif fields[0].startswith("*"):
            section = fields[0].lower()
            if section == "*vertices" and fields[1:] and fields[1].isascii() and fields[1].isdigit():
                _check_declared(source, fields[1], number)
            line = {"*edges": "*arcs", "*edgeslist": "*arcslist", "*network": "%"}.get(section, line)
        elif section == "*vertices":
            found = re.match(r'\s*(\d{1,12})\s+(?:"(.*?)"(?=\s*$|\s+[-\d.]|\s+[a-z_]+\s+\w+\s*$)|"(.*)"|(\S+))', line)
            if found:
                labels[int(found[1])] = found[2] or found[3] or found[4] or found[1]
            line = "%" if found else line
        elif section in ("*arcs", "*edges") and not _PAJEK_EDGE.match(line):  # igraph would count the added lines
            raise source.error("the line is not two vertex numbers and an optional finite weight", "Mend it", number)
        elif section == "*edges" and fields[0] != fields[1]:
            line += "\n" + " ".join([fields[1], fields[0], *fields[2:]])
        elif section == "*edgeslist":
            line += "".join(f"\n{other} {fields[0]}" for other in fields[1:])
        yield f"{line}\n".encode()


def pajek_edges(source: Source, options: GraphOptions) -> EdgeList:
    labels: dict[int, str] = {}
    graph = _read_copy(source, _clean_pajek(source, labels), _igraph().Read_Pajek, "Pajek")
    numbers = range(1, graph.vcount() + 1)
    graph.vs["id"] = [str(number) for number in numbers]
    graph.vs["label"] = [labels.get(number, str(number)) for number in numbers]
    if "weight" in graph.es.attributes():  # Pajek's default weight is 1
        graph.es["weight"] = np.nan_to_num(np.array(graph.es["weight"], float), nan=1.0).tolist()
    return igraph_edges(graph, options, source.name, ("label",))


def _clean_matrix(source: Source) -> Iterator[bytes]:
    entries, declared = 0, None
    for first, block in source.blocks():
        if first == 1:  # Network Repository's banner has one percent sign
            block = re.sub(rb"(?i)\A\s*%%? ?MatrixMarket", b"%%MatrixMarket", block)
        if declared is None and (
            size := re.search(rb"^[ \t]*(\d+)[ \t]+(\d+)[ \t]+(\d{1,15})\s*$", block, re.MULTILINE)
        ):
            for count in (size[1], size[2]):
                _check_declared(source, count.decode(), first + block.count(b"\n", 0, size.start()))
            declared = int(size[3])
        entries += block.count(b"\n")
        yield block
    if declared is None or declared > entries or "coordinate" not in source.preview[:100].lower():
        cause = "this is not a whole Matrix Market file in coordinate form"
        raise source.error(cause, "Check its size line; the file may be truncated")


def matrix_market_edges(source: Source, options: GraphOptions) -> EdgeList:
    """Nodes are named 1 to n, as the file numbers them."""
    from scipy.io import mmread

    matrix = _read_copy(source, _clean_matrix(source), mmread, "Matrix Market")
    unweighted = options.unweighted or "pattern" in source.preview.split("\n", 1)[0].lower()
    return matrix_edges(matrix, source.name, first_id=1, weighted=not unweighted)
