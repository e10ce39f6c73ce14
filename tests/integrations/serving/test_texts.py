"""Bare texts, and clicks."""

import pickle

import numpy as np
import pytest
from library import library
from scorers import overlap, text_of

import rerank
from rerank.integrations.serving.service import Service

BOOKS = library(books=40, topics=8, hits=12)
TEXTS = {record["id"]: text_of(record) for record in BOOKS.records}
REQUESTS = [(query, [each for each, _ in BOOKS.hits(topic)]) for topic, query in BOOKS.topics.items()]


def served(records=BOOKS.records, learn_limit=None, **options):
    return Service(rerank.Reranker(records, store_text=True, **(options or {"text_match": True})), learn_limit)


def order(service, query, texts):
    return [place for place, _ in service.rank_texts(query, texts)]


def test_a_text_is_known_whatever_its_white_space_and_with_or_without_its_title():
    service, reranker = served(), rerank.Reranker(BOOKS.records, text_match=True, admit=0)
    bodies = {record["id"]: record["text"] for record in BOOKS.records}
    for query, ids in REQUESTS:
        expected = [hit.place for hit in reranker(query, ids)]
        assert order(service, query, [f"\n {TEXTS[each]}".replace(" ", "\u00a0\r\n") for each in ids]) == expected
        assert order(service, query, [bodies[each] for each in ids]) == expected


@pytest.mark.parametrize("fields", [{}, {"id_field": "key", "text_fields": "body"}])
def test_an_unknown_text_is_read_and_leaves_no_trace(fields):
    records = [{"key": each, "body": text} for each, text in TEXTS.items()] if fields else BOOKS.records
    service = served(records, text_match=True, **fields)

    def rankings():
        return [service.rank_texts(query, [TEXTS[each] for each in ids]) for query, ids in REQUESTS]

    before = rankings()
    for _, ids in REQUESTS:
        texts = [TEXTS[each] for each in ids[:4]] + [f"More on {TEXTS[ids[5]]}", "Otters hold hands when they sleep."]
        assert order(service, "why do otters hold hands", texts)[0] == 5
    assert rankings() == before and len(service.reranker) == len(TEXTS)


def test_a_scorer_alone_gives_scores_that_a_threshold_can_use():
    service = served([], scorer=lambda query, texts: [8.0 if "otter" in text else -8.0 for text in texts], budget=4)
    ranked = service.rank_texts("which animal", ["a dog", "a cat", "an otter", "a fox", "a hen", "a cow"])
    assert ranked[0] == (2, pytest.approx(1, abs=1e-3)) and len(ranked) == 6 and ranked[1][1] < 1e-3
    assert len(service.reranker) == 0


def test_the_example_that_cohere_made_known(minilm):
    capitals = [
        "Carson City is the capital of Nevada, a state in the west of the United States.",
        "The Northern Mariana Islands lie in the Pacific Ocean, and their capital is Saipan.",
        "Capital punishment has existed in the United States since before its independence.",
        "Washington, D.C. is the capital of the United States, and a federal district.",
    ]
    assert order(served([], scorer=minilm), "What is the capital of the United States?", capitals)[0] == 3


def test_a_text_of_two_tenants_brings_neithers_links_to_the_other():
    def corpus(secret):
        shared = [f"Shared page {word}." for word in ("one", "two", "three", "four")]
        records = [
            {"id": f"{tenant}{n}", "text": text, "tenant": tenant} for tenant in "ab" for n, text in enumerate(shared)
        ]
        records += [{"id": f"{tenant}9", "text": f"Only {tenant * 3} has this.", "tenant": tenant} for tenant in "ab"]
        records[0]["links"] = ["a3"] if secret else ["a9"]
        return shared, served(records, partition_field="tenant", text_match=True)

    (shared, linked), (_, unlinked) = corpus(True), corpus(False)
    for texts in (shared, [*shared, "Only bbb has this."], [*shared, "Only bbb has this.", "Only aaa has this."]):
        assert linked.rank_texts("q", texts) == unlinked.rank_texts("q", texts)
    assert linked.rank_texts("q", [*shared, "Only aaa has this."]) != unlinked.rank_texts(
        "q", [*shared, "Only aaa has this."]
    )
    with pytest.raises(rerank.InputError, match="--learn"):
        Service(linked.reranker, learn_limit=10)


def test_learning_is_bounded_and_never_hands_out_a_text():
    service, random = served([], learn_limit=30), np.random.default_rng(0)
    for size in [12] * 15 + [40]:
        texts = random.choice(list(TEXTS.values()), size, replace=False).tolist()
        assert sorted(order(service, REQUESTS[0][0], texts)) == list(range(size))
        if size <= 30:
            assert set(texts) <= set(service.reranker.documents(service.reranker.ids).texts)
    assert len(service.reranker) == 30 and max(int(each.removeprefix("@learnt")) for each in service.reranker) == 29
    assert service.reranker("q", service.reranker.ids, allow=service.without_the_learnt(None)) == []


@pytest.mark.parametrize("first", [0, 3])
def test_recorded_clicks_rank_as_a_log_of_them_does(first):
    clicks = [(query, ids[-1 - number % 2]) for number, (query, ids) in enumerate(REQUESTS + REQUESTS[:3])]
    clicks = [(" ".join(query.split()), doc_id) for query, doc_id in clicks]
    log = [{"query": query, "doc_id": doc_id} for query, doc_id in clicks]
    reranker = rerank.Reranker(BOOKS.records, text_match=True, history=log[:first] or None)
    plain = [reranker(query, ids) for query, ids in REQUESTS]
    for query, doc_id in clicks[first:]:
        reranker.record(query, doc_id)
    with pytest.warns(rerank.RerankWarning, match="save_history"):
        reranker.save("saved")
    reranker.save_history("clicks.jsonl")
    peers = [rerank.Reranker(BOOKS.records, text_match=True, history=log), pickle.loads(pickle.dumps(reranker))]
    peers.append(rerank.Reranker("saved", text_match=True, history="clicks.jsonl"))
    found = [reranker(query, ids) for query, ids in REQUESTS]
    assert found != plain and all([peer(query, ids) for query, ids in REQUESTS] == found for peer in peers)


def test_a_click_is_about_the_text_as_it_was_then():
    reranker = rerank.Reranker(BOOKS.records, admit=0)
    query, ids = REQUESTS[0]

    def counts():
        return "similar quer" in next(hit.reason for hit in reranker(query, ids, explain=True) if hit.doc_id == ids[-1])

    for text in ("a second text", "a third text here"):
        reranker.record(query, ids[-1])
        assert counts()
        reranker.add([{"id": ids[-1], "text": text}])
        assert not counts()


def test_a_click_that_could_not_count_is_refused():
    tuned = rerank.sweep(BOOKS.qrels, BOOKS.run, corpus=BOOKS.records, topics=BOOKS.topics, folds=2).model
    for options in ({"model": tuned}, {"scorer": overlap, "scorer_only": True}):
        with pytest.raises(rerank.InputError, match="no weight"):
            rerank.Reranker(BOOKS.records, **options).record("q", "b0#0")
    for click in (("", "b0#0"), ("q", "absent"), ("q", None)):
        with pytest.raises(rerank.InputError):
            rerank.Reranker(BOOKS.records).record(*click)
