"""No query sees a document that is not its own."""

import warnings

import numpy as np
import pytest
from library import library

import rerank

BOOKS = library()
HITS = [("a", 9), ("c", 8), ("d", 1)]  # with faiss's padding, they take the way of a batch


def of_tenants(field="tenant", count=2):
    """Every tenant has the same books."""
    return [
        each | {"id": f"{tenant}/{each['id']}", "source": each["id"][:-2], "metadata": {field: tenant}}
        for tenant in range(1, count + 1)
        for each in BOOKS.records
    ]


def results(reranker, prefix="", **options):
    return [
        reranker(query, [(prefix + doc, score) for doc, score in BOOKS.hits(topic)[:8]], explain=True, **options)
        for topic, query in BOOKS.topics.items()
    ]


def admitted(found):
    return {hit.doc_id for hits in found for hit in hits if hit.place is None}


@pytest.mark.parametrize("text_match", [False, True])
@pytest.mark.parametrize("form", [set, list, np.array, lambda ids: set(ids).__contains__])
def test_others_are_not_returned_and_not_named(form, text_match):
    visible = [each for each in BOOKS.records if int(each["id"][1:-2]) % 3]
    found = results(rerank.Reranker(BOOKS.records, text_match=text_match), allow=form([own["id"] for own in visible]))
    said = repr(found)
    assert admitted(found) and "“" in said
    assert not any(each["id"] in said or each["title"] in said for each in BOOKS.records if each not in visible)
    hits = BOOKS.hits("t0")
    assert all(hit.place is None or hits[hit.place][0] == hit.doc_id for hit in found[0])


@pytest.mark.parametrize("hits", [HITS, [*HITS, ("-1", -3.4028235e38)]])
def test_a_hidden_document_passes_nothing_on(hits):
    records = [{"id": each, "text": f"word{each}", "links": ["b"] * (each in "ac")} for each in "abcd"]
    reranker = rerank.Reranker(records)

    def score_of_c(**options):
        return {hit.doc_id: hit.score for hit in reranker("q", hits, **options)}["c"]

    assert score_of_c(allow={"a", "c", "d", "-1"}) == 8 != score_of_c()  # without evidence, the scores stay
    assert reranker("q", hits, allow=set()) == []


def test_what_cannot_limit_is_refused():
    with pytest.raises(rerank.InputError, match="allow is a str"):
        rerank.Reranker(BOOKS.records)("q", ["b0#0"], allow="b0#0")
    with pytest.raises(rerank.InputError, match="allow cannot limit"):
        rerank.Reranker(graph=[("a", "b")])("q", ["a"], allow={"a"})
    with pytest.raises(rerank.InputError, match="no record has the field 'tenant'"):
        rerank.Reranker(BOOKS.records, partition_field="tenant")


def test_each_partition_has_the_graphs_that_it_would_have_alone():
    together = rerank.corpus_graphs(of_tenants("firm", 3), "built", partition_field="firm")
    alone = rerank.corpus_graphs(BOOKS.records)
    for kind, graph in together.graphs.items():
        edges = graph.to_edges()
        assert (edges.sources // len(BOOKS.records) == edges.targets // len(BOOKS.records)).all()
        assert graph.edge_count == pytest.approx(3 * alone.graphs[kind].edge_count, rel=0.02 * (kind == "similar"))
    crossing = [(f"2/{each['id']}", f"1/{each['id']}") for each in BOOKS.records]
    reranker = rerank.Reranker("built", partition_field="firm", graph=crossing)
    assert {each[0] for each in admitted(results(reranker, "2/"))} == {"2"}


def test_a_title_that_many_tenants_share_is_still_found_by_the_last():
    books = [("a", "One", "See the Billing Desk."), ("b", "Billing Desk", "Ann"), ("c", "Two", "dots")]
    records = [
        {"id": f"{key}{n}", "title": title, "text": text, "firm": n} for n in range(50) for key, title, text in books
    ]
    reranker = rerank.Reranker(records, partition_field="firm")
    for n in range(50):
        assert "mentioned by" in repr(reranker("q", [(f"a{n}", 9), (f"c{n}", 1)], explain=True))
        assert f"b{n}" in repr(reranker("the Billing Desk", [(f"c{n}", 9), ("unknown", 2), (f"a{n}", 1)]))


@pytest.mark.parametrize("field", ["tenant", "tenant_id", "user_id", "namespace", "orgId"])
def test_hits_that_agree_in_a_field_of_access_are_taken_as_filtered(field):
    rerank.corpus_graphs(of_tenants(field), "built")
    for corpus in (of_tenants(field), "built"):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = results(rerank.Reranker(corpus), "2/")
        assert {each[0] for each in admitted(found)} == {"2"}
        assert [field in str(each.message) for each in caught] == [True]


@pytest.mark.filterwarnings("ignore:A query's hits all have")
def test_public_hits_mixed_hits_and_turning_it_off(cli):
    records = [*of_tenants(), *BOOKS.records]
    reranker = rerank.Reranker(records)
    assert {each[0] for each in admitted(results(reranker))} == {"b"}
    query = BOOKS.topics["t1"]
    more = [(f"b{number}#1", 0) for number in range(60, 90)]
    assert {hit.doc_id[0] for hit in reranker(query, [("1/b1#0", 9), *more])} == {"1", "b"}
    assert "2" in {hit.doc_id[0] for hit in reranker(query, [("1/b1#0", 9), *more, ("2/b5#0", 0)])[:9]}
    assert len({each[0] for each in admitted(results(rerank.Reranker(records, partition_field="none"), "2/"))}) == 3
    run = BOOKS.run.assign(doc_id="2/" + BOOKS.run["doc_id"])
    assert set(rerank.apply(run, corpus=records, topics=BOOKS.topics)["doc_id"].str[0]) == {"2"}


@pytest.mark.parametrize("sign", [1, -1])
def test_keep_scale_keeps_as_many_hits_over_any_threshold(sign):
    hits = [(doc, sign * score) for doc, score in BOOKS.hits("t1")]
    options = {"lower_is_better": sign < 0}
    kept = rerank.Reranker(BOOKS.records, keep_scale=True, **options)(BOOKS.topics["t1"], hits)
    plain = rerank.Reranker(BOOKS.records, **options)(BOOKS.topics["t1"], hits)
    assert [hit.doc_id for hit in kept] == [hit.doc_id for hit in plain] != [doc for doc, _ in hits]
    assert [hit.score for hit in kept] == [score for _, score in hits]
    with pytest.raises(rerank.InputError, match="needs the retriever's scores"):
        rerank.Reranker(BOOKS.records, keep_scale=True)("q", ["b0#0"])
