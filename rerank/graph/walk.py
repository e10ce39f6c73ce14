"""A random walk's transition matrix, kept as factors so that most methods need no array per edge."""

from dataclasses import dataclass
from functools import cached_property

from rerank.core.ids import Array
from rerank.graph.graph import Graph
from rerank.graph.numerics.adjacency import Adjacency, reciprocal


@dataclass(frozen=True, eq=False)
class Walk:
    """The link i→j has a probability in proportion to its weight times `attraction[j]`.

    `weights` follow the order of `graph.outgoing` and replace the graph's own.
    """

    graph: Graph
    attraction: Array | None = None
    weights: Array | None = None

    @cached_property
    def outgoing(self) -> Adjacency:
        return self.graph.outgoing if self.weights is None else self.graph.outgoing.reweighted(self.weights)

    @cached_property
    def incoming(self) -> Adjacency:
        return self.graph.incoming if self.weights is None else self.outgoing.transposed()

    @cached_property
    def share(self) -> Array:
        """What scales each row to sum 1; 0 for a sink."""
        return reciprocal(self.outgoing.degrees() if self.attraction is None else self.outgoing.gather(self.attraction))

    def spread(self, values: Array) -> Array:
        """Pᵀx: what each node receives when every node passes its value on."""
        received = self.incoming.gather(values * self.share)
        return received if self.attraction is None else received * self.attraction

    def probabilities(self) -> Array:
        """P's entries, in the order of `graph.outgoing`."""
        rows = self.outgoing
        entries = self.share[rows.rows()] * (1.0 if rows.weights is None else rows.weights)
        return entries if self.attraction is None else entries * self.attraction[rows.neighbours]
