"""Multi-hop question files as collections. The records imitate each source's layout."""

import json
from pathlib import Path

import pandas as pd
import pytest

import rerank

PAGES = {"Ada": ["Ada wrote notes.", " She met Babbage."], "Babbage": ["He built engines."], "Other": ["Not needed."]}
TEXTS = {title: "".join(sentences) for title, sentences in PAGES.items()}
HOTPOT = {
    "_id": "q1",
    "question": "Whom did\tAda meet?",
    "context": [list(pair) for pair in PAGES.items()],
    "supporting_facts": [["Ada", 0], ["Ada", 1], ["Babbage", 0]],
}
HUGGING_FACE = {
    "id": "q1",
    "question": HOTPOT["question"],
    "context": {"title": list(PAGES), "sentences": list(PAGES.values())},
    "supporting_facts": {"title": ["Ada", "Babbage"], "sent_id": [0, 0]},
}
MUSIQUE = {
    "id": "q1",
    "question": HOTPOT["question"],
    "answerable": True,
    "paragraphs": [
        {"title": title, "paragraph_text": text, "is_supporting": title != "Other"} for title, text in TEXTS.items()
    ],
}


def read(folder):
    documents = {each["id"]: each for each in map(json.loads, Path(folder, "docs.jsonl").read_text().splitlines())}
    relevant = {documents[doc]["title"] for doc in rerank.read_qrels(Path(folder, "qrels.txt"))["doc_id"]}
    assert Path(folder, "topics.tsv").read_text() == "q1\tWhom did Ada meet?\n" and relevant == {"Ada", "Babbage"}
    return {each["title"]: each["text"] for each in documents.values()}


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("hotpotqa", json.dumps([HOTPOT])),
        ("2wikimultihopqa", json.dumps([HOTPOT], indent=2)),
        ("hotpotqa", json.dumps(HUGGING_FACE) + "\n"),
        ("musique", f"{json.dumps(MUSIQUE)}\n{json.dumps(MUSIQUE | {'answerable': False})}\n"),
    ],
)
def test_question_files(cli, write, name, content):
    cli("dataset", name, "--from", write("dev.json", content), "-o", "out")
    assert read("out") == TEXTS


def test_parquet(cli):
    pd.DataFrame([HUGGING_FACE]).to_parquet("dev.parquet")
    assert read(rerank.dataset("hotpotqa", "out", "dev.parquet")) == TEXTS


@pytest.mark.parametrize("given", ["hotpotqa.json", "hotpotqa_corpus.json", "."])
@pytest.mark.parametrize(
    "corpus",
    [
        [{"title": title, "text": text, "idx": 0} for title, text in (TEXTS | {"More": "x"}).items()],
        PAGES | {"More": ["x"]},
    ],
)
def test_hipporags_corpus(cli, write, given, corpus):
    write("hotpotqa.json", json.dumps([HOTPOT]))
    write("hotpotqa_corpus.json", json.dumps(corpus))
    assert "hotpotqa_corpus.json" in cli("dataset", "hotpotqa", "--from", given, "-o", "out").err
    assert read("out") == TEXTS | {"More": "x"}


def test_a_supporting_paragraph_that_is_absent_stays_relevant(cli, write):
    write("fullwiki.json", json.dumps([HOTPOT | {"context": HOTPOT["context"][1:]}]))
    assert "1 of the 2 supporting" in cli("dataset", "hotpotqa", "--from", "fullwiki.json", "-o", "out").err
    assert len(rerank.read_qrels("out/qrels.txt")) == 2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ([HOTPOT, HOTPOT], "two questions"),
        ([{"question": "?"}], "another layout"),
        ([{"question": 1}], "another layout"),
    ],
)
def test_bad_files(cli, write, content, message):
    assert (
        message in cli("dataset", "musique", "--from", write("dev.json", json.dumps(content)), "-o", "out", code=2).err
    )
    assert not Path("out").exists()
