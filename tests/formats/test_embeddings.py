"""Wherever the embeddings are, they are found; and what is passed over is said."""

import json
import struct
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rerank

IDS, WORDS, VECTORS = list("abcd"), ["apple", "apple", "pear", "pear"], [[1, 0], [0, 1], [1, 0], [0, 1]]


def records(field="vector", padding="", kind=float):
    rows = zip(IDS, WORDS, VECTORS, strict=True)
    return [{"id": doc, "contents": word + padding, field: list(map(kind, vector))} for doc, word, vector in rows]


def lines(rows):
    return "".join(json.dumps(row) + "\n" for row in rows)


def shards(write):
    Path("source").mkdir()
    for number in range(2):
        pd.DataFrame(records()[2 * number :][:2]).to_parquet(f"source/train-0000{number}-of-00002.parquet")


def flat_faiss(write):
    header = struct.pack("<4siqqq?iQ", b"IxFI", 2, 4, 1 << 20, 1 << 20, True, 0, 8)
    write("source/index", header + np.array(VECTORS, "<f4").tobytes())
    write("source/docid", "\n".join(IDS))


FORMS = {
    "array": lambda write: write("source", json.dumps(records(), indent=1)),
    "Pyserini's folder": lambda write: write("source/embeddings.jsonl", lines(records())),
    "Pyserini's Faiss folder": flat_faiss,
    "another name": lambda write: write("source", lines(records("minilm"))),
    "behind long text": lambda write: write("source", lines(records(padding=" x" * 40_000))),
    "integers": lambda write: write("source", lines(records("e5", kind=int))),
    "Parquet integers": lambda write: pd.DataFrame(records(kind=int)).to_parquet("source"),
    "CSV": lambda write: pd.DataFrame(records()).to_csv("source"),
    "CSV of arrays": lambda write: (
        pd.DataFrame(records()).assign(vector=list(np.eye(2, 40)[[0, 1, 0, 1]])).to_csv("source")
    ),
    "shards": shards,
}


def neighbour(outcome, doc="a"):
    return next(line.split("\t")[1] for line in outcome.out.splitlines() if line.startswith(f"{doc}\t"))


@pytest.mark.parametrize("form", FORMS)
def test_vectors_are_used_and_text_only_on_request(cli, write, form):
    FORMS[form](write)
    outcome = cli("graph", "source", "--similar", 1)
    assert neighbour(outcome) == "c" and "Comparing 4 embeddings" in outcome.err
    if "Faiss" not in form:
        by_text = cli("graph", "source", "--similar", 1, "--text-fields", "contents")
        assert neighbour(by_text) == "b" and "Comparing the text" in by_text.err and "left unused" in by_text.err


def test_numbers_that_are_no_embeddings_are_mentioned_and_can_be_chosen(cli, write):
    write("folder/docs.jsonl", lines(records("span")))
    outcome = cli("graph", "folder", "--similar", 1)
    assert neighbour(outcome) == "b" and "'span' are left unused" in outcome.err
    assert neighbour(cli("graph", "folder", "--similar", 1, "--vector-field", "span")) == "c"
    assert "no list of numbers" in cli("graph", "folder", "--similar", 1, "--vector-field", "absent", code=2).err


def test_a_vector_that_numpy_cut_short_is_refused(cli):
    pd.DataFrame(records()).assign(vector=list(np.ones((4, 1536)))).to_csv("source")
    assert "printed with dots" in cli("graph", "source", "--similar", 1, code=2).err


@pytest.mark.parametrize(
    "ids",
    [
        "1\n2\n3\n",
        "0\t1\n1\t2\n2\t3\n",
        "0,1\n1,2\n2,3\n",
        "1\t0\n2\t1\n3\t2\n",
        ",doc_id\n0,1\n1,2\n2,3\n",
        "row\tdocid\n0\t1\n1\t2\n2\t3\n",
        "1\tsome text\n2\tmore text\n3\tother text\n",
        'id,text\n1,"two\nlines"\n2,x\n3,y\n',
        '["1", 2, "3"]',
        lines({"_id": number, "text": "x"} for number in (1, 2, 3)),
    ],
)
def test_ids_in_any_form(cli, write, ids):
    np.save("v.npy", np.array([[1, 0], [0, 1], [1, 0.1]]))
    write("ids", ids)
    assert neighbour(cli("graph", "v.npy", "--ids", "ids", "--similar", 1), "1") == "3"


def test_ids_that_could_be_either_column(cli, write):
    np.save("v.npy", np.array([[1, 0], [0, 1], [1, 0.1]]))
    write("ids", "1\t7\n2\t8\n3\t9\n")
    command = ["graph", "v.npy", "--ids", "ids", "--similar", 1]
    assert "--id-field" in cli(*command, code=2).err
    assert neighbour(cli(*command, "--id-field", 2), "7") == "9"


@pytest.mark.parametrize("shift", [0, -128], ids=["uint8", "int8"])
def test_packed_bits(cli, write, shift):
    np.save("v.npy", (np.array([[128, 0], [0, 1], [127, 0]]) + shift).astype("int8" if shift else "uint8"))
    write("ids", "a\nb\nc\n")
    command = ["graph", "v.npy", "--ids", "ids", "--similar", 1]
    assert "--packed-bits" in cli(*command, code=2).err
    assert neighbour(cli(*command, "--packed-bits")) == "b"
    assert neighbour(cli(*command, "--no-packed-bits")) == "c"


def test_packed_neighbours_are_the_nearest_by_hamming_distance():
    bits = np.random.default_rng(0).integers(2, size=(60, 64))
    edges = rerank.similar_graph(
        np.packbits(bits, axis=1), 1, ids=list(map(str, range(60))), packed_bits=True
    ).to_edges()
    distances = (bits[:, None] != bits).sum(axis=2) + 64 * np.eye(60)
    assert (distances[edges.sources, edges.targets] == distances.min(axis=1)).all()
