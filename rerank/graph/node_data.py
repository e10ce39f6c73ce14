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
