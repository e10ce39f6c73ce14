"""Reading only the part of a corpus that lies around a run."""

import gzip
import json
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from conftest import ROOT
from library import library

import rerank
from rerank.corpus.options import BuildOptions
from rerank.corpus.partial import families
from rerank.corpus.partial import reading as partial
from rerank.formats.runs import load_run
from rerank.formats.text import source
from rerank.signals.signal_set import SignalSet


@pytest.fixture
def books(cli, monkeypatch):
    monkeypatch.setattr(source, "BLOCK_BYTES", 5000)
    return library(topics=2, hits=8).write()


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def part_of(corpus, run, queries=()):
    return partial.partial_graphs([corpus], BuildOptions(), SignalSet.built_in({}), [load_run(run)], list(queries))


def pairs(graphs, kind):
    edges, ids = graphs.graphs[kind].to_edges(), graphs.ids.to_pylist()
    return {(ids[source], ids[target]) for source, target in zip(edges.sources, edges.targets, strict=True)}


def plainly_wanted(books, query):
    hit_ids = set(books.run["doc_id"])
    texts = query + " ".join(each["title"] + each["text"] for each in books.records if each["id"] in hit_ids)
    return {each["id"] for each in books.records if each["title"] in texts}


def as_shards(records):
    Path("shards").mkdir()
    for number in range(8):
        Path(f"shards/{number}.json.gz").write_bytes(gzip.compress(lines(records[number::8]).encode()))
    return "shards"


def as_parquet(records):
    pd.DataFrame(records).to_parquet("docs.parquet")
    return "docs.parquet"


def as_file(text_of):
    def write(records):
        Path("other.jsonl").write_text(text_of(records))
        return "other.jsonl"

    return write


FORMS = {
    "lines": as_file(lines),
    "shards": as_shards,
    "parquet": as_parquet,
    "array": as_file(lambda records: json.dumps(records, indent=1)),
    "blank lines": as_file(lambda records: lines(records).replace("\n", "\n\n", 40)),
    "metadata": as_file(
        lambda records: lines(
            {"metadata": {"id": "b0#0", "title": each["title"]}, "_id": each["id"], "text": each["text"]}
            for each in records
        )
    ),
    "quoted titles": as_file(
        lambda records: lines({"id": each["id"], "contents": f'"{each["title"]}"\n{each["text"]}'} for each in records)
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_it_keeps_the_hits_their_neighbours_and_what_is_mentioned(books, form):
    query = f"about {books.records[-1]['title']}"
    part = part_of(FORMS[form](books.records), books.run, [query])
    assert set(part.ids.to_pylist()) == plainly_wanted(books, query)
    whole = rerank.corpus_graphs(books.records)
    hits = set(books.run["doc_id"])
    for kind in ("mentions", "sequence"):
        assert {pair for pair in pairs(whole, kind) if pair[0] in hits} <= pairs(part, kind) <= pairs(whole, kind)


def test_metadata_that_is_written_as_text(books):
    Path("cells.jsonl").write_text(
        lines({"id": f"c{n}", "text": "x", "metadata": json.dumps({"file": f"f{n // 3}"})} for n in range(9))
    )
    options, run = BuildOptions(parent_field="metadata.file"), load_run({"q": {"c4": 2.0}})
    part = partial.partial_graphs(["cells.jsonl"], options, SignalSet.built_in({}), [run], [])
    assert part.ids.to_pylist() == ["c3", "c4", "c5"]


def test_ms_marcos_tsv_and_numeric_ids(books):
    Path("collection.tsv").write_text("".join(f"{number}\ttext number{number % 7}\n" for number in range(3000)))
    Path("numbers.jsonl").write_text(lines({"id": number, "text": "text"} for number in range(3000)))
    for corpus in ("collection.tsv", "numbers.jsonl"):
        assert part_of(corpus, {"q": {"7": 2.0, "2999": 1.0, "x": 0.5}}).ids.to_pylist() == ["2999", "7"]


def test_a_record_too_long_for_arrow_hides_no_document(books, monkeypatch):
    monkeypatch.setattr(source, "BLOCK_BYTES", 1 << 23)
    texts = {"a": "short", "b": "long " * 400_000, "c": "short", "d": "short"}
    Path("long.jsonl").write_text(lines({"id": key, "text": text} for key, text in texts.items()))
    assert part_of("long.jsonl", {"q": {"b": 2.0, "d": 1.0}}).ids.to_pylist() == ["b", "d"]


@pytest.mark.parametrize("position", [lambda n: {"position": n}, lambda n: {"start_index": 9 * n}, lambda n: {}])
def test_of_a_long_parent_only_the_chunks_beside_a_hit_stay(books, monkeypatch, position):
    monkeypatch.setattr(families, "_SLACK", 7)
    Path("long.jsonl").write_text(lines({"id": f"c{n}", "text": "x", "parent": "p", **position(n)} for n in range(400)))
    part = part_of("long.jsonl", {"q": {"c300": 2.0, "c50": 1.0}})
    expected = {(f"c{n}", f"c{n + 1}") for n in (48, 49, 50, 51, 298, 299, 300, 301)}
    assert pairs(part, "sequence") == expected | {pair[::-1] for pair in expected}


def test_a_large_corpus_is_read_in_part_and_says_so(books, cli, monkeypatch):
    arguments = ("apply", "run.txt", "--corpus", "docs.jsonl", "--topics", "topics.tsv")
    assert "graph CORPUS --all" not in cli(*arguments).err
    monkeypatch.setattr(partial, "LARGE_BYTES", 10_000)
    said = cli(*arguments, "-o", "part.run").err
    assert "graph CORPUS --all" in said and int(re.search(r"Only (\d+)", said)[1]) < 120
    assert "Graphs in the 360 documents" in cli(*arguments, "--whole", "-o", "whole.run").err
    recalls = rerank.evaluate("qrels.txt", {"run": "run.txt", "part": "part.run", "whole": "whole.run"}, ["R@8"]).means
    assert recalls["part"]["R@8"] >= recalls["whole"]["R@8"] > recalls["run"]["R@8"]
    assert "Only " in cli("sweep", "qrels.txt", *arguments[1:], "--folds", 2).err


def test_bad_input_is_named(books, cli):
    Path("other.run").write_text("q Q0 absent 1 1.5 t\n")
    assert "no document of other.run" in cli("apply", "other.run", "--corpus", "docs.jsonl", "--partial", code=2).err
    Path("docs.jsonl").write_text(lines(books.records) + '{"id": "cut')
    assert "line 361" in cli("apply", "run.txt", "--corpus", "docs.jsonl", "--partial", code=2).err


def test_an_index_that_stores_its_documents(books, java, cli):
    Path("input").mkdir()
    Path("input/docs.jsonl").write_text(lines({**each, "contents": each["text"]} for each in books.records))
    indexer = [
        sys.executable,
        ROOT / "scripts/benchmark/peers.py",
        "anserini_index",
        "input",
        "stored",
        "1",
        "storeRaw",
    ]
    subprocess.run(indexer, check=True, capture_output=True)
    parents = {doc.partition("#")[0] for doc in books.run["doc_id"]}
    assert set(part_of("stored", books.run).ids.to_pylist()) == {f"{each}#{n}" for each in parents for n in range(3)}
    assert cli("apply", "run.txt", "--corpus", "stored").out == cli("apply", "run.txt", "--corpus", "input").out
    rerank.index("docs.jsonl", "bare")
    assert "-storeRaw" in cli("apply", "run.txt", "--corpus", "bare", code=2).err
