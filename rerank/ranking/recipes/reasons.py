"""The parts of an explanation that a person can read."""

from collections.abc import Mapping, Sequence

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.gaps import HEAD
from rerank.core.ids import Array
from rerank.graph.graph import Graph
from rerank.graph.numerics.adjacency import Adjacency
from rerank.signals.run_scores import RUN
from rerank.signals.signal import Signal, TopicSignal
from rerank.signals.topic import LEADERS, Topic

_LIGHTEST_CAUSE = 1 / 3  # a signal that gave less than this share of the largest gain is never named as the reason
_SMALL_MOVE = 3  # ranks


def _reason(signal: Signal, topic: Topic, row: int) -> str:
    """A signal that came before the latecomers knows the topic only as it was then."""
    if topic.earlier is None or isinstance(signal, TopicSignal):
        return signal.reason(topic, row)
    return signal.reason(topic.earlier, row) if row < len(topic.earlier.nodes) else ""


def reasons_for(topic: Topic, signals: Sequence[Signal], weights: Mapping[str, float], rows: Array) -> list[str]:
    """For each row, the reason of the signal that gives it the largest lead over the run's top hits, if any does."""
    counting = [signal for signal in signals if weights.get(signal.name, 0) > 0 and signal.label != RUN]
    if not counting:
        return [""] * len(rows)
    values = np.array([topic.signals[signal.name] for signal in counting])
    of_top_hits = values[:, : min(topic.retrieved, LEADERS)].mean(axis=1, keepdims=True)
    leads = (values[:, rows] - of_top_hits).T * [weights[signal.name] for signal in counting]
    reasons = []
    for row, own in zip(rows.tolist(), leads, strict=True):
        is_unknown = topic.network.corpus is not None and topic.nodes[row] >= topic.network.size
        is_heavy = (own > 0) & (own >= _LIGHTEST_CAUSE * own.max())
        leading = [] if is_unknown else [counting[each] for each in np.argsort(-own, kind="stable") if is_heavy[each]]
        reasons.append(next(filter(None, (_reason(signal, topic, row) for signal in leading)), ""))
    return reasons


def topic_of(run: Candidates, row: int) -> int:
    return int(np.searchsorted(run.starts, row, "right")) - 1


def name_of_hit(run: Candidates, row: int) -> str:
    """A hit by its id, with its rank in the run."""
    topic = topic_of(run, row)
    rank = row - run.starts[topic] + 1
    name = run.doc_ids[int(run.docs[row])].as_py()
    return f"{name} (rank {rank})" if rank <= run.lengths[topic] else name


def best_linked_hits(graph: Graph, nodes: Array, run: Candidates, rows: Array) -> list[int]:
    """For some rows of one topic, the best of its top hits that each is linked to in either direction, or -1."""
    topic = topic_of(run, rows[0])
    head = run.starts[topic] + np.arange(min(run.lengths[topic], HEAD))
    found = []
    for row in rows.tolist():
        own = nodes[[row]]
        own = own[own >= 0]
        neighbours = [side.neighbours[side.edges_of(own)[1]] for side in (graph.outgoing, graph.incoming)]
        linked = head[np.isin(nodes[head], np.concatenate(neighbours)) & (head != row)]
        found.append(int(linked[0]) if len(linked) else -1)
    return found


def linked_pairs(links: Adjacency, nodes: Array) -> list[tuple[int, int]]:
    """The links among a few nodes, as pairs of their places. -1 is no node."""
    (known,) = (nodes >= 0).nonzero()
    owners, edges = links.edges_of(nodes[known])
    found, targets = (links.neighbours[edges][:, None] == nodes).nonzero()
    return list(zip(known[owners[found]].tolist(), targets.tolist(), strict=True))


def _describe_move(old_rank: int | None, new_rank: int, reason: str) -> str:
    """One document's move. `old_rank` is None for a document that the run missed."""
    if old_rank == new_rank:
        return f"stays at rank {new_rank}"
    if old_rank is not None and old_rank < new_rank:
        return f"rank {old_rank} to {new_rank}: others gained more"
    move = f"new at rank {new_rank}" if old_rank is None else f"rank {old_rank} to {new_rank}"
    if reason:
        return f"{move}: {reason}"
    is_small = old_rank is not None and old_rank - new_rank <= _SMALL_MOVE
    return f"{move}: {'a small move, with no clear cause' if is_small else 'no one cause stands out'}"


def describe_moves(places: Array, retrieved: int, reasons: list[str]) -> list[str]:
    """How and why each document moved. `places` are their old ones, from 0; those from `retrieved` on were admitted."""
    old_ranks = [place + 1 if place < retrieved else None for place in places.tolist()]
    return list(map(_describe_move, old_ranks, range(1, len(places) + 1), reasons))
