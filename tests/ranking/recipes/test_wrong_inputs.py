"""Inputs that do not belong together draw a warning, and outputs never spoil an input."""

import json
import os
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT
from library import library

import rerank
from rerank.corpus import store

BOOKS = library()
WITH_CORPUS = ("--corpus", "docs.jsonl", "--topics", "topics.tsv")
QUICK = ("--divisions", 1, "--folds", 2)


def said_by(function, *arguments, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments, **keywords)
    return " ".join(str(each.message) for each in caught)


def dealt_anew(records):
    ids = np.random.default_rng(0).permutation([each["id"] for each in records])
    return [{**record, "id": str(new)} for record, new in zip(records, ids, strict=True)]


def shifted(topics, start=0):
    texts = list(topics.values())
    return dict(zip(topics, texts[:start] + texts[start + 1 :] + texts[start : start + 1], strict=True))


def own_words(books):
    """The library, with queries that are made of their best hit's words."""
    texts = {each["id"]: each["text"] for each in books.records}
    best = books.run.groupby("query_id")["doc_id"].first()
    return {topic: " ".join(texts[best[topic]].split()[:5]) for topic in books.topics}


@pytest.mark.parametrize(
    ("records", "topics", "warning"),
    [
        (BOOKS.records[::2], own_words(BOOKS), "of the run's hits are missing from"),
        (BOOKS.records, shifted(own_words(BOOKS)), "shifted by one"),
        (BOOKS.records, shifted(own_words(BOOKS), 20), "shifted by one"),
        (dealt_anew(BOOKS.records), own_words(BOOKS), "hardly any words"),
    ],
)
def test_a_doubt_reaches_python_the_verdict_the_report_and_the_summary(cli, records, topics, warning):
    type(BOOKS)(records, topics, BOOKS.qrels, BOOKS.run).write()
    assert warning in said_by(rerank.apply, BOOKS.run, corpus=records, topics=topics)
    assert said_by(rerank.sweep, BOOKS.qrels, BOOKS.run, corpus=records, topics=topics, divisions=1).count(warning) == 1
    assert warning in cli("sweep", "qrels.txt", "run.txt", *WITH_CORPUS, *QUICK, "-o", "out").out
    assert warning in json.loads(Path("out/summary.json").read_text())["warnings"][0]
    assert warning.replace("'", "&#x27;") in Path("out/report.html").read_text()
    files = 'corpus = "docs.jsonl"\nrun = "run.txt"\nqrels = "qrels.txt"\ntopics = "topics.tsv"'
    Path("e.toml").write_text(f'methods = ["corpus"]\n[data]\n{files}')
    cli("experiment", "e.toml", "-o", "untuned")
    assert warning.replace("'", "&#x27;") in Path("untuned/report.html").read_text()


def test_right_inputs_and_a_few_missing_documents_are_quiet():
    assert not said_by(rerank.apply, BOOKS.run, corpus=BOOKS.records[3:], topics=own_words(BOOKS))


@pytest.mark.parametrize(("name", "run"), [("qmsum", "minilm.run.gz"), ("dl19", "repllama.run")])
def test_real_runs_are_quiet_until_their_queries_are_shifted(data, name, run):
    graphs = rerank.corpus_graphs(data / name / "docs.jsonl")
    topics = dict(line.split("\t") for line in (data / name / "topics.tsv").read_text().splitlines())
    assert "words" not in said_by(rerank.apply, data / name / run, corpus=graphs, topics=topics)
    assert "shifted" in said_by(rerank.apply, data / name / run, corpus=graphs, topics=shifted(topics))


def change_a_word(file="docs.jsonl"):
    Path(file).write_text(Path(file).read_text().replace("again", "aGain", 1))


class TestAChangedCorpus:
    @pytest.mark.parametrize("tuned_on", [["docs.jsonl"], ["graphs"], ["docs.jsonl", "--partial"]])
    def test_a_model_notices_it_however_it_is_given(self, cli, tuned_on):
        BOOKS.write()
        cli("graph", "docs.jsonl", "--all", "-o", "graphs")
        cli("sweep", "qrels.txt", "run.txt", "--corpus", *tuned_on, *QUICK, "-o", "out")
        for is_changed in (False, True):
            for given in ([], ["--corpus", "docs.jsonl"], ["--corpus", "graphs"]):
                said = cli("apply", "run.txt", "--model", "out/model.json", *given).err
                assert said.count("has changed since the model") == is_changed
            change_a_word()
            cli("graph", "docs.jsonl", "--all", "-o", "graphs")

    def test_records_in_memory_in_any_order(self):
        model = rerank.sweep(BOOKS.qrels, BOOKS.run, corpus=BOOKS.records, divisions=1).model
        assert not said_by(rerank.apply, BOOKS.run, corpus=BOOKS.records[::-1], model=model)
        assert "has changed" in said_by(rerank.Reranker, BOOKS.records[1:], model=model)

    def test_a_released_model_notices_it_too(self, cli):
        shutil.copytree(ROOT / "tests/released/c5a302e", ".", dirs_exist_ok=True)
        change_a_word()
        assert "has changed" in cli("apply", "base.run", "--model", "tuned/model.json", *WITH_CORPUS).err

    def test_a_built_folder_notices_it_also_after_a_move(self, cli):
        BOOKS.write()
        os.mkdir("old")
        shutil.move("docs.jsonl", "old")
        cli("graph", "old/docs.jsonl", "--all", "-o", "old/graphs")
        os.rename("old", "new")
        os.utime("new/docs.jsonl", (0, 0))
        assert "changed" not in cli("apply", "run.txt", "--corpus", "new/graphs").err
        change_a_word("new/docs.jsonl")
        assert "docs.jsonl has changed" in cli("sweep", "qrels.txt", "run.txt", "--corpus", "new/graphs", *QUICK).out
        os.remove("new/docs.jsonl")
        assert "changed" not in cli("apply", "run.txt", "--corpus", "new/graphs").err


@pytest.mark.parametrize(("tuned", "applied"), [("--partial", "--whole"), ("--whole", "--partial")])
def test_a_model_knows_how_much_of_its_corpus_was_read(cli, tuned, applied):
    BOOKS.write()
    cli("sweep", "qrels.txt", "run.txt", "--corpus", "docs.jsonl", tuned, *QUICK, "-o", "out")
    assert "warning: The model was tuned" in cli("apply", "run.txt", "--model", "out/model.json", applied).err
    assert "warning" not in cli("apply", "run.txt", "--model", "out/model.json", tuned).err


@pytest.mark.parametrize("judged", ["absent", BOOKS.hits("t1")[0][0]])
def test_a_sweep_refuses_a_run_without_a_judged_hit(cli, write, judged):
    BOOKS.write()
    write("qrels.txt", f"t0 0 {judged} 1\nt1 0 absent 1\n")
    assert "no document of this run is judged" in cli("sweep", "qrels.txt", "run.txt", *WITH_CORPUS, *QUICK, code=2).err


class TestOutputsInsideACorpus:
    @pytest.fixture(autouse=True)
    def notes(self, cli, write, tiny):
        for name, text in {"a": "red apples, see [[b]]", "b": "green apples", "c": "red plums"}.items():
            write(f"docs/{name}.md", text)
        write("e.toml", 'methods = ["corpus"]\n[data]\ncorpus = "docs"\nrun = "run.txt"\nqrels = "qrels.txt"')

    @pytest.mark.parametrize(
        "command",
        [
            "sweep qrels.txt run.txt --corpus docs --folds 2 -o docs/out",
            "sweep qrels.txt run.txt --corpus docs --folds 2 -o docs",
            "graph docs --all -o docs/graphs",
            "experiment e.toml -o docs/out",
        ],
    )
    def test_a_folder_of_results_is_not_read(self, cli, command):
        before = cli("apply", "run.txt", "--corpus", "docs")
        for _ in range(2):
            assert "changed since" not in cli(*command.split()).err
        assert cli("apply", "run.txt", "--corpus", "docs") == before

    def test_what_was_made_there_still_fits_the_corpus(self, cli):
        cli("graph", "docs", "--all", "-o", "docs/graphs")
        cli("sweep", "qrels.txt", "run.txt", "--corpus", "docs", "--folds", 2, "-o", "docs/out")
        for _ in range(2):
            arguments = ("--model", "docs/out/model.json", "--corpus", "docs/graphs", "-o", "docs/new.run")
            assert "warning" not in cli("apply", "run.txt", *arguments).err

    @pytest.mark.parametrize(
        "command", ["apply run.txt --corpus docs -o docs/sub/new.txt", "graph docs -o docs/links.parquet"]
    )
    def test_a_file_that_would_be_read_is_refused(self, cli, command):
        assert "would later be read as part of docs" in cli(*command.split(), code=2).err
        assert sorted(os.listdir("docs")) == ["a.md", "b.md", "c.md"]


class TestARebuild:
    def test_the_files_of_two_builds_are_refused(self, cli):
        rerank.corpus_graphs(BOOKS.records, "one")
        rerank.corpus_graphs(BOOKS.records, "other", language="none")
        shutil.copy("other/corpus.json", "one")
        with pytest.raises(rerank.InputError, match="do not belong together"):
            rerank.corpus_graphs("one")

    def test_a_reader_that_it_overtakes_gets_the_new_build(self, cli, monkeypatch):
        rerank.corpus_graphs(BOOKS.records, "graphs")
        describe = store._description

        def describe_then_rebuild(folder):
            description = describe(folder)
            monkeypatch.setattr(store, "_description", describe)
            rerank.corpus_graphs(BOOKS.records, "graphs", language="none")
            return description

        monkeypatch.setattr(store, "_description", describe_then_rebuild)
        assert rerank.corpus_graphs("graphs").language == "none"


@pytest.mark.parametrize("partial", [False, True])
def test_the_files_order_does_not_choose_among_the_documents_of_a_title(partial):
    records = [{"id": f"d{n}", "title": "Moby Dick", "text": f"word{n}"} for n in range(50)]
    records.append({"id": "review", "title": "A review", "text": "I read Moby Dick twice."})
    run = {"1": {"review": 9.0, **{f"x{n}": -n for n in range(99)}}}
    records += [{"id": f"x{n}", "title": "", "text": f"other{n}"} for n in range(99)]
    features = [rerank.Features(corpus=each, partial=partial, without="similar") for each in (records, records[::-1])]
    forward, backward = (rerank.apply(run, each) for each in features)
    assert forward.equals(backward) and forward["doc_id"].str.startswith("d").any()
