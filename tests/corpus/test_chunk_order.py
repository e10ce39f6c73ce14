"""The sequence graph, against the true order of the chunks in their source."""

import json
import os
import re
from itertools import pairwise, product
from pathlib import Path

import numpy as np
import pytest

import rerank
from rerank.corpus.options import BuildOptions
from rerank.corpus.partial.reading import partial_graphs
from rerank.formats.runs import load_run
from rerank.signals.signal_set import SignalSet

os.environ["HAYSTACK_TELEMETRY_ENABLED"] = "False"


def links_in(corpus):
    graphs = corpus if isinstance(corpus, rerank.CorpusGraphs) else rerank.corpus_graphs(corpus)
    if "sequence" not in graphs.graphs:
        return set()
    edges = graphs.graphs["sequence"].to_edges()
    return set(
        map(frozenset, zip(*(edges.ids.take(end).to_pylist() for end in (edges.sources, edges.targets)), strict=True))
    )


def chain(*families):
    return {
        frozenset(pair)
        for family in families
        for pair in pairwise(family.split() if isinstance(family, str) else family)
    }


def records_of(*metadata):
    return [{"id": f"c{number}", "text": "words", "metadata": own} for number, own in enumerate(metadata, 1)]


@pytest.mark.parametrize(
    ("offsets", "order"),
    [((0, 24, 0, 26), "c1 c2 c3 c4"), ((0, -1, 48), "c1 c2 c3"), ((48, 0, 24), "c2 c3 c1"), ((0, 0, 0), "c1 c2 c3")],
)
@pytest.mark.parametrize("options", [{}, {"position_field": "start_index"}])
def test_offsets_that_restart_or_are_unknown(offsets, order, options):
    records = records_of(*({"source": "a.md", "start_index": offset} for offset in offsets))
    assert links_in(rerank.corpus_graphs(records, **options)) == chain(order)


def test_files_pages_and_rows():
    readmes = records_of(*({"filename": "README.md", "file_directory": folder} for folder in "aabb"))
    assert links_in(readmes) == chain("c1 c2", "c3 c4")
    pages = records_of(
        *(
            {"ref_doc_id": f"p{page}", "file_name": "a.pdf", "page_label": str(page), "start_char_idx": at}
            for page, at in product((10, 9), (0, 50))
        )
    )
    assert links_in(pages) == chain("c3 c4 c1 c2")
    ids = [f"x_page_{page}_chunk_{chunk}" for page, chunk in product((9, 10), (0, 1))]
    assert links_in(dict.fromkeys(ids[::-1], "words")) == chain(ids)
    for row in ({"source": "faq.csv", "row": 0}, {"source": "faq.json", "seq_num": 0}, {"source": "faq", "row": 0}):
        assert links_in(records_of(*(row | {list(row)[1]: number} for number in range(4)))) == set()
    long_rows = records_of(
        *({"source": "faq.csv", "row": row, "start_index": at} for row, at in product((0, 1), (0, 50)))
    )
    assert links_in(long_rows) == chain("c1 c2", "c3 c4")


def source_text(file):
    """Each word says where it stands."""
    lengths = np.random.default_rng(file).integers(20, 90, 6)
    starts = np.cumsum(lengths) - lengths
    sections = (
        " ".join(f"f{file}w{at:04}." for at in range(first, first + n))
        for first, n in zip(starts, lengths, strict=True)
    )
    return "\n\n".join(f"# f{file}h{number}\n\n{text}" for number, text in enumerate(sections))


def true_links(records):
    places = {}
    for record in records:
        text = next(record[key] for key in ("page_content", "text", "content") if key in record)
        file = int(re.search(r"f(\d)", text)[1])
        places[record.get("id") or record["id_"]] = (file, source_text(file).index(text.strip("# \n").split()[-1]))
    return chain(*(sorted((key for key in places if places[key][0] == file), key=places.get) for file in range(3)))


def by_langchain(steps):
    splitters = pytest.importorskip("langchain_text_splitters")
    from langchain_core.documents import Document

    documents = [Document(source_text(file), metadata={"source": f"{file}.md"}) for file in range(3)]
    for step in steps:
        if step == "headers":
            split = splitters.MarkdownHeaderTextSplitter([("#", "h")]).split_text
            documents = [
                Document(part.page_content, metadata=own.metadata | part.metadata)
                for own in documents
                for part in split(own.page_content)
            ]
        else:
            documents = splitters.RecursiveCharacterTextSplitter(
                chunk_size=step, chunk_overlap=20, add_start_index=True
            ).split_documents(documents)
    return [each.model_dump() | {"id": f"c{number}x"} for number, each in enumerate(documents)]


def by_llama_index(steps):
    core = pytest.importorskip("llama_index.core")
    parsers = pytest.importorskip("llama_index.core.node_parser")

    def tokens(size):
        return parsers.TokenTextSplitter(chunk_size=size, chunk_overlap=0, tokenizer=str.split)

    nodes = [core.Document(text=source_text(file), metadata={"file_name": f"{file}.md"}) for file in range(3)]
    for step in steps:
        if step == "leaves":
            parser = parsers.HierarchicalNodeParser.from_defaults(
                node_parser_ids=["a", "b"], node_parser_map={"a": tokens(70), "b": tokens(25)}
            )
            nodes = parsers.get_leaf_nodes(parser(nodes))
        else:
            nodes = (parsers.MarkdownNodeParser() if step == "headers" else tokens(step))(nodes)
    return [json.loads(each.to_json()) for each in nodes]


def by_haystack(steps):
    haystack = pytest.importorskip("haystack")
    from haystack.components.preprocessors import DocumentSplitter, RecursiveDocumentSplitter

    documents = [haystack.Document(content=source_text(file), meta={"file_path": f"{file}.md"}) for file in range(3)]
    for step in steps:
        splitter = (
            DocumentSplitter(split_length=step)
            if step > 0
            else RecursiveDocumentSplitter(split_length=-step, separators=[" "])
        )
        documents = splitter.run(documents)["documents"]
    return [each.to_dict() for each in documents]


PIPELINES = [
    *((by_langchain, steps) for steps in ([200], ["headers"], ["headers", 200], [700, 200])),
    *((by_llama_index, steps) for steps in ([30], ["headers"], ["headers", 30], [70, 30], ["leaves"])),
    *((by_haystack, steps) for steps in ([20], [-20], [70, 20], [-70, 20], [70, -20])),
]


@pytest.mark.parametrize(("split", "steps"), PIPELINES, ids=lambda each: getattr(each, "__name__", str(each)))
def test_real_splitters_alone_and_in_pairs(split, steps):
    records = split(steps)
    assert len(records) >= 18 and links_in(records) == true_links(records)


@pytest.mark.parametrize(("split", "steps"), [PIPELINES[each] for each in (0, 2, 8, 11)])
def test_a_shuffled_dump_gets_no_false_links(split, steps):
    records = split(steps)
    shuffled = [records[each] for each in np.random.default_rng(0).permutation(len(records))]
    found, true = links_in(shuffled), true_links(records)
    assert found <= true
    assert len(found) > len(true) / 2 or "seems shuffled" in str(rerank.inspect(shuffled))


def test_a_partial_reading_finds_the_same_neighbours():
    records = by_langchain(["headers", 200])
    Path("docs.jsonl").write_text("\n".join(map(json.dumps, records)))
    hits = [records[place]["id"] for place in (9, 25, 3)]
    run = load_run({"q": {doc: -rank for rank, doc in enumerate(hits)}})
    found = links_in(partial_graphs(["docs.jsonl"], BuildOptions(), SignalSet.built_in({}), [run], []))
    assert {link for link in true_links(records) if link & set(hits)} <= found <= true_links(records)
