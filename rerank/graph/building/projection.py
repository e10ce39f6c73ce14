"""From a two-mode table, such as listeners and artists, to a graph of one of its modes."""

import numpy as np

from rerank.core import limits
from rerank.core.edges import EdgeList
from rerank.core.errors import InputError, check_choice

SIDES = ("source", "target")


def project(table: EdgeList, onto: str = "target") -> EdgeList:
    """Join the ids of one column that share an id of the other; the weight is how many they share.

    The two columns are separate name spaces: listener 2 is not artist 2.
    """
    from scipy.sparse import csr_array

    check_choice("side to project onto", onto, SIDES)
    kept, shared = (table.sources, table.targets) if onto == "source" else (table.targets, table.sources)
    nodes, kept = np.unique(kept, return_inverse=True)
    membership = csr_array((np.ones(len(kept)), (shared, kept)), shape=(len(table.ids), len(nodes)))
    membership.data[:] = 1
    sizes = np.diff(membership.indptr).astype(np.float64)
    pairs = min(int((sizes * (sizes - 1)).sum()), len(nodes) * (len(nodes) - 1))
    if pairs > limits.PROJECTED_PAIRS:
        raise InputError(
            f"the projection could have {pairs:,} edges, over the limit of {limits.PROJECTED_PAIRS:,}",
            "Drop the largest groups first, "
            f"such as {table.ids[int(sizes.argmax())].as_py()!r} with {sizes.max():,.0f}",
        )
    joined = (membership.T @ membership).tocoo()
    apart = joined.row != joined.col
    return EdgeList(
        table.ids.take(nodes),
        joined.row[apart].astype(np.int32),
        joined.col[apart].astype(np.int32),
        joined.data[apart],
    )
