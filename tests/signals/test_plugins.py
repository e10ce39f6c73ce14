"""A user's own graph or signal, in a file of their own, works like ours. The files are those of the manual."""

import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT
from library import Library, library, ranking
from planted import ap, planted

import rerank
from rerank.ranking.recipes.corpus import Corpus
from rerank.signals.graphs import Names
from rerank.signals.signal_set import SignalSet
from rerank.signals.text.titles import TitleMatch

AUTHORS, RECENT, SAME_NUMBER = re.findall(r"```python\n(.*?)```", (ROOT / "docs/extending.md").read_text(), re.DOTALL)
BED = planted(hits=60)
# A topic's relevant documents have one author. Half of them are recent, and no other document is.
RECORDS = [
    {
        "id": f"d{n}",
        "text": f"word{n}",
        "authors": [f"A{n // 8}"],
        "editor": f"E{n % 37}",
        "year": 1990 + 35 * (n < 120),
    }
    for n in range(240)
]
APPLY = ("apply", "run.txt", "--corpus", "docs.jsonl")
SWEEP = ("sweep", "qrels.txt", "run.txt", "--corpus", "docs.jsonl", "--divisions", 1, "-o", "out")


@pytest.fixture(autouse=True)
def files(cli, write):
    Library(RECORDS, {}, BED.qrels, BED.run).write()
    write("authors.py", AUTHORS)
    write("recent.py", RECENT)


def test_a_graph_is_built_weighted_and_explained(cli):
    said = cli(*APPLY, "--plugin", "authors.py", "-o", "new.run").err
    assert "author (840 links)" in said and ap(BED.qrels, "new.run") > 1.3 * ap(BED.qrels, BED.run)
    table = rerank.explain("run.txt", corpus=RECORDS, plugins=["authors.py"], topic="t0")
    assert table["reason"].str.contains("has the same author as d").any() and table["author"].max() > 1
    assert rerank.Reranker(RECORDS, plugins="authors.py").model.weights["author lift"] == 2


def test_its_option_is_a_flag_a_keyword_and_an_experiments_key(cli, write):
    cli(*APPLY, "--plugin=authors.py", "--author-field", "editor", "-o", "new.run")
    by_editor = rerank.apply("run.txt", corpus=RECORDS, plugins=["authors.py"], author_field="editor")
    assert rerank.read_run("new.run").equals(by_editor)
    assert not by_editor.equals(rerank.apply("run.txt", corpus=RECORDS, plugins=["authors.py"]))
    data = 'corpus = "../docs.jsonl"\nrun = "../run.txt"\nqrels = "../qrels.txt"'
    own = 'plugins = ["../authors.py"]\nauthor_field = "editor"'
    write("sub/e.toml", f'methods = ["corpus"]\n[data]\n{data}\n[corpus]\n{own}')
    assert "warning" not in cli("experiment", "sub/e.toml", "-o", "out").err
    assert rerank.read_run("out/runs/1-corpus.run").equals(by_editor)
    assert "--author-field" in cli("apply", "--plugin", "authors.py", "--help").out


def test_both_are_stored(cli):
    both = ("--plugin", "authors.py", "--plugin", "recent.py")
    cli("graph", "docs.jsonl", "--all", *both, "--author-field", "authors", "-o", "graphs")
    assert cli("apply", "run.txt", "--corpus", "graphs", *both).out == cli(*APPLY, *both).out
    without = cli("apply", "run.txt", "--corpus", "graphs")
    assert without.out == cli(*APPLY).out and "needs its --plugin: author, recent" in without.err
    assert "built already" in cli("apply", "run.txt", "--corpus", "graphs", *both, "--author-field", "x", code=2).err
    cli("graph", "docs.jsonl", "--all", "-o", "plain")
    assert "built without 'author'" in cli("apply", "run.txt", "--corpus", "plain", *both, code=2).err


def test_a_graph_is_tuned_left_out_and_rewired_and_its_model_names_it(cli):
    cli(*SWEEP, "--plugin", "authors.py", "--placebo", 2)
    summary = json.loads(Path("out/summary.json").read_text())
    gain = summary["held_out"] - summary["baseline"]
    assert summary["graphs_add"]["author"]["change"] == pytest.approx(gain, abs=0.02) and gain > 0.2
    assert max(summary["placebo"]["gains"]) < gain / 5
    assert rerank.read_model("out/model.json").weights["author flow"] > 1
    assert "needs the graph or signal 'author'" in cli("apply", "run.txt", "--model", "out/model.json", code=2).err
    cli("apply", "run.txt", "--model", "out/model.json", "--plugin", "authors.py", "-o", "again.run")
    assert ap(BED.qrels, "again.run") == pytest.approx(summary["in_sample"])
    both = ("--plugin", "authors.py", "--plugin", "recent.py")
    assert "tuned without it" in cli("apply", "run.txt", "--model", "out/model.json", *both, code=2).err


def test_a_signal_is_tuned_left_out_and_shuffled():
    qrels = BED.qrels[:120]
    result = rerank.sweep(qrels, BED.run, corpus=RECORDS, plugins=["recent.py"], divisions=1, placebo=2)
    added = result.controls.parts.graphs["recent"].change
    assert added > 0.03 and max(result.controls.placebo.gains) < added / 2
    table = rerank.explain(BED.run, corpus=RECORDS, plugins=["recent.py"], topic="t0", top=60)
    assert set(table["recent"].round(3)) == {0.5, round(0.5 * 0.5**3.5, 3)}
    assert table["reason"].str.endswith("is recent").any()


def test_a_live_reranker_with_a_plug_in_equals_apply_and_can_be_pickled():
    reranker = pickle.loads(pickle.dumps(rerank.Reranker(RECORDS, plugins=["authors.py", "recent.py"])))
    hits = BED.run.query("query_id == 't3'")
    expected = ranking(rerank.apply(hits, corpus=RECORDS, plugins=["authors.py", "recent.py"]))["t3"]
    assert [hit.doc_id for hit in reranker("q", zip(hits["doc_id"], hits["score"], strict=True))] == expected


def test_directed_links():
    class Replies(rerank.GraphKind):
        name = "replies"
        directed = True

        def links(self, document):
            return document.record.get("answer")

    records = [{"id": "q", "text": "one", "answer": "a"}, {"id": "a", "text": "two"}, {"id": "x", "text": "six"}]
    reranker = rerank.Reranker(records, plugins=[Replies])
    assert [hit.doc_id for hit in reranker("", {"q": 3, "x": 2, "a": 1})] == ["q", "a", "x"]
    assert [hit.doc_id for hit in reranker("", {"a": 3, "x": 2, "q": 1})] == ["a", "x", "q"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"author"', '"mentions"', "'mentions' is taken"),
        ('"author"', '"title match"', "is taken"),
        ('"author"', '"graph 2"', "is taken"),
        ('name = "author"', "", "needs a `name`"),
        ('"lift"', '"lyft"', "unknown signal of author 'lyft'"),
        ("author_field", "language", "--language is taken"),
        ("author_field", "depth", "--depth is taken"),
        ("author_field", "output", "--output is taken"),
        ("rerank.GraphKind", "object", "has no subclass"),
        ("def keys", "def def", "not a Python file"),
    ],
)
def test_mistakes_are_refused(cli, write, old, new, message):
    write("wrong.py", AUTHORS.replace(old, new))
    assert message in cli(*APPLY, "--plugin", "wrong.py", code=2).err


def test_a_signal_must_be_finite_and_a_name_must_be_given_once(cli, write):
    write("wrong.py", RECENT.replace('"year"', '"absent"').replace("np.nan_to_num", ""))
    assert "'recent' does not give each candidate one finite number" in cli(*APPLY, "--plugin", "wrong.py", code=2).err
    assert "is taken" in cli(*APPLY, "--plugin", "wrong.py", "--plugin", "recent.py", code=2).err


def test_a_recipes_name_and_weights_are_checked():
    with pytest.raises(rerank.InputError, match="named corpus already"):
        type("Corpus", (Corpus,), {})
    with pytest.raises(rerank.InputError, match="'mentions flow' is no signal"):
        type("Fewer", (Corpus,), {"uses": (TitleMatch, Names), "weights": {"mentions flow": 1}})


def test_no_other_file_compares_the_names_of_graphs():
    names = "|".join(kind.name for kind in SignalSet.built_in({}).kinds)
    files = [
        file for room in ("corpus", "recipes", "sweeping", "sources") for file in (ROOT / "rerank" / room).rglob("*.py")
    ]
    assert [file.name for file in files if re.search(rf'(==|!=|in) \(?"({names})"', file.read_text())] == []


class TestWithout:
    RECORDS = tuple({"id": f"acme/app#{n}", "text": f"word{n}"} for n in range(240))
    RUN = BED.run.assign(doc_id=BED.run["doc_id"].str.replace("d", "acme/app#"))

    def test_it_turns_off_a_graph_that_was_wrongly_found(self, cli):
        Library(self.RECORDS, {}, BED.qrels, self.RUN).write()
        cli("graph", "docs.jsonl", "--all", "-o", "all")
        assert "sequence" not in cli("graph", "docs.jsonl", "--all", "--without", "sequence", "-o", "fewer").out
        assert ranking(rerank.apply(self.RUN, corpus="all")) != ranking(rerank.read_run("run.txt"))
        for corpus, options in (
            ("docs.jsonl", ["--without", "sequence"]),
            ("all", ["--without", "sequence"]),
            ("fewer", []),
        ):
            cli("apply", "run.txt", "--corpus", corpus, *options, "-o", "new.run")
            assert ranking(rerank.read_run("new.run")) == ranking(rerank.read_run("run.txt"))
        assert "Did you mean 'sequence'" in cli(*APPLY, "--without", "sequense", code=2).err

    def test_a_model_remembers_it_and_the_ablation_equals_it(self):
        qrels = BED.qrels.assign(doc_id=BED.qrels["doc_id"].str.replace("d", "acme/app#"))
        records = [{**one, **other} for one, other in zip(RECORDS, self.RECORDS, strict=True)]
        options = {"corpus": rerank.corpus_graphs(records, plugins="authors.py"), "plugins": "authors.py"}
        whole, fewer = (rerank.sweep(qrels, self.RUN, without=off, divisions=1, **options) for off in ([], "author"))
        assert whole.controls.parts.graphs["author"].baseline == pytest.approx(fewer.comparison.value)
        fewer = rerank.sweep(qrels, self.RUN, without="sequence", divisions=1, **options)
        fewer.model.save("model.json")
        again = rerank.apply(self.RUN, model="model.json", **options)
        assert ap(qrels, again) == pytest.approx(fewer.in_sample) and not np.isclose(
            fewer.in_sample, whole.in_sample, 1e-9
        )


def test_a_signal_reads_each_documents_text(cli, write):
    plugin = write("same_number.py", SAME_NUMBER)
    records = {"a": "valve 12 leaks", "b": "valve 48 leaks", "c": "pump noise", "d": "other"}
    hits = {"a": 3.0, "b": 2.99, "absent": 2.0, "c": 1.0}
    rerank.corpus_graphs(records, "built", plugins=plugin)
    rerank.corpus_graphs(records, "plain")
    for corpus in (records, "built"):
        assert ranking(rerank.apply({"q": hits}, corpus=corpus, topics={"q": "48"}, plugins=plugin))["q"][0] == "b"
    assert b"valve 12" not in Path("plain/corpus.arrays").read_bytes()
    with pytest.raises(rerank.InputError, match="built without 'same number'"):
        rerank.Reranker("plain", plugins=plugin)

    reranker = rerank.Reranker("built", plugins=plugin)
    reranker.add({"a": "valve 48 again", "b": "valve 77"})
    reranker.save("built")
    for each in (reranker, rerank.Reranker("built", plugins=plugin), pickle.loads(pickle.dumps(reranker))):
        assert each("77", hits, explain=True)[0][::3] == ("b", "rank 2 to 1: has a number of the query")
    assert b"valve 12" not in Path("built/corpus.arrays").read_bytes()


def test_a_signal_is_asked_once_for_each_topic():
    books, asked = library(), []
    texts = {each["id"]: each["text"] for each in books.records}

    class Short(rerank.Signal):
        name, reads_texts = "short", True

        def values(self, topic):
            asked.append(topic.id)
            assert all(text.endswith(texts[doc]) for doc, text in zip(topic.ids, topic.texts, strict=True))
            return [1 - len(text) / 200 for text in topic.texts]

    sources = {"corpus": books.records, "topics": books.topics, "plugins": [Short], "text_match": True}
    result = rerank.sweep(books.qrels, books.run, placebo=3, **sources)
    assert sorted(asked) == sorted(books.topics)
    assert rerank.evaluate(books.qrels, rerank.apply(books.run, model=result.model, **sources)).to_frame()["AP"].iloc[
        0
    ] == pytest.approx(result.in_sample)
    fewer = rerank.sweep(books.qrels, books.run, without="names", divisions=1, **sources)
    assert result.controls.parts.fallbacks["names"].tuned == pytest.approx(fewer.comparison.value)

    asked.clear()
    table = rerank.explain(books.run, topic="t3", **sources)
    assert asked == ["t3"] and table["doc_id"].tolist() == ranking(rerank.apply(books.run, **sources))["t3"][:10]


def test_the_texts_must_be_asked_for():
    class Forgetful(rerank.Signal):
        name = "forgetful"

        def values(self, topic):
            return list(map(len, topic.texts))

    with pytest.raises(rerank.InputError, match="reads_texts = True"):
        rerank.apply("run.txt", corpus=RECORDS, plugins=[Forgetful])


def test_any_signal_can_be_turned_off():
    books = library(topics=4)
    graphs = rerank.corpus_graphs(books.records)
    weights = rerank.Reranker(graphs, text_match=True).model.weights
    for name in weights:
        reranker = rerank.Reranker(graphs, text_match=True, without=name)
        assert weights.keys() - reranker.model.weights.keys() == {name}
        assert reranker(books.topics["t1"], books.hits("t1"), explain=True)
    sources = {"corpus": graphs, "topics": books.topics, "text_match": True}
    assert not rerank.apply(books.run, without="window", **sources).equals(rerank.apply(books.run, **sources))
    with pytest.warns(match="--without 'phrase' has no effect on building"):
        rerank.corpus_graphs(books.records, without="phrase")
