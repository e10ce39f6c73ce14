"""The graphs that a corpus holds: mentions, names and the sequence of chunks."""

import json
import math
import mmap
import pickle
import re
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from library import library

import rerank
from rerank.core import ragged, spill_files
from rerank.core.analysis.tokens import Analyser
from rerank.corpus import building, read
from rerank.signals.graphs import similar
from rerank.signals.graphs.building import single_graph


def edges(records, kind, **options):
    try:
        found = single_graph([records], kind, options)
    except rerank.InputError as error:
        if f"there is no {kind} graph" in str(error):
            return {}
        raise
    ids = found.ids.to_pylist()
    rows = zip(found.sources, found.targets, found.weights, strict=True)
    return {(ids[source], ids[target]): pytest.approx(weight) for source, target, weight in rows}


def titled(**documents):
    return [{"id": key, "title": title, "text": text} for key, (title, text) in documents.items()]


@pytest.mark.parametrize(
    ("title", "text", "is_mentioned"),
    [
        ("Alan Turing", "It was Alan Turing's idea.", True),
        ("Jaws (film)", "He directed Jaws in 1975.", True),
        ("Kurt Gödel", "A letter from KURT GODEL came.", True),
        ("alan turing", "it was alan turing's idea.", True),
        ("Alan Turing", "it was alan turing's idea.", True),
        ("艾伦·图灵", "这是艾伦·图灵的想法。", True),
        ("東京大学", "彼は東京大学で学んだ。", True),
        ("محمد صلاح", "سجل محمد صلاح هدفا", True),
        ("Water", "They drank some water.", False),
        ("The", "He read The book.", False),
        ("Alan Turing", "Both Alan and Turing came.", False),
        ("Tur", "It was Turing.", False),
    ],
)
def test_what_is_a_mention(title, text, is_mentioned):
    assert (("a", "b") in edges(titled(a=("Other page", text), b=(title, "Nothing.")), "mentions")) == is_mentioned


def test_the_longest_title_wins_and_a_shared_one_is_divided():
    records = titled(
        a=("Tram", "It ran in New York City."),
        ny=("New York", "x"),
        c1=("New York City", "x"),
        c2=("New York City", "x"),
    )
    assert edges(records, "mentions") == {("a", "c1"): 0.5, ("a", "c2"): 0.5}


def test_in_lower_case_a_common_word_is_no_mention_and_a_rare_title_is():
    records = [{"id": f"d{n}", "title": f"page {n}", "text": "some water here"} for n in range(300)]
    records += titled(w=("water", "a liquid"), t=("alan turing", "a man"), m=("enigma", "water and alan turing"))
    assert set(edges(records, "mentions")) == {("m", "t")}


def test_a_title_of_very_many_chunks_makes_few_links():
    records = [{"id": f"book#{n}", "title": "Moby Dick", "text": "whale"} for n in range(500)]
    records += [{"id": f"r{n}", "title": f"Review {n}", "text": "I read Moby Dick twice."} for n in range(50)]
    found = edges(records, "mentions")
    assert {target for _, target in found} == {f"book#{n}" for n in range(32)} and len(found) == 50 * 32


@given(
    st.lists(st.lists(st.sampled_from(["Ab", "Cd", "Ef", "Gh"]), min_size=1, max_size=3), min_size=1, max_size=6),
    st.data(),
)
def test_mentions_equal_a_regular_expression(titles, data):
    titles = [" ".join(words) for words in titles]
    texts = [
        "x " + " ".join(data.draw(st.lists(st.sampled_from(["Ab", "Cd", "Ef", "Gh", "x"]), max_size=9))) for _ in titles
    ]
    longest_first = re.compile("|".join(sorted(titles, key=len, reverse=True)))
    expected = {
        (str(source), str(target)): 1 / titles.count(title)
        for source, text in enumerate(texts)
        for target, title in enumerate(titles)
        if title in longest_first.findall(text) and title != titles[source]
    }
    records = [{"id": str(n), "title": titles[n], "text": text} for n, text in enumerate(texts)]
    assert edges(records, "mentions") == expected


def test_names():
    texts = {
        "a": "They met Ludwig van Beethoven in Bonn.",
        "b": "A piece by Ludwig van Beethoven. House music came later.",
        "c": "Of Ludwig van Beethoven, little is known. House prices rose in the house of a house agent by a house.",
        "d": "Only Ludwig was there.",
    }
    assert edges(texts, "names") == {(x, y): 1 / math.sqrt(2) for x in "abc" for y in "abc" if x != y}
    assert not edges({str(n): "Made in New Zealand." for n in range(31)}, "names")


@pytest.mark.parametrize(
    "record",
    [
        lambda n: {"parent": "p", "position": n},
        lambda n: {"metadata": {"source": "p", "start_index": 100 * n}},
        lambda n: {"metadata": {"source": "a.pdf", "page": n // 2, "start_index": 50 * (n % 2)}},
        lambda n: {"relationships": {"1": {"node_id": "p"}}, "start_char_idx": 70 * n},
        lambda n: {"meta": {"source_id": "p", "split_id": n}},
        lambda n: {"id": f"doc#{n}"},
        lambda n: {"id": f"msmarco_v2.1_doc_29_677149#{n}_{9000 - n}"},
    ],
)
def test_parent_and_position_are_found(record):
    records = [{"id": f"c{n}", "text": "x", **record(n)} for n in range(12)]
    ids = [each["id"] for each in records]
    assert set(edges(records[::-1], "sequence")) == set(pairwise(ids))


def test_file_order_counts_only_within_a_parent():
    assert not edges([{"id": f"MED-{n}", "text": "x", "source": "pubmed"} for n in range(5)], "sequence")
    records = [{"id": key, "text": "x", "parent": key[0]} for key in ("a9", "b1", "a2", "b0")] + [
        {"id": "a", "text": "x"}
    ]
    assert set(edges(records, "sequence")) == {("a9", "a2"), ("b1", "b0"), ("a9", "a"), ("a2", "a")}


def test_options_name_the_fields_and_a_missing_chunk_breaks_the_chain():
    records = [{"id": f"x_{n}", "text": "x", "book": "b", "line": 9 - n} for n in (0, 1, 2, 4)]
    assert set(edges(records, "sequence", chunk_separator="_")) == {("x_0", "x_1"), ("x_1", "x_2")}
    assert set(edges(records, "sequence", parent_field="book", position_field="line")) == {
        ("x_2", "x_1"),
        ("x_1", "x_0"),
    }
    with pytest.raises(rerank.InputError, match="no record has the field 'bok'"):
        edges(records, "sequence", parent_field="bok")


def test_identifiers_are_split_into_terms():
    analyser = Analyser("en")
    expected = analyser.pieces(["load", "order", "total", "loadordertotal"]).tokens.tolist()
    assert all(analyser.pieces([name]).tokens.tolist() == expected for name in ("loadOrderTotal()", "load_order_total"))


@given(st.text(max_size=30), st.text(max_size=30))
def test_any_text_can_be_read(title, text):
    graphs = rerank.corpus_graphs(titled(a=(title, text), b=(text, title)))
    named, strengths, *_ = graphs.read_query(text)
    assert graphs.ids.to_pylist() == ["a", "b"] and len(named) == len(strengths) <= 60


def test_both_ways_to_find_neighbours_agree(monkeypatch):
    records = library().records
    by_product = edges(records, "similar")
    monkeypatch.setattr(similar, "_SMALL", 0)
    by_search = edges(records, "similar")
    shared = by_product.keys() & by_search.keys()
    assert len(shared) > 0.99 * len(by_product)
    assert all(abs(by_product[pair].expected - by_search[pair].expected) < 1e-5 for pair in shared)


def test_a_large_build_writes_the_same_folder_and_leaves_nothing_beside_it(monkeypatch, tmp_path):
    records = library().records
    rerank.corpus_graphs(rerank.corpus_graphs(records), "in-memory")
    monkeypatch.setattr(spill_files, "_WORTH_A_FILE", 1)
    monkeypatch.setattr(building, "_ONE_AT_A_TIME", 0)
    monkeypatch.setattr(read, "_BATCH_CHARACTERS", 3000)
    monkeypatch.setattr(ragged, "_LISTS_AT_ONCE", 7)
    monkeypatch.setattr(ragged, "_NUMBERS_AT_ONCE", 101)
    shelved = rerank.corpus_graphs(records, "shelved")
    assert isinstance(shelved.text.positions.base, mmap.mmap)
    assert (tmp_path / "shelved/corpus.arrays").read_bytes() == (tmp_path / "in-memory/corpus.arrays").read_bytes()
    assert sorted(each.name for each in tmp_path.iterdir()) == ["in-memory", "shelved"]
    reranker = rerank.Reranker(pickle.loads(pickle.dumps(shelved)), text_match=True)
    hits = [each["id"] for each in records[:20]]
    assert reranker(records[3]["text"], hits) == rerank.Reranker(shelved, text_match=True)(records[3]["text"], hits)


def test_thousands_of_documents_need_no_compiling(write):
    random = np.random.default_rng(0)
    lines = (f"d{n}\t{' '.join(f'w{word}x' for word in random.zipf(1.2, 30))}\n" for n in range(6000))
    write("docs.tsv", "".join(lines))
    code = (
        "import sys, rerank; rerank.apply({'1': {'d1': 2, 'd2': 1}}, corpus='docs.tsv'); print('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"


def test_each_graph_alone(cli):
    library().write()
    for kind in ("mentions", "names", "sequence"):
        cli("graph", "docs.jsonl", f"--{kind}", "-o", f"{kind}.tsv")
        assert cli("apply", "run.txt", "--graph", f"{kind}.tsv").out.count("\n") == 40 * 30
    assert rerank.read_graph("sequence.tsv").edge_count == 2 * 120
    assert rerank.read_graph("mentions.tsv").edge_count == 3 * 120
    Path("plain.tsv").write_text("a\tone\nb\ttwo\n")
    assert "have no titles" in cli("graph", "plain.tsv", "--mentions", code=2).err


class TestStore:
    @pytest.fixture(autouse=True)
    def built(self, cli):
        library().write()
        assert "mentions (360 links)" in cli("graph", "docs.jsonl", "--all", "-o", "graphs").out

    def test_it_gives_the_same_run(self, cli):
        runs = [
            cli("apply", "run.txt", "--corpus", each, "--topics", "topics.tsv").out for each in ("docs.jsonl", "graphs")
        ]
        assert runs[0] == runs[1]

    def test_it_replaces_only_itself(self, cli):
        cli("graph", "docs.jsonl", "--all", "-o", "graphs")
        Path("graphs/notes.txt").write_text("mine")
        assert "notes.txt" in cli("graph", "docs.jsonl", "--all", "-o", "graphs", code=2).err
        Path("own").mkdir()
        Path("own/corpus.json").write_text(Path("docs.jsonl").read_text())
        cli("graph", "own", "--all", "-o", "own", code=2)
        assert Path("own/corpus.json").read_text() == Path("docs.jsonl").read_text()

    def test_no_output_overwrites_it(self, cli):
        for corpus, output in (
            ("graphs", "graphs/corpus.arrays"),
            ("graphs", "graphs/corpus.json"),
            ("docs.jsonl",) * 2,
        ):
            assert "overwrite" in cli("apply", "run.txt", "--corpus", corpus, "-o", output, code=2).err

    def test_a_newer_or_damaged_one_is_refused(self, cli):
        whole = Path("graphs/corpus.arrays").read_bytes()
        middle = int(np.flatnonzero(np.frombuffer(whole, np.uint8))[-5000])
        for damaged in (whole[:-4000], whole[:middle] + b"\0" + whole[middle + 1 :]):
            Path("graphs/corpus.arrays").write_bytes(damaged)
            assert "damaged" in cli("apply", "run.txt", "--corpus", "graphs", code=2).err
        description = json.loads(Path("graphs/corpus.json").read_text())
        Path("graphs/corpus.json").write_text(json.dumps(description | {"version": 2}))
        assert "Upgrade rerank" in cli("apply", "run.txt", "--corpus", "graphs", code=2).err

    def test_options_for_building_are_refused(self, cli):
        assert "built already" in cli("apply", "run.txt", "--corpus", "graphs", "--language", "de", code=2).err


def test_a_beir_folders_queries_are_not_documents(cli, write):
    write("beir/corpus.jsonl", '{"_id": "d1", "text": "red apples"}\n{"_id": "d2", "text": "green apples"}\n')
    write("beir/queries.jsonl", '{"_id": "q1", "text": "apples"}\n')
    write("beir/qrels/test.tsv", "query-id\tcorpus-id\tscore\nq1\td1\t1\n")
    write("run.txt", "q1 Q0 d1 1 2.5 x\nq1 Q0 d2 2 1.5 x\n")
    for how in ("--whole", "--partial"):
        said = cli("apply", "run.txt", "--corpus", "beir", "--topics", "beir/queries.jsonl", how).err
        assert "in the 2 documents" in said and "warning" not in said


def test_a_spreadsheets_headers(write):
    table = write("chunks.csv", "Chunk Index,Parent,Text,Title,ID\n1,p,one,T,a\n0,p,two,T,b\n")
    assert set(edges(table, "sequence")) == {("b", "a")}
