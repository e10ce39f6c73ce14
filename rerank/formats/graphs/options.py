"""How to read a graph."""

from dataclasses import dataclass
from typing import Any

from rerank.core.errors import InputError, check_choice

FORMATS = (
    "edges",
    "adjacency",
    "clickstream",
    "gml",
    "graphml",
    "pajek",
    "mtx",
    "mediawiki",
    "corpus",
    "stored",
)


@dataclass(frozen=True)
class GraphOptions:
    """The fields are the command line's graph options; docs/formats.md explains each."""

    format: str | None = None
    nodes: Any = None
    id_map: Any = None
    undirected: bool = False
    reverse: bool = False
    columns: str | None = None
    header: bool | None = None
    weight: str | None = None
    unweighted: bool = False
    node_id: str | None = None
    keep_loops: bool = False
    sum_repeats: bool = False

    def __post_init__(self) -> None:
        if self.format is not None:
            check_choice("graph format", self.format, FORMATS)
        if self.weight and self.unweighted:
            raise InputError("--weight and --unweighted contradict each other", "Give one of them")
