import itertools
import re

import ir_measures
import numpy as np
import pytest
from scipy import stats

import rerank
from rerank.evaluation.measures import parse_measure
from rerank.evaluation.significance import corrected, run_test

# The expected files come from trec_eval 10, which rounds the recall levels of iprec_at_recall differently
# from the version 9 inside ir-measures. The others here have no counterpart in ir-measures.
NOT_COMPARED = re.compile(
    r"iprec|runid|relstring|Rprec_mult|utility|11pt|binG|G$|ndcg_rel|Rndcg|relative_P|num_nonrel|rbp|unj|gm_bpref"
)


def our_name(trec_name, level):
    if trec_name == "gm_map":
        return f"GMAP(rel={level})"
    (measure,) = ir_measures.parse_trec_measure(trec_name)
    graded = "rel" in measure.SUPPORTED_PARAMS and trec_name != "num_ret"
    return str(measure(rel=level) if graded and level > 1 else measure)


@pytest.mark.parametrize(
    ("expected", "qrels", "run", "level"),
    [
        ("out.test", "qrels.test", "results.test", 1),
        ("out.test.aq", "qrels.test", "results.test", 1),
        ("out.test.aqc", "qrels.test", "results.trunc", 1),
        ("out.test.aql", "qrels.rel_level", "results.test", 2),
        ("out.comment.test", "qrels.comment.test", "results.comment.test", 1),
    ],
)
def test_equals_trec_eval(cli, data, expected, qrels, run, level):
    folder = data / "trec_eval"
    rows = [line.split() for line in (folder / expected).read_text().splitlines()]
    rows = [row for row in rows if not NOT_COMPARED.match(row[0]) and not (level > 1 and row[0] == "num_rel")]
    names = {row[0]: our_name(row[0], level) for row in rows}
    assert "gm_map" in names and len(names) > 15
    arguments = ("eval", folder / qrels, folder / run, "--per-topic", "--format", "json", "--measure", *names.values())
    (ours,) = cli(*arguments).json.values()
    wrong = [(name, topic, value, ours[names[name]][topic]) for name, topic, value in rows]
    assert [row for row in wrong if abs(float(row[2]) - row[3]) > 5.01e-5] == []


def test_published_dl_2019_figures(cli, data):
    files = (data / "trec/qrels.dl19-passage.txt", data / "trec/run.msmarco-v1-passage.bm25-default.dl19.txt")
    means = cli("eval", *files, "--measure", "AP(rel=2)", "--measure", "nDCG@10", "--format", "json").json[
        str(files[1])
    ]
    assert {name: round(value, 4) for name, value in means.items()} == {"AP(rel=2)": 0.3013, "nDCG@10": 0.5058}


def test_defaults_and_topics_on_one_side_only(cli, tiny, write):
    write("more.txt", "1 0 b 1\n3 0 a 1\n")
    outcome = cli("eval", "more.txt", "run.txt", "--format", "json")
    expected = {"AP": 0.25, "GMAP": (0.5 * 1e-5) ** 0.5, "nDCG@10": 1 / np.log2(3) / 2, "P@10": 0.05}
    assert outcome.json == {"run.txt": pytest.approx(expected)}
    assert "missing 1 judged topic" in outcome.err and "1 topic without judgments" in outcome.err


def test_input_that_would_crash_the_evaluator(cli, tiny, write):
    write("negative.txt", "1 0 b 1\n2 0 a -2\n")
    assert cli("eval", "negative.txt", "run.txt", "--format", "json").json["run.txt"]["AP"] == 0.25
    for measure in ("P@0", "AP(rel=0)", "Nonsense", "P", "AP(x=1)"):
        assert measure in cli("eval", "qrels.txt", "run.txt", "--measure", measure, code=2).err


def test_measures_do_not_affect_each_other(tiny, tmp_path):
    files, names = (tmp_path / "qrels.txt", {"r": tmp_path / "run.txt"}), ["P(judged_only=True)@1", "NumRet", "nDCG"]
    assert rerank.evaluate(*files, names).means["r"] == {n: rerank.evaluate(*files, [n]).means["r"][n] for n in names}


def test_randomisation_equals_counting_all_sign_flips():
    differences = np.array([0.3, -0.1, 0.2, 0.25, 0, -0.05, 0.4, 0.1])
    flips = np.array(list(itertools.product([1, -1], repeat=8))) @ differences
    assert run_test(np.zeros(8), differences, "randomisation")[0] == np.mean(np.abs(flips) >= differences.sum() - 1e-9)


def test_holm_on_a_worked_example():
    assert corrected(np.array([0.01, 0.04, 0.03, 0.005]), "holm") == pytest.approx([0.03, 0.06, 0.06, 0.02])


@pytest.fixture(scope="module")
def runs(sample):
    linked = {m: rerank.Features(graph=sample.links, methods=m) for m in ("propagate", "hits")}
    return {
        "base": sample.run,
        **{m: rerank.apply(sample.run, f, transform="satu", w=3, k=4) for m, f in linked.items()},
    }


@pytest.mark.parametrize(
    ("test", "peer"),
    [("t", stats.ttest_rel), ("wilcoxon", lambda a, b: stats.wilcoxon((a - b).round(12))), ("ks", stats.ks_2samp)],
)
def test_p_values_are_scipys_and_gmap_uses_log_ap(sample, runs, test, peer):
    result = rerank.evaluate(sample.qrels, runs, ["AP", "GMAP"], test=test, correction="none")
    base, other = (result.values[name][0].round(12) for name in ("base", "propagate"))
    ours = result.comparisons["propagate"]
    assert ours["AP"].p == pytest.approx(peer(other, base).pvalue, rel=1e-2 if test == "wilcoxon" else 1e-6)
    logs = [np.log(np.maximum(values, 1e-5)) for values in (other, base)]
    assert ours["GMAP"].p == pytest.approx(peer(*logs).pvalue, rel=1e-2 if test == "wilcoxon" else 1e-6)
    assert (ours["AP"].low, ours["AP"].high) == pytest.approx(tuple(stats.ttest_rel(other, base).confidence_interval()))
    assert (ours["AP"].wins, ours["AP"].losses) == ((other > base).sum(), (other < base).sum())


def test_holm_is_the_default_and_marks_appear(sample, runs):
    raw = rerank.evaluate(sample.qrels, runs, ["AP"], correction="none").comparisons["propagate"]["AP"].p
    result = rerank.evaluate(sample.qrels, {**runs}, ["AP"])
    assert result.comparisons["propagate"]["AP"].p == pytest.approx(2 * raw)
    assert raw < 0.005
    for format, mark in (("table", "‡"), ("markdown", "‡ |"), ("latex", r"$^{\ddagger}$")):
        rows = {
            line.strip("| ").split()[0]: line
            for line in rerank.format_evaluation(result, format).splitlines()[::-1]
            if line
        }
        assert mark in rows["propagate"] and mark not in rows["base"]


def test_json_stays_plain_unless_a_test_is_named(cli, tiny):
    arguments = ("eval", "qrels.txt", "run.txt", "run.txt", "--format", "json", "--measure", "AP")
    assert list(cli(*arguments).json.values()) == [{"AP": 0.5}] * 2
    assert list(cli(*arguments, "--test", "wilcoxon").json.values())[1] == {"AP": 0.5, "AP p": 1}


@pytest.mark.parametrize(
    "name",
    ["AP", "MAP@100", "P(rel=2)@5", "IPrec@0.3", "nDCG(gains={0:0,1:1,2:3}, dcg='log2') @ 10", "AP(judged_only=True)"],
)
def test_measures_parse_as_in_ir_measures(name, monkeypatch):
    expected = ir_measures.parse_measure(name)
    monkeypatch.delattr(ir_measures, "parse_measure")  # it fails on Python 3.14
    assert parse_measure(name).inner == expected


@pytest.mark.parametrize(
    "name", ["AP(2)", "AP(rel=)", "P@x", "P", "AP(**{})", "AP(a=1)(rel=2)", "Nothing", "P@1+1", ""]
)
def test_malformed_measures_are_refused(name):
    with pytest.raises(rerank.InputError, match="cannot read the measure"):
        parse_measure(name)
