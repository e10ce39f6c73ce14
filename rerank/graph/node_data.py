"""What methods take besides the graph, aligned with its nodes."""

from dataclasses import dataclass
from typing import Annotated, Any, TypeAlias

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.ids import Array


@dataclass(frozen=True, eq=False)
class Labels:
    """Pairs of an item (a node, or an edge of `graph.outgoing`) and a label. An item may have several."""

    items: Array
    labels: Array
    names: list[str]

    def matrix(self, size: int) -> Any:
        """Items by labels, of ones."""
        from scipy.sparse import csr_array

        counts = csr_array((np.ones(len(self.items)), (self.items, self.labels)), shape=(size, len(self.names)))
        return (counts > 0).astype(np.float64)


@dataclass(frozen=True, eq=False)
class TermCounts:
    """A sparse matrix of nodes by words, and each word's column."""

    counts: Any
    vocabulary: dict[str, int]


@dataclass(frozen=True, eq=False)
class Queries:
    """A run for a query-dependent method. `nodes` has each row's node, or -1; `texts` the topics' queries."""

    run: Candidates
    nodes: Array
    texts: dict[str, str] | None = None


# The annotation tells `inputs.py` how to read a parameter that is given as a file.
NodeValues: TypeAlias = Annotated[Array, "values"]
NodeLabels: TypeAlias = Annotated[Labels, "labels"]
Clusters: TypeAlias = Annotated[Labels | str, "clusters"]
LinkTypes: TypeAlias = Annotated[Labels, "link_types"]
Corpus: TypeAlias = Annotated[TermCounts, "corpus"]


class TopicNodes:
    """A topic's distinct nodes. Passages of one document share a node, which takes the best one's reward."""

    def __init__(self, queries: Queries, topic: int) -> None:
        self.rows = slice(*queries.run.starts[topic : topic + 2])
        of_rows = queries.nodes[self.rows]
        (known,) = (of_rows >= 0).nonzero()
        pairs = np.sort(of_rows[known].astype(np.int64) << 32 | known)  # far quicker than np.unique
        in_order = pairs >> 32
        is_first = np.ones(len(pairs), bool)
        is_first[1:] = in_order[1:] != in_order[:-1]
        self.nodes = in_order[is_first]
        self._row_count = len(of_rows)
        self._known = pairs & 0xFFFFFFFF
        self._first_rows = self._known[is_first]
        self._node_of_row = is_first.cumsum() - 1

    def on_nodes(self, row_values: Array) -> Array:
        return row_values[self._first_rows]

    def on_rows(self, node_values: Array) -> Array:
        """A row without a node gets 0."""
        values = np.zeros(self._row_count)
        values[self._known] = node_values[self._node_of_row]
        return values
