"""Runs as dense retrievers and rerankers write them."""

import json
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from planted import planted

import rerank
from rerank.integrations.pyserini import rerank_hits

ROWS = "q,a,0.1\nq,b,0.5\nq,c,0.9\n"
PAD = 3.4028235e38


def order(run):
    return "".join(rerank.read_run(run)["doc_id"])


@pytest.mark.parametrize(
    ("header", "flag"),
    [
        ("query_id,doc_id,distance\n", ""),
        ("query_id,doc_id,distance\n", "--lower-is-better"),
        ("qid,docno,_distance\n", ""),
        ("qid,docno,cosine_distance\n", ""),
        ("qid,docno,L2\n", ""),
        ("qid,docno,score\n", "--lower-is-better"),
        ("", "--lower-is-better"),
    ],
)
def test_the_nearest_comes_first(cli, write, header, flag):
    write("run", header + ROWS)
    write("qrels", "q 0 a 1\n")
    outcome = cli("eval", "qrels", "run", "--measure", "RR", "--format", "json", *flag.split())
    assert outcome.json["run"]["RR"] == 1 and "warning" not in outcome.err


def test_a_run_that_seems_upside_down_draws_a_warning(cli, write):
    write("distances", ROWS)
    write("scores", "q Q0 a 1 3 t\nq Q0 b 2 2 t\n")
    assert "give --lower-is-better" in cli("convert", "distances").err
    assert "scores: the ranks contradict" in cli("fuse", "distances", "scores", "--lower-is-better").err


@pytest.mark.parametrize(
    "command", ["convert {}", "fuse {0} {0}", "apply {} --graph links.tsv", "sweep qrels.txt {} --graph links.tsv"]
)
def test_distances_give_what_their_negatives_give(cli, command):
    run = planted(topics=6, hits=20).write().run
    run.assign(score=-run["score"]).to_csv("distances.csv", index=False)
    run.to_csv("scores.csv", index=False)
    turned = cli(*command.format("distances.csv").split(), "--lower-is-better")
    assert turned.out == cli(*command.format("scores.csv").split()).out


def test_a_model_remembers_that_it_was_tuned_on_distances(tmp_path):
    bed = planted(topics=6, hits=20)
    distances = bed.run.assign(score=-bed.run["score"])
    rerank.sweep(bed.qrels, distances, graph=bed.graph, lower_is_better=True).model.save(tmp_path / "m.json")
    options = {"graph": bed.graph, "model": tmp_path / "m.json"}
    assert rerank.apply(distances, **options).equals(rerank.apply(bed.run, lower_is_better=False, **options))


def test_the_plug_ins_take_distances_and_padding():
    rows = [("b", 0.5), ("a", 0.1), ("c", 0.9), ("-1", PAD), ("-1", PAD)]
    settings = {"graph": [("a", "b")], "lower_is_better": True}
    hits = rerank_hits([SimpleNamespace(docid=doc, score=score) for doc, score in rows], **settings)
    assert [hit.docid for hit in hits] == [hit.original.docid for hit in hits] == ["a", "b", "c"]
    pytest.importorskip("pyterrier", reason="the pyterrier extra is not installed")
    from rerank.integrations.pyterrier import LinkPrior

    frame = pd.DataFrame(rows, columns=["docno", "score"]).assign(qid="q")
    assert LinkPrior(**settings).transform(frame)["docno"].tolist() == ["a", "b", "c"]


@pytest.mark.parametrize(("name", "pad", "expected"), [("distance", PAD, "abc"), ("score", -PAD, "cba")])
def test_faiss_padding_is_skipped_and_counted(cli, write, name, pad, expected):
    write("run", f"query_id,doc_id,{name}\n{ROWS}q,-1,{pad}\nq,-1,{pad}\nr,-1,{pad}\n")
    assert "skipped 3 rows" in cli("convert", "run", "-o", "out").err and order("out") == expected


def test_mtebs_predictions(cli, write):
    saved = {"mteb_model_meta": {"model_name": "m", "revision": None}, "default": {"test": {"q": {"a": 0.2, "b": 0.9}}}}
    assert order(write("one.json", json.dumps(saved))) == order(saved) == "ba"
    write("two.json", json.dumps(saved | {"fin": {"dev": {"q": {"c": 1}}}}))
    assert "default/test, fin/dev" in cli("convert", "two.json", code=2).err


@pytest.mark.parametrize("scores", [(3, 2), (2, 3)], ids=["new scores", "the first stage's scores"])
@pytest.mark.parametrize("form", ["json", "jsonl", "one line"])
def test_rank_llms_results(cli, write, form, scores):
    candidates = [
        {"docid": doc, "score": score, "doc": {"text": "x"}} for doc, score in zip(("a", 7), scores, strict=True)
    ]
    records = [{"query": {"text": "t", "qid": qid}, "candidates": candidates} for qid in (1, "2")]
    texts = {"json": json.dumps(records, indent=2), "jsonl": "\n".join(map(json.dumps, records))}
    write("run", texts.get(form, json.dumps(records[0])))
    assert order(Path("run")) == ("a7" if form == "one line" else "a7a7")


def test_equal_scores_draw_a_warning():
    with pytest.warns(rerank.RerankWarning, match="in 1 topic, such as '2', all scores are equal"):
        rerank.read_run({"1": {"a": 2, "b": 1}, "2": {"a": 1, "b": 1}, "3": {"a": 1}})


@pytest.mark.parametrize("score", [{"score": 0}, {"score": None}, {}])
def test_rank_llms_order_is_the_ranking_where_its_scores_say_nothing(write, score):
    candidates = [{"docid": doc, **score} for doc in "abc"]
    run = write("run.jsonl", json.dumps({"query": {"qid": 1, "text": "q"}, "candidates": candidates}))
    assert rerank.evaluate({"1": {"a": 1}}, {"run": run}, ["AP"]).means["run"]["AP"] == 1
