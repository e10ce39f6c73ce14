"""The paths for millions of ids, forced onto a few."""

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rerank.core import hashing, ids

SHORT = st.text("a\x00é", max_size=3)
IDS = st.lists(st.one_of(SHORT, st.text("ab", max_size=20), SHORT.map(("x" * 600).__add__)), max_size=60)


@given(IDS, IDS, st.sampled_from([1, 7, 100]), st.booleans())
def test_sorted_hashes_equal_a_dict(among, wanted, chunk, collide):
    numbers = {name: number for number, name in enumerate(dict.fromkeys(among))}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ids, "MANY_IDS", 0)
        patch.setattr(hashing, "_CHUNK", chunk)
        if collide:
            patch.setattr(hashing, "_MIX", np.uint64(1 << 62))
        codes, distinct = ids.encode(ids.as_strings(["skipped", *among])[1:])
        assert codes.tolist() == [numbers[name] for name in among] and distinct.to_pylist() == list(numbers)
        assert ids.positions(ids.as_strings(wanted), distinct).tolist() == [numbers.get(name, -1) for name in wanted]
        assert hashing.IdFilter(distinct).may_hold(pa.array(["skipped", *among])[1:]).all()


def test_the_filter_stops_most_other_ids():
    names = ids.as_strings(np.arange(200_000))
    assert hashing.IdFilter(names[:20_000]).may_hold(names[20_000:]).mean() < 0.07
