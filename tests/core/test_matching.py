"""Each way to match and to sort ids, also those for millions, forced onto a few."""

import literal
import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rerank.core import candidates, hashing, ids, matching
from rerank.core.ragged import KeyTable

SHORT = st.text("a\x00é", max_size=3)
IDS = st.lists(st.one_of(SHORT, st.text("ab", max_size=20), SHORT.map(("x" * 600).__add__)), max_size=60)


@given(IDS, IDS, st.sampled_from([1, 7, 100]), st.booleans())
def test_arrows_table_and_the_compiled_one_equal_a_dict(among, wanted, chunk, compiled):
    numbers = {name: number for number, name in enumerate(dict.fromkeys(among))}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(matching, "MANY_IDS", 1 if compiled else 1000)
        patch.setattr(hashing, "_CHUNK", chunk)
        codes, distinct = matching.encode(ids.as_strings(["skipped", *among])[1:])
        assert codes.tolist() == [numbers[name] for name in among] and distinct.to_pylist() == list(numbers)
        assert matching.positions(ids.as_strings(wanted), distinct).tolist() == [
            numbers.get(name, -1) for name in wanted
        ]
        assert (
            KeyTable(np.sort(hashing.hash_ids(distinct)))
            .holds(hashing.hash_ids(pa.array(["skipped", *among])[1:]))
            .all()
        )


def test_the_filter_stops_most_other_ids():
    names = ids.as_strings(np.arange(200_000))
    assert not KeyTable(np.sort(hashing.hash_ids(names[:20_000]))).holds(hashing.hash_ids(names[20_000:])).any()


SCORES = st.sampled_from([0.0, -0.0, 1.0, 1 + 1e-9, -2.5]) | st.floats(-9, 9)


@given(st.lists(st.tuples(IDS.filter(len), st.lists(SCORES, min_size=60)), min_size=1, max_size=3))
def test_a_run_is_in_trec_evals_order(topics):
    scored = [dict(zip(names, scores, strict=False)) for names, scores in topics]
    names, scores = [name for own in scored for name in own], [score for own in scored for score in own.values()]
    docs, doc_ids = matching.encode(ids.as_strings(names))
    starts = candidates.starts_of(np.array(list(map(len, scored))))
    run = candidates.Candidates(ids.as_strings(np.arange(len(scored))), starts, doc_ids, docs, np.array(scores))
    order = run.order_by(run.scores)
    assert [names[row] for row in order] == [name for own in scored for name in reversed(literal.without_ties(own))]


@given(st.lists(st.integers(-5, 40) | st.integers(0, 2**62), max_size=40))
def test_the_first_repeat_is_found(keys):
    expected = next(((row, keys.index(key)) for row, key in enumerate(keys) if key in keys[:row]), None)
    assert matching.first_repeat(np.array(keys, np.int64)) == expected
