"""How to read a graph."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, get_args

from rerank.core.errors import InputError, check_choice
from rerank.core.notices import unused
from rerank.core.options import option
from rerank.formats.corpora.document import CorpusOptions

GraphFormat: TypeAlias = Literal[
    "edges", "adjacency", "clickstream", "gml", "graphml", "pajek", "mtx", "mediawiki", "corpus", "stored"
]

# The options that only some kinds of source can use.
_LIBRARY_GRAPHS = {"gml", "graphml", "pajek", "object"}
_KINDS_THAT_TAKE: dict[str, set[str]] = {
    "id_field": {"corpus"},
    "text_fields": set(),
    "columns": {"table"},
    "header": {"table"},
    "link_field": {"corpus", "table"},
    "list_separator": {"table"},
    "weight": {"table", *_LIBRARY_GRAPHS},
    "node_id": _LIBRARY_GRAPHS,
}


@dataclass(frozen=True)
class GraphOptions(CorpusOptions):
    """docs/formats.md explains each. `nodes` and `id_map` may also be data in memory."""

    nodes: Any = option(None, "A list of all node ids, including those without links.", "FILE")
    undirected: bool = option(False, "Every link goes both ways.")
    reverse: bool = option(False, "Links are listed as target, source.")
    id_map: Any = option(None, "Lines of a graph's id and the run's id for it, if they differ.", "FILE")
    format: GraphFormat | None = option(
        None, "The graph's format, such as adjacency. Default: detected.", "NAME", "--graph-format"
    )
    columns: str | None = option(
        None,
        "The columns with the source, target and weight, by name or by number from 1.",
        "A,B[,W]",
        "--edge-columns",
        "--columns",
    )
    header: bool | None = option(
        None, "Whether the first line is a header. Default: detected.", None, "--header/--no-header"
    )
    weight: str | None = option(None, "The column or edge attribute with the weights.", "NAME")
    unweighted: bool = option(False, "Ignore edge weights.")
    node_id: str | None = option(None, "The node attribute that holds the ids.", "NAME")
    link_field: str | None = option(None, "The field that lists each record's links. Default: detected.", "NAME")
    list_separator: str | None = option(None, "The separator of several ids in a cell. Default: detected.", "TEXT")
    keep_loops: bool = option(False, "Keep links from a node to itself.")
    sum_repeats: bool = option(False, "Add up repeated edges instead of counting one.")

    def __post_init__(self) -> None:
        if self.link_field and self.columns:
            raise InputError("--link-field and --edge-columns both name the targets", "Give one of them")
        if self.format is not None:
            check_choice("graph format", self.format, get_args(GraphFormat))
        if self.weight and self.unweighted:
            raise InputError("--weight and --unweighted contradict each other", "Give one of them")


def refuse_unused_options(given: Iterable[str], kinds: Collection[str]) -> None:
    """Refuse the options that none of the kinds of source that were read can use."""
    left = [name for name in given if name in _KINDS_THAT_TAKE and _KINDS_THAT_TAKE[name].isdisjoint(kinds)]
    unused(left, f"on a graph of the kind {' or '.join(sorted(kinds))}")
