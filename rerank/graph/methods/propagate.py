"""Reinforcement ranking whose rewards are the run's own scores.

Co-citation or coupling edges, a tuned direction and a static prior on top gained nothing on CACM, CISI or the demo, so
the default grid has none of them.

Its options `reward=gap`, `steps` and `keep` borrow the parts of `spread`. Stored models of version 2 use them.
"""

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
from rerank.graph.flows import Direction, Flow
from rerank.graph.graph import Graph
from rerank.graph.methods.reinforcement import CITATION
from rerank.graph.methods.spread import gap_rewards, head_peak
from rerank.graph.node_data import Queries, TopicNodes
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
    defaults = METHODS["propagate"].defaults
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


def _ratio_rewards(run: Candidates, topic: int, sharpness: float) -> Array:
    """(score / top score)^sharpness for each of a topic's rows. An admitted neighbour has none."""
    start, length = run.starts[topic], run.lengths[topic]
    scores = run.scores[start : start + length]
    shifted = scores - min(scores.min(), 0)  # only a topic with negative scores is shifted, to start at 0
    rewards = np.zeros(run.row_counts[topic])
    rewards[:length] = (shifted / shifted.max()) ** sharpness if shifted.max() > 0 else 1
    return rewards


def _rewards(run: Candidates, topic: int, reward: Reward, sharpness: float) -> Array:
    return (_ratio_rewards if reward == "ratio" else gap_rewards)(run, topic, sharpness)


def _values(received: Array, rewards: Array, call: _Call) -> tuple[Array, float]:
    """Return each row's value, and what `received` was divided by."""
    if call.reward == "ratio":
        divisor = received.mean() or 1
        values = received / divisor
    else:
        divisor = head_peak(received)
        values = np.minimum(received / divisor, 1)
    if call.keep:
        values = np.maximum(values, rewards)
    return values, divisor


def _exact(queries: Queries, calls: list[_Call]) -> list[Solution]:
    """Each topic with each kind of reward is one column, from which every γ is summed."""
    run = queries.run
    gammas = sorted({call.gamma for call in calls})
    kinds = list(dict.fromkeys((call.reward, call.sharpness) for call in calls))
    topics = [TopicNodes(queries, number) for number in range(len(run.topic_ids))]
    # Columns of one kind need about as many steps, and a block goes on until its slowest is done.
    pairs = product(kinds, range(len(topics)))
    columns, again = tee((topics[number], kind, _rewards(run, number, *kind)) for kind, number in pairs)
    sources = ((topic.nodes, topic.on_nodes(rewards), len(rewards)) for topic, _, rewards in again)
    values = [np.empty(len(run)) for _ in calls]
    with progress("Propagating", len(topics) * len(kinds)) as advance:
        for by_gamma, (topic, kind, rewards) in zip(calls[0].flow.exact(sources, gammas), columns, strict=True):
            for call, own in zip(calls, values, strict=True):
                if (call.reward, call.sharpness) == kind:
                    received = topic.on_rows(by_gamma[gammas.index(call.gamma)])
                    own[topic.rows], _ = _values(received, rewards, call)
            advance(1)
    return [Solution(own, complete=call.keep) for call, own in zip(calls, values, strict=True)]


def _local(queries: Queries, calls: list[_Call]) -> list[Solution]:
    """Topic by topic, for calls that differ only in `keep`."""
    first = calls[0]
    receive = first.flow.local(first.gamma)
    values = [np.empty(len(queries.run)) for _ in calls]

    def one_topic(number: int) -> float:
        topic = TopicNodes(queries, number)
        rewards = _rewards(queries.run, number, first.reward, first.sharpness)
        received, error = receive(topic.nodes, topic.on_nodes(rewards))
        for call, own in zip(calls, values, strict=True):
            own[topic.rows], divisor = _values(topic.on_rows(received), rewards, call)
        return 2 * error / divisor / len(rewards)  # the divisor is off too

    worst = 0.0
    with progress("Propagating", len(queries.run.topic_ids)) as advance:
        for error in ordered_map(one_topic, range(len(queries.run.topic_ids))):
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
    cure = "Leave out -m: --graph alone works on any scores."
    if run.scores_are_ranks:
        warn(f"{run.name} has only ranks, from which propagate's rewards are nearly flat. {cure}")
        return
    topics = np.flatnonzero(run.lengths >= 10)[:100].tolist()
    sharpness = METHODS["propagate"].defaults["sharpness"]
    places = [min(run.lengths[topic], HEAD) - 1 for topic in topics]
    last = [_ratio_rewards(run, topic, sharpness)[place] for topic, place in zip(topics, places, strict=True)]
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
    """What a document receives when the run's scores flow along links.

    Reinforcement ranking with the rewards (score / top score)^sharpness; the value is R − r, at mean 1
    over a topic's candidates. With `p`, a step to j weighs degree(j)^−p, which keeps hubs from soaking up
    the flow. It is exact on graphs of up to about two million links. On larger ones, or if `effort` is given, a
    local push stops at `tol` or after that many edge visits for the topic.

    `reward=gap` takes the rewards and the scale of `spread`, `steps` takes its flow, and `keep` is as there.
    """
    flow = {"direction": direction, "p": p, "tol": tol, "effort": effort, "steps": steps}
    call = {"gamma": gamma, "sharpness": sharpness, "reward": reward, "keep": keep, **flow}
    return next(_together(graph, solver, queries, [call]))
