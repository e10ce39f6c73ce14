"""One query at a time: the Reranker, and the same recipe in PyTerrier and Pyserini."""

import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from library import library, ranking
from planted import planted

import rerank
from rerank.integrations.pyserini import HitReranker

BOOKS = library()


@pytest.fixture(scope="module")
def reranker():
    return rerank.Reranker(BOOKS.records)


@pytest.fixture(scope="module")
def applied():
    return rerank.apply(BOOKS.run, corpus=BOOKS.records, topics=BOOKS.topics)


def as_run(reranker):
    rows = [(topic, *hit[:2]) for topic, query in BOOKS.topics.items() for hit in reranker(query, BOOKS.hits(topic))]
    return pd.DataFrame(rows, columns=["query_id", "doc_id", "score"])


def test_it_equals_apply_from_any_source_and_prints_nothing(cli, applied, capsys):
    BOOKS.write()
    rerank.corpus_graphs("docs.jsonl", "graphs")
    for corpus in ("docs.jsonl", "graphs", iter(BOOKS.records), pd.DataFrame(BOOKS.records)):
        assert as_run(rerank.Reranker(corpus)).to_numpy().tolist() == applied.to_numpy().tolist()
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("topics", [BOOKS.topics, None])
def test_it_equals_apply_with_a_model(cli, topics):
    BOOKS.write()
    rerank.sweep("qrels.txt", "run.txt", corpus="docs.jsonl", topics=topics, divisions=1).model.save("model.json")
    expected = rerank.apply("run.txt", model="model.json", topics=topics)
    assert as_run(rerank.Reranker(model="model.json")).to_numpy().tolist() == expected.to_numpy().tolist()


def test_reasons_and_places(reranker):
    given = BOOKS.hits("t0")
    hits = reranker(BOOKS.topics["t0"], given, explain=True)
    table = rerank.explain(BOOKS.run, corpus=BOOKS.records, topics=BOOKS.topics, topic="t0", top=30)
    assert [hit.reason for hit in hits] == table["reason"].tolist()
    assert all(hit.reason.startswith("new") if hit.place is None else given[hit.place][0] == hit.doc_id for hit in hits)


def test_a_pickle_needs_no_corpus_file(cli, applied):
    BOOKS.write()
    original = rerank.Reranker("docs.jsonl", language="en")
    original("a query", BOOKS.hits("t0"))
    pickled = pickle.dumps(original)
    Path("docs.jsonl").unlink()
    assert ranking(as_run(pickle.loads(pickled))) == ranking(applied)


def test_threads(reranker, applied):
    with ThreadPoolExecutor(6) as pool:
        assert all(ranking(run) == ranking(applied) for run in pool.map(as_run, [reranker] * 6))


def test_the_forms_of_hits(reranker):
    hits = BOOKS.hits("t1")
    ids = [doc for doc, _ in hits]
    assert reranker("q", dict(hits)) == reranker("q", hits) and reranker("q", []) == []
    assert reranker("q", ids) == reranker("q", [(doc, -rank) for rank, doc in enumerate(ids, 1)])
    distances = [(doc, -score) for doc, score in hits]
    assert rerank.Reranker(BOOKS.records, lower_is_better=True)("q", distances) == reranker("q", hits)
    with pytest.warns(rerank.RerankWarning, match="lower_is_better"):
        reranker("q", distances)
    assert "new" in [hit.doc_id for hit in reranker("q", [("new", 99.0), *hits])[:2]]


@pytest.mark.parametrize(
    ("hits", "message"),
    [
        ([("x", 2.0), ("y", 1.0)], "no hit is in the corpus"),
        ([("b0#0", 2.0), ("b1#0", None)], "has no score"),
        ([(b"b0#0", 2.0)], "type binary"),
        ([("b0#0", float("nan"))], "(?i)nan|finite|number"),
        ([object()], "not an id with a score"),
        ("b0#0", "one piece of text"),
    ],
)
def test_bad_hits(reranker, hits, message):
    with pytest.raises(rerank.InputError, match=message):
        reranker("q", hits)


def test_pyserini(applied):
    hits = [SimpleNamespace(docid=doc, score=score) for doc, score in BOOKS.hits("t3")]
    reranked = HitReranker(corpus=BOOKS.records)(hits, BOOKS.topics["t3"])
    assert [hit.docid for hit in reranked] == ranking(applied)["t3"]


class TestPyTerrier:
    @pytest.fixture(autouse=True)
    def stage(self):
        pytest.importorskip("pyterrier")
        from rerank.integrations.pyterrier import LinkPrior

        self.LinkPrior = LinkPrior

    @staticmethod
    def frame(run, topics=None):
        frame = run.rename(columns={"query_id": "qid", "doc_id": "docno"})
        return frame.assign(query=frame["qid"].map(topics) if topics else "q")

    def test_a_corpus(self, applied):
        stage, frame = self.LinkPrior(corpus=BOOKS.records), self.frame(BOOKS.run, BOOKS.topics)
        assert stage(frame)["docno"].tolist() == applied["doc_id"].tolist()
        assert stage.get_parameter("mentions_lift") == 2.5
        changed = stage.apply_attributes(mentions_lift=0, admit=0)
        assert set(changed(frame)["docno"]) == set(frame["docno"]) and repr(changed) != repr(stage)

    def test_attributes_names_and_no_rows(self):
        made, other = planted(), planted(1)
        stage, frame = self.LinkPrior(graph=made.graph, w=3), self.frame(made.run)
        same = stage.apply_attributes(**{each.name: each.value for each in stage.attributes()})
        assert same(frame).equals(stage(frame))
        moved = stage.apply_attributes(w=2).apply_attributes(features=rerank.Features(graph=other.graph))
        assert moved(frame).equals(self.LinkPrior(graph=other.graph, w=2)(frame))
        assert len({repr(self.LinkPrior(graph=name)) for name in ("a.tsv", "b.tsv")}) == 2
        assert list(stage.transform_iter([])) == []

    def test_a_corpus_graph_drives_gar_and_is_read_back(self, cli, monkeypatch):
        # The library's one neural module imports torch, which GAR does not need.
        monkeypatch.setitem(sys.modules, "pyterrier_adaptive._laff", SimpleNamespace(Laff=None))
        adaptive = pytest.importorskip("pyterrier_adaptive")
        import pyterrier as pt

        Path("links.tsv").write_text("a\tb\t0.25\na\tc\t0.5\nc\td\t1\n")
        cli("graph", "links.tsv", "--write-corpus-graph", "gar")
        assert "overwrite" in cli("graph", "gar", "--unweighted", "--write-corpus-graph", "gar", code=2).err
        graph = adaptive.NpTopKCorpusGraph("gar")
        neighbours, weights = graph.neighbours("a", weights=True)
        assert list(neighbours) == ["c", "b"] and weights.tolist() == [0.5, 0.25]
        scorer = pt.apply.doc_score(lambda row: float(ord(row["docno"])))
        first = pd.DataFrame({"qid": "1", "query": "q", "docno": ["a"], "score": [1.0]})
        assert adaptive.GAR(scorer, graph, num_results=4, batch_size=1)(first)["docno"].tolist() == list("dcba")
        assert [rerank.read_graph(each).edge_count for each in (graph, graph.to_limit_k(1))] == [3, 2]
        hits = pd.DataFrame({"qid": "1", "query": "q", "docno": list("abcd"), "score": np.arange(4.0)[::-1]})
        assert self.LinkPrior(graph=graph)(hits).equals(self.LinkPrior(graph="links.tsv")(hits))
