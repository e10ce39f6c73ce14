"""Why a candidate rose, in words."""

from collections.abc import Mapping, Sequence

import numpy as np

from rerank.core.ids import Array
from rerank.signals.run_scores import RUN
from rerank.signals.signal import Signal, TopicSignal
from rerank.signals.topic import LEADERS, Topic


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
        leading = [] if is_unknown else [counting[each] for each in np.argsort(-own, kind="stable") if own[each] > 0]
        reasons.append(next(filter(None, (_reason(signal, topic, row) for signal in leading)), ""))
    return reasons
