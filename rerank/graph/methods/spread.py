"""The flow of the spread recipe: a few steps outward from a run's best documents."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.errors import check_range
from rerank.core.gaps import HEAD
from rerank.core.ids import Array
from rerank.core.notices import progress
from rerank.core.threads import ordered_map
from rerank.graph.flows import Direction, stepper_of
from rerank.graph.graph import Graph
from rerank.graph.node_data import Queries, TopicNodes
from rerank.graph.registry import METHODS, method
from rerank.graph.solver import Solution, Solver


def rewards_of_gaps(gaps: Array, sharpness: float) -> Array:
    """1 for the best document, fading to 0 at rank 100, so that deeper hits change nothing."""
    sharpness = max(sharpness, 1e-6)
    floor = math.exp(-sharpness)
    return np.maximum(np.exp(sharpness * gaps) - floor, 0) / (1 - floor)


def gap_rewards(run: Candidates, topic: int, sharpness: float) -> Array:
    """The reward of each of a topic's rows. An admitted neighbour has none."""
    start, length = run.starts[topic], run.lengths[topic]
    rewards = np.zeros(run.row_counts[topic])
    rewards[:length] = rewards_of_gaps(run.gaps[start : start + length], sharpness)
    return rewards


def head_peak(received: Array) -> float:
    """The most that any of the top 100 receives, or failing that any other, or else 1."""
    return float(received[:HEAD].max() or received.max() or 1)


def _received(graph: Graph, queries: Queries, setting: Mapping[str, Any]) -> tuple[Array, Array]:
    """What each row receives, from 0 to 1, and each row's own reward."""
    check_range("gamma", setting["gamma"], 0, 1)
    check_range("sharpness", setting["sharpness"], 0)
    check_range("steps", setting["steps"], 1, 100)
    run = queries.run
    stepper = stepper_of(graph, setting["direction"])
    values = np.empty(len(run))
    rewards = np.empty(len(run))

    def fill(number: int) -> None:
        topic = TopicNodes(queries, number)
        rewards[topic.rows] = gap_rewards(run, number, setting["sharpness"])
        sent = topic.on_nodes(rewards[topic.rows])
        received = topic.on_rows(stepper.received(topic.nodes, sent, setting["gamma"], setting["steps"]))
        values[topic.rows] = np.minimum(received / head_peak(received), 1)

    with progress("Propagating", len(run.topic_ids)) as advance:
        for _ in ordered_map(fill, range(len(run.topic_ids))):
            advance(1)
    return values, rewards


def _together(graph: Graph, solver: Solver, queries: Queries, calls: Sequence[Mapping[str, Any]]) -> Iterator[Solution]:
    """Calls that differ only in `keep` share their flow."""
    settings = [METHODS["spread"].defaults | dict(call) for call in calls]
    for flow, alike in groupby(settings, lambda setting: setting | {"keep": None}):
        values, rewards = _received(graph, queries, flow)
        for setting in alike:
            if setting["keep"]:
                yield Solution(np.maximum(values, rewards), complete=True)
            else:
                yield Solution(values)


@method("This project; see docs/methods.md", per_topic=True, transform="power", together=_together)
def spread(
    graph: Graph,
    solver: Solver,
    queries: Queries,
    *,
    sharpness: float = 4.0,
    steps: int = 3,
    gamma: float = 0.9,
    keep: bool = True,
    direction: Direction = "both",
) -> Solution:
    """What a document receives from the run's best documents within a few links. This is the flow of --graph alone.

    Rewards come from scale-free scores, and flow along D^−½·A·D^−½. Each step is worth `gamma` of the one before.
    The value is at most 1. With `keep`, it is never below the document's own reward.
    """
    call = {"sharpness": sharpness, "steps": steps, "gamma": gamma, "keep": keep, "direction": direction}
    return next(_together(graph, solver, queries, [call]))
