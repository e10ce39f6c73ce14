import numpy as np
import pytest

from rerank.core.growing import GrowingLists


def plain(lists):
    return [lists.columns[0][first:end].tolist() for first, end in zip(lists.firsts, lists.ends, strict=True)]


@pytest.mark.parametrize("seed", range(10))
def test_every_version_stays_what_plain_lists_were(seed):
    random = np.random.default_rng(seed)
    values = np.arange(6)
    values.flags.writeable = False
    lists, expected = GrowingLists.of(np.array([0, 2, 2, 6]), values), [[0, 1], [], [2, 3, 4, 5]]
    versions = []
    for step in range(100):
        expected = [list(each) for each in expected]
        some = np.sort(random.integers(len(expected), size=random.integers(8)))
        if step % 9 == 0:
            lists = lists.with_new_lists(some[:1])
            for place in some[:1]:
                expected.insert(place, [])
        elif step % 7 == 0:
            lists = lists.emptied(some[:2])
            for place in some[:2]:
                expected[place] = []
        else:
            new = random.integers(1000, size=len(some))
            lists = lists.appended(some, new)
            for place, value in zip(some, new.tolist(), strict=True):
                expected[place].append(value)
        versions.append((lists, expected))
    assert all(plain(lists) == expected for lists, expected in versions)
