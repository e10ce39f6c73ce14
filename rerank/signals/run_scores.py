"""The signals that only restate the runs."""

import numpy as np

from rerank.core.ids import Array
from rerank.signals.signal import Signal
from rerank.signals.topic import Topic

RUN, REWARD = "run", "reward"


class Gap(Signal):
    """A run's score, normalised to 0 at the top and −1 at rank 100. `number` is 0 for the run that is reranked."""

    name = RUN
    number = 0

    def values(self, topic: Topic) -> Array:
        return topic.gaps[self.number]


class Reward(Signal):
    """The root of the reward. It protects the best hits."""

    name = REWARD
    label = RUN

    def values(self, topic: Topic) -> Array:
        return np.sqrt(topic.reward)
