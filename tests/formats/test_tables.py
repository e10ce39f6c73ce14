"""Tables as pandas, R, Gephi and citation databases save them."""

import io

import pandas as pd
import pytest
from literal import edge_set, nested

import rerank
from rerank.core.ids import as_strings
from rerank.formats.labels import FOLDS, LABELS, LINK_TYPES, map_ids, read_labels, read_nodes
from rerank.formats.text import source as text


def rows_of(content):
    return [line + "\n" for line in content.split(" / ")]


@pytest.fixture
def saved(write):
    """Write a file whose lines are given as `one / two`."""
    return lambda content: write("table", "".join(rows_of(content)))


def as_r_writes(frame, separator, corner, inner_quote):
    """write.csv has a corner cell and doubles quotes; write.table has none and escapes them."""

    def cell(value):
        return '"' + value.replace('"', inner_quote) + '"' if isinstance(value, str) else str(value)

    rows = [[*corner, *frame.columns], *([str(n), *row] for n, row in enumerate(frame.to_numpy().tolist(), 1))]
    return "".join(separator.join(map(cell, row)) + "\n" for row in rows)


WRITERS = {
    "to_csv": lambda frame: frame.to_csv(),
    "to_csv, tabs": lambda frame: frame.to_csv(sep="\t"),
    "to_csv, tabs, no index": lambda frame: frame.to_csv(sep="\t", index=False),
    "to_csv, filtered": lambda frame: frame.set_axis([7, 2, 40]).to_csv(),
    "to_csv, twice": lambda frame: pd.read_csv(io.StringIO(frame.to_csv()), dtype=str).to_csv(),
    "reset_index": lambda frame: frame.reset_index().to_csv(index=False),
    "to_parquet": lambda frame: frame.set_axis([7, 2, 40]).to_parquet(),
    "write.csv": lambda frame: as_r_writes(frame, ",", [""], '""'),
    "write.table": lambda frame: as_r_writes(frame, " ", [], '\\"'),
    "write.table, tabs": lambda frame: as_r_writes(frame, "\t", [], '\\"'),
}
A, B = 'say"a"', "b,1"


def labels(layout):
    return lambda path: list(zip(*(column.to_pylist() for column in read_labels(path, layout).texts), strict=True))


def as_rows(read):
    return lambda path: list(read(path).itertuples(index=False, name=None))


KINDS = {
    "edges": ("source target", [(A, B), (A, "c"), ("d", "c")], lambda p: list(edge_set(rerank.read_graph(p)))),
    "weighted edges": (
        "from to weight",
        [("1", "2", 0.5), ("2", "3", 2.0), ("3", "1", 1.0)],
        lambda path: [(*pair, weight) for pair, weight in edge_set(rerank.read_graph(path)).items()],
    ),
    "clickstream": (
        "prev curr type n",
        [(A, B, "link", 3), (B, A, "link", 4), ("c", A, "link", 5)],
        lambda path: [(*pair, "link", weight) for pair, weight in edge_set(rerank.read_graph(path)).items()],
    ),
    "run": ("qid docno score", [("7", A, 2.5), ("7", B, 1.5), ("8", "c", 1.0)], as_rows(rerank.read_run)),
    "run, own names": ("q item bm25", [("7", A, 2.5), ("7", B, 1.5), ("8", "c", 1.0)], as_rows(rerank.read_run)),
    "qrels": ("topic doc label", [("7", A, 2), ("7", B, 0), ("8", "c", 1)], as_rows(rerank.read_qrels)),
    "scores": ("doc_id prior", [(A, 0.5), (B, 2.0), ("c", 3.0)], as_rows(rerank.read_scores)),
    "scores, own names": ("thing prior", [(A, 0.5), (B, 2.0), ("c", 3.0)], as_rows(rerank.read_scores)),
    "scores, numbered": ("paper prior", [("11", 0.5), ("12", 2.0), ("15", 3.0)], as_rows(rerank.read_scores)),
    "topics": ("qid query", [("7", 'the "big" one'), ("8", "a, b"), ("9", "c")], as_rows(rerank.read_topics)),
    "nodes": ("id", [(A,), (B,), ("c",)], lambda path: [(each,) for each in read_nodes(path).to_pylist()]),
    "labels": ("doc_id cluster", [(A, "1"), (B, "1"), ("c", "2")], labels(LABELS)),
    "link types": ("source target type", [(A, B, "x"), (B, A, "y"), ("c", A, "x")], labels(LINK_TYPES)),
    "folds": ("topic fold", [("7", "1"), ("8", "2"), ("9", "1")], labels(FOLDS)),
    "id map": (
        "graph_id doc_id",
        [("1", A), ("2", B), ("3", "c")],
        lambda path: list(zip("123", map_ids(as_strings(list("123")), path).to_pylist(), strict=True)),
    ),
}


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("kind", KINDS)
def test_every_reader_reads_what_pandas_and_r_write(write, kind, writer):
    names, rows, read = KINDS[kind]
    if (kind, writer) == ("run, own names", "to_parquet"):  # typed columns have no customary order
        names = "query_id doc_id score"
    assert read(write("table", WRITERS[writer](pd.DataFrame(rows, columns=names.split())))) == rows


@pytest.mark.parametrize("names", [None, ["V1", "V2"], ["one", "other"]])
@pytest.mark.parametrize("writer", ["to_csv", "to_csv, tabs", "to_parquet"])
def test_an_index_is_dropped_whatever_the_columns_are_called(write, names, writer):
    frame = pd.DataFrame([("a", "b"), ("a", "c"), ("d", "c")], columns=names)
    assert list(edge_set(rerank.read_graph(write("links", WRITERS[writer](frame))))) == [
        ("a", "b"),
        ("a", "c"),
        ("d", "c"),
    ]


@pytest.mark.parametrize(
    "content", [",0 / a,0.5 / b,2", ",prior,x / a,0.5,1 / b,2,1", '"","x" / "a",0.5 / "b",2', '"x" / "a" 0.5 / "b" 2']
)
def test_an_index_that_holds_the_ids_is_kept(saved, content):
    assert rerank.read_scores(saved(content)).iloc[:, :2].to_numpy().tolist() == [["a", 0.5], ["b", 2]]


@pytest.mark.parametrize(
    "content",
    [
        "citing_id,cited_id / W2,W1 / W3,W1",
        "cited_id,citing_id / W1,W2 / W1,W3",
        "citationid,citingcorpusid,citedcorpusid / 7,W2,W1 / 8,W3,W1",
        "CitedPaperID\tCitingPaperID / W1\tW2 / W1\tW3",
        "citing_year,citing_id,cited_year,cited_id / 2001,W2,1999,W1 / 2002,W3,1999,W1",
        "cited_openalex_id citing_openalex_id / W1 W2 / W1 W3",
        "id,cited_by / W1,W2 / W1,W3",
        "PaperId,PaperReferenceId / W2,W1 / W3,W1",
        "node1,node2 / W2,W1 / W3,W1",
        "earlier,later / W2,W1 / W3,W1",
        "Source,Target,Type,Id,Label,timeset,Weight / W2,W1,Directed,0,,,1 / W3,W1,Directed,1,,,1",
        "source,target,created_at / W2,W1,5 / W3,W1,6",
        "source,target / W2,W1 / W4, / W3,W1 / W5,",
        '"from" "to" / "1" "W2" "W1" / "2" "W4" NA / "3" "W3" "W1"',
        "W2 W1 1100000000 / W3 W1 1100000500",
        '{"cited": "W1", "citing": "W2"} / {"cited": null, "citing": "W9"} / {"cited": "W1", "citing": "W3"}',
        "W2: W1, / W3: W1,",
    ],
)
def test_two_papers_cite_a_third(saved, content):
    assert edge_set(rerank.read_graph(saved(content))) == {("W2", "W1"): 1, ("W3", "W1"): 1}


@pytest.mark.parametrize(
    "content",
    [
        "Source_code\tTarget_Corporation / Apple\tPear",
        "node1 node2 / node2 node3",
        "page link / link other",
        "x y / a b",
    ],
)
def test_an_edge_is_never_a_header(saved, content):
    assert rerank.read_graph(saved(content)).edge_count == 2


def test_guesses_are_announced_and_doubts_name_the_option(cli, saved):
    def said(content, *options, code=0):
        return cli("score", saved(content), "-m", "indegree", *options, code=code).err

    assert "taking citing_id as source, cited_id as target" in said("cited_id,citing_id / W1,W2")
    assert "looks like times" in said("1 2 1100000000 / 3 2 1100000500")
    assert "skipped 2 rows with an empty" in said("source,target / a,b / c, / d,")
    assert "--columns" in said("citing_doi,citing_pmid,cited_doi / a,1,b", code=2)
    assert "--columns 2,3" in said("0,a,b / 1,a,c / 2,d,c", code=2)
    assert "names the target ids" in said("1 2 5 / 2 3 6", "--weight", 2, code=2)
    assert "2 nodes" in said("x,y / a,b", "--columns", "y,x")


def test_reverse_does_not_undo_what_a_header_says(saved):
    """The first release did not know these names, so its users gave --reverse."""
    assert list(edge_set(rerank.read_graph(saved("cited_id,citing_id / 1,2"), reverse=True))) == [("2", "1")]
    assert list(edge_set(rerank.read_graph(saved("cited,citing / 1,2"), reverse=True))) == [("1", "2")]


def test_whole_ids_survive_a_column_with_gaps(write):
    frame = pd.DataFrame({"source": [1, 2, 3], "target": [2, None, 1]})
    for source in (frame, write("links", frame.to_csv())):
        assert set(edge_set(rerank.read_graph(source))) == {("1", "2"), ("3", "1")}


@pytest.mark.parametrize(
    "content",
    [
        "% sym unweighted / % 2 3 3 / 1 2 / 1 3",
        "# Undirected graph: star.txt / 1\t2 / 1\t3",
        "Source,Target,Type / 1,2,Undirected / 1,3,Undirected",
        "Source,Target,Type / 1,2,Undirected / 1,3,Directed / 3,1,Directed",
        "%MatrixMarket matrix coordinate pattern symmetric / 3 3 2 / 2 1 / 3 1",
    ],
)
def test_a_file_that_says_it_is_undirected(saved, content):
    assert round(rerank.score(saved(content), "pagerank").set_index("doc_id")["pagerank"]["1"], 4) == 0.4865


@pytest.mark.parametrize(
    "content", ["Id,Label / a,A / z,Z", "Label\tId / A\ta / Z z\tz", "a,A / z,Z", "Node ID / a / z"]
)
def test_node_lists_with_more_columns(saved, write, content):
    graph = rerank.read_graph(write("links", "a b\n"), nodes=saved(content))
    assert graph.ids.to_pylist() == ["a", "z", "b"]


def test_a_node_may_hold_a_comma(saved, write):
    graph = rerank.read_graph(write("links", "Paris, Texas\tParis\n"), nodes=saved("Paris, Texas / Rome, Ohio"))
    assert graph.ids.to_pylist() == ["Paris, Texas", "Rome, Ohio", "Paris"]


@pytest.mark.parametrize(
    "content", ["a,b,c / b,c", "a: b, c / b: c", "a\tb,c / b\tc", "a b,c / b c", "a: [b, c] / b: [c]"]
)
def test_commas_in_adjacency_lists(saved, content):
    assert set(edge_set(rerank.read_graph(saved(content), format="adjacency"))) == {("a", "b"), ("a", "c"), ("b", "c")}


@pytest.mark.parametrize(
    "content",
    [
        "1 a 1 2.5 / 1 b 2 1.5",
        "1\ta\t2.5\t1 / 1\tb\t1.5\t2",
        "1 Q0 a 2.5 / 1 Q0 b 1.5",
        "bm25_score,doc_name,query_no / 2.5,a,1 / 1.5,b,1",
    ],
)
def test_runs_of_other_widths(saved, content):
    assert nested(rerank.read_run(saved(content)), "score") == {"1": {"a": 2.5, "b": 1.5}}


@pytest.mark.parametrize(
    "content",
    [
        "query,qid / river otters,20001",
        "narrative\ttitle\ttopic_id / none\triver otters\t20001",
        ',description,title,number / 0,"two / lines",river otters,20001',
        "query_text;query_no / river otters;20001",
        "20001:1:river otters",
        "<queries><query><qid>20001</qid><content>river otters</content></query></queries>",
    ],
)
def test_topics_by_name_and_in_other_tracks_forms(saved, content):
    assert rerank.read_topics(saved(content)).to_numpy().tolist() == [["20001", "river otters"]]


@pytest.mark.parametrize("block", [12, 1 << 20])
def test_decimal_commas_are_judged_on_the_whole_file(saved, monkeypatch, block):
    monkeypatch.setattr(text, "BLOCK_BYTES", block)
    filler = " / ".join(f"d{number}\t7" for number in range(20))
    assert rerank.read_scores(saved(f"a\t1,234 / {filler} / b\t0,5"))["value"][0] == 1.234
    for last in ("1.5", "2,345"):
        with pytest.raises(rerank.InputError, match="line 1: the comma"):
            rerank.read_scores(saved(f"a\t1,234 / {filler} / b\t{last}"))
    with pytest.raises(rerank.InputError, match="decimals or thousands"):
        rerank.read_scores(saved(f"a\t1,5 / {filler} / b\t1.5"))


@pytest.mark.parametrize(
    ("read", "content", "name"),
    [
        (rerank.read_graph, "version https://git-lfs.github.com/spec/v1 / oid sha256:4d7a / size 12345", "Git LFS"),
        (rerank.read_topics, "version https://git-lfs.github.com/spec/v1 / oid sha256:4d7a / size 12345", "Git LFS"),
        (rerank.read_graph, "digraph G { / a -> b; / }", "Graphviz"),
        (rerank.read_graph, '<?xml version="1.0"?> / <gexf> / </gexf>', "GEXF"),
        (rerank.read_graph, '{"nodes": [{"id": 1}], "links": []}', "node-link"),
        (rerank.read_run, "<!DOCTYPE html> / <p>Please sign in", "web page"),
        (rerank.read_qrels, "1 1 a 1 / 1 2 a 0", "subtopic judgments"),
        (rerank.read_qrels, "1 a 1 0 0.25 / 1 b 0 1 1", "Million Query"),
        (rerank.read_qrels, "1 a 1 9 / 1 b 2 8", "a run's"),
    ],
)
def test_a_form_that_is_not_read_is_named(saved, read, content, name):
    with pytest.raises(rerank.InputError, match=name):
        read(saved(content))


def test_a_row_index_in_the_last_column(write):
    graph = rerank.read_graph(write("links.csv", "weight,cited_id,citing_id,\n1.5,W1,W2,0\n2,W1,W3,1\n"))
    assert dict(rerank.score(graph, "indegree").values) == {"W1": 3.5, "W2": 0, "W3": 0}


def test_half_a_surrogate_pair_in_a_topic(write):
    topics = write("topics.jsonl", '{"id": 1, "text": "a"}\n{"id": 2, "text": "\\ud800b"}')
    assert rerank.read_topics(topics)["query"].tolist() == ["a", "?b"]
