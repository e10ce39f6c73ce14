import pytest
from fuzzing import TARGETS, fuzz


@pytest.mark.parametrize("target", TARGETS)
def test_the_only_outcomes_are_a_result_or_our_own_error(target, tmp_path):
    failures, results = fuzz(target, 400, 0, tmp_path)
    assert failures == {}
    assert results > 0
