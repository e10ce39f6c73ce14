import hashlib
import json
import re
from pathlib import Path

import pytest
from conftest import ROOT

import rerank
from rerank.experiments.pipeline import demo
from rerank.experiments.pipeline.settings import read_toml, settings_in

READY = 'methods = ["pagerank"]\n[data]\nrun = "run.txt"\nqrels = "qrels.txt"\nlinks = "links.tsv"\n'


def reused(outcome):
    return {line.split(":")[0] for line in outcome.err.splitlines() if "reused" in line}


def test_the_cacm_example(java, data, cli):
    cli("experiment", ROOT / "examples/cacm.toml", "--from", data / "cacm", "-o", "out")
    table = json.loads(Path("out/table.json").read_text())
    assert [round(table[row]["AP"], 4) for row in ("BM25", "BM25 + pagerank")] == [0.3454, 0.3465]
    assert table["BM25 + propagate, held-out"]["AP"] > 0.35
    (run,) = Path("out/runs").glob("*propagate*")
    assert rerank.evaluate("out/data/qrels.txt", run).means[str(run)] == table["BM25 + propagate, held-out"]


def test_the_washington_post_example_has_the_papers_settings():
    settings = settings_in(read_toml(ROOT / "examples/wapo.toml"))
    assert (settings["search"]["k1"], settings["search"]["b"], settings.policy) == (1.2, 0.75, {"scale": "none"})


def test_stages_are_reused_only_while_nothing_changed(java, cli, write, tiny):
    records = [{"id": "a", "contents": "cat", "links": ["b"]}, {"id": "b", "contents": "cat dog", "links": []}]
    write("docs.jsonl", "".join(json.dumps(record) + "\n" for record in records))
    write("topics.tsv", "1\tcat\n2\tdog cat\n")
    write("seeds.tsv", "a 1\n")
    text = (
        'methods = ["pagerank(teleport=seeds.tsv)"]\n[data]\ncorpus = "docs.jsonl"\ntopics = "topics.tsv"\n'
        'qrels = "qrels.txt"\n'
    )
    write("e.toml", text)

    def again():
        return reused(cli("experiment", "e.toml", "-o", "out"))

    assert again() == set()
    assert again() == {"index", "search", "graph", "scores"}
    write("e.toml", text + "[search]\nk1 = 2\n")
    write("seeds.tsv", "b 1\n")
    assert again() == {"index", "graph"}
    write("out/scores.tsv", "doc_id\tpagerank(teleport=seeds.tsv)\na\t9\n")
    assert again() == {"index", "search", "graph"}
    write("docs.jsonl", Path("docs.jsonl").read_text().replace("[]", '["a"]').replace("dog", "dog dog"))
    assert again() == set()


def test_a_ready_run_equals_apply_and_is_recorded(cli, tiny, write):
    write("e.toml", READY.replace('"pagerank"', '"pagerank", "propagate"') + '[fusion]\ntransform = "satu"\nw = 9\n')
    cli("experiment", "e.toml", "-o", "out", "--figures", "pdf")
    for run, method in zip(sorted(Path("out/runs").iterdir()), ("pagerank", "propagate"), strict=True):
        expected = rerank.apply("run.txt", rerank.Features(graph="links.tsv", methods=method), transform="satu", w=9)
        assert rerank.read_run(run).equals(expected)
    manifest = json.loads(Path("out/manifest.json").read_text())
    assert manifest["sha256"]["links.tsv"] == hashlib.sha256(Path("links.tsv").read_bytes()).hexdigest()
    assert manifest["settings"]["fusion"]["w"] == 9 and manifest["versions"]["rerank"] == rerank.__version__
    assert list(Path("out/figures").glob("*.pdf"))
    write("e.toml", READY)
    write("out/runs/mine.run", "kept")
    cli("experiment", "e.toml", "-o", "out")
    assert sorted(path.name for path in Path("out/runs").iterdir()) == ["1-pagerank.run", "mine.run"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (READY + "[fusion]\nweight = 1\n", "line 7: unknown key in [fusion]: 'weight'"),
        (READY + "[serach]\nk1 = 1\n", "Did you mean 'search'"),
        (READY + '[fusion]\nw = "high"\n', "line 7: w has the wrong type"),
        (READY + "[search]\nk1 = 1\n", "no effect"),
        (READY.replace("pagerank", "pagernk"), "unknown method"),
        (READY.replace("links.tsv", "gone.tsv"), "does not exist"),
        (READY.replace('qrels = "qrels.txt"', ""), "no qrels"),
        ("version = 2\n" + READY, "Upgrade"),
        ("methods = [", "invalid TOML"),
        (READY + f"[sweep]\nk = [{10**400}]\n", "line 7: k is too large"),
    ],
)
def test_bad_experiment_files(cli, tiny, write, text, cause):
    error = cli("experiment", write("e.toml", text), "-o", "out", code=2).err
    assert "e.toml" in error and cause in error
    assert not Path("out").exists()


def test_without_pyserini_the_demo_says_so_and_runs(cli, monkeypatch):
    monkeypatch.setattr(demo, "pyserini_available", lambda: False)
    outcome = cli("demo", "-o", "out")
    assert "shipped BM25 run" in outcome.err
    assert "baseline + corpus, held-out" in outcome.out and "prove nothing" in outcome.out
    assert outcome.out.count("On held-out topics") == 1 and outcome.out.splitlines()[-1].startswith("On held-out")


def test_an_experiment_with_beyond_leads_with_that_comparison(cli, write):
    from conftest import ROOT

    folder = ROOT / "tests/released/ee18a08"
    text = (folder / "experiment.toml").read_text().replace('= "', f'= "{folder}/')
    write("e.toml", text + '[sweep]\nbeyond = "text"\n[fusion]\nw = 3\n')
    outcome = cli("experiment", "e.toml", "-o", "out")
    lead = re.search('class="verdict">([^<]*)', Path("out/report.html").read_text())[1]
    assert "on top of" in lead and outcome.out.startswith(lead[:40])
    assert "nothing in this experiment uses w in [fusion]" in outcome.err
