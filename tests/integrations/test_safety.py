"""A `Reranker` fails closed, forgets what is removed, and is saved and copied whole."""

import copy
import os
import pickle
import re
import subprocess
import sys
import warnings
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from library import library

import rerank

BOOKS = library(books=60, topics=12, hits=8)
DESKS = [
    {"id": "a1", "firm": "acme", "title": "Refunds", "text": "Refunds are approved by the Billing Desk."},
    {"id": "a2", "firm": "acme", "title": "Billing Desk", "text": "Write to Ann."},
    {"id": "a3", "firm": "acme", "title": "Holidays", "text": "The office is closed in August."},
    {"id": "z1", "firm": "zenith", "title": "Billing Desk", "text": "Call Bob."},
]
HITS = [("a1", 7.0), ("a3", 0.4), ("x", 0.1)]


class Shelves(rerank.GraphKind):
    name = "shelves"

    def keys(self, document):
        return document.id[-1]


def ids(hits):
    return [hit.doc_id for hit in hits]


def results(reranker):
    return [reranker(query, BOOKS.hits(topic), explain=True) for topic, query in BOOKS.topics.items()]


def considered(reranker, query="who", hits=HITS, **options):
    return set(reranker.ranked(query, hits, **options).considered())


async def asynchronous(identifier):
    return False


class TestAccess:
    @pytest.mark.parametrize(
        "allow",
        [
            {"a1": True, "z1": False},
            {"a1": 1, "z1": 0},
            {"a1": "yes", "z1": "no"},
            {"a1": True, "z1": None},
            pd.Series({"a1": True, "z1": False}),
            pd.DataFrame({"z1": [False]}),
            [("z1", False)],
            DESKS,
            asynchronous,
            lambda each: asynchronous(each),
            lambda each: (False, "not yours"),
            lambda each: "no",
            lambda each: (yield False),
            False,
        ],
    )
    def test_a_doubtful_allow_is_refused(self, allow):
        with pytest.raises(rerank.InputError):
            rerank.Reranker(DESKS)("who", HITS, allow=allow)

    def test_the_clear_forms_of_allow(self):
        acme = ["a1", "a2", "a3"]
        reranker = rerank.Reranker(DESKS)
        assert considered(reranker) == {"a2", "z1"}
        forms = [dict.fromkeys(acme), dict.fromkeys(acme, True), dict.fromkeys(acme, True).get, pd.Series(acme)]
        for allow in (*forms, re.compile("a").match, lambda each: np.isin(each, acme)[()]):
            assert considered(reranker, allow=allow) == {"a2"}

    def test_a_partition_that_was_not_built_is_an_error(self, cli):
        graphs = rerank.corpus_graphs(DESKS, "plain")
        rerank.corpus_graphs(DESKS, "other", partition_field="title")
        for corpus in ("plain", "other", graphs):
            for use in (rerank.Reranker, rerank.corpus_graphs, rerank.inspect):
                with pytest.raises(rerank.InputError, match="without the partitions of 'firm'"):
                    use(corpus, partition_field="firm")
        for options in ({"graph": [("a1", "z1")]}, {"corpus": DESKS, "partition_field": ""}):
            with pytest.raises(rerank.InputError, match=r"partition.field"):
                rerank.Reranker(**{"partition_field": "firm", **options})

    def test_a_models_partition_holds_for_a_folder_too(self):
        records = [each | {"firm": "one"} for each in BOOKS.records]
        features = rerank.Features(corpus=records, corpus_options={"partition_field": "firm"})
        model = rerank.sweep(BOOKS.qrels, BOOKS.run, features, folds=2, divisions=1).model
        with pytest.raises(rerank.InputError, match="without the partitions"):
            rerank.Reranker(rerank.corpus_graphs(records), model=model)

    @pytest.mark.parametrize(("field", "options"), [("firm", {"partition_field": "firm"}), ("tenant_id", {})])
    def test_an_id_cannot_be_taken_over(self, field, options):
        records = [each | {field: each["firm"]} for each in DESKS]
        reranker = rerank.Reranker(records, **options)
        before = reranker("who", HITS, explain=True)
        intruder = records[3] | {"id": "a1"}
        for change in (
            lambda: reranker.add([intruder]),
            lambda: reranker.add([{"id": "a1", "text": "public"}]),
            lambda: reranker.add([intruder | {"id": "new"}, records[0] | {"id": "new"}]),
            lambda: rerank.Reranker([*records, intruder], **options),
        ):
            with pytest.raises(rerank.InputError, match=f"another value of '{field}'"):
                change()
        assert reranker("who", HITS, explain=True) == before
        reranker.remove("a1")
        assert reranker.add([intruder]) == ["a1"]

    def test_the_list_of_readers_may_change(self):
        reranker = rerank.Reranker([each | {"acl": ["ann"]} for each in DESKS])
        reranker.add([DESKS[3] | {"acl": ["bob"]}])
        assert considered(reranker) == {"a2"}

    @pytest.mark.parametrize("others", [64, 4000])
    @pytest.mark.parametrize("by_allow", [False, True])
    def test_no_number_of_another_tenants_past_queries_crowds_out_ones_own(self, others, by_allow):
        log = [(f"sow beans w{n}x", "z1") for n in range(others)] + [("sow beans in late spring", "a3"), ("hay", "a1")]
        reranker = rerank.Reranker(DESKS, history=log, partition_field="none" if by_allow else "firm")
        assert considered(reranker, "sow beans", ["a1"], allow={"a1", "a3"} if by_allow else None) - {"a2"} == {"a3"}

    @pytest.mark.parametrize("base", [rerank.Signal, rerank.TopicSignal])
    def test_a_signal_cannot_admit_what_may_not_be_seen(self, base):
        class Everything(base):
            name = "everything"

            def admits(self, topic):
                return np.arange(len(DESKS))

            def values(self, topic):
                return np.ones(len(topic.nodes))

        options = {"plugins": Everything, "without": ["mentions", "similar", "names"]}
        assert considered(rerank.Reranker(DESKS, **options)) == {"a2", "z1"}
        assert considered(rerank.Reranker(DESKS, **options), allow={"a1", "a2"}) == {"a2"}
        assert considered(rerank.Reranker(DESKS, partition_field="firm", **options)) == {"a2"}


def page(name, count, firm="acme"):
    return [
        {"id": f"{firm}{name}{n}", "source": f"{name}.md", "position": n, "text": f"{name} part{n}x", "firm": firm}
        for n in range(count)
    ]


class TestRemoving:
    def test_it_says_what_it_removed_and_refuses_what_is_no_id(self):
        reranker = rerank.Reranker(DESKS)
        (hit,) = reranker("who", ["a1"])
        for bad in ([DESKS[1]], DESKS[1], [("a2", 1.0)], [hit], b"a2", [None], 2.0, True, ["a2 "], pd.DataFrame(DESKS)):
            with pytest.raises(rerank.InputError, match="is no id"):
                reranker.remove(bad)
        assert len(reranker) == 4 and "a2" in reranker
        assert reranker.remove(["a2", "unknown", "a2"]) == ["a2"] and reranker.remove("a2") == []
        assert list(reranker) == reranker.ids == ["a1", "a3", "z1"] and len(reranker) == 3 and "a2" not in reranker

    def test_a_page_that_shrinks(self):
        reranker = rerank.Reranker([*page("refunds", 11), *page("other", 60)], text_match=True)
        stale = [each["id"] for each in page("refunds", 11)[5:]]
        assert reranker.replace("refunds.md", page("refunds", 5)) == stale and len(reranker) == 65
        hits = [each["id"] for each in page("refunds", 7)]
        assert set(stale).isdisjoint({*ids(reranker("part7x", hits)), *considered(reranker, "part7x", hits)})
        with pytest.raises(rerank.InputError, match=r"is a chunk of 'other\.md'"):
            reranker.replace("refunds.md", page("other", 1))
        assert len(reranker.replace("refunds.md", [{"id": "bare", "text": "names no parent"}])) == 5
        assert reranker.remove(parents=["refunds.md", "unknown.md"]) == ["bare"]
        assert len(reranker.replace("other.md", [])) == 60 and len(reranker) == 0

    @pytest.mark.parametrize("field", ["firm", None])
    def test_two_tenants_pages_of_one_name(self, field):
        def of(firm, count):
            return [each | {"tenant": firm} for each in page("readme", count, firm)]

        reranker = rerank.Reranker([*of("acme", 3), *of("zenith", 3)], partition_field=field)
        assert reranker.replace("readme.md", of("acme", 2)) == ["acmereadme2"]
        with pytest.raises(rerank.InputError, match="several tenants"):
            reranker.remove(parents="readme.md")
        assert len(reranker.remove(parents="readme.md", partition="zenith")) == 3
        assert reranker.ids == ["acmereadme0", "acmereadme1"]

    @pytest.mark.parametrize("text_match", [False, True])
    def test_a_removed_documents_words_count_for_nothing(self, text_match):
        records = [each | {"text": f"{each['text']} first {n % 7}"} for n, each in enumerate(BOOKS.records)]
        fresh, changed = (rerank.Reranker(records, text_match=text_match) for _ in range(2))
        changed.add([{"id": f"new{n}", "title": "Zebra Crossing", "text": "zebras first 3"} for n in range(9)])
        changed.remove([f"new{n}" for n in range(9)])
        changed.save("saved")
        for topic, query in BOOKS.topics.items():
            query, hits = f"{query} zebra crossing first 3", BOOKS.hits(topic)
            for each in (changed, rerank.Reranker("saved", text_match=text_match)):
                assert [hit.score for hit in each(query, hits)] == pytest.approx([h.score for h in fresh(query, hits)])

    def test_what_is_removed_is_freed(self):
        def sizes():
            reranker.save("saved")
            saved = rerank.corpus_graphs("saved")
            parts = (
                saved.terms.hashes,
                saved.text.hashes,
                saved.update_index.word_cases.hashes,
                saved.title_index.beginnings,
            )
            return np.array([len(each) for each in (*parts, saved.title_index.trust)])

        reranker = rerank.Reranker(BOOKS.records)
        before = sizes()
        for cycle in range(12):
            words = [f"{cycle}q{n}ing" for n in range(200)]
            reranker.add([{"id": str(n), "title": f"T{cycle}x {n}y", "text": " ".join(words[n::9])} for n in range(9)])
            reranker.remove(range(9))
        assert (sizes() <= before).all()

    def test_a_click_is_about_a_text_and_not_about_its_id(self):
        options = {"history": [("sow beans", "a2"), ("hay", "a1")], "without": ["mentions", "similar", "names"]}
        for first_removed in (False, True):
            reranker = rerank.Reranker(DESKS, **options)
            reranker.remove(["a2"] * first_removed)
            reranker.add(DESKS[1:2])
            assert considered(reranker, "sow beans") == {"a2"}
            reranker.remove(["a2"] * first_removed)
            reranker.add([DESKS[1] | {"text": "Something else."}])
            reranker.save(f"saved{first_removed}")
            with pytest.warns(rerank.RerankWarning, match="1 document whose text was changed"):
                opened = rerank.Reranker(f"saved{first_removed}", **options)
            for each in (reranker, opened, pickle.loads(pickle.dumps(reranker))):
                assert considered(each, "sow beans") == set()


KILLED = """
import os, sys, rerank
reranker = rerank.Reranker("saved")
reranker.remove("a2")
real, calls = os.rename, []
def rename(*paths):
    calls.append(paths)
    if len(calls) == 2:
        os._exit(9)
    real(*paths)
os.rename = rename
reranker.save("saved")
"""


class TestSaving:
    def test_a_save_never_undoes_anothers(self):
        rerank.Reranker(DESKS).save("saved")
        first, second = rerank.Reranker("saved"), rerank.Reranker(rerank.corpus_graphs("saved"))
        others = [second, copy.copy(first), pickle.loads(pickle.dumps(first))]
        for gone in ("a2", "a3"):
            first.remove(gone)
            first.save("saved")
        for other in others:
            with pytest.raises(rerank.InputError, match="has changed since the reranker read it"):
                other.save(Path("saved").absolute())
        second.save("elsewhere")
        assert rerank.Reranker("saved").ids == ["a1", "z1"]

    def test_a_graph_of_the_users_is_saved_and_is_not_counted_twice(self):
        links = [(one["id"], other["id"], 1 + n % 3) for n, (one, other) in enumerate(pairwise(BOOKS.records[::2]))]
        reranker = rerank.Reranker(BOOKS.records, graph=links)
        reranker.remove("b3#0")
        reranker.save("saved")
        rerank.Reranker("saved").save("again")
        assert "graph lift" in str(reranker.model)
        for again in (rerank.Reranker("again"), rerank.Reranker("saved", graph=links)):
            assert results(again) == results(reranker) == results(pickle.loads(pickle.dumps(again)))

    def test_a_graph_that_is_turned_off_is_kept_up_to_date(self):
        for folder, without in (("on", []), ("off", ["mentions", "shelves"])):
            rerank.corpus_graphs(BOOKS.records[9:], folder, plugins=Shelves)
            reranker = rerank.Reranker(folder, without=without, plugins=Shelves)
            reranker.add(BOOKS.records[:9])
            assert ("mentioned" in repr(results(reranker))) == (not without)
            reranker.save(folder)
        assert results(rerank.Reranker("off", plugins=Shelves)) == results(rerank.Reranker("on", plugins=Shelves))
        reranker = rerank.Reranker("on")
        reranker.remove("b0#0")
        with pytest.raises(rerank.InputError, match="'shelves', which could not follow"):
            reranker.save("on")

    def test_a_kill_between_the_two_renames(self):
        rerank.Reranker(DESKS).save("saved")
        assert subprocess.run([sys.executable, "-c", KILLED]).returncode == 9 and not Path("saved").exists()
        assert rerank.Reranker("saved").ids == ["a1", "a3", "z1"] and os.listdir() == ["saved"]

    def test_a_pickle_or_a_copy_ranks_as_it_did_or_refuses(self):
        rerank.corpus_graphs(DESKS, "built", partition_field="firm")
        Path("log.tsv").write_text("sow beans\ta2\nmake hay\ta1\n")
        reranker = rerank.Reranker("built", history="log.tsv")
        expected = reranker("sow beans", HITS)
        early = pickle.dumps(reranker)
        Path("log.tsv").write_text("sow beans\ta3\nmake hay\ta1\n")
        assert pickle.loads(early)("sow beans", HITS) == expected
        rerank.corpus_graphs(DESKS, "built")
        with pytest.raises(rerank.InputError, match="has changed since the reranker was pickled"):
            pickle.loads(early)
        for each in (copy.copy(reranker), copy.deepcopy(reranker), pickle.loads(pickle.dumps(reranker))):
            assert each("sow beans", HITS) == expected

    def test_a_pickle_refuses_a_graph_that_has_changed(self, write):
        reranker = rerank.Reranker(DESKS, graph=write("links.tsv", "a1\ta3\n"))
        early = pickle.dumps(reranker)
        os.utime("links.tsv", (1, 1))
        assert pickle.loads(early)("who", HITS) == reranker("who", HITS)
        write("links.tsv", "a1\tz1\n")
        for use in (lambda: pickle.loads(early), lambda: pickle.dumps(reranker)):
            with pytest.raises(rerank.InputError, match=r"links\.tsv: this has changed"):
                use()

    def test_a_copy_is_changed_by_itself(self):
        reranker = rerank.Reranker(BOOKS.records[20:], text_match=True)
        reranker.add(BOOKS.records[10:20])
        other = copy.copy(reranker)
        reranker.add(BOOKS.records[:5])
        expected = results(reranker)
        other.add(BOOKS.records[5:10])
        assert results(reranker) == expected and "b0#0" not in other


class TestOrdinaryInputs:
    @pytest.mark.parametrize("empty", [[], {}, pd.DataFrame(), "", "query\tdoc_id\n", "[]", "query,doc_id\nhay,\n"])
    def test_a_new_application_has_no_documents_and_no_history(self, write, empty):
        options = {"text_match": True, "history": write("log", empty) if isinstance(empty, str) else empty}
        reranker = rerank.Reranker([] if isinstance(empty, str) else empty, **options)
        assert reranker and len(reranker) == 0 and ids(reranker("who", HITS)) == ["a1", "a3", "x"]
        reranker.save("saved")
        expected = [[hit[:3] for hit in hits] for hits in results(rerank.Reranker(BOOKS.records, text_match=True))]
        for each in (rerank.Reranker("saved", **options), pickle.loads(pickle.dumps(reranker)), reranker):
            each.add(BOOKS.records)
            assert [[hit[:3] for hit in hits] for hits in results(each)] == expected

    def test_an_empty_start_keeps_its_options(self):
        reranker = rerank.Reranker([], partition_field="firm", history=[("sow beans", "a3"), ("hay", "a1")])
        with pytest.raises(rerank.InputError, match="no record has the field 'firm'"):
            reranker.add([{"id": "a", "company": "acme", "text": "words"}])
        reranker.add(DESKS)
        assert considered(reranker, "sow beans", ["a1"]) == {"a2", "a3"}

    def test_langchains_documents(self):
        Document = pytest.importorskip("langchain_core.documents").Document
        documents = [Document(each["text"], id=each["id"], metadata={"title": each["title"]}) for each in DESKS]
        reranker = rerank.Reranker(documents)
        assert considered(reranker) == {"a2", "z1"}
        assert reranker("who", [(documents[0], 7.0), (documents[2], 0.4)]) == reranker("who", HITS[:2])
        assert rerank.inspect(documents).fields["title"] == {"metadata.title": 4}
        assert rerank.Reranker([Document("one"), Document("two")]).ids == ["0", "1"]

    def test_plain_texts_are_numbered_and_a_wrong_path_is_no_text(self):
        reranker = rerank.Reranker([each["text"] for each in DESKS] + ["long " * 2000, "docs"])
        reranker.remove(5)
        assert reranker.add(["One more text."]) == ["6"] and set(ids(reranker("Ann", [0, 1]))) <= set(reranker)
        for paths in (["docs.jsonl"], ["my docs.jsonl", "more"], ["data/my docs/"]):
            with pytest.raises(rerank.InputError, match=r"(?i)no such file"):
                rerank.Reranker(paths)

    def test_lists_of_fields(self):
        records = [
            {"key": each["id"], "name" if n % 2 else "head": each["title"], "t": each["text"]}
            for n, each in enumerate(DESKS)
        ]
        options = {"title_field": ["head", "name"], "text_fields": ["t"], "id_field": ["key"]}
        assert rerank.corpus_graphs(records, "built", **options).titles.to_pylist() == [each["title"] for each in DESKS]
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            assert considered(rerank.Reranker("built", **options)) == {"a2", "z1"}
        with pytest.raises(rerank.InputError, match="names 2 fields"):
            rerank.Reranker(DESKS, partition_field=["firm", "title"])

    def test_of_a_repeated_hit_the_first_counts(self):
        reranker = rerank.Reranker(DESKS, keep_scale=True, admit=0)
        hits = reranker("who", [("a1", 7.0), ("a1", 9.0), ("a3", 0.4), ("a3", 0.3)])
        assert [hit[:3] for hit in hits] == [("a1", 7.0, 0), ("a3", 0.4, 2)]
