"""What a sweep computes once for each topic, and its refits and placebos reuse."""

from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rerank.core.hashing import random_for
from rerank.core.ids import Array
from rerank.core.ragged import find_among
from rerank.signals.signal import Signal
from rerank.signals.topic import Topic

Store = dict[Hashable, Any]


@dataclass(frozen=True)
class KeptValues:
    """On one run: the values of some signals, which are called `names`, and each topic's pool.

    placebo: the seed, if this is for a placebo.
    """

    names: Collection[str]
    store: Store = field(default_factory=dict)
    placebo: list[int] | None = None

    def pool(self, key: Hashable, compute: Callable[[], Topic]) -> Topic:
        """A topic before the graphs admit. A placebo has other graphs, and asks only once."""
        if self.placebo is not None:
            return compute()
        if key not in self.store:
            self.store[key] = compute()
        return self.store[key]

    def values(self, signal: Signal, topic: Topic, is_early: bool, compute: Callable[[], Array]) -> Array:
        """A signal's values. `compute` is called for a new topic, and if a refit has candidates that are new."""
        key = (signal, topic.id, is_early, len(topic.scored.nodes))
        if key not in self.store:
            self.store[key] = topic.nodes, compute()
        nodes, kept = self.store[key]
        found, places = find_among(nodes, topic.nodes, max(nodes.max(), topic.nodes.max()) + 1)
        if self.placebo is None and len(places) < len(topic.nodes):
            return compute()
        if self.placebo is not None and type(signal).read is not Signal.read:
            kept = random_for(f"{signal.name} {topic.id}", *self.placebo).permutation(kept)
        values = np.full(len(topic.nodes), kept.min())  # a rewired graph admits documents that are seldom any good
        values[found] = kept[places]
        return values
