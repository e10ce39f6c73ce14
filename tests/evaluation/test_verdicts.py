"""A figure never depends on spelling, and a sentence never contradicts its test."""

import ir_measures
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import rerank
from rerank.evaluation.measures import parse_measure
from rerank.evaluation.significance import compare, corrected, detectable_gain
from rerank.evaluation.verdicts import verdict

AP, GMAP = parse_measure("AP"), parse_measure("GMAP")
PARAMETERS = ("", "@3", "@0.5", "(p=0.8)", "(max_rel=2)", "(max_rel=2)@3", "(p=0.8,rel=1)", '(dcg="exp-log2")@3')


def computable():
    """Every measure that ir-measures has, in each form that it can compute here."""
    names = sorted({measure.NAME for measure in ir_measures.measures.registry.values()})
    found = ["GMAP"]
    for name in (name + more for name in names for more in PARAMETERS):
        try:
            rerank.evaluate({"1": {"a": 1, "b": 0}}, {"1": {"a": 2.0, "b": 1.0}}, [name])
        except rerank.InputError:
            continue
        found.append(name)
    return [name for name in found if name != "Accuracy@3"]  # ir-measures divides by zero on some rankings


@pytest.fixture(scope="module")
def all_measures():
    return computable()


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.permutations(["2024-11", "2024-12", "q1", "007", "7", "é=1"]))
def test_renaming_topics_changes_nothing(all_measures, seed, names):
    random = np.random.default_rng(seed)
    qrels = [{doc: int(random.integers(3)) for doc in "bcde"} | {"a": 1, "f": 0} for _ in names]
    run = [{doc: float(random.integers(3)) for doc in "abcdefg"} for _ in names]

    def values(topics):
        result = rerank.evaluate(*(dict(zip(topics, each, strict=True)) for each in (qrels, run)), all_measures)
        return result.per_topic().set_index("query_id").loc[list(topics), all_measures].to_numpy()

    assert len(all_measures) > 25
    np.testing.assert_allclose(values(names), values("123456"))


def test_topics_of_trec_rag():
    qrels, run = {"2024-11": {"a": 1}, "2024-12": {"b": 1}}, {"2024-11": {"a": 1.0}, "2024-12": {"b": 1.0}}
    means = rerank.evaluate(qrels, run, ['nDCG(dcg="exp-log2")@10', "ERR@10", "AP"]).means["run"]
    assert list(means.values()) == pytest.approx([1, 0.0625, 1])


def test_every_evaluator_breaks_ties_as_trec_eval_does():
    qrels, run = (dict.fromkeys("12", each) for each in ({"a": 1}, dict.fromkeys("abc", 1.0)))
    measures, expected = ["RR", "RR@10", "Judged@1", "Judged@3"], pytest.approx([1 / 3, 1 / 3, 0, 1 / 3])
    assert list(rerank.evaluate(qrels, run, measures).means["run"].values()) == expected
    swept = rerank.sweep(qrels, run, {"a": 1}, w=0, k=1, a=1, measures=measures, folds=2)
    assert swept.grid[measures].iloc[0].tolist() == expected


def test_topics_match_by_number_only_when_asked(cli, write):
    write("qrels.txt", "51 0 a 1\n1 0 b 1\n9 0 c 1\n")
    write("run.txt", "051 Q0 a 1 1 t\nMB001 Q0 b 1 1 t\n9 Q0 c 1 1 t\n")
    command = ["eval", "qrels.txt", "run.txt", "--measure", "AP"]
    plain = cli(*command)
    assert "0.3333" in plain.out and "--topics-by-number" in plain.err
    assert "1.0000" in cli(*command, "--topics-by-number").out


@pytest.mark.parametrize(
    ("shift", "words"),
    [(0.1, "raises .* is significant"), (-0.1, "lowers .* is significant"), (0.001, "raises .* is not significant"),
     (-0.001, "lowers .* is not significant")],
)  # fmt: skip
def test_the_verdict_follows_the_figures(shift, words):
    import re

    baseline = np.full(30, 0.5)
    assert re.search(words, verdict(compare(AP, baseline, baseline + shift + np.tile([0.05, -0.05], 15)), "AP", "It"))


def test_a_test_that_opposes_the_mean_is_not_called_a_gain():
    baseline = np.full(30, 0.05)
    result = compare(AP, baseline, baseline + np.r_[[0.9] * 4, -np.linspace(0.005, 0.015, 26)], "wilcoxon")
    sentence = verdict(result, "AP", "It")
    assert (result.direction, result.significant, result.change > 0) == (-1, True, True)
    assert "disagree" in sentence and "a significant loss" in sentence and "raises" not in sentence


@given(st.integers(0, 10**6), st.sampled_from(["t", "wilcoxon", "ks"]))
def test_a_plain_verdict_has_an_interval_that_agrees(seed, test):
    random = np.random.default_rng(seed)
    baseline = random.random(15)
    result = compare(AP, baseline, baseline + random.standard_t(1, 15) / 20 + 0.03, test)
    sentence = verdict(result, "AP", "It")
    assert ("that is significant" in sentence) <= (result.low * result.high > 0 and result.p < 0.05)
    assert ("not significant" in sentence) <= (result.low * result.high <= 0 and result.p >= 0.05)
    assert test != "t" or "disagree" not in sentence


def test_intervals_against_scipy():
    baseline, other = np.random.default_rng(0).uniform(0.05, 1, (2, 25))
    plain, logs = stats.ttest_rel(other, baseline), stats.ttest_rel(np.log(other), np.log(baseline))
    result = compare(AP, baseline, other)
    assert (result.low, result.high, result.p) == pytest.approx((*plain.confidence_interval(), plain.pvalue))
    assert (result.wins, result.losses) == ((other > baseline).sum(), (other < baseline).sum())
    result, ratios = compare(GMAP, baseline, other), np.exp(logs.confidence_interval())
    assert (result.low, result.high, result.p) == pytest.approx((*stats.gmean(baseline) * (ratios - 1), logs.pvalue))


def test_copies_of_a_topic_count_once_in_groups():
    baseline, other = np.random.default_rng(1).random((2, 8))
    grouped = compare(AP, baseline.repeat(5), other.repeat(5), groups=np.arange(8).repeat(5))
    single = compare(AP, baseline, other)
    assert (grouped.low, grouped.high, grouped.p) == pytest.approx((single.low, single.high, single.p))


def test_corrections_by_hand():
    assert corrected(np.array([0.04, 0.01, 0.03]), "holm") == pytest.approx([0.06, 0.03, 0.06])
    assert corrected(np.array([0.4, 0.01, 0.03]), "bonferroni") == pytest.approx([1, 0.03, 0.09])


def test_the_detectable_gain_is_found_four_times_in_five():
    random = np.random.default_rng(0)
    noise = stats.zscore(random.normal(size=40), ddof=1) / 10
    gain = detectable_gain(AP, np.zeros(40), noise)
    found = stats.ttest_1samp(random.normal(gain, 0.1, (4000, 40)), 0, axis=1).pvalue < 0.05
    assert found.mean() == pytest.approx(0.8, abs=0.03)


def test_a_query_dependent_feature_is_scaled_within_each_topic(cli, write):
    write("links.tsv", "a b\nc b\nb a\nd e\n")
    run = {"1": {"a": 3.0, "b": 2.0, "c": 1.0}, "2": {"d": 2.0, "e": 1.0}}
    for topic in run:
        table = rerank.explain(run, rerank.Features(graph="links.tsv", methods="salsa"), topic=topic)
        assert table["salsa scaled"].mean() == pytest.approx(1)


@pytest.mark.parametrize("test", ["t", "randomisation", "wilcoxon", "ks"])
def test_every_test_knows_a_gain_from_a_loss(test):
    low = np.linspace(0, 0.3, 12)
    high = low * 1.1 + 0.5
    assert (compare(AP, low, high, test).direction, compare(AP, high, low, test).direction) == (1, -1)


def test_a_counts_interval_is_that_of_its_total():
    before, after = np.array([1.0, 2, 3, 4]), np.array([2.0, 4, 4, 7])
    result = compare(parse_measure("NumRet"), before, after)
    assert (result.low + result.high) / 2 == pytest.approx(result.change) == 7


def test_evaluate_tests_over_groups():
    ranks = dict(zip("123456", "aabbcc", strict=True))
    qrels = {topic: {doc: 1} for topic, doc in ranks.items()}
    old = {topic: {"a": 3, "b": 2, "c": 1} for topic in ranks}
    runs = {"old": old, "new": {topic: {"c": 1} if doc == "c" else {"a": 2, "b": 3} for topic, doc in ranks.items()}}
    result = rerank.evaluate(qrels, runs, ["AP"], groups=ranks).comparisons["new"]["AP"]
    assert result.p == pytest.approx(stats.ttest_rel([1, 1 / 2, 1 / 3], [1 / 2, 1, 1]).pvalue)
