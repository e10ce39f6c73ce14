"""Follow the links of a topic's best candidates."""

from typing import NamedTuple

import numpy as np

from rerank.core.ids import Array
from rerank.core.ragged import distinct
from rerank.fusion.admitting import highest
from rerank.fusion.signals.network import Network
from rerank.fusion.signals.pool import Pool


class Followed(NamedTuple):
    """Links of one graph. `sources` are places among the nodes that they start from, and `targets` are nodes.

    `damped` is each link's weight, lowered where either end has many links.
    """

    sources: Array
    targets: Array
    weights: Array
    damped: Array


def follow(network: Network, name: str, nodes: Array) -> Followed:
    links = network.links[name]
    (known,) = (nodes < links.size).nonzero()
    owners, edges = links.edges_of(nodes[known])
    sources = known[owners]
    targets = links.neighbours[edges].astype(np.int64)
    weights = np.ones(len(edges)) if links.weights is None else links.weights[edges]
    sending, receiving = network.damping[name]
    return Followed(sources, targets, weights, weights * sending[nodes[sources]] * receiving[targets])


def most_strongly_linked(network: Network, pool: Pool, rows: Array, followed: Followed, count: int) -> Array:
    """The `count` nodes with the strongest link from a leader, among those that have no reward of their own.

    `rows` leads from a node to its row in the pool, or -1.
    """
    target_rows = rows[followed.targets]
    (outside,) = ((target_rows < 0) | (pool.reward[target_rows] == 0)).nonzero()
    targets = followed.targets[outside]
    nodes = distinct(targets)
    if len(nodes) <= count:
        return nodes
    strengths = np.zeros(len(nodes))
    voices = pool.voice[pool.leaders[followed.sources[outside]]]
    np.maximum.at(strengths, nodes.searchsorted(targets), voices * followed.damped[outside])
    return highest(nodes, strengths, count, network.ids)
