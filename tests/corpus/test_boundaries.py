"""The corpus recipe's constants and branches at their edges, where the released rankings do not reach."""

import math

import numpy as np
import pytest
from library import library
from test_corpus_graphs import edges, titled

import rerank
from rerank.corpus import read
from rerank.graph.building import similar as searching
from rerank.signals.graphs import similar
from rerank.signals.hits import Hits


def test_deep_hits_are_pressed_together_below_the_floor_and_missed_ones_come_last():
    scores = np.concatenate([-np.log(np.arange(1, 101)) / math.log(100), [-1.3, -2.3, -3.3]])
    hits = Hits.of(np.arange(103), scores)
    assert [*hits.gaps[-3:], hits.missed_gap] == pytest.approx([-1.3, -1.4, -1.5, -1.501], abs=1e-9)


@pytest.mark.parametrize(("words", "is_found"), [(32, True), (33, False)])
def test_the_longest_title(words, is_found):
    title = " ".join(f"Word{n}" for n in range(words))
    assert bool(edges(titled(a=("Other", f"See {title}."), b=(title, "x")), "mentions")) == is_found


@pytest.mark.parametrize(("title", "weight"), [("猫", None), ("東京", 0.5), ("東京都", 1)])
def test_two_characters_without_spaces_count_as_a_word(title, weight):
    assert edges(titled(a=("其他", f"在{title}里"), b=(title, "无")), "mentions").get(("a", "b")) == weight


@pytest.mark.parametrize(
    ("size", "holders", "weight"), [(0, 20, 0.25), (0, 100, 0.05), (0, 101, None), (40_000, 40, 0.25)]
)
def test_the_trust_in_a_lower_case_title_falls_with_its_holders(size, holders, weight):
    records = [{"id": f"d{n}", "text": "water" if n < holders else "x"} for n in range(max(size - 1, holders))]
    assert edges([*records, *titled(w=("water", "x"))], "mentions").get(("d0", "w")) == weight


def test_a_mention_does_not_start_inside_another():
    records = titled(
        a=("Z", "x Ab Cd Ef Gh Kl"), b=("Ab Cd Ef", "x"), c=("Cd", "x"), d=("Ef Gh", "x"), e=("Gh Kl", "x")
    )
    assert {target for source, target in edges(records, "mentions") if source == "a"} == {"b", "e"}


def test_the_graphs_are_the_same_in_small_batches(monkeypatch):
    records = [
        {**each, "text": each["text"].lower() + f" {each['title'].lower()}"} for each in library(books=40).records
    ]
    records += [{**each, "id": f"u{n}"} for n, each in enumerate(library(1, books=40).records)]
    records += [{"id": f"w{n}", "title": "water", "text": "water"} for n in range(30)] + [{"id": "m", "text": "water"}]
    whole = [edges(records, kind) for kind in ("mentions", "names")]
    monkeypatch.setattr(read, "_BATCH_CHARACTERS", 2000)
    assert [edges(records, kind).keys() for kind in ("mentions", "names")] == [each.keys() for each in whole]
    assert edges(records, "mentions")["m", "w0"] == 0.5 / 30


@pytest.mark.parametrize(("holders", "links"), [(30, 30 * 29), (31, 0)])
def test_the_most_holders_of_a_name(holders, links):
    assert len(edges({str(n): "made in New Zealand" for n in range(holders)}, "names")) == links


@pytest.mark.parametrize(("joins", "is_one_name"), [("of the", True), ("de la del", False)])
def test_the_most_joining_words_in_a_name(joins, is_one_name):
    assert bool(edges({"a": f"the Lord {joins} Rings", "b": "the Lord"}, "names")) != is_one_name


def test_a_common_word_is_a_name_only_beside_another():
    texts = {"a": "in Red Hill now", "b": "at Red Hill", "c": "the Hill", "d": "a Hill", "e": "red hill " * 9}
    assert set(edges(texts, "names")) == {("a", "b"), ("b", "a")}


@pytest.mark.parametrize(("positions", "links"), [((0, 1, 2, 4), 2), ((0, 1, 3), 2), ((0, 1, 2, 4, 6, 8), 5)])
def test_a_gap_breaks_the_chain_if_most_positions_count_chunks(positions, links):
    records = [{"id": f"c{n}", "text": "x", "parent": "p", "position": n} for n in positions]
    assert len(edges(records, "sequence")) == links


def test_a_gap_in_numbered_ids_always_breaks_the_chain_and_the_first_document_may_be_a_parent():
    assert set(edges({"p": "x", "p#0": "x", "p#2": "x"}, "sequence")) == {("p#0", "p"), ("p#2", "p")}


def test_a_mention_leads_to_the_first_chunks_of_a_parent_in_the_files_order():
    records = [{"id": f"c{99 - n}", "title": "Moby Dick", "text": "x", "parent": "p"} for n in range(40)]
    found = edges([*records, *titled(r=("Review", "I read Moby Dick"))], "mentions")
    assert {target for _, target in found} == {f"c{99 - n}" for n in range(32)}


@pytest.mark.parametrize(("size", "searches"), [(3000, []), (3001, [{"exact": False, "quick": True}])])
def test_which_corpora_get_the_approximate_search(monkeypatch, size, searches):
    calls = []
    nothing = np.empty(0, int)
    monkeypatch.setattr(searching, "nearest_edges", lambda *_, **how: calls.append(how) or (nothing,) * 3)
    edges({str(n): f"word{n}" for n in range(size)}, similar.Similar.name)
    assert calls == searches


def test_the_scale_of_a_given_graphs_weights_does_not_matter():
    books = library()
    pairs = [(f"b{n}#0", f"b{n + 1}#1", 1 + n % 3) for n in range(99)]
    options = {"corpus": books.records, "topics": books.topics, "text_match": True}
    small, large = (rerank.apply(books.run, graph=[(a, b, w * by) for a, b, w in pairs], **options) for by in (1, 64))
    assert small.equals(large)


def test_a_hit_outside_the_graph_keeps_its_reward_wherever_it_stands():
    options = {"features": rerank.Features(graph=[("a", "b")], recipe="corpus"), "topic": "1"}
    table = rerank.explain({"1": {"x": 3, "a": 2, "b": 1}}, **options).set_index("doc_id")
    assert table.loc["x", "graph"] > 0


def test_the_defaults_of_a_plug_in():
    class Shelf(rerank.GraphKind):
        name = "shelf"

        def keys(self, document):
            return document.record["shelf"]

    records = [{"id": str(n), "text": "x", "shelf": n < 100} for n in range(201)]
    assert len(edges(records, "shelf", plugins=[Shelf])) == 100 * 99
    weights = rerank.Reranker(records, plugins=[Shelf]).model.weights
    assert (weights["shelf flow"], weights["shelf lift"]) == (0.5, 1.5)
