"""One scale for the scores of any retriever."""

import math

import numpy as np
import pytest

from rerank.core.gaps import score_gaps


@pytest.mark.parametrize(
    ("scores", "expected"),
    [
        ([9, 5, 2, 1], np.array([0, -4, -7, -8]) / 8 * math.log(4, 100)),
        (-np.arange(150), -np.log(np.arange(1, 151)) / math.log(100)),
        ([1, 1e-3, 1e-4, 1e-5], -np.log([1, 2, 3, 4]) / math.log(100)),
        ([3, 3, 3], [0, 0, 0]),
    ],
    ids=["short", "ranks", "probabilities", "ties"],
)
def test_gaps(scores, expected):
    assert score_gaps(np.array(scores, float)) == pytest.approx(expected)
