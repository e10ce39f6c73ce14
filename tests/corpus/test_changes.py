"""`Reranker.add` and `remove`, against a fresh build of the same documents."""

import copy
import pickle
import threading

import numpy as np
import pytest
from conftest import ROOT
from library import library

import rerank

BOOKS = library()
pytestmark = pytest.mark.filterwarnings("ignore:No hit of a query")


class Shelves(rerank.GraphKind):
    name = "shelves"
    most_holders = 6

    def keys(self, document):
        return document.record.get("shelf")

    def links(self, document):
        return document.record.get("see")


class Year(rerank.Signal):
    name = "year"

    def read(self, document):
        return document.record.get("year")

    def values(self, topic):
        return np.nan_to_num(topic.numbers(self)) / 100


def varied(record, random):
    """The record with other words, links and keys."""
    other = BOOKS.records[random.integers(len(BOOKS.records))]
    book = int(record["id"][1:].partition("#")[0])
    more = {"shelf": int(random.integers(60)), "see": [other["id"]], "year": int(random.integers(50))}
    links = {"links": [BOOKS.records[random.integers(len(BOOKS.records))]["id"]], "tenant": f"t{book % 2}"}
    return record | more | links | {"text": f"{record['text']} So says {other['text'].split(' by ')[1]}"}


def changed_at_random(seed, steps, **options):
    random = np.random.default_rng(seed)
    present = {each["id"]: varied(each, random) for each in BOOKS.records if random.random() < 0.7}
    reranker = rerank.Reranker(list(present.values()), **options)
    for _ in range(steps):
        some = [BOOKS.records[each] for each in random.choice(len(BOOKS.records), random.integers(1, 9), replace=False)]
        if random.random() < 0.3:
            reranker.remove(each["id"] for each in some)
            present = {key: own for key, own in present.items() if key not in {each["id"] for each in some}}
        else:
            added = {each["id"]: varied(each, random) for each in some}
            reranker.add(added.values())
            present |= added
    return reranker, list(present.values())


def links_of(corpus, kind):
    edges = corpus.graphs[kind].to_edges()
    ends = zip(*(edges.ids.take(end).to_pylist() for end in (edges.sources, edges.targets)), strict=True)
    return dict(zip(ends, edges.weights.tolist(), strict=True))


def results(reranker, **options):
    return {topic: reranker(query, BOOKS.hits(topic), **options) for topic, query in BOOKS.topics.items()}


@pytest.mark.parametrize("partition", [None, "tenant"])
@pytest.mark.parametrize(("seed", "steps"), [(0, 6), (1, 12), (2, 45)])
def test_the_graphs_are_those_of_a_fresh_build(seed, steps, partition):
    options = {"plugins": [Shelves, Year], "partition_field": partition or "none"}
    reranker, records = changed_at_random(seed, steps, **options)
    reranker.save("changed")
    changed, fresh = rerank.corpus_graphs("changed"), rerank.corpus_graphs(records, **options)
    assert sorted(changed.ids.to_pylist()) == sorted(fresh.ids.to_pylist())
    for kind in ("names", "sequence", "links", "shelves"):
        assert links_of(changed, kind) == pytest.approx(links_of(fresh, kind)), kind
    assert links_of(changed, "mentions").keys() == links_of(fresh, "mentions").keys()
    nearest = links_of(fresh, "similar").keys()
    assert len(nearest & links_of(changed, "similar").keys()) > 0.75 * len(nearest)

    def by_id(corpus, values):
        return dict(zip(corpus.ids.to_pylist(), np.asarray(values).tolist(), strict=True))

    for part in (lambda c: c.numbers["year"], lambda c: c.places, lambda c: np.diff(c.text.bounds)):
        assert by_id(changed, part(changed)) == by_id(fresh, part(fresh))
    assert changed.text.idf(fresh.terms.hashes) == pytest.approx(fresh.text.idf(fresh.terms.hashes))
    assert changed.terms.idf[changed.terms.find(fresh.terms.hashes)] == pytest.approx(fresh.terms.idf)


@pytest.mark.parametrize("text_match", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_it_ranks_about_as_well_as_a_fresh_build_and_the_same_once_saved(seed, text_match):
    options = {"text_match": text_match, "partition_field": "none"}
    reranker, records = changed_at_random(seed, 40 + seed, **options)
    present = {each["id"] for each in records}

    def quality(reranker):
        run = {
            topic: {hit.doc_id: hit.score for hit in hits} for topic, hits in results(reranker, allow=present).items()
        }
        return rerank.evaluate(BOOKS.qrels, {"run": run}, ["nDCG@10"]).means["run"]["nDCG@10"]

    assert quality(reranker) == pytest.approx(quality(rerank.Reranker(records, **options)), abs=0.02)
    reranker.save("saved")
    expected = results(reranker, explain=True)
    for again in (rerank.Reranker("saved", **options), pickle.loads(pickle.dumps(reranker)), copy.copy(reranker)):
        assert results(again, explain=True) == expected
        again.add([{"id": "new", "title": "Quite New", "text": "words"}])
        assert "new" in [hit.doc_id for hit in again("about Quite New", sorted(present)[:9])]
    assert results(reranker, explain=True) == expected


def test_a_removed_document_is_gone_until_it_is_added_again():
    reranker = rerank.Reranker(BOOKS.records, text_match=True)
    gone = {hit.doc_id.partition("#")[0] for hits in list(results(reranker).values())[:4] for hit in hits[:3]}
    records = [each for each in BOOKS.records if each["id"].partition("#")[0] in gone]
    reranker.remove([each["id"] for each in records])
    reranker.save("saved")
    for each in (reranker, rerank.Reranker("saved", text_match=True)):
        said = repr(results(each, explain=True))
        assert not any(f"'{own['id']}'" in said or f"“{own['title']}" in said for own in records)
    assert records[0]["title"].encode() not in open("saved/corpus.arrays", "rb").read()  # noqa: SIM115
    reranker.add(records[:1])
    assert records[0]["id"] in [hit.doc_id for hit in reranker("q", [records[0]["id"], "b100#0", "b101#0"])]


def test_a_graph_that_appears_later_gets_its_weight_and_an_empty_corpus_can_be_filled():
    reranker = rerank.Reranker([{"id": "a", "text": "It was broken by Alan Turing."}, {"id": "b", "text": "dots"}])
    reranker.add([{"id": "c", "title": "Alan Turing", "text": "born in London"}])
    assert "mentioned by a" in repr(reranker("q", [("a", 9), ("b", 1)], explain=True))
    reranker.remove(["a", "b", "c"])
    assert [hit.doc_id for hit in reranker("Alan Turing", ["x", "a", "y"])] == ["x", "y"]
    reranker.save("nothing")
    reranker = rerank.Reranker("nothing")
    assert [hit.doc_id for hit in reranker("Alan Turing", ["x", "a", "y"])] == ["x", "y"]
    reranker.add(BOOKS.records)
    assert results(reranker)["t1"][0].doc_id == results(rerank.Reranker(BOOKS.records))["t1"][0].doc_id


def test_a_graph_of_the_users_does_not_bring_a_removed_document_back():
    records = [{"id": each, "text": f"word{each}"} for each in ("a", "b", "c", *map(str, range(600)))]
    reranker = rerank.Reranker(records, graph=[("a", "b"), ("a", "c"), ("a", "z")])
    reranker.remove("b")
    reranker.add([{"id": "z", "text": "zed"}])
    hits = [("a", 90), *((each, 1) for each in "0123")]
    assert set(reranker.ranked("q", hits).considered()) == {"c", "z"}


def test_added_records_are_read_as_the_first_were_and_a_chunk_keeps_its_place():
    records = [{"key": f"c{number}", "of": f"p{number // 5}", "words": f"word{number}"} for number in range(30)]
    rerank.corpus_graphs(records, "built", id_field="key", text_fields="words", parent_field="of")
    reranker = rerank.Reranker("built")
    reranker.add([{"key": "c2", "of": "p0", "words": "other"}, {"key": "alone", "words": "more"}])
    reranker.save("built")
    links = links_of(rerank.corpus_graphs("built"), "sequence")
    assert {target for source, target in links if source == "c2"} == {"c1", "c3"}


def test_a_change_that_fails_changes_nothing():
    reranker = rerank.Reranker(BOOKS.records)
    before = results(reranker)
    for bad in ([BOOKS.records[0], {"text": "no id"}], {"id": "one", "text": "record"}):
        with pytest.raises(rerank.InputError):
            reranker.add(bad)
    reranker.add([])
    assert results(reranker) == before


def test_a_folder_of_an_earlier_release_says_how_to_make_it_changeable():
    with pytest.raises(rerank.InputError, match="Build it again"):
        rerank.Reranker(ROOT / "tests/released/c5a302e/built").remove(["enigma"])


def test_queries_in_other_threads_see_each_change_whole():
    reranker = rerank.Reranker(BOOKS.records, text_match=True)
    pair = [{"id": f"new#{place}", "title": "Quite New", "text": "words"} for place in range(2)]
    counts, done = [], threading.Event()

    def query():
        while not done.is_set():
            try:
                counts.append(sum("new" in hit.doc_id for hit in reranker("about Quite New", BOOKS.hits("t0"))))
            except Exception as error:
                counts.append(error)

    threads = [threading.Thread(target=query) for _ in range(2)]
    for thread in threads:
        thread.start()
    for _ in range(4):
        for change in (lambda: reranker.add(pair), lambda: reranker.remove(["new#0", "new#1"])):
            change()
            seen = len(counts)
            while len(counts) < seen + 4:
                done.wait(0.001)
    done.set()
    for thread in threads:
        thread.join()
    assert set(counts) == {0, 2}
