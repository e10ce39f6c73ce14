"""Several systems on several collections."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from library import library
from scipy import stats
from scorers import service, tei_answer

import rerank
from rerank.evaluation.measures import parse_measures

MEASURES = ["AP", "nDCG@10"]
EVALUATION = '[evaluation]\nmeasures = ["AP", "nDCG@10"]\n'
TRANSFER = '[systems.Moved]\ntuning = "transfer"\n'


def collection(name, seed=0, topics=12, extra=""):
    os.makedirs(name, exist_ok=True)
    os.chdir(name)
    library(seed, books=40, topics=topics, hits=20).write()
    os.chdir("..")
    files = {"corpus": "docs.jsonl", "topics": "topics.tsv", "qrels": "qrels.txt", "run": "run.txt"}
    return f"[collections.{name}]\n" + "".join(f'{key} = "{name}/{file}"\n' for key, file in files.items()) + extra


def study(text, jobs=1, folder="out"):
    Path("study.toml").write_text(text)
    return rerank.run_experiment("study.toml", folder, jobs=jobs)


def written(pattern):
    return {file: file.stat().st_mtime_ns for file in Path("out").glob(pattern)}


def test_the_figures_equal_those_of_the_single_commands(cli):
    text = collection("a") + collection("b", 1)
    for name in "ab":
        rerank.write_run(library(7, books=40, topics=12).run, f"{name}/other.run")
    with service(tei_answer) as server:
        Path("study.toml").write_text(f"""{text}{EVALUATION}
            [systems.Graphs]
            [systems."Text, tuned"]
            text_match = true
            tuning = "folds"
            [systems.Hybrid]
            with = "{{collection}}/other.run"
            [systems.Other]
            run = "{{collection}}/other.run"
            [systems.Seed]
            method = "indegree"
            transform = "satu"
            w = 2
            [systems.Scorer]
            scorer = "{server.url}"
            budget = 4
            [systems.History]
            history = "{{qrels}}"
        """)
        printed = cli("experiment", "study.toml", "-o", "out", "--jobs", 2).out
        results = pd.read_csv("out/results.tsv", sep="\t")
        assert list(results) == ["collection", "system", "measure", "value"]
        for name in "ab":
            run, qrels = f"{name}/run.txt", f"{name}/qrels.txt"
            given = {"corpus": f"{name}/docs.jsonl", "topics": f"{name}/topics.tsv"}
            by_text = rerank.Features(graph=rerank.similar_graph(given["corpus"]), methods="indegree")
            runs = {
                "baseline": run,
                "Graphs": rerank.apply(run, **given),
                "Text, tuned": rerank.sweep(qrels, run, **given, text_match=True).run,
                "Hybrid": rerank.apply(run, rerank.Features(runs=f"{name}/other.run"), **given),
                "Other": f"{name}/other.run",
                "Seed": rerank.apply(run, by_text, transform="satu", w=2),
                "Scorer": rerank.apply(run, **given, scorer=server.url, budget=4),
                "History": rerank.apply(run, **given, history=qrels),
            }
            found = results[results["collection"] == name].pivot(index="system", columns="measure", values="value")
            expected = rerank.evaluate(qrels, runs, MEASURES).to_frame()
            assert found.loc[list(runs)].to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-12)
        cli("experiment", "study.toml", "-o", "again", "--jobs", 1)
    assert "too few for a test across them" in printed and printed == Path("out/table.txt").read_text()
    for file in ("results.tsv", "changes.tsv", "table.tex", "table.md", "table.csv", "figures/forest-Graphs.svg"):
        assert Path("out", file).read_bytes() == Path("again", file).read_bytes()
    record = json.loads(Path("out/manifest.json").read_text())
    assert record["versions"]["rerank"] == rerank.__version__ and record["seeds"] == {"Text, tuned": 0}
    assert {"study.toml", "a/docs.jsonl", "b/qrels.txt", "b/other.run"} <= set(record["sha256"])


def test_only_what_changed_is_done_again():
    text = collection("a") + collection("b", 1) + '[systems.Graphs]\n[systems.Tuned]\ntuning = "folds"\n'
    study(text)
    before = written("collections/*/systems/*/ranking.run") | written("collections/*/graphs/*")

    def redone(text):
        study(text)
        now = written("collections/*/systems/*/ranking.run") | written("collections/*/graphs/*")
        changed = {file.parts[2] + " " + file.parent.name for file in now if now[file] != before.get(file)}
        before.update(now)
        return changed

    assert redone(text) == set()
    assert redone(text + "seed = 1\n") == {"a Tuned", "b Tuned"}
    Path("a/qrels.txt").write_text("".join(Path("a/qrels.txt").read_text().splitlines(True)[1:]))
    assert redone(text + "seed = 1\n") == {"a Tuned", "a baseline"}
    Path("out/collections/b/systems/Graphs/ranking.run").write_text("t0 Q0 b0#0 1 1 spoilt\n")
    assert redone(text + "seed = 1\n") == {"b Graphs"}
    assert study(text + "seed = 1\n").means == study(text + "seed = 1\n", folder="fresh").means


def test_a_killed_study_goes_on():
    is_slow = [True]

    def answer(body):
        while is_slow[0]:
            time.sleep(0.02)
        return tei_answer(body)

    with service(answer) as server:
        text = collection("a") + collection("b", 1) + f'[systems.Graphs]\n[systems.Slow]\nscorer = "{server.url}"\n'
        Path("study.toml").write_text(text)
        process = subprocess.Popen(
            [sys.executable, "-m", "rerank", "experiment", "study.toml", "-o", "out", "--jobs", "2"],
            stderr=subprocess.PIPE,
        )
        while len(server.requests) < 2:
            assert process.poll() is None
            time.sleep(0.05)
        process.kill()
        process.communicate()  # its workers hold the pipe, so this also waits for their end
        is_slow[0] = False
        done = written("collections/*/systems/*/ranking.run")
        assert len(study(text).means) == 2 * 3 * 4
    assert len(done) == 4 and done.items() <= written("collections/*/systems/*/ranking.run").items()


@pytest.mark.parametrize("spoil", [lambda: Path("b/docs.jsonl").write_text("{"), lambda: os.remove("b/run.txt")])
def test_a_failure_costs_only_its_own_part(cli, spoil):
    Path("study.toml").write_text(
        collection("a") + collection("b", 1) + collection("c", 2) + "[systems.Graphs]\n" + TRANSFER
    )
    spoil()
    outcome = cli("experiment", "study.toml", "-o", "out", "--jobs", 1, code=2)
    assert "b: " in outcome.err and "Failed, and left out" in outcome.out
    results = pd.read_csv("out/results.tsv", sep="\t")
    assert set(results.query("system == 'Moved'")["collection"]) == {"a", "c"}
    collection("b", 1)
    assert "Failed" not in cli("experiment", "study.toml", "-o", "out", "--jobs", 1).out


def test_a_worker_that_dies_costs_only_its_collection(write):
    write(
        "fatal.py",
        """
import os, numpy, rerank
class Fatal(rerank.Signal):
    name = "fatal"
    def values(self, topic):
        if topic.id == "t11":
            os._exit(9)
        return numpy.zeros(len(topic.nodes))
""",
    )
    text = collection("a") + collection("b", 1, 8) + collection("c", 2, 8) + '[systems.Own]\nplugins = "fatal.py"\n'
    with pytest.raises(rerank.RerankError, match="a: its process ended with status 9") as raised:
        study(text, jobs=2)
    assert list(raised.value.study.evaluations) == ["b", "c"]


@pytest.mark.parametrize("system", ["text_match = true\n", 'method = "indegree"\nw = [0, 0.5, 2, 1000]\n'])
def test_a_collections_judgments_cannot_change_its_transferred_ranking(system):
    text = collection("a") + collection("b", 1) + collection("c", 2) + TRANSFER + system

    def rankings():
        study(text)
        return [Path(f"out/collections/{name}/systems/Moved/ranking.run").read_text() for name in "ab"]

    before = rankings()
    run = rerank.read_run("a/run.txt")
    if "method" in system:
        degrees = rerank.score(rerank.similar_graph("a/docs.jsonl"), "indegree").set_index("doc_id")["indegree"]
        run = run.iloc[np.argsort(degrees[run["doc_id"]].to_numpy(), kind="stable")]
    liked = run.groupby("query_id").tail(1)
    Path("a/qrels.txt").write_text("".join(f"{row.query_id} 0 {row.doc_id} 1\n" for row in liked.itertuples()))
    after = rankings()
    assert after[0] == before[0] and after[1] != before[1]


def test_each_collection_counts_equally_and_the_model_serves_a_new_one(cli):
    text = collection("a") + collection("b", 1) + TRANSFER
    Path("a/links.tsv").write_text("b0#0\tb1#0\nb2#0\tb3#0\n")
    text = text.replace("[collections.b]", 'links = "a/links.tsv"\n[collections.b]')
    study(text)
    weights = rerank.read_model("out/models/Moved.json").weights
    for file in ("b/run.txt", "b/qrels.txt", "b/topics.tsv"):
        lines = Path(file).read_text().splitlines(True)
        Path(file).write_text("".join(copy + line for copy in ("", "x", "y", "z") for line in lines))
    study(text)
    assert rerank.read_model("out/models/Moved.json").weights == pytest.approx(weights, abs=0.011)
    assert weights["mentions lift"] != 2.5 and "graph lift" in weights
    collection("new", 5)
    given = ["new/run.txt", "--corpus", "new/docs.jsonl", "--topics", "new/topics.tsv"]
    assert cli("apply", *given, "--model", "out/models/Moved.json").out != cli("apply", *given).out


def test_a_sample_groups_and_a_grade_that_is_taken_out():
    result = study(
        collection("a", topics=30, extra='sample = 14\ngroup_pattern = ".$"\n') + "[systems.Graphs]\n" + EVALUATION
    )
    evaluation = result.evaluations["a"]
    qrels = rerank.read_qrels("a/qrels.txt").query("query_id in @evaluation.topics")
    assert len(evaluation.topics) == 14 and evaluation.groups.max() + 1 == len({each[-1] for each in evaluation.topics})
    assert evaluation.means["baseline"] == rerank.evaluate(qrels, {"run": "a/run.txt"}, MEASURES).means["run"]
    emptied = study(collection("a", extra="without_grade = 1\n") + "[systems.Graphs]\n")
    assert emptied.evaluations["a"].means["baseline"]["AP"] == 0


def test_searches_are_systems_too(java):
    text = (
        collection("a").replace('run = "a/run.txt"\n', "")
        + "[systems.RM3]\nsearch = {rm3 = true}\n[search]\nhits = 9\n"
    )
    means = study(text + EVALUATION).evaluations["a"].means
    rerank.index("a/docs.jsonl", "index", vectors=True)
    runs = {name: rerank.search("index", "a/topics.tsv", hits=9, rm3=name == "RM3") for name in ("baseline", "RM3")}
    assert means == rerank.evaluate("a/qrels.txt", runs, MEASURES).means


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ("[systems.X]\ntext_mach = true", "line 7.*'text_mach'.*Did you mean 'text_match'"),
        ('[systems."X y"]\ndepth = "9"', "line 7.*depth has the wrong type"),
        ('qrel = "x"\n[systems.X]', r"collections.a.*'qrel'.*Did you mean 'qrels'"),
        ("[system.X]", "Did you mean 'systems'"),
        ("", "a table for each of its systems"),
        ('[systems.X]\ntuning = "fold"', "Did you mean 'folds'"),
        ('[systems.X]\nmethod = "pagernk"', "Did you mean 'pagerank'"),
        ('[systems.X]\nmethod = "hits"\ntransform = "sigmo"', "Did you mean 'sigm'"),
        ('[systems.X]\nwithout = "mention"', "Did you mean 'mentions'"),
        ('[systems.X]\nmethod = "hits"\nw = [1, 2]', "tuning"),
        ("[systems.X]\nbudget = 5", "without --scorer"),
        ("[systems.X]\ntext_match = true\nk = 3", "no effect"),
        ('[systems.X]\ntuning = "folds"\nplacebo = 3', "report = true"),
        ('[systems.X]\ntuning = "transfer"', "other collections"),
        ("[systems.baseline]", "own run"),
        ('[systems.X]\n[evaluation]\nagainst = ["Y"]', "unknown system"),
        ("[systems.X]\n[search]\nk1 = 2", "ready runs"),
    ],
)
def test_a_mistake_is_reported_before_any_work(mistake, message):
    files = 'corpus = "c"\ntopics = "t"\nqrels = "q"\nrun = "r"\n'
    with pytest.raises(rerank.InputError, match=message):
        study(f"[collections.a]\n{files}{mistake}\n")
    assert not Path("out").exists()


def test_an_input_in_the_studys_folder_is_not_overwritten():
    text = collection("a") + "[systems.Graphs]\n"
    study(text)
    own = Path("out/collections/a/systems/Graphs/ranking.run")
    before = own.read_bytes()
    with pytest.raises(rerank.RerankError):
        study(text.replace("a/run.txt", str(own)))
    assert own.read_bytes() == before


def made_up(count):
    random = np.random.default_rng(0)
    evaluations = {}
    for number in range(count):
        base = random.random((2, 15))
        values = {"baseline": base, "good": base + random.normal(0.05, 0.06, base.shape), "same": base}
        evaluations[f"c{number}"] = rerank.Evaluation(parse_measures(MEASURES), list(map(str, range(15))), values)
    return rerank.Study(evaluations, ["baseline", "good", "same"], MEASURES, {}, decimals=3)


def test_the_table_against_scipy():
    result = made_up(8)
    comparisons = result.comparisons()
    raw = {}
    for name, system, measure in comparisons:
        values = {key: own[MEASURES.index(measure)] for key, own in result.evaluations[name].values.items()}
        raw[name, system, measure] = (
            1 if system == "same" else stats.ttest_rel(values[system], values["baseline"]).pvalue
        )
    highest = 0
    for rank, cell in enumerate(sorted(raw, key=raw.get)):  # Holm's steps, over all 32 cells
        highest = max(highest, min(raw[cell] * (32 - rank), 1))
        assert comparisons[cell].p == pytest.approx(highest)
    before, after = (np.array([result.means[f"c{n}", each, "AP"] for n in range(8)]) for each in ("baseline", "good"))
    across = result.across(comparisons)
    expected = (np.median(after / before - 1), 8, 0, 0, 4 * stats.wilcoxon(after, before).pvalue)
    assert across["good", "AP"] == pytest.approx(expected) and across["same", "AP"] == (0, 0, 8, 0, 1)
    row = next(line for line in result.table("markdown").splitlines() if line.startswith("| AP | good"))
    assert f"**{after.mean():.3f}** | {expected[0]:+.1%} | 8/0/0 | {expected[4]:.4f}" in row
    assert result.table("latex").count("\\midrule") == 2 and "too few" not in result.table()
    assert "too few" in made_up(5).table() and np.isnan(made_up(5).across(made_up(5).comparisons())["good", "AP"].p)
