"""The last step of a topic: the signals that are made of other topics, such as the history. See `TopicSignal`."""

from collections.abc import Sequence

import numpy as np

from rerank.core.ids import Array
from rerank.core.ragged import distinct
from rerank.signals.run_scores import Gap
from rerank.signals.signal import NO_NODES, Signal
from rerank.signals.topic import Topic


def latecomers(topic: Topic, signals: Sequence[Signal], most: int, own_node: int) -> Array:
    """The sorted nodes that some signals admit, up to `most` for each."""
    found = [NO_NODES]
    for signal in signals if most else ():
        nodes = np.asarray(signal.admits(topic), np.int64)
        is_new = topic.may_see(nodes) & (nodes != own_node)
        is_new[topic.find(nodes)[0]] = False
        found.append(nodes[is_new][:most])
    return distinct(np.concatenate(found))


def with_latecomers(topic: Topic, nodes: Array, earlier_signals: Sequence[Signal] = ()) -> Topic:
    """The topic with more candidates. Of the earlier signals, those have only their standing in the runs."""
    nothing = np.zeros(len(nodes))
    larger = topic.with_nodes(nodes)
    larger.earlier = topic
    larger.signals = {name: np.concatenate([values, nothing]) for name, values in topic.signals.items()}
    if topic.kept_ranks is not None:
        larger.kept_ranks = np.pad(topic.kept_ranks, (0, len(nodes)), constant_values=-1)
    for signal in earlier_signals:
        if isinstance(signal, Gap) and signal.name in larger.signals:
            larger.signals[signal.name] = signal.values(larger)
    return larger.with_rewards_of(topic)
