"""Means and leads over training topics."""

import numpy as np
import pytest
from scipy import stats

from rerank.ranking.recipes.fitting.training import TrainingSets


def test_a_lead_is_the_mean_less_standard_errors():
    values, rival = np.random.default_rng(0).random((2, 6))
    training = TrainingSets([np.array([0, 1, 0, 1, 1, 0])])
    first_folds_training = (values - rival)[[1, 3, 4]]
    expected = first_folds_training.mean() - 2 * stats.sem(first_folds_training)
    assert training.sure_lead(values[:, None], rival, 2)[0, 0] == pytest.approx(expected)
