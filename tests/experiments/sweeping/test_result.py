"""Every printed figure is true of what is written."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rerank

NEAR_TIES = "".join(f"{q} Q0 a 1 0.999999999 t\n{q} Q0 b 2 0.99999999 t\n{q} Q0 c 3 0.5 t\n" for q in "12")
SCORES = [1.0, 0.999999999, 0.99999999, 0.9999999, 0.6, 0.5, 0.5, 0.3, 2e-9, 1e-9, 0.0]


def test_breaking_the_runs_own_ties_is_not_credited_to_a_graph(cli, write):
    write("run", NEAR_TIES)
    write("qrels", "1 0 a 1\n2 0 a 1\n")
    write("links", "c z\n")
    swept = cli("sweep", "qrels", "run", "--graph", "links", "--folds", 2, "-o", "out")
    assert "unchanged at 0.5000" in swept.out and "--keep-order" in swept.err
    assert cli("apply", "run", "--graph", "links").out.startswith("1 Q0 b 1")
    cli("convert", "run", "--keep-order", "-o", "parted")
    kept = cli("eval", "qrels", "parted", "--format", "json")
    assert kept.json["parted"]["AP"] == 1 and kept.err == ""


@given(st.lists(st.sampled_from([*SCORES, -1e-60, -1e-61, -0.3, -0.30000000001, 1e30]), min_size=1, max_size=12))
def test_keep_order_keeps_every_order_and_every_tie(scores):
    run = {"1": {f"d{number}": score for number, score in enumerate(scores)}}
    parted = rerank.convert_run(run, keep_order=True).set_index("doc_id")["score"][list(run["1"])].astype("float32")
    assert parted.rank().tolist() == pd.Series(scores).rank().tolist()
    assert parted.tolist() == pytest.approx(scores, rel=1e-5, abs=1e-40)


@given(st.integers(0, 10**6), st.sampled_from(["graph", "admit", "scores", "first stage", "beyond", "normalise"]))
def test_the_summary_equals_eval_of_the_written_runs(seed, kind):
    random = np.random.default_rng(seed)
    docs = [f"d{number}" for number in range(12)]

    def some_run():
        return {
            topic: dict(zip(random.permutation(docs)[:8].tolist(), random.choice(SCORES, 8), strict=True))
            for topic in "12345"
        }

    def some_graph():
        return rerank.read_graph([("d0", "d1"), *map(tuple, random.choice(docs, (6, 2)).tolist())], nodes=docs)

    run, qrels = some_run(), {topic: dict.fromkeys(random.choice(docs, 3).tolist(), 1) for topic in "12346"}
    prior = dict(zip(docs, random.integers(3, size=12).tolist(), strict=True))
    options = {
        "graph": {"graph": some_graph()},
        "admit": {"graph": some_graph(), "admit": 2},
        "scores": {"features": prior},
        "normalise": {"features": prior, "normalise": True},
        "first stage": {"graph": some_graph(), "first_stages": [some_run()]},
        "beyond": {"graph": some_graph(), "beyond": some_graph()},
    }[kind]
    result = rerank.sweep(qrels, run, folds=2, **options)
    baseline = result.baseline.to_frame() if kind in ("first stage", "beyond") else run
    written = rerank.evaluate(qrels, {"baseline": baseline, "held-out": result.run})
    assert vars(result.comparison) == pytest.approx(vars(written.comparisons["held-out"]["AP"]), nan_ok=True)
    for name, means in written.means.items():
        assert result.evaluation.means[name] == pytest.approx(means)
    if kind not in ("first stage", "beyond"):
        assert result.grid.query("w == 0")["AP"].to_numpy() == pytest.approx(result.comparison.baseline)
        sources = {key: options[key] for key in ("graph", "features") if key in options}
        replayed = rerank.evaluate(qrels, rerank.apply(run, model=result.model, **sources))
        assert replayed.means["run"]["AP"] == pytest.approx(result.in_sample)
        at_zero = rerank.apply(run, w=0, **options)
        assert at_zero["doc_id"].tolist() == rerank.read_run(run)["doc_id"].tolist()
