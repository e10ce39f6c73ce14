"""Untidy files give the same result as clean ones, or an error that names file, line and cause."""

import bz2
import gzip
import io
import itertools
import json
import lzma
import os
import sys
import threading
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest
from literal import edge_set, nested

import rerank
from rerank.core import limits
from rerank.formats.labels import LABELS, read_labels
from rerank.formats.text import source as text

READERS = {
    "run": lambda path: nested(rerank.read_run(path), "score"),
    "qrels": lambda path: nested(rerank.read_qrels(path), "relevance"),
    "scores": lambda path: dict(rerank.read_scores(path).to_numpy()),
    "links": lambda path: edge_set(rerank.read_graph(path)),
}
CLEAN = {
    "run": ("query_id Q0 doc_id rank score tag", "1 Q0 café 1 2.5 t\n1 Q0 d2 2 -1.25 t\n2 Q0 d3 1 7 t\n"),
    "qrels": ("topic iteration docno relevance", "1 0 café 1\n1 0 d2 -1\n2 0 d3 2\n"),
    "scores": ("doc_id prior", "café 0.5\nd2 12.25\nd3 3\n"),
    "links": ("source target weight", "café d2 0.5\nd2 d3 2\nd3 d2 1\n"),
}
EXPECTED = {
    "run": {"1": {"café": 2.5, "d2": -1.25}, "2": {"d3": 7}},
    "qrels": {"1": {"café": 1, "d2": -1}, "2": {"d3": 2}},
    "scores": {"café": 0.5, "d2": 12.25, "d3": 3},
    "links": {("café", "d2"): 0.5, ("d2", "d3"): 2, ("d3", "d2"): 1},
}
COMPRESSORS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
}
VARIANTS = {
    "clean": lambda head, body: body,
    "header": lambda head, body: f"{head}\n{body}",
    "title": lambda head, body: f"Exported from our own experiments on the 3rd of May\n\n{head}\n{body}",
    "tabs": lambda head, body: body.replace(" ", "\t"),
    "tabs and spaces": lambda head, body: body.replace(" ", "\t", 1),
    "crlf": lambda head, body: body.replace("\n", "\r\n"),
    "cr": lambda head, body: body.replace("\n", "\r"),
    "blank lines": lambda head, body: "\n" + body.replace("\n", "\n \n"),
    "comments": lambda head, body: "# one\n% two\n" + body.replace("\n", "\n# more\n"),
    "padding": lambda head, body: "  " + body.replace(" ", "   ").replace("\n", " \t\n "),
    "padded tabs": lambda head, body: body.replace(" ", " \t\xa0"),
    "no final newline": lambda head, body: body.rstrip(),
    "commas": lambda head, body: body.replace(" ", ", "),
    "quoted": lambda head, body: "".join('"' + '","'.join(line.split()) + '"\n' for line in body.splitlines()),
    "spreadsheet": lambda head, body: f"Results;;\n{head}\n{body};;\n".replace(" ", ";").replace(".", ","),
    "decimal commas": lambda head, body: body.replace(".", ","),
    **{
        encoding: lambda head, body, encoding=encoding: body.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    **{name: lambda head, body, pack=pack: pack(body.encode()) for name, pack in COMPRESSORS.items()},
}


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("kind", READERS)
def test_untidy_files_read_like_clean_ones(write, kind, variant):
    assert READERS[kind](write("input", VARIANTS[variant](*CLEAN[kind]))) == EXPECTED[kind]


@pytest.mark.parametrize("variant", ["clean", "crlf", "comments", "title", "utf-16", "gzip"])
@pytest.mark.parametrize("block", [1, 7, 40])
def test_block_boundaries_change_nothing(write, monkeypatch, variant, block):
    monkeypatch.setattr(text, "BLOCK_BYTES", block)
    assert READERS["run"](write("input", VARIANTS[variant](*CLEAN["run"]))) == EXPECTED["run"]


def test_a_late_error_has_the_right_line(write, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 1000)
    lines = [f"1 Q0 d{n} {n} {-n} t\r\n" if n % 400 else "\r\n" for n in range(1, 9000)]
    lines[7776] = "1 Q0 x 1 oops t\r\n"
    with pytest.raises(rerank.InputError, match="line 7777: the score 'oops'"):
        rerank.read_run(write("run", "".join(lines)))


ODD_IDS = ["NA", "null", "007", "7", "1e5", "d#3", "-5", 'say"what', "it's", "x" * 300, "%C3%A9", "1.0", "a,b", "True"]


@pytest.mark.parametrize("suffix", ["tsv", "parquet", "tsv.gz", "tsv.zst"])
def test_ids_stay_as_typed_through_the_pipeline(cli, write, suffix):
    write("links", "".join(f"{a}\t{b}\n" for a, b in itertools.pairwise(ODD_IDS)))
    write("run", "".join(f"NA Q0 {doc} {n} {-n} t\n" for n, doc in enumerate(ODD_IDS)))
    write("qrels", "NA 0 7 1\nNA 0 007 0\n")
    cli("graph", "links", "-o", f"again.{suffix}")
    cli("score", f"again.{suffix}", "-m", "pagerank", "-o", f"s.{suffix}")
    assert "have a value" not in cli("apply", "run", "--scores", f"s.{suffix}", "-w", 0, "-o", f"out.{suffix}").err
    assert rerank.read_run(f"out.{suffix}")["doc_id"].tolist() == ODD_IDS
    outcome = cli("eval", "qrels", f"out.{suffix}", "--format", "json")
    assert outcome.json[f"out.{suffix}"]["AP"] == 0.25 and not outcome.err


@pytest.mark.parametrize("pair", [("#tag", "%off"), ("source", "target"), ("New York", "7")])
def test_what_we_write_reads_back(tmp_path, pair):
    frame = pd.DataFrame([pair, ("1", "2"), ("2", "3")], columns=["source", "target"])
    graph = rerank.read_graph(frame, nodes=["alone"])
    rerank.write_graph(graph, tmp_path / "links")
    again = rerank.read_graph(tmp_path / "links")
    assert (edge_set(again), again.node_count) == (edge_set(graph), 6)
    rerank.write_scores(rerank.score(graph, "indegree"), tmp_path / "scores")
    assert rerank.read_scores(tmp_path / "scores")["doc_id"].tolist() == graph.ids.to_pylist()


GOOD = "1 Q0 a 1 3.0 t\n"
BAD_FILES = [
    ("run.txt", GOOD + "1 Q0 b 2\n", "line 2: 4 fields"),
    ("run.txt", "1 Q0 b 2\n" + GOOD * 2, "line 1: 4 fields"),
    ("run.txt", GOOD + "\n# x\n1 Q0 a 2 1 t\n", "line 4: duplicate document 'a' in topic '1', as on line 1"),
    ("run.txt", GOOD + "1 Q0 b 2 NaN t\n", "line 2: the score is NaN"),
    ("run.txt", "1 Q0 b 2 nan t\n" + GOOD, "line 1: the score is NaN"),
    ("run.txt", "1 Q0 b 2 high t\n" + GOOD, "line 1: the score 'high' is not a number"),
    ("run.txt", GOOD + "1 Q0 b 2 -inf t\n", "line 2: the score is infinite"),
    ("run.txt", GOOD + "1 Q0 b 2 1e39 t\n", "line 2: the score 1e+39 is too large"),
    ("run.txt", GOOD * 2 + "1 Q0 b 2 1 t1 Q0 c 3 0 t\n", "line 3: 11 fields"),
    ("run.txt", "1 Q0 a 1 1,234 t\n", "line 1: the comma in the score '1,234' may mark decimals or thousands"),
    ("run.txt", "", "the run is empty"),
    ("run.txt", "# nothing\n\n", "the run is empty"),
    ("run.txt", "1 0 a 1\n", "line 1: 4 fields, as in a qrels file"),
    ("run.txt", b"PK\x03\x04\x00\x00binary and more of it", "not a text file"),
    ("run.txt", GOOD + "x" * (limits.LINE_BYTES + 1), "line 2: the line is longer than the limit"),
    *(("run.txt", pack(GOOD.encode() * 999)[:-6], "truncated") for pack in COMPRESSORS.values()),
    ("run.txt", '{"1": {"a": 1, "a": 2}}', "duplicate key 'a'"),
    ("run.txt", '{"1": {"a": NaN}}', "NaN"),
    ("run.txt", '{"1": ' + "[" * 100_000, "nested too deeply"),
    ("qrels.txt", GOOD, "line 1: 6 fields, as in a run"),
    ("qrels.txt", "1 0 a 1\n1 0 b 0.7\n", "line 2: the grade 0.7"),
    ("qrels.txt", "1 0 a 1\n1 0 a 2\n", "line 2: conflicting grades"),
    ("qrels.txt", "01 1410 0 0\n01 1572 0 0\n", "SMART"),
    ("qrels.txt", "9 0 a 1\n", "no topic in common"),
    ("qrels.txt", "01 0 a 1\n", "near misses"),
    ("scores.tsv", "a 1\nb nan\n", "line 2: the value of value is NaN"),
    ("scores.tsv", "a 1\nb 2\na 3\n", "line 3: duplicate id 'a'"),
    ("scores.tsv", "doc_id\tprior\n", "empty"),
    ("scores.tsv", GOOD, "swapped"),
    ("scores.tsv", b"PAR1\x00\x00 cut short", "truncated"),
    ("links.tsv", "a b 1\nb c -2\n", "line 2: the weight -2 is negative"),
    ("links.tsv", "a b 1\nb c NaN\n", "line 2: the weight is NaN"),
    ("links.tsv", "a b\nc\nb c\n", "line 2: 1 field"),
    ("links.tsv", "a a\n", "no edges"),
    ("links.tsv", "source,target\n", "no edges"),
    ("links.tsv", GOOD, "swapped"),
]
COMMANDS = {
    "run.txt": ("apply", "run.txt", "--scores", "scores.tsv"),
    "scores.tsv": ("apply", "run.txt", "--scores", "scores.tsv"),
    "qrels.txt": ("eval", "qrels.txt", "run.txt"),
    "links.tsv": ("score", "links.tsv", "-m", "pagerank"),
}


@pytest.mark.parametrize(("file", "content", "cause"), BAD_FILES, ids=[case[2] for case in BAD_FILES])
def test_bad_input_exits_2_and_keeps_the_old_output(cli, tiny, write, tmp_path, file, content, cause):
    write(file, content)
    kept = write("out", "precious")
    message = cli(*COMMANDS[file], "-o", "out", code=2).err.splitlines()[-1]
    assert file in message and cause in message
    assert kept.read_text() == "precious" and len(list(tmp_path.iterdir())) == 5


def test_a_failure_while_writing_keeps_the_old_file(write, tmp_path):
    kept = write("s.tsv", "precious")
    with pytest.raises(rerank.InputError, match="white space"):
        rerank.write_scores(pd.DataFrame({"doc_id": ["a\tb"], "x": [1.0]}), kept)
    assert kept.read_text() == "precious" and list(tmp_path.iterdir()) == [kept]


@pytest.mark.parametrize(
    ("file", "content", "warning"),
    [
        ("qrels.txt", "1 0 b 1.0\n2 0 a 2\n" * 2, "2 duplicate judgments"),
        ("qrels.txt", "\ufeffquery-id\tcorpus-id\tscore\n1\tb\t1\n2\ta\t2\n" * 2, "2 duplicate judgments"),
        (
            "run.txt",
            "1 Q0 b 0 2 t\n2 Q0 c 0 -1 t\n1 Q0 a 1 3 t\n2 Q0 a 1 -2 t\n",
            "ranks contradict the scores in 1 topic",
        ),
        ("run.txt", "1\ta\t1\n1\tb\t2\n2\ta\t2\n2\tc\t1\n", ""),
        ("run.txt", "1 Q0 a 0 3 t\n2 Q0 c 0 -1 t\n1 Q0 b 1 2 t\n2 Q0 a 1 -2 t\n", ""),
        ("run.txt", json.dumps({"1": {"a": 3, "b": 2}, "2": {"a": 1, "c": 2}}, indent=1), ""),
        ("qrels.txt", '{"qid": 1, "docno": "b", "label": 1}\n{"qid": 2, "docno": "a", "label": 2}\n', ""),
    ],
)
def test_other_forms_of_runs_and_judgments(cli, tiny, write, file, content, warning):
    write(file, content)
    outcome = cli("eval", "qrels.txt", "run.txt", "--format", "json")
    assert outcome.json["run.txt"]["AP"] == 0.5
    assert warning in outcome.err if warning else not outcome.err


def test_headers_name_the_columns_in_any_order(write):
    assert READERS["scores"](write("scores", "title,doc_id,prior\nOn cats,a,2\nOn dogs,b,3\n")) == {"a": 2, "b": 3}
    assert READERS["links"](write("links", "cited,paper_id\n1,2\n1,3\n")) == {("2", "1"): 1, ("3", "1"): 1}
    with pytest.raises(rerank.InputError, match="a source and a target"):
        rerank.read_graph(write("links", "target,weight\na,2\n"))
    labels = read_labels(write("clusters", "cluster,doc_id\nx,a\n"), LABELS)
    assert [column.to_pylist() for column in labels.texts] == [["a"], ["x"]]


def test_graphml_saved_again_as_utf_16(write):
    body = '<graphml><graph edgedefault="directed"><edge source="é" target="b"/></graph></graphml>'
    content = f'<?xml version="1.0" encoding="UTF-8"?>\n{body}'.encode("utf-16")
    assert READERS["links"](write("links", content)) == {("é", "b"): 1}


def test_near_misses_are_counted_and_never_matched(cli, write):
    write("qrels", "1 0 CACM-756 1\n02 0 CACM-0001 1\n")
    write("run", "1 Q0 CACM-0756 1 1 t\n2 Q0 CACM-0001 1 1 t\n")
    outcome = cli("eval", "qrels", "run", "--format", "json")
    assert outcome.json["run"]["AP"] == 0
    assert "'02' and '2'" in outcome.err and "'CACM-756' and 'CACM-0756'" in outcome.err
    write("scores", "CACM-756 1\nCACM-0001 2\n")
    assert "1 near miss" in cli("apply", "run", "--scores", "scores").err


def test_standard_input_and_pipes(cli, tiny, monkeypatch):
    expected = cli("apply", "run.txt", "--scores", "scores.tsv").out
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(Path("run.txt").read_bytes()))))
    os.mkfifo("pipe")
    threading.Thread(target=Path("pipe").write_bytes, args=[rerank.read_scores("scores.tsv").to_parquet()]).start()
    assert cli("apply", "-", "--scores", "pipe").out == expected


TOPICS = {"1": "café, links; text", "2": "second query"}
TOPIC_FILES = [
    "1\tcafé, links; text\n2\tsecond query\n",
    'qid,query\n1,"café, links; text"\n2,second query\n',
    "My topics of 2020\n# note\n1 café, links; text\n\n2 second query",
    "<top>\n<num> Number: 1\n<title> café, links;\ntext\n<desc> Description:\nx\n</top>\n<top><num>2</num><title>second query</title></top>",  # noqa: E501
    '<topics>\n<topic number="1"><query>caf&#233;, links; text</query></topic><topic number="2"><query>second query</query></topic></topics>',  # noqa: E501
    "<DOC>\n<DOCNO> 1 </DOCNO>\ncafé, links; text\n</DOC>\n<DOC>\n<DOCNO>2</DOCNO> second query </DOC>",
    ".I 1\n.W\ncafé, links; text\n.N\nnote\n.I 2\n.W\nsecond query\n.I 0\n",
    '{"_id": "1", "text": "café, links; text"}\n{"_id": 2, "text": "second query"}\n',
    json.dumps(TOPICS),
]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize("content", TOPIC_FILES)
def test_topic_formats_are_told_by_content(write, content, encoding):
    assert dict(rerank.read_topics(write("topics.json", content.encode(encoding))).to_numpy()) == TOPICS


def test_broken_escapes_outside_ids_are_passed_over(write):
    topics = write("topics", f"<top><num>1</num><title>a&#{'9' * 5000};b</title></top>")
    assert rerank.read_topics(topics)["query"].tolist() == ["a b"]
    qrels = write("qrels", '[{"qid": 1, "docno": "a", "label": 2, "\\ud800": 0}]')
    assert READERS["qrels"](qrels) == {"1": {"a": 2}}


def test_topics_as_parquet(write):
    frame = pd.DataFrame({"qid": [1, 2], "query": list(TOPICS.values()), "year": 2020})
    assert dict(rerank.read_topics(write("topics", frame.to_parquet())).to_numpy()) == TOPICS


@pytest.mark.parametrize(
    ("file", "field", "count", "start"),
    [
        ("topics.core18.txt", "title", 50, "Women in Parliaments"),
        ("topics.core18.txt", "narrative", 50, "Pertinent documents relating"),
        ("topics.robust04.txt", "title+desc", 250, "International Organized Crime Identify"),
        ("topics.dl19-passage.txt", "title", 43, "do goldfish"),
    ],
)
def test_real_topics(data, file, field, count, start):
    topics = rerank.read_topics(data / "trec" / file, field)
    assert len(topics) == count and topics["query"][0].startswith(start)
