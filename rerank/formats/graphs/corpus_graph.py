"""pyterrier-adaptive's CorpusGraph folders: k neighbours and k weights for each document."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from rerank.core.edges import EdgeList
from rerank.core.errors import InputError, require
from rerank.core.ids import Array, Strings, as_strings
from rerank.core.notices import note
from rerank.core.types import PathLike
from rerank.formats.output.files import write_text
from rerank.formats.output.folders import replaced_folder
from rerank.formats.output.scratch import recover_folder
from rerank.formats.text.source import is_path, open_source, parse_json

_META = "pt_meta.json"
FILES = (_META, "docnos.npids", "edges.u32.np", "weights.f16.np")


def _folder_of(graph: Any) -> Any:
    """The library's objects keep their folder in `path`."""
    return getattr(graph, "path", None) if hasattr(graph, "to_limit_k") else graph


def is_corpus_graph(graph: Any) -> bool:
    folder = _folder_of(graph)
    if not is_path(folder):
        return False
    recover_folder(folder)
    return Path(folder, _META).is_file() and Path(folder, "edges.u32.np").is_file()


def _table(file: Path, dtype: str, shape: tuple[int, int]) -> Array:
    values = np.fromfile(file, dtype)
    if values.size != shape[0] * shape[1]:
        cause = f"there are {values.size:,} values, and {_META} promises {shape[0]:,} × {shape[1]}"
        raise InputError(cause, "The folder may be truncated; copy it again", str(file))
    return values


def corpus_graph_edges(graph: Any, weighted: bool) -> EdgeList:
    """The library pads a short list with the document itself, so those entries are loops and are left out."""
    folder = _folder_of(graph)
    with open_source(Path(folder, _META)) as source:
        meta = parse_json(source.text(), source.name)
    if (
        not isinstance(meta, dict)
        or meta.get("format") not in ("np_topk", "numpy_kmax")
        or type(meta.get("k")) is not int
    ):
        raise source.error("this is not a CorpusGraph in the format np_topk", "Write it again with pyterrier-adaptive")
    lookup = require("npids", "pyterrier").Lookup
    try:
        with lookup(str(Path(folder, "docnos.npids"))) as docnos:
            ids = as_strings(docnos.fwd[np.arange(len(docnos))].tolist())
    except Exception as error:  # the library raises many types on a bad file
        raise InputError(f"docnos.npids cannot be read ({error})", "Copy the folder again", str(folder)) from error
    shape = (len(ids), meta["k"])
    targets, sources = (
        _table(Path(folder, "edges.u32.np"), "<u4", shape),
        np.arange(len(ids), dtype=np.int32).repeat(shape[1]),
    )
    is_edge = (targets != sources) & (targets != np.iinfo(np.uint32).max)
    if not is_path(graph):  # `to_limit_k` keeps only the first columns
        is_edge &= np.tile(np.arange(shape[1]) < graph.edges_data.shape[1], len(ids))
    if (targets[is_edge] >= len(ids)).any():
        raise InputError("an edge leads to a document that is not listed", "Copy the folder again", str(folder))
    weights, file = None, Path(folder, "weights.f16.np")
    if weighted and file.is_file():
        weights = _table(file, "<f2", shape)[is_edge].astype(np.float64)
        if not (np.isfinite(weights) & (weights >= 0)).all():
            raise InputError("a weight is negative or not finite", "Give --unweighted", str(file))
        if not weights.any():  # pyterrier-dr's HNSW graphs keep no similarities
            note(f"{folder}: all the weights are 0, so the links are taken as unweighted.")
            weights = None
    return EdgeList(ids, sources[is_edge], targets[is_edge].astype(np.int32), weights)


def write_tables(ids: Strings, neighbours: Array, weights: Array, folder: PathLike) -> None:
    """`neighbours` and `weights` have k columns for each id."""
    lookup = require("npids", "pyterrier").Lookup
    with replaced_folder(folder, lambda old: FILES if is_corpus_graph(old) else (), "a CorpusGraph") as scratch:
        lookup.build(ids.to_pylist(), str(scratch / "docnos.npids"), return_self=False)
        neighbours.astype("<u4").tofile(scratch / "edges.u32.np")
        weights.astype("<f2").tofile(scratch / "weights.f16.np")
        meta = {"type": "corpus_graph", "format": "np_topk", "package_hint": "pyterrier-adaptive"}
        write_text(json.dumps(meta | {"doc_count": len(ids), "k": neighbours.shape[1]}), scratch / _META)
