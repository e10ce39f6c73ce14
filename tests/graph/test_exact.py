"""The whole-graph solver behind `propagate`, on the shapes that are hardest for it."""

import numpy as np
import pytest

from rerank.graph.numerics.adjacency import build_adjacency
from rerank.graph.numerics.exact.solving import ExactFlow, Rewarded

SIZE, GOAL = 400, 4e-7
GAMMAS = [0, 0.3, 0.85, 0.97]


def links_of(shape, random):
    nodes = np.arange(SIZE)
    ends = {
        "path": (nodes[:-1], nodes[1:]),
        "stars": (nodes[3:], nodes[3:] % 3),
        "pairs": (nodes[:-20:2], nodes[1:-20:2]),
        "clique": tuple(np.triu_indices(SIZE, 1)),
        "two sides": (nodes[:200].repeat(200), np.tile(nodes[200:], 200)),
    }
    sources, targets = ends.get(shape, random.integers(0, SIZE, (2, 900)))
    weights = {"wild weights": 10 ** random.uniform(-6, 6, len(sources)), "tiny weights": np.full(len(sources), 1e-90)}
    return sources, targets, weights.get(shape)


def adjacency_of(shape, symmetric, random):
    sources, targets, weights = links_of(shape, random)
    if symmetric:
        sources, targets = np.append(sources, targets), np.append(targets, sources)
        weights = None if weights is None else np.tile(weights, 2)
    return build_adjacency(SIZE, sources, targets, weights)[0]


def sources_of(random):
    """From one node to all, and from flat rewards to very sharp ones."""
    counts = [1, 2, 5, 30, 100, 100, 100, SIZE, SIZE, SIZE]
    return [
        Rewarded(
            random.choice(SIZE, count, replace=False),
            random.random(count) ** (0, 1, 64)[number % 3],
            count * (1 + number),
        )
        for number, count in enumerate(counts)
    ]


@pytest.mark.parametrize("p", [0, 4, -4])
@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize(
    "shape", ["path", "stars", "pairs", "clique", "two sides", "random", "wild weights", "tiny weights"]
)
def test_values_are_within_the_goal_of_the_plain_series(shape, symmetric, p):
    random = np.random.default_rng(0)
    links, sources = adjacency_of(shape, symmetric, random), sources_of(random)
    attraction = (1.0 + links.counts()) ** -p
    matrix = links.to_scipy().toarray() * attraction
    walk = matrix / np.where(matrix.any(axis=1), matrix.sum(axis=1), 1)[:, None]
    found = ExactFlow(links, attraction, symmetric).received(sources, GAMMAS, GOAL)
    for row, gamma in enumerate(GAMMAS):
        series, power = gamma * walk, gamma * walk
        for _ in range(12):  # each round doubles the number of terms, and nothing is subtracted
            series, power = series + series @ power, power @ power
        for (nodes, rewards, candidates), values in zip(sources, found, strict=True):
            expected = rewards @ series[np.ix_(nodes, nodes)]
            if expected.sum() > 1e-6 * rewards.sum():  # below that, float64's own rounding shows
                assert candidates * np.abs(values[row] / values[row].sum() - expected / expected.sum()).max() <= GOAL
            assert np.abs(values[row] - expected).max() <= GOAL * expected.mean() + 1e-15 * gamma * rewards.sum()


@pytest.mark.parametrize("symmetric", [True, False])
def test_neither_other_columns_nor_other_gammas_change_a_bit(symmetric):
    random = np.random.default_rng(1)
    flow, sources = ExactFlow(adjacency_of("random", symmetric, random), np.ones(SIZE), symmetric), sources_of(random)
    for source, together in zip(sources, flow.received(sources, GAMMAS, GOAL), strict=True):
        alone = [flow.received([source], [gamma], GOAL)[0][0] for gamma in GAMMAS]
        assert np.array_equal(alone, together)


def test_a_hub_of_many_equal_links_does_not_spoil_float32():
    """Documents in a few large categories, with some links among themselves."""
    random, size = np.random.default_rng(2), 60_000
    members, others = np.arange(4, size), random.integers(4, size, (2, 200))
    sources, targets = np.append(members, others[0]), np.append(members % 4, others[1])
    links = build_adjacency(size, np.append(sources, targets), np.append(targets, sources), None)[0]
    nodes, rewards = np.arange(1000), random.random(1000)
    flowing, expected, walk = np.pad(rewards, (0, size - 1000)), 0, links.to_scipy() / links.counts()
    for _ in range(200):
        flowing = 0.85 * (walk @ flowing)
        expected += flowing[nodes]
    ((found,),) = ExactFlow(links, np.ones(size), True).received([Rewarded(nodes, rewards, 1000)], [0.85], GOAL)
    assert np.abs(found - expected).max() <= GOAL * expected.mean()


@pytest.mark.parametrize(("scale", "weight"), [(1, 1), (1e-200, 1), (1, 1e-120), (1, 1e120)])
def test_sizes_do_not_matter_where_float32_starts_at_once(scale, weight):
    """In a clique, a node's share of the others' rewards has a closed form."""
    random = np.random.default_rng(3)
    links = adjacency_of("clique", True, random).reweighted(np.full(SIZE * (SIZE - 1), weight))
    flow, rewards = ExactFlow(links, np.ones(SIZE), True), random.random(SIZE)
    ((found,),) = flow.received([Rewarded(np.arange(SIZE), rewards * scale, SIZE)], [0.85], GOAL)
    share = 0.85 / (SIZE - 1)
    expected = (rewards + share * rewards.sum() / (1 - 0.85)) / (1 + share) - rewards
    assert np.abs(found / scale - expected).max() <= GOAL * expected.mean()
