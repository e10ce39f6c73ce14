"""Random streams."""

import numpy as np

from rerank.core.hashing import random_for


def test_purposes_share_no_random_stream():
    streams = [
        np.random.default_rng(0),
        random_for("k-means"),
        random_for("rewiring", 0, 0),
        random_for("shuffling", 0, 0),
    ]
    assert len({stream.integers(2**62) for stream in streams}) == 4
