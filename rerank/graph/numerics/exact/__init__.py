"""What nodes receive when rewards flow over the whole graph, to a given accuracy.

The wanted vector is R − r, where R = γPᵀR + r. That is the series γPᵀr + γ²(Pᵀ)²r + ..., so every γ needs the same
products of the matrix with a vector, and only weighs them differently. `basis.py` makes those vectors, for sixteen
reward vectors in one pass over the links; `lanes.py` is the vector type that keeps the sixteen in registers.

`solving.py` sums them. Where links go both ways the matrix can be made symmetric, and the sum is then the method of
conjugate gradients, which needs far fewer products than the series. Each reward vector stops on a bound from its own
residual, so its values never depend on the others. Once it is so near that rounding cannot matter, it goes on in
float32, which is faster.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice

from rerank.core.ids import Array
from rerank.core.threads import ordered_map
from rerank.graph.numerics.adjacency import Adjacency

Rewards = tuple[Array, Array, int]  # distinct nodes, their rewards, and the number of candidates that they are among
Solver = Callable[[Iterable[Rewards], Sequence[float], float], Iterator[Array]]


def exact_solver(links: Adjacency, attraction: Array, symmetric: bool) -> Solver:
    """Prepare the walk along `links`, in which a step to j weighs `attraction[j]`.

    The result takes many `Rewards`, the values of γ and a goal. For each it yields an array of γ by its nodes, whose
    values over their mean are within the goal.
    """
    from rerank.core.intrinsics import LANES
    from rerank.graph.numerics.exact.solving import ExactFlow, Rewarded

    flow = ExactFlow(links, attraction, symmetric)

    def solve(rewards: Iterable[Rewards], gammas: Sequence[float], goal: float) -> Iterator[Array]:
        remaining = map(Rewarded._make, rewards)
        blocks = iter(lambda: list(islice(remaining, LANES)), [])
        return chain.from_iterable(ordered_map(partial(flow.received, gammas=gammas, goal=goal), blocks))

    return solve


def products_needed(gamma: float, symmetric: bool, accuracy: float) -> int:
    """The most products that reaching this accuracy can take, on any graph."""
    if not gamma:
        return 1
    rate = gamma
    if symmetric:
        rate = gamma / (1 + math.sqrt(1 - gamma**2))
    return math.ceil(math.log(accuracy * (1 - gamma)) / math.log(rate)) + 2
