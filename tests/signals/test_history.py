"""Past queries as a signal, and every way in which they could leak."""

import json
import math
import pickle
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from library import library, ranking

import rerank

pytestmark = pytest.mark.filterwarnings("ignore:.*share most of their relevant")
SWEEP = {"measures": ["nDCG@10"], "divisions": 1}


class Desk:
    """Each need is asked again and again, in words that its document does not have. The run knows little."""

    def __init__(self, seed=0, needs=12, topics=60):
        random = np.random.default_rng(seed)
        self.records = [{"id": f"d{n}", "text": f"text{n}x", "firm": n % 2} for n in range(80)]
        self.needs = {f"t{n}": n % needs for n in range(topics)}
        self.topics = {
            topic: " ".join(
                [*(f"need{need}w{k}x" for k in random.choice(5, 3, False)), f"any{random.integers(9)}x", f"{topic}x"]
            )
            for topic, need in self.needs.items()
        }
        self.qrels = {topic: {f"d{need}": 1} for topic, need in self.needs.items()}
        self.run = {
            topic: {f"d{doc}": 20.0 - rank for rank, doc in enumerate(random.permutation(80)[:20])}
            for topic in self.topics
        }

    def sources(self, **more):
        return {"corpus": self.records, "topics": self.topics, **more}

    def sweep(self, qrels=None, **options):
        qrels = qrels or self.qrels
        return rerank.sweep(qrels, self.run, **self.sources(history=qrels, **SWEEP | options))

    def write(self):
        Path("docs.jsonl").write_text("".join(json.dumps(each) + "\n" for each in self.records))
        Path("topics.tsv").write_text("".join(f"{topic}\t{text}\n" for topic, text in self.topics.items()))
        Path("qrels.txt").write_text(
            "".join(f"{topic} 0 {doc} 1\n" for topic in self.qrels for doc in self.qrels[topic])
        )
        rerank.write_run(self.run, "run.txt")
        return self


DESK = Desk()
FILES = ("run.txt", "--corpus", "docs.jsonl", "--topics", "topics.tsv")
LOG = [(DESK.topics[topic], doc) for topic in DESK.qrels for doc in DESK.qrels[topic]]


def test_the_signal_is_its_formula():
    random = np.random.default_rng(0)
    log = [
        (text, f"d{random.integers(30)}", int(random.integers(1, 4))) for text in DESK.topics.values() for _ in range(2)
    ]
    query = "need1w1x need1w2x need2w0x any3x unheard"
    holders = Counter(word for text in DESK.topics.values() for word in set(text.split()))

    def vector(text):
        weights = {word: math.log(61 / max(holders[word], 1)) for word in text.split()}
        return {word: weight / math.hypot(*weights.values()) for word, weight in weights.items()}

    cosines = {
        text: sum(vector(query).get(word, 0) * own for word, own in vector(text).items())
        for text in DESK.topics.values()
    }
    totals, largest = Counter(), Counter()
    for text in sorted(cosines, key=cosines.get, reverse=True)[:20]:
        counts = Counter()
        for _, doc, count in (row for row in log if row[0] == text):
            counts[doc] += count
        weights = {doc: math.log2(1 + count) for doc, count in counts.items()}
        votes = {doc: cosines[text] ** 2 * own / math.hypot(*weights.values()) for doc, own in weights.items()}
        totals.update(votes)
        largest |= Counter(votes)
    run = {"q": {f"d{n}": -n for n in range(80)}}
    table = rerank.explain(run, corpus=DESK.records, topics={"q": query}, history=log, topic="q", top=80)
    assert dict(zip(table["doc_id"], table["history"], strict=True)) == pytest.approx(
        {doc: 3 * min(totals[doc], 1) + 6 * min(totals[doc] - largest[doc], 1) for doc in run["q"]}
    )


@pytest.mark.filterwarnings("ignore:.*hardly any words")
class TestLeaks:
    @pytest.mark.parametrize("options", [{}, {"text_match": True}, {"folds": "loo"}, {"groups": "needs"}])
    def test_a_folds_judgments_do_not_change_its_ranking(self, options):
        if "groups" in options:
            options = {"groups": {topic: need // 2 for topic, need in DESK.needs.items()}}
        first = DESK.sweep(**options)
        fold = [topic for topic, own in first.topic_folds.items() if own == first.topic_folds["t0"]]
        other = {
            topic: {f"d{40 + number}": 1, "d79": 2} if number % 3 else {"d1": 0} for number, topic in enumerate(fold)
        }
        second = DESK.sweep(DESK.qrels | other, **options)
        one, two = (each.run[each.run["query_id"].isin(fold)].reset_index(drop=True) for each in (first, second))
        pd.testing.assert_frame_equal(one, two)
        assert "groups" in options or (first.comparison.value > 0.9 and not first.run.equals(second.run))

    def test_random_judgments_give_no_gain(self):
        results = []
        for seed in range(12):
            random = np.random.default_rng(seed)
            qrels = {topic: {str(random.choice(list(hits))): 1} for topic, hits in DESK.run.items()}
            results.append(DESK.sweep(qrels).comparison)
        assert np.mean([each.change for each in results]) < 0.01
        assert not any(each.significant and each.change > 0 for each in results)

    def test_groups_take_the_gain_away_also_where_the_history_has_other_topics_of_theirs(self):
        judged = {topic: DESK.qrels[topic] for topic in list(DESK.qrels)[:24]}
        for groups, gains in ((None, True), (DESK.needs, False)):
            result = rerank.sweep(judged, DESK.run, **DESK.sources(history=DESK.qrels, groups=groups, **SWEEP))
            assert (result.comparison.change > 0.3) == gains
            assert (
                result.in_sample - result.comparison.baseline > 0.3
            ) == gains  # nor do they see each other in training

    def test_a_topic_is_its_own_with_leading_zeros_too(self):
        history = {"history": {"051": {"d1": 1}}, "history_topics": {"051": "sow beans"}}
        for topic, is_admitted in (("51", False), ("52", True)):
            run = {topic: {"d7": 3.0, "d8": 2.0, "d9": 1.0}}
            ranked = rerank.apply(run, corpus=DESK.records, topics={topic: "sow beans"}, **history)
            assert ("d1" in set(ranked["doc_id"])) == is_admitted

    def test_a_training_topic_does_not_see_its_own(self):
        """With needs that are asked once, the weights would otherwise be learnt on a perfect signal."""
        result = Desk(needs=60).sweep()
        assert result.in_sample < result.comparison.baseline + 0.05

    def test_the_placebo_deals_out_the_answers_and_the_verdict_warns(self):
        result = DESK.sweep(placebo=3)
        assert max(result.controls.placebo.gains) < 0.2 < 0.6 < result.comparison.change
        assert result.controls.parts.graphs["history"].change == pytest.approx(result.comparison.change, abs=0.05)
        assert "only if future queries resemble past ones" in result.verdict()

    def test_apply_leaves_out_a_topics_own_entries_and_says_so(self, cli):
        Desk(needs=60).write()
        outcome = cli("apply", *FILES, "--history", "qrels.txt", "-o", "new.run")
        assert "entries for 60 topics" in outcome.err and "No topic sees its own" in outcome.err
        assert cli("eval", "qrels.txt", "new.run", "--format", "json").json["new.run"]["AP"] < 0.1

    def test_topics_with_the_very_same_text_are_counted_and_set_apart(self, cli):
        desk = Desk(needs=60).write()
        Path("log.tsv").write_text("".join(f"{desk.topics[f't{n}'].upper()} \td{n}\n" for n in range(20)))
        outcome = cli("sweep", "qrels.txt", *FILES, "--history", "log.tsv", "--divisions", 1, "-o", "out")
        summary = json.loads(Path("out/summary.json").read_text())
        assert "very same text for 20 topics. Without those" in outcome.out
        assert summary["held_out"] - summary["baseline"] > 0.25 > 0.02 > summary["history"]["without_them"]["change"]

    @pytest.mark.parametrize(
        ("changed", "counts"),
        [(lambda text: f"{text}?!", (20, 0)), (lambda text: f"the {text}", (20, 0)), (lambda text: f"{text} x9", None)],
    )
    def test_a_leak_is_found_by_its_terms(self, changed, counts):
        desk = Desk(needs=60)
        log = [(changed(desk.topics[f"t{n}"]), f"d{n}") for n in range(20)]
        result = rerank.sweep(desk.qrels, desk.run, **desk.sources(history=log), **SWEEP)
        repeats = result.controls.repeats
        assert (repeats.count, repeats.nearly) == (counts or (0, 20))
        assert result.comparison.change > 0.25 > 0.02 > repeats.others.change
        assert f"{'the very' if counts else 'nearly the'} same text for 20 topics" in result.verdict()

    def test_judgments_of_parents_are_their_own_history(self):
        books = library(topics=30)
        qrels = books.qrels.assign(doc_id=books.qrels["doc_id"].str.split("#").str[0]).drop_duplicates()
        sources = {"corpus": books.records, "topics": books.topics, "judged_by": "parent", "divisions": 1}
        result = rerank.sweep(qrels, books.run, history=qrels, **sources)
        assert result.controls.repeats.count == 0 and abs(result.controls.parts.graphs["history"].change) < 0.05

    @pytest.mark.parametrize("name", ["set.json", "pairs.csv"])
    def test_a_test_set_without_ids_is_its_own_history(self, name):
        desk = Desk(needs=60)
        frame = pd.DataFrame({"question": desk.topics.values(), "doc_id": [f"d{n}" for n in range(60)]})
        frame.to_csv("pairs.csv", index=False)
        frame.assign(relevant_ids=frame.pop("doc_id").map(lambda doc: [doc])).to_json("set.json", orient="records")
        run = {str(number): hits for number, hits in enumerate(desk.run.values(), 1)}
        result = rerank.sweep(name, run, corpus=desk.records, topics=name, history=name, **SWEEP)
        assert result.comparison.change < 0.05 and result.controls.repeats.count == 0


@pytest.mark.filterwarnings("ignore:.*hardly any words")
@pytest.mark.parametrize("text_match", [False, True])
def test_a_live_query_ranks_as_apply_does(text_match):
    options = {"history": DESK.qrels, "text_match": text_match}
    expected = ranking(rerank.apply(DESK.run, **DESK.sources(**options)))
    reranker = pickle.loads(pickle.dumps(rerank.Reranker(DESK.records, history_topics=DESK.topics, **options)))
    found = {
        topic: [hit.doc_id for hit in reranker(text, DESK.run[topic], topic=topic)]
        for topic, text in DESK.topics.items()
    }
    assert found == expected and sum(f"d{DESK.needs[topic]}" in found[topic] for topic in found) > 45


def test_reasons_and_what_may_be_seen():
    def found(reranker, hits=("d71", "d73", "d75", "d77"), **options):
        return {hit.doc_id: hit.reason for hit in reranker(DESK.topics["t3"], hits, explain=True, **options)}

    reranker = rerank.Reranker(DESK.records, history=LOG, partition_field="firm")
    assert found(reranker)["d3"].endswith("answered 5 similar queries")
    assert (
        f"such as “{DESK.topics['t3']}”" in found(rerank.Reranker(DESK.records, history=LOG, quote_history=True))["d3"]
    )
    assert "d3" not in found(reranker, allow=lambda doc: doc != "d3") | found(reranker, ["d70", "d72", "d74"])
    reranker.remove(["d3"])
    assert "d3" not in found(reranker)
    reranker.add(DESK.records[3:4])
    assert "d3" in found(reranker)


def test_past_queries_with_forbidden_answers_do_not_crowd_out_the_others():
    log = [(f"sow beans early{n}x", "d1") for n in range(25)] + [("sow beans late", "d2")]
    reranker = rerank.Reranker(DESK.records, history=[*log, *LOG])
    allowed = {"d2", "d7", "d8", "d9"}
    for allow, is_considered in ((None, False), (allowed, True)):
        ranked = reranker.ranked("sow beans", [("d7", 3.0), ("d8", 2.0), ("d9", 1.0)], allow=allow)
        assert ("d2" in ranked.considered()) == is_considered


LOGS = {
    "plain.tsv": "sow beans, then?\td1\nother words\td2\n",
    "counts.csv": 'clicks,Clicked Doc,Search Query\n2,d1,"sow beans, then?"\n0,d5,"sow beans, then?"\n1,,lost\n',
    "orcas.tsv": "7\tsow beans, then?\td1\thttp://a\n8\tother words\td2\thttp://b\n",
    "log.jsonl": '{"query": "sow beans, then?", "doc_id": "d1"}\n{"query": "other words", "doc_id": "d2"}\n',
    "set.json": '[{"id": "a", "question": "sow beans, then?", "gold_ids": ["d1"]}]',
}


@pytest.mark.parametrize("name", LOGS)
@pytest.mark.filterwarnings("error")
def test_forms_of_a_log(write, name):
    hits = rerank.Reranker(DESK.records, history=write(name, LOGS[name]))("Sow beans", ["d7", "d8", "d9"])
    assert [hit.doc_id for hit in hits if hit.place is None] == ["d1"]


def test_what_is_skipped_or_refused(cli):
    DESK.write()
    with pytest.warns(rerank.RerankWarning, match="skipped 2 documents that the corpus lacks"):
        rerank.Reranker(DESK.records, history=[*LOG, ("a b", "gone"), ("a c", "lost"), ("a d", "lost")])
    with pytest.warns(rerank.RerankWarning, match="skipped 1 row without a query"):
        rerank.Reranker(DESK.records, history=[*LOG, ("", "d1")])
    with pytest.raises(rerank.InputError, match="every query is empty"):
        rerank.Reranker(DESK.records, history=[("", "d1"), ("", "d2")])
    with pytest.raises(rerank.InputError, match="--history-topics"):
        rerank.Reranker(DESK.records, history="qrels.txt")
    cli("sweep", "qrels.txt", *FILES, "--history", "qrels.txt", "--divisions", 1, "-o", "with")
    cli("sweep", "qrels.txt", *FILES, "--divisions", 1, "-o", "without")
    cli("apply", *FILES, "--history", "qrels.txt", "--model", "with/model.json")
    for arguments, cause in (
        ((*FILES[:3], "--history", "qrels.txt"), "Give those with --topics"),
        ((*FILES, "--history-topics", "topics.tsv"), "no effect without --history"),
        ((*FILES, "--model", "with/model.json"), "--history"),
        ((*FILES, "--model", "without/model.json", "--history", "qrels.txt"), "tuned without it"),
        ((*FILES, "--history", "qrels.txt", "-o", "qrels.txt"), "qrels.txt"),
    ):
        assert cause in cli("apply", *arguments, code=2).err


@pytest.mark.filterwarnings("ignore:.*hardly any words")
def test_in_an_experiment():
    DESK.write()
    data = 'corpus = "docs.jsonl"\nrun = "run.txt"\ntopics = "topics.tsv"\nqrels = "qrels.txt"'
    Path("e.toml").write_text(
        f'[data]\n{data}\n[corpus]\nhistory = "qrels.txt"\n[sweep]\nmethods = ["corpus"]\ndivisions = 1\n'
    )
    baseline, tuned = (each["AP"] for each in rerank.run_experiment("e.toml").means.values())
    assert tuned > baseline + 0.6


def test_an_outside_copy_of_it_works_as_a_plug_in():
    from rerank.signals.history import History

    class Clicks(History):
        name = "clicks"
        options = ()
        history = DESK.qrels

        def signals(self):
            return [self]

    with pytest.warns(rerank.RerankWarning):
        assert rerank.sweep(DESK.qrels, DESK.run, **DESK.sources(plugins=[Clicks], **SWEEP)).comparison.change > 0.6
