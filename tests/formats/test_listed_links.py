"""Links as citation databases, triple stores and note-taking tools write them."""

import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from conftest import ROOT

import rerank
from rerank.formats.corpora.reading import read_corpus

THREE = {("W1", "W2"), ("W1", "W3"), ("W2", "W3")}
WORKS = {"W1": ["W2", "W3"], "W2": ["W3"], "W3": []}


def links(source, **options):
    edges = rerank.read_graph(source, **options).to_edges()
    return set(zip(edges.ids.take(edges.sources).to_pylist(), edges.ids.take(edges.targets).to_pylist(), strict=True))


@pytest.mark.parametrize(
    "text",
    [
        "<a> <cites> <b> .\n<b> <cites> <c> .\n",
        "head,relation,tail\na,cites,b\nb,cites,c\n",
        "a cites b\nb cites c\n",
        "1 cites 2\n2 cites 3\n",
        "a 0.5 b\nb 0.7 c\n",
    ],
)
def test_a_third_column_that_could_be_the_target_is_asked_about(cli, write, text):
    file = write("links", text)
    assert "--edge-columns 1,3" in cli("graph", "links", code=2).err
    assert len({target for _, target in links(file, columns="1,3")}) == 2


@pytest.mark.parametrize(
    "text",
    [
        ":START_ID,note,:END_ID\na,seen,b\nb,seen,c\n",
        "source,relation,target\na,cites,b\nb,cites,c\n",
        "node1,node2,type\na,b,cites\nb,c,cites\n",
        "a b 2020-01-31\nb c 2020-02-01\n",
        "a b {}\nb c {}\n",
    ],
)
def test_a_header_or_the_values_may_settle_it(write, text):
    assert links(write("links", text)) == {("a", "b"), ("b", "c")}


@pytest.mark.parametrize(
    "text",
    [
        "id,referenced_works\nW1,W2|W3\nW2,W3\n",
        "id,referenced_works\nW1,W2; W3\nW2,W3\n",
        "W1\tW2|W3\nW2\tW3\n",
        "W1\tW2,W3\nW2\tW3\n",
        "id,referenced_works\nW1,\"['W2', 'W3']\"\nW2,['W3']\nW3,[]\n",
        'source\ttarget\nW1\t["W2", "W3"]\nW2\t["W3"]\n',
        "title,id,referenced_works_count,referenced_works\nOn silt,W1,2,W2|W3\nOtters,W2,1,W3\n",
        "id,cited_by\nW2,W1\nW3,W1|W2\n",
        "\n".join(
            json.dumps({"id": own, "ids": {}, "title": "t", "referenced_works": to}) for own, to in WORKS.items()
        ),
        json.dumps({"meta": {}, "results": [{"id": own, "referenced_works": to} for own, to in WORKS.items()]}),
        json.dumps([{"id": own, "referenced_works": to} for own, to in WORKS.items()]),
        "\n".join(
            json.dumps({"sources": [], "outCitations": to, "inCitations": [], "id": own}) for own, to in WORKS.items()
        ),
        "\n".join(
            json.dumps({"paperId": own, "references": [{"paperId": x} for x in to]}) for own, to in WORKS.items()
        ),
    ],
)
def test_lists_of_links(write, text):
    file = write("links", text)
    assert links(file) == THREE and rerank.read_graph(file).node_count == 3


def test_typed_lists_and_a_named_field(write, tmp_path):
    frame = pd.DataFrame({"title": "t", "id": list(WORKS), "see": list(WORKS.values())})
    frame.to_parquet(tmp_path / "works.parquet")
    frame.to_json(tmp_path / "works.jsonl", orient="records", lines=True)
    frame.to_csv(tmp_path / "works.csv")
    for source in (frame, *tmp_path.glob("works.*")):
        assert links(source, link_field="see") == THREE
    assert links(frame.rename(columns={"see": "referenced_works"})) == THREE
    with pytest.raises(rerank.InputError, match="no record has the field 'sea'"):
        links(tmp_path / "works.jsonl", link_field="sea")


@pytest.mark.parametrize(
    "target",
    ["http://h/a;jsessionid=1", "10.1002/(SICI)1097-4571(199806)49:8<693::AID-ASI4>3.0.CO;2-0", "Paris, Texas"],
)
def test_an_id_that_holds_a_separator_stays_whole(write, target):
    assert ("http://h/a", target) in links(write("links", f"http://h/a\t{target}\nTexas\thttp://h/a\n"))


def test_the_separator_can_be_named_or_turned_off(write):
    assert links(write("one", "W1\tW2+W3\nW2\tW3\n"), list_separator="+") == THREE
    assert ("W1", "W2|W3") in links(write("two", "W1\tW2|W3\nW2\tW3\n"), list_separator="none")


@pytest.mark.parametrize(
    "text",
    [
        "FN Some Export\nVR 1.0\nPT J\nTI Notes on river silt\n",
        "PT J\nAU Doe J\nTI Notes on river silt\nAB We weigh silt in rivers\nSO Journal of mud and other wet things\n"
        * 9,
        "TY  - JOUR\nTI  - Notes on river silt\n",
        (ROOT / "docs/tutorial.md").read_text(),
        "Der Fluss ist breit.\nEr zieht ja so zum Meer.\nOtter fressen Fisch.\nJa doch.\nDa ist es oft nass.\n",
        "0\tOtters in a river tell us that it is clean\n1\tSilt settles where the water of a river slows\n",
        "id,text\nd1,otters\n",
    ],
)
def test_prose_is_not_a_graph(cli, write, text):
    write("file", text)
    assert re.search("not a graph|Web of Science|RIS", cli("score", "file", "-m", "pagerank", code=2).err)


def test_a_corpus_graph_without_weights(tmp_path):
    pytest.importorskip("npids", reason="the pyterrier extra is not installed")
    folder = Path(shutil.copytree(ROOT / "tests/corpus_graph", tmp_path / "graph"))
    expected = links(folder, unweighted=True)
    (folder / "weights.f16.np").write_bytes(bytes((folder / "weights.f16.np").stat().st_size))
    assert links(folder) == expected


def test_a_folder_of_notes(cli, write, tmp_path):
    body = "See [[river otters|them]], [silt](sub/silt.md#top) and [x][r].\n\n[r]: <plain.txt>\n"
    write("vault/Home.md", f"---\ntitle: 'Start here'\n---\n{body}")
    write(
        "vault/sub/River Otters.md",
        "# Otters\n[up](../Home.md), ![[silt#Mud]], ![p](../plain.txt) `[[plain]]`\n",
    )
    write(
        "vault/sub/silt.md", "```\n[[Home]]\n```\n[web](https://example.org) [otters](River%20Otters.md) [[absent]]\n"
    )
    write("vault/plain.txt", "No links.")
    write("vault/package.json", '{"name": "site"}')
    write("vault/.obsidian/notes.md", "[[Home]]")
    otters = "sub/River%20Otters"
    assert links(tmp_path / "vault") == {
        *(("Home", otters), ("Home", "sub/silt"), ("Home", "plain")),
        *((otters, "Home"), (otters, "sub/silt"), ("sub/silt", otters)),
    }
    home = next(each for each in read_corpus([tmp_path / "vault"]) if each.id == "Home")
    assert home.text.split() == ["Start", "here", "See", "them,", "silt", "and", "[x][r]."]
    assert "would overwrite" in cli("graph", "vault", "-o", "vault/plain.txt", code=2).err


def test_beside_a_corpus_file_notes_are_not_documents(write, tmp_path):
    write("data/docs.jsonl", '{"id": "a", "contents": "x"}\n')
    write("data/README.md", "# About")
    assert [each.id for each in read_corpus([tmp_path / "data"])] == ["a"]
