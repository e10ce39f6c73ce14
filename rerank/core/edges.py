"""Links as a reader found them, before loops and repeats are dealt with."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rerank.core.ids import Array, Strings, joined
from rerank.core.matching import encode


@dataclass(frozen=True, eq=False)
class EdgeList:
    """`sources` and `targets` are int32 positions in `ids`, which may hold nodes without links."""

    ids: Strings
    sources: Array
    targets: Array
    weights: Array | None = None
    directed: bool = True

    def renamed(self, names: Strings) -> "EdgeList":
        """Give node i the name `names[i]`. Nodes that get the same name become one."""
        codes, ids = encode(names)
        return replace(self, ids=ids, sources=codes[self.sources], targets=codes[self.targets])

    def with_nodes(self, nodes: Strings) -> "EdgeList":
        """Add nodes, which then come first and in the order given."""
        codes, ids = encode(joined([nodes, self.ids]))
        codes = codes[len(nodes) :]
        return replace(self, ids=ids, sources=codes[self.sources], targets=codes[self.targets])

    def reversed(self) -> "EdgeList":
        return replace(self, sources=self.targets, targets=self.sources)

    def as_arcs(self) -> "EdgeList":
        """Each undirected edge as two arcs; a loop stays one."""
        if self.directed:
            return self
        back = self.sources != self.targets
        return EdgeList(
            self.ids,
            np.concatenate([self.sources, self.targets[back]]),
            np.concatenate([self.targets, self.sources[back]]),
            None if self.weights is None else np.concatenate([self.weights, self.weights[back]]),
        )


def merge_edges(parts: Sequence[EdgeList]) -> EdgeList:
    """The union of several edge lists, matched by id. Beside weighted edges, others weigh 1."""
    if len(parts) == 1:
        return parts[0]
    parts = [part.as_arcs() for part in parts]
    codes, ids = encode(joined(part.ids for part in parts))
    offsets = np.cumsum([0, *(len(part.ids) for part in parts[:-1])])
    weights = None
    if any(part.weights is not None for part in parts):
        weights = np.concatenate([np.ones(len(p.sources)) if p.weights is None else p.weights for p in parts])
    return EdgeList(
        ids,
        np.concatenate([codes[offset:][part.sources] for offset, part in zip(offsets, parts, strict=True)]),
        np.concatenate([codes[offset:][part.targets] for offset, part in zip(offsets, parts, strict=True)]),
        weights,
    )
