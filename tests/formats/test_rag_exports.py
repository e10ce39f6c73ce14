"""Corpora and test sets as RAG tools write them."""

import json
from pathlib import Path

import pandas as pd
import pytest

import rerank
from rerank.formats.corpora.reading import read_corpus

ROWS = [
    (f"c{n}", f"words of chunk {n}", {"title": "Guide", "source": "guide.md", "start_index": 30 - 10 * n})
    for n in range(3)
]


def node(key, text, metadata):
    return {
        "id_": key,
        "text": text,
        "metadata": {"title": "Guide"},
        "start_char_idx": metadata["start_index"],
        "relationships": {"1": {"node_id": "guide"}},
    }


QDRANT = [{"id": key, "payload": {"page_content": text, "metadata": own}, "vector": None} for key, text, own in ROWS]
ELASTIC = [{"_index": "i", "_id": key, "_source": {"text": text, "metadata": own}} for key, text, own in ROWS]
PINECONE = [{"id": key, "metadata": {"text": text, **own}} for key, text, own in ROWS]
EXPORTS = {
    "Qdrant": QDRANT,
    "Qdrant's scroll": {"result": {"points": QDRANT, "next_page_offset": None}, "status": "ok", "time": 0.1},
    "LlamaIndex in Qdrant": [{"id": row[0], "payload": {"_node_content": json.dumps(node(*row))}} for row in ROWS],
    "Elasticsearch": ELASTIC,
    "Elasticsearch's search": {"took": 1, "hits": {"total": {"value": 3}, "hits": ELASTIC}},
    "Pinecone": PINECONE,
    "Pinecone's fetch": {"vectors": {each["id"]: each for each in PINECONE}, "namespace": ""},
    "Chroma": dict(zip(("ids", "documents", "metadatas"), map(list, zip(*ROWS, strict=True)), strict=True))
    | {"embeddings": None, "included": ["documents"]},
    "LightRAG": {
        key: {"tokens": 4, "content": text, "chunk_order_index": 2 - n, "full_doc_id": "d", "title": "Guide"}
        for n, (key, text, _) in enumerate(ROWS)
    },
    "Unstructured": [
        {
            "type": "NarrativeText",
            "element_id": key,
            "text": text,
            "metadata": {"filename": "guide.pdf", "parent_id": f"h{key}", "title": "Guide"},
        }
        for key, text, _ in ROWS[::-1]
    ],
    "a docstore": {"docstore/data": {row[0]: {"__data__": node(*row), "__type__": "1"} for row in ROWS}},
    "chunk_id": [{"doc_id": "d", "chunk_id": key, "content": text, **own} for key, text, own in ROWS],
    "lists of one": [
        {"id": [key], "text": [text], **{name: [value] for name, value in own.items()}} for key, text, own in ROWS
    ],
}


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("name", EXPORTS)
@pytest.mark.filterwarnings("error")
def test_an_export_needs_no_option(name, indent):
    Path("dump.json").write_text(json.dumps(EXPORTS[name], indent=indent))
    for corpus in ("dump.json", EXPORTS[name]):
        texts = {each.id: each.text.removeprefix("Guide ") for each in read_corpus([corpus])}
        assert texts == {key: text for key, text, _ in ROWS}
        graphs = rerank.corpus_graphs(corpus)
        assert set(graphs.titles.to_pylist()) == {"Guide"}
        assert dict(zip(graphs.ids.to_pylist(), graphs.places.tolist(), strict=True)) == {"c0": 2, "c1": 1, "c2": 0}


def test_dotted_names_work_for_every_field():
    records = [
        {
            "a": {
                "key": [key],
                "words": [{"text": text}],
                "name": ["Guide"],
                "of": ["p"],
                "at": [2 - n],
                "see": ["c0"],
                "firm": 1,
            }
        }
        for n, (key, text, _) in enumerate(ROWS)
    ]
    names = {"id_field": "key", "text_fields": "words.text", "title_field": "name", "parent_field": "of"}
    names |= {"position_field": "at", "link_field": "see", "partition_field": "firm"}
    graphs = rerank.corpus_graphs(records, **{option: f"a.{name}" for option, name in names.items()})
    assert graphs.places.tolist() == [2, 1, 0] and {"links", "similar"} <= set(graphs.graphs)
    with pytest.raises(rerank.InputError, match="no record has the field"):
        rerank.corpus_graphs(records, id_field="a.key", text_fields="a.absent")


@pytest.mark.parametrize("printed", [json.dumps, repr])
@pytest.mark.parametrize("form", ["csv", "parquet", "json"])
def test_dotted_names_reach_into_metadata_that_is_written_as_text(printed, form):
    cells = [printed({"source": f"{n // 3}.pdf", "at": 9 - n, "draft": None}) for n in range(6)]
    table = pd.DataFrame({"id": list("abcdefg"), "text": "some words", "metadata": [*cells, "{broken"]})
    lines = {"orient": "records", "lines": True} if form == "json" else {"index": False}
    getattr(table, f"to_{form}")("docs", **lines)
    assert any("'metadata.source', 'metadata.at'" in doubt for doubt in rerank.inspect("docs").doubts)

    options = {"parent_field": "metadata.source", "position_field": "metadata.at"}
    assert "metadata" not in "".join(rerank.inspect("docs", **options).doubts)
    assert rerank.corpus_graphs("docs", **options).places.tolist()[:6] == [2, 1, 0, 2, 1, 0]


def test_other_ordinary_records(write):
    records = [{"id": "a", "title": "T", "content": "body"}, {"wikipedia_id": "7", "text": ["one\n", "two"]}]
    assert [(each.id, each.text) for each in read_corpus([records])] == [("a", "T body"), ("7", "one\n two")]
    assert [each.text for each in read_corpus([write("by-id.json", '{"a": "one", "b": "two"}')])] == ["one", "two"]
    assert [each.text for each in read_corpus([write("t.csv", "id,title,content\na,T,body\n")])] == ["T body"]
    with pytest.raises(rerank.InputError, match=r"may only count the chunks.*--id-field"):
        list(read_corpus([[{"doc_id": doc, "chunk_id": 0, "text": "words"} for doc in "ab"]]))
    with pytest.raises(rerank.InputError, match="no id"):
        list(read_corpus([write("two.jsonl", '{"a": "one", "b": "two"}\n' * 2)]))


@pytest.mark.parametrize("header", ["paper,references", "page,links", "article,citations"])
def test_a_header_over_lists_is_no_link(write, header):
    with pytest.warns(rerank.RerankWarning, match="taken as a header"):
        graph = rerank.read_graph(write("g.csv", f'{header}\na,"b; c"\nb,c\n'))
    assert sorted(graph.ids.to_pylist()) == ["a", "b", "c"] and graph.edge_count == 3


def test_musique_with_its_paragraphs_as_columns(write):
    paragraphs = {"idx": [0, 1], "title": ["A", "B"], "paragraph_text": ["one", "two"], "is_supporting": [False, True]}
    rerank.dataset(
        "musique", "m", source=write("q.jsonl", json.dumps({"id": "q", "question": "?", "paragraphs": paragraphs}))
    )
    texts = {each.id: each.text for each in read_corpus(["m/docs.jsonl"])}
    assert [texts[doc] for doc in rerank.read_qrels("m/qrels.txt")["doc_id"]] == ["B two"]


def test_an_indexs_scripts_and_styles_are_no_text():
    from rerank.formats.corpora.document import Reading
    from rerank.retrieval.stored import _documents_of

    raw = "<html><style>p {color: red}</style><SCRIPT>if (a < b) go()</SCRIPT><!-- a > b --><p>seen</p></html>"
    assert [each.text.split() for each in _documents_of({"id": "a", "raw": raw}, Reading(), "index")] == [["seen"]]


def test_a_sphinx_folder(write):
    Path("site/guide").mkdir(parents=True)
    write(
        "site/index.rst", ".. _top:\n\n=======\nWelcome\n=======\n\n.. toctree::\n   :maxdepth: 2\n\n   guide/index\n"
    )
    write(
        "site/guide/index.rst",
        ":orphan:\n\nSome words.\n\n:mod:`os` --- Files\n~~~~~~~~~~~~~~~~~~~\n\nSee :doc:`this <../a>`, :doc:`/b`.\n",
    )
    write("site/a.md", "<!-- note -->\nSowing\n======\n\nIn May.\n")
    write("site/b.md", "No heading here.\n\nLater\n-----\n")
    write("site/guide/README.md", "Nor here.\n")
    found = {each.id: (each.record["title"], list(each.links)) for each in read_corpus(["site"])}
    assert found == {
        "index": ("Welcome", ["guide/index"]),
        "guide/index": ("os --- Files", ["a", "b"]),
        "a": ("Sowing", []),
        "b": ("b", []),
        "guide/README": ("", []),
    }


def test_a_quoted_first_line_is_a_title_only_where_most_have_one():
    plain = [{"id": f"d{n}", "text": f"word{n}"} for n in range(9)]
    quoted = [{"id": f"q{n}", "text": f'"Thank you"\nword{n}'} for n in range(9)]
    assert set(rerank.corpus_graphs([*quoted[:1], *plain]).titles.to_pylist()) == {""}
    assert rerank.corpus_graphs([*plain[:1], *quoted]).titles.to_pylist() == ["", *["Thank you"] * 9]
    reranker = rerank.Reranker(plain)
    reranker.add(quoted[:1])
    reranker.save("saved")
    assert set(rerank.corpus_graphs("saved").titles.to_pylist()) == {""}


QUESTIONS = [("when to sow", ["a", "b"]), ("what, and why?", ["c"])]
RECORDS = [{"question": text, "answer": "so", "relevant_ids": ids} for text, ids in QUESTIONS]
WITH_IDS = [{"id": str(number), **each} for number, each in enumerate(RECORDS, 1)]
TEST_SETS = {
    "a.json": json.dumps(WITH_IDS),
    "b.json": json.dumps(RECORDS, indent=2),
    "c.jsonl": "\n".join(map(json.dumps, RECORDS)),
    "wrapped.json": json.dumps({"name": "mine", "questions": RECORDS}),
    "keyed.json": json.dumps({str(number): each for number, each in enumerate(RECORDS, 1)}),
    "bright.jsonl": "\n".join(
        json.dumps(
            {
                "query": text,
                "reasoning": "r",
                "id": str(n),
                "excluded_ids": ["N/A"],
                "gold_ids_long": ["x"],
                "gold_ids": ids,
            }
        )
        for n, (text, ids) in enumerate(QUESTIONS, 1)
    ),
    "llama.json": json.dumps(
        {
            "queries": {"1": QUESTIONS[0][0], "2": QUESTIONS[1][0]},
            "corpus": {"a": "t"},
            "relevant_docs": {"1": ["a", "b"], "2": ["c"]},
            "mode": "text",
        }
    ),
    "ragas.jsonl": "\n".join(
        json.dumps({"user_input": text, "reference_contexts": ["t"], "reference_context_ids": ids})
        for text, ids in QUESTIONS
    ),
    "pandas.csv": pd.DataFrame(RECORDS).to_csv(),
    "ids.tsv": pd.DataFrame(WITH_IDS).to_csv(index=False, sep="\t"),
    "semicolons.csv": 'question,relevant_ids\nwhen to sow,a; b\n"what, and why?",c\n',
    "commas.csv": 'Question,Expected Docs\nwhen to sow,"a, b"\n"what, and why?",c\n',
    "titled.csv": 'Our questions,\n,\nquestion,relevant_ids\nwhen to sow,a; b\n"what, and why?",c\n',
    "excel.csv": "sep=;\nquestion;relevant_ids\nwhen to sow;a|b\nwhat, and why?;c\n",
    "pairs.csv": 'query,doc_id\nwhen to sow,a\n"what, and why?",c\nwhen to sow,b\n',
}


@pytest.mark.parametrize("name", [*TEST_SETS, "t.parquet", "a frame"])
def test_a_test_set_gives_judgments_and_topics(write, name):
    data = pd.DataFrame(RECORDS) if name == "a frame" else name
    if name == "t.parquet":
        pd.DataFrame(RECORDS).to_parquet(name)
    elif name in TEST_SETS:
        write(name, TEST_SETS[name])
    assert rerank.read_topics(data).to_numpy().tolist() == [["1", "when to sow"], ["2", "what, and why?"]]
    assert rerank.read_qrels(data).to_numpy().tolist() == [["1", "a", 1], ["1", "b", 1], ["2", "c", 1]]


def test_what_a_test_set_leaves_open_is_refused(write):
    assert rerank.read_qrels(write("one.json", json.dumps(WITH_IDS[0])))["doc_id"].tolist() == ["a", "b"]
    assert rerank.read_qrels([{"question": "q", "relevant_ids": {"a": 2}}])["relevance"].tolist() == [2]
    for records, cause in (
        ([RECORDS[0] | {"relevant_chunk_ids": ["x"]}], "could each list"),
        ([WITH_IDS[0], RECORDS[1]], "question 2 has no id"),
        ([WITH_IDS[0], WITH_IDS[1] | {"id": "1"}], "the same id"),
    ):
        with pytest.raises(rerank.InputError, match=cause):
            rerank.read_qrels(write("bad.json", json.dumps(records)))
    with pytest.warns(rerank.RerankWarning, match="excluded_ids"):
        rerank.read_qrels([WITH_IDS[0] | {"excluded_ids": ["z"]}])
