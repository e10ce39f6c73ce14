"""A run of chunks, measured by the documents that they are from."""

import json
from pathlib import Path

import ir_measures
import pytest
from library import library

import rerank

MEASURES = ["nDCG@10", "AP", "P@5", "Bpref"]
SWEEP = ("sweep", "qrels.txt", "run.txt", "--corpus", "docs.jsonl", "--topics", "topics.tsv", "--divisions", 2)


@pytest.fixture
def books():
    books = library()
    books.qrels = books.qrels.assign(doc_id=books.qrels["doc_id"].str[:-2]).drop_duplicates()
    return books.write()


def by_best_chunk(books, run):
    best = run.assign(doc_id=run["doc_id"].str[:-2]).groupby(["query_id", "doc_id"], as_index=False)["score"].max()
    found = ir_measures.calc_aggregate(map(ir_measures.parse_measure, MEASURES), books.qrels, best)
    return {str(measure): value for measure, value in found.items()}


@pytest.mark.parametrize(("partial", "measures"), [(False, MEASURES[:3]), (True, MEASURES)])
def test_each_document_counts_by_its_best_chunk(books, partial, measures):
    features = rerank.Features(corpus="docs.jsonl", topics="topics.tsv", partial=partial)
    result = rerank.sweep("qrels.txt", "run.txt", features, measures=measures, judged_by="parent", divisions=1)
    for name, run in (("baseline", books.run), ("held-out", result.run)):
        expected = by_best_chunk(books, run)
        assert result.evaluation.means[name] == pytest.approx({each: expected[each] for each in measures})
    assert result.comparison.value == pytest.approx(expected["nDCG@10"]) and result.comparison.change > 0.1


def test_the_command_suggests_it_and_writes_both_runs(cli, books):
    assert "Give --judged-by parent" in cli(*SWEEP, code=2).err
    cli(*SWEEP, "--judged-by", "parent", "--placebo", 1, "-o", "out")
    held_out = json.loads(Path("out/summary.json").read_text())["held_out"]
    assert cli("eval", "qrels.txt", "out/cv-documents.run", "--format", "json").json["out/cv-documents.run"][
        "AP"
    ] == pytest.approx(held_out)
    assert "✓" in Path("out/report.html").read_text() and "#" in Path("out/cv.run").read_text()


def test_in_an_experiment(books):
    data = 'corpus = "docs.jsonl"\nrun = "run.txt"\ntopics = "topics.tsv"\nqrels = "qrels.txt"'
    Path("e.toml").write_text(
        f'methods = ["corpus"]\n[data]\n{data}\n[sweep]\nmethods = ["corpus"]\njudged_by = "parent"\n'
    )
    baseline, *reranked = (each["AP"] for each in rerank.run_experiment("e.toml").means.values())
    assert baseline == pytest.approx(by_best_chunk(books, books.run)["AP"]) and min(reranked) > baseline
