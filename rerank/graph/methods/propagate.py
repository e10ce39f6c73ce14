"""The run's own scores, spread along links."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, product, tee
from typing import Any, Literal, TypeAlias

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.errors import InputError, check_range
from rerank.core.gaps import HEAD
from rerank.core.ids import Array
from rerank.core.notices import progress, unused, warn
from rerank.core.threads import ordered_map
from rerank.graph.graph import Graph
from rerank.graph.methods.flows import Direction, Flow, Rewarded
from rerank.graph.methods.reinforcement import CITATION
from rerank.graph.node_data import Queries
from rerank.graph.registry import METHODS, method
from rerank.graph.solver import Solution, Solver

Reward: TypeAlias = Literal["ratio", "gap"]

_VALUES_AT_ONCE = 40_000_000  # bounds the memory of calls that are computed together
_FLAT = 0.5  # the reward at rank 100, or at a shorter run's end, above which it tells little


@dataclass(frozen=True)
class _Call:
    flow: Flow
    gamma: float
    reward: Reward
    sharpness: float
    keep: bool


def _checked(graph: Graph, arguments: Mapping[str, Any]) -> _Call:
    defaults = {name: each.default for name, each in METHODS["propagate"].parameters.items()}
    given = defaults | dict(arguments)
    check_range("gamma", given["gamma"], 0, 1, below=given["steps"] is None)
    check_range("sharpness", given["sharpness"], 0)
    check_range("p", given["p"], -4, 4)
    check_range("tol", given["tol"], 1e-14, 1)
    for name, most in (("effort", 1e18), ("steps", 100)):
        if given[name] is not None:
            check_range(name, given[name], 1, most)
    if given["steps"] is not None and given["p"]:
        raise InputError("with steps, the flow is already damped at both ends", "Leave out p")
    if given["steps"] is not None:
        unused(
            [f"-m propagate({name}=...)" for name in ("effort", "tol") if given[name] != defaults[name]], "with steps"
        )
    flow = Flow(graph, given["direction"], given["p"], given["steps"], given["tol"], given["effort"])
    return _Call(flow, given["gamma"], given["reward"], given["sharpness"], given["keep"])


def rewards_of(run: Candidates, topic: int, reward: Reward, sharpness: float) -> Array:
    """Each row's reward, which is 1 for the topic's best and 0 for an admitted neighbour."""
    start, stop = run.starts[topic : topic + 2]
    own = slice(start, stop if run.retrieved is None else start + run.retrieved[topic])
    rewards = np.zeros(stop - start)
    if reward == "gap":  # it fades to 0 at rank 100, so that deeper hits change nothing
        floor = math.exp(-max(sharpness, 1e-6))
        values = np.maximum(np.exp(max(sharpness, 1e-6) * run.gaps[own]) - floor, 0) / (1 - floor)
    else:  # only a topic with negative scores is shifted, to start at 0
        shifted = run.scores[own] - min(run.scores[own].min(), 0)
        values = (shifted / shifted.max()) ** sharpness if shifted.max() > 0 else np.ones(len(shifted))
    rewards[: len(values)] = values
    return rewards


class TopicNodes:
    """A topic's distinct nodes. Passages of one document share a node, which takes the best one's reward."""

    def __init__(self, queries: Queries, topic: int) -> None:
        self._run, self._topic = queries.run, topic
        self.rows = slice(*queries.run.starts[topic : topic + 2])
        nodes = queries.nodes[self.rows]
        (known,) = (nodes >= 0).nonzero()
        pairs = np.sort(nodes[known].astype(np.int64) << 32 | known)  # far quicker than np.unique
        self._known, nodes = pairs & 0xFFFFFFFF, pairs >> 32
        is_first = np.ones(len(pairs), bool)
        is_first[1:] = nodes[1:] != nodes[:-1]
        self.nodes, self._first_rows, self._node_of_row = nodes[is_first], self._known[is_first], is_first.cumsum() - 1

    def rewards(self, reward: Reward, sharpness: float) -> Array:
        return rewards_of(self._run, self._topic, reward, sharpness)

    def source(self, rewards: Array) -> Rewarded:
        return self.nodes, rewards[self._first_rows]

    def values(self, received: Array, rewards: Array, call: _Call) -> tuple[Array, float]:
        """Each row's value, and what `received` was divided by."""
        values = np.zeros(len(rewards))
        values[self._known] = received[self._node_of_row]
        if call.reward == "ratio":
            divisor = values.mean() or 1
            values /= divisor
        else:
            divisor = values[:HEAD].max() or values.max() or 1
            values = np.minimum(values / divisor, 1)
        return np.maximum(values, rewards) if call.keep else values, divisor


def _exact(queries: Queries, calls: list[_Call]) -> list[Solution]:
    """Each topic with each kind of reward is one column, from which every γ is summed."""
    gammas = sorted({call.gamma for call in calls})
    kinds = list(dict.fromkeys((call.reward, call.sharpness) for call in calls))
    topics = [TopicNodes(queries, topic) for topic in range(len(queries.run.topic_ids))]
    # Columns of one kind need about as many steps, and a block goes on until its slowest is done.
    columns, again = tee((topic, kind, topic.rewards(*kind)) for kind, topic in product(kinds, topics))
    sources = ((*topic.source(rewards), len(rewards)) for topic, _, rewards in again)
    values = [np.empty(len(queries.run)) for _ in calls]
    with progress("Propagating", len(topics) * len(kinds)) as advance:
        for received, (topic, kind, rewards) in zip(calls[0].flow.exact(sources, gammas), columns, strict=True):
            for call, own in zip(calls, values, strict=True):
                if (call.reward, call.sharpness) == kind:
                    own[topic.rows] = topic.values(received[gammas.index(call.gamma)], rewards, call)[0]
            advance(1)
    return [Solution(own, complete=call.keep) for call, own in zip(calls, values, strict=True)]


def _local(queries: Queries, calls: list[_Call]) -> list[Solution]:
    """Topic by topic, for calls that differ only in `keep`."""
    first = calls[0]
    receive, values = first.flow.local(first.gamma), [np.empty(len(queries.run)) for _ in calls]

    def one_topic(number: int) -> float:
        topic = TopicNodes(queries, number)
        rewards = topic.rewards(first.reward, first.sharpness)
        received, error = receive(*topic.source(rewards))
        for call, own in zip(calls, values, strict=True):
            own[topic.rows], divisor = topic.values(received, rewards, call)
        return 2 * error / divisor / len(rewards)  # the divisor is off too

    worst, count = 0.0, len(queries.run.topic_ids)
    with progress("Propagating", count) as advance:
        for error in ordered_map(one_topic, range(count)):
            worst = max(worst, error)
            advance(1)
    return [Solution(own, approximation=worst, complete=call.keep) for call, own in zip(calls, values, strict=True)]


def _shared_work(call: _Call) -> Hashable:
    return call.flow if call.flow.is_exact(call.gamma) else replace(call, keep=False)


def _together(
    graph: Graph, solver: Solver, queries: Queries, arguments: Sequence[Mapping[str, Any]]
) -> Iterator[Solution]:
    calls = [_checked(graph, each) for each in arguments]
    at_once = max(_VALUES_AT_ONCE // len(queries.run), 1)
    for work, group in groupby(calls, _shared_work):
        alike = list(group)
        for start in range(0, len(alike), at_once):
            yield from (_exact if isinstance(work, Flow) else _local)(queries, alike[start : start + at_once])


def warn_of_flat_rewards(run: Candidates, arguments: Mapping[str, Any]) -> None:
    """The ratio of two scores means something only if scores start near 0."""
    if arguments.get("reward", "ratio") != "ratio":
        return
    cure = "Leave out -m: the recommended way works on any scores."
    if run.scores_are_ranks:
        warn(f"{run.name} has only ranks, from which propagate's rewards are nearly flat. {cure}")
        return
    topics = np.flatnonzero(run.lengths >= 10)[:100].tolist()
    sharpness = METHODS["propagate"].parameters["sharpness"].default
    places = [min(run.lengths[topic], HEAD) - 1 for topic in topics]
    last = [rewards_of(run, topic, "ratio", sharpness)[place] for topic, place in zip(topics, places, strict=True)]
    if last and np.median(last) > _FLAT:
        warn(
            f"propagate's rewards are nearly flat, since the scores of {run.name} differ little for their size. {cure}"
        )


@method(
    f"After {CITATION}",
    per_topic=True,
    grid={"p": (0, 0.5), "gamma": (0.3, 0.6, 0.85), "sharpness": (1, 2, 4, 8, 16, 32)},
    transform="satu",
    together=_together,
    check_run=warn_of_flat_rewards,
)
def propagate(
    graph: Graph,
    solver: Solver,
    queries: Queries,
    *,
    gamma: float = 0.6,
    sharpness: float = 4.0,
    direction: Direction = "both",
    p: float = 0.0,
    tol: float = 1e-8,
    effort: int | None = None,
    reward: Reward = "ratio",
    steps: int | None = None,
    keep: bool = False,
) -> Solution:
    """What a document receives when the run's scores flow along links. Without -m, you get its recommended form.

    Reinforcement ranking with the rewards (score / top score)^sharpness; the value is R − r, at mean 1
    over a topic's candidates. With `p`, a step to j weighs degree(j)^−p, which keeps hubs from soaking up
    the flow. It is exact on graphs of up to about two million links. On larger ones, or if `effort` is given, a
    local push stops at `tol` or after that many edge visits for the topic.

    `reward=gap` takes the rewards from scale-free scores, and scales the value to at most 1. `steps` takes that
    many steps of the flow D^−½·A·D^−½ in place of the walk. With `keep`, no value is below the document's own reward.
    """
    flow = {"direction": direction, "p": p, "tol": tol, "effort": effort, "steps": steps}
    call = {"gamma": gamma, "sharpness": sharpness, "reward": reward, "keep": keep, **flow}
    return next(_together(graph, solver, queries, [call]))
