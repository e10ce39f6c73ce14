import gzip

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from literal import edge_set
from scipy.sparse import csr_array

import rerank
from rerank.core.interning import Interner
from rerank.formats.truth import read_truth

TRIANGLE = {("a", "b"): 2.0, ("b", "c"): 1.0, ("c", "a"): 0.5}


@pytest.mark.parametrize(
    ("file", "nodes", "listed", "distinct"),
    [
        ("polblogs.gml", 1490, 19_089, 19_024),
        ("epa.net", 4772, 8965, 8965),
        ("wiki-Vote.txt", 7115, 103_689, 103_689),
        ("grateful-dead.xml", 808, 8049, None),
        ("karate.gml", 34, 156, 156),
        ("karate.mtx", 34, 156, 156),
        ("cora.cites", 2708, 5429, 5429),
    ],
)
def test_real_graphs(data, file, nodes, listed, distinct):
    graph = rerank.read_graph(data / "graphs" / file, keep_loops=True, unweighted=True)
    assert (graph.node_count, graph.edge_count + graph.cleaning.repeats) == (nodes, listed)
    assert distinct in (None, graph.edge_count)


def test_real_graphs_agree_with_each_other_and_with_networkx(data):
    folder = data / "graphs"
    assert edge_set(rerank.read_graph(folder / "karate.gml")) == edge_set(rerank.read_graph(folder / "karate.mtx"))
    peer = nx.DiGraph(nx.read_graphml(folder / "grateful-dead.xml"))
    assert set(edge_set(rerank.read_graph(folder / "grateful-dead.xml", unweighted=True, keep_loops=True))) == set(
        peer.edges
    )
    cited = rerank.score(rerank.read_graph(folder / "cora.cites", reverse=True), "indegree").nlargest(1, "indegree")
    assert cited.to_numpy().tolist() == [["35", 166]]
    assert "http://www.epa.gov/" in rerank.read_graph(folder / "epa.net").ids.to_pylist()


def test_an_edge_without_a_weight_counts_as_1_unless_the_weight_was_asked_for(data, write):
    gml = write(
        "g", "graph [ directed 1 node [id 1] node [id 2] edge [source 1 target 2] edge [source 2 target 1 weight 3] ]"
    )
    with pytest.warns(rerank.RerankWarning, match="1 edge without a weight"):
        assert edge_set(rerank.read_graph(gml)) == {("1", "2"): 1, ("2", "1"): 3}
    with pytest.raises(rerank.InputError, match="is missing"):
        rerank.read_graph(gml, weight="weight")
    file = data / "graphs/grateful-dead.xml"
    total = sum(edge_set(rerank.read_graph(file, keep_loops=True, sum_repeats=True)).values())
    assert total == nx.read_graphml(file).size("weight")


def test_clickstream_keeps_only_followed_links(data):
    rows = [line.split("\t") for line in (data / "clickstream/sample.tsv").read_text().splitlines()]
    expected = {(prev, curr): float(n) for prev, curr, kind, n in rows if kind == "link" and prev != curr}
    assert edge_set(rerank.read_graph(data / "clickstream/sample.tsv")) == expected


def test_mediawiki_in_both_schemas(data, write):
    old, new = data / "mediawiki/old-schema", data / "mediawiki/new-schema"
    graph = rerank.read_graph(sorted(old.iterdir()))
    assert {("Main_Page", "Whats_Link_Here_Poc"), ("Main_Page", "Whata_Link_Here_Direct_Invoke")} < set(edge_set(graph))
    with pytest.raises(rerank.InputError, match="no edges"):  # the fragment lacks the pages that link
        rerank.read_graph(sorted(new.glob("test-*")))
    pages = write("page", dump("page", "page_id page_namespace page_title", "(12,0,'A'),(21,0,'B'),(42,0,'C');"))
    assert set(edge_set(rerank.read_graph([pages, *new.glob("test-*link*")]))) == {("A", "DUMMY"), ("B", "Main_Page")}
    with pytest.raises(rerank.InputError, match="linktarget is missing"):
        rerank.read_graph(sorted(new.glob("test-*page*")))


def dump(table, columns, values):
    listed = ",\n".join(f"  `{name}` int" for name in columns.split())
    return f"-- dump\nCREATE TABLE `{table}` (\n{listed}\n);\nINSERT INTO `{table}` VALUES {values}\n"


def test_mediawiki_takes_column_order_escapes_and_redirects_from_the_dump(write):
    pages = r"('It\'s_(a),b',0,1),('B',0,2),('Talk',1,3),('Old',0,4);"
    files = [
        write("a", gzip.compress(dump("page", "page_title page_namespace page_id", pages).encode())),
        write("b", dump("pagelinks", "pl_target_id pl_from", "\n(7,1),\n(8,2),\n(7,3),\n(9,1);")),
        write("c", dump("linktarget", "lt_id lt_namespace lt_title", "(7,0,'Old'),(8,0,'Red'),(9,1,'B');")),
        write("d", dump("redirect", "rd_from rd_namespace rd_title", "(4,0,'B');")),
    ]
    assert set(edge_set(rerank.read_graph(files))) == {("It's_(a),b", "B"), ("B", "Red")}
    write("b", dump("pagelinks", "pl_target_id pl_from", "(7,1),(8,"))
    with pytest.raises(rerank.InputError, match="truncated"):
        rerank.read_graph(files)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("a|b|2\nb|c|1\nc|a|.5\n", {}),
        ("weight,cited,citing\n2,b,a\n1,c,b\n.5,a,c\n", {}),
        ("x\t2\tb\ta\nx\t1\tc\tb\nx\t.5\ta\tc\n", {"columns": "4,3,2"}),
        ("u v year clicks\na b 1999 2\nb c 2001 1\nc a 2003 .5\n", {"weight": "clicks"}),
        ("b a 2\nc b 1\na c .5\n", {"reverse": True}),
        ('% note\n*Vertices 3\n1 "a"\n3 c\n2 "b" 0.1 0.2\n*Arcs\n1 2 2\n2 3\n3 1 0.5\n', {}),
        ("".join(f'{{"source": "{s}", "target": "{t}", "weight": {w}}}\n' for (s, t), w in TRIANGLE.items()), {}),
    ],
)
def test_edge_list_layouts(write, content, options):
    assert edge_set(rerank.read_graph(write("graph", content), **options)) == TRIANGLE


def test_a_time_column_is_no_weight_and_ids_may_hold_spaces(write):
    graph = rerank.read_graph(write("g", "from,to,timestamp\nNew York,Boston,1500\nBoston,Los Angeles,1600\n"))
    assert edge_set(graph) == {("New York", "Boston"): 1, ("Boston", "Los Angeles"): 1}


def test_adjacency_lists(write):
    graph = rerank.read_graph(write("g", "a: b c\nb: c\nlonely:\n"), format="adjacency")
    assert (set(edge_set(graph)), graph.node_count) == ({("a", "b"), ("a", "c"), ("b", "c")}, 4)


@pytest.mark.parametrize("writer", [nx.write_gml, nx.write_graphml, nx.write_pajek, nx.write_weighted_edgelist])
@pytest.mark.parametrize("kind", [nx.DiGraph, nx.Graph])
def test_files_that_networkx_writes(tmp_path, writer, kind):
    peer = kind([(s, t.replace("c", "ç&"), {"weight": w}) for (s, t), w in TRIANGLE.items()])
    writer(peer, tmp_path / "graph.gz")
    expected = {(s, t): w for s, t, w in peer.to_directed().edges(data="weight")}
    undirected = kind is nx.Graph and writer is nx.write_weighted_edgelist
    assert edge_set(rerank.read_graph(tmp_path / "graph.gz", undirected=undirected)) == expected


def test_python_objects():
    rows = [(*pair, weight) for pair, weight in TRIANGLE.items()]
    objects = [
        pd.DataFrame(rows, columns=["source", "target", "weight"]),
        nx.DiGraph([(s, t, {"weight": w}) for s, t, w in rows]),
        igraph.Graph.TupleList(rows, directed=True, weights=True),
    ]
    assert all(edge_set(rerank.read_graph(each)) == TRIANGLE for each in objects)
    assert (
        edge_set(rerank.read_graph(csr_array([[0, 2, 0], [0, 0, 1], [0.5, 0, 0]]), nodes=["a", "b", "c"])) == TRIANGLE
    )


BENT_GML = """graph [
  directed 1
  node [
    id 1
    label "The "Best" Page"
  ]
  node [ id 2 label "Twin" note "x" ]
  node [ id 3 label "Twin" ]
  edge [ source 1 target 2 transitions 4 ]
  edge [ source 1 target 2 transitions 4 ]
  edge [ source 3 target 2 transitions 0 ]
  edge [ source 2 target 3 transitions 9 ]
]
"""


def test_gml_that_bends_the_spec(write):
    path = write("graph", gzip.compress(BENT_GML.encode()))
    with pytest.warns(rerank.RerankWarning, match="label of an earlier one"):
        graph = rerank.read_graph(path, weight="transitions")
    assert edge_set(graph) == {('The "Best" Page', "Twin"): 4, ("Twin~3", "Twin"): 0, ("Twin", "Twin~3"): 9}
    assert edge_set(rerank.read_graph(path, node_id="id")) == {("1", "2"): 1, ("3", "2"): 1, ("2", "3"): 1}
    assert read_truth(path, "transitions").values.tolist() == [0, 8, 9]


def test_pajek_with_arcs_edges_and_quotes(write):
    graph = rerank.read_graph(write("g", '*vertices 3\n1 "a "b" c"\n2 "d"\n*arcs\n1 2\n*edges\n2 3\n'))
    assert set(edge_set(graph)) == {('a "b" c', "d"), ("d", "3"), ("3", "d")}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('<?xml version="1.0"?><!DOCTYPE g [<!ENTITY a "text">]><graphml>&a;</graphml>', "never expanded"),
        ("<graphml>" + "<a>" * 1000, "nested deeper"),
        ('<graphml><graph edgedefault="directed"><node id="a"/>', "invalid XML"),
        (
            '<graphml><graph edgedefault="directed"><edge source="a" target="b" directed="false"/></graph></graphml>',
            "mixed",
        ),
        ("graph [ " + "a [ " * 100_000, "nested deeper"),
        (BENT_GML[:-20], "invalid GML"),
        (BENT_GML.replace("transitions 9", "weight NaN"), "NaN"),
        ("*Vertices 3\n*Edges\n1 2\n2 3 nan\n", "line 4: the line is not"),
        ("*Vertices 99999999999\n*Arcs\n1 2\n", "over the limit"),
        ("%%MatrixMarket matrix coordinate real general\n9999999999 9999999999 1\n1 2 1\n", "over the limit"),
        ("%%MatrixMarket matrix coordinate real general\n3 3 99999999999\n1 2 1\n", "truncated"),
        ("%%MatrixMarket matrix coordinate real general\n3 3 1\n1 2 -1\n", "negative"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_bad_graph_files_are_refused(write, content, cause):
    with pytest.raises(rerank.InputError, match=cause):
        rerank.read_graph(write("graph", content))


def test_a_stored_graph_equals_its_source_and_notices_damage(cli, sample, tmp_path):
    assert "2,964" in cli("graph", sample.links, "-o", "g.graph").out
    methods = ("-m", "pagerank", "-m", "hubs")
    assert cli("score", "g.graph", *methods).out == cli("score", sample.links, *methods).out
    assert edge_set(rerank.read_graph("g.graph", reverse=True)) == edge_set(
        rerank.read_graph(sample.links, reverse=True)
    )
    whole = (tmp_path / "g.graph").read_bytes()
    flipped = whole[:-200] + bytes([whole[-200] ^ 1]) + whole[-199:]
    for content, cause in (
        (whole[:-999], "damaged"),
        (flipped, "damaged"),
        (whole.replace(b'"version": 1', b'"version": 2'), "Upgrade"),
    ):
        (tmp_path / "g.graph").write_bytes(content)
        assert cause in cli("score", "g.graph", *methods, code=2).err


def test_a_stored_graph_of_version_1_opens(request):
    graph = rerank.read_graph(request.path.parent.with_name("released").joinpath("7122b1c/triangle.graph"))
    assert edge_set(graph) == TRIANGLE
    assert graph.incoming.degrees().tolist() == [0.5, 2, 1]


@given(st.lists(st.lists(st.text("ab\x00é", max_size=19), max_size=900), max_size=4))
def test_interning_equals_a_dict(batches):
    interner, numbers = Interner(), {}
    for batch in batches:
        assert interner.add(pa.array(["skipped", *batch])[1:]).tolist() == [
            numbers.setdefault(x, len(numbers)) for x in batch
        ]
    assert interner.ids().to_pylist() == list(numbers)


def test_interning_survives_growth():
    ids, interner = pa.array(np.arange(300_000)).cast(pa.string()), Interner()
    for start in range(0, len(ids), 7000):
        interner.add(ids[start : start + 7000])
    assert np.array_equal(interner.add(ids), np.arange(len(ids)))


def test_projection_counts_shared_ids_and_has_a_limit(cli, write):
    write("plays", "user item plays\n1 1 50\n1 2 9\n2 1 3\n2 2 1\n2 3 1\n2 3 4\n")
    assert "1\t2\t2\n" in cli("graph", "plays", "--project").out
    assert edge_set(rerank.project_graph("plays", "source")) == {("1", "2"): 2, ("2", "1"): 2}
    write("crowd", "".join(f"all x{number}\n" for number in range(20_000)))
    assert "399,980,000 edges" in cli("graph", "crowd", "--project", code=2).err


def test_a_redirect_to_another_wiki_leads_nowhere(write):
    files = [
        write("a", dump("page", "page_id page_namespace page_title", "(1,0,'A'),(2,0,'B'),(3,0,'Abroad');")),
        write("b", dump("pagelinks", "pl_from pl_namespace pl_title", "(1,0,'Abroad'),(2,0,'A');")),
        write("c", dump("redirect", "rd_from rd_namespace rd_title rd_interwiki", "(3,0,'B','de');")),
    ]
    graph = rerank.read_graph(files)
    assert (set(edge_set(graph)), graph.node_count) == ({("B", "A")}, 2)
