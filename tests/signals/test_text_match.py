"""--text-match: the query is read against each candidate's text."""

import json
import math
import re
import shutil
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT
from hypothesis import given
from hypothesis import strategies as st
from library import library, ranking
from planted import ap

import rerank
from rerank.corpus import read
from rerank.formats.runs import load_run
from rerank.ranking.config import resolve
from rerank.ranking.recipes.reasons import describe_moves
from rerank.signals.text.along_graphs import Context
from rerank.signals.text.proximity import Window
from rerank.signals.text.reading import Reading
from rerank.signals.text.titles import Opening
from rerank.signals.text.trust import trust_in_text
from rerank.signals.text.words import RareWords, Words

BOOKS = library()
WORDS = ["ab", "cd", "ef", "gh", "kl", "zz", "the"]
WITH_TEXT = ("--corpus", "docs.jsonl", "--topics", "topics.tsv", "--text-match")


def topic_of(records, query, scores, **options):
    features = rerank.Features(corpus=records, topics={"1": query}, text_match=True)
    recipe, _ = resolve(features, None, {"admit": 0, **options}).open()
    return recipe.candidates(load_run({"1": scores})).topic(0)


def literal_signals(records, query):
    """docs/methods.md with loops over lists of words. All records are hits, and chunks come in their order."""
    titles = [each["title"].split() for each in records]
    texts = [title + each["text"].split() for title, each in zip(titles, records, strict=True)]
    mean = max(np.mean(list(map(len, texts))), 1)

    def idf_of(holders, size):
        return math.log(1 + (size - holders + 0.5) / (holders + 0.5))

    holders = {word: sum(word in text for text in texts) for word in WORDS if word != "the"}
    idf = {word: idf_of(count, len(texts)) for word, count in holders.items() if count}
    share = {word: idf[word] * (1 + math.log(query.count(word))) for word in query if word in idf}
    share = {word: weight / sum(share.values()) for word, weight in share.items()}
    if not share:
        return {}

    def saturated(count, length, k=1.2, b=0.75):
        return count / (count + k * (1 - b + b * length / mean))

    def bm25(text, weights=share, k=1.2):
        return sum(weight * saturated(text.count(word), len(text), k) for word, weight in weights.items())

    def cover(words):
        return sum(share.get(word, 0) for word in set(words))

    def scaled(values):
        return np.array(values) / max(values)

    places = [(place, word) for place, word in enumerate(query) if word in share]
    pairs = {(a, b): min(j - i, 3) + 1 for (i, a), (j, b) in pairwise(places) if a != b}

    def phrase(text):
        counts = {
            (a, b): sum(word == a and b in text[at + 1 : at + 1 + reach] for at, word in enumerate(text))
            for (a, b), reach in pairs.items()
        }
        return sum((share[a] + share[b]) / 2 * saturated(n, len(text), 0.9, 0.4) for (a, b), n in counts.items())

    families = [
        [text for text, other in zip(texts, records, strict=True) if other["parent"] == each["parent"]]
        for each in records
    ]
    mean_family = len(records) / len({each["parent"] for each in records})

    def context(row):
        beside = [
            at for at in (row - 1, row + 1) if 0 <= at < len(texts) and records[at]["parent"] == records[row]["parent"]
        ]
        length = len(texts[row]) + 0.4 * len(beside) * mean
        counts = {word: texts[row].count(word) + 0.4 * sum(texts[at].count(word) for at in beside) for word in share}
        return sum(share[word] * saturated(counts[word], length) for word in share) - bm25(texts[row])

    def of_parent(family):
        counts = {word: sum(text.count(word) for text in family) for word in share}
        return sum(share[word] * saturated(counts[word], len(family) / mean_family * mean) for word in share)

    def inside(family):
        return {word: idf_of(sum(word in text for text in family), len(family)) for word in share}

    def norm(text):
        return math.hypot(*(math.log((len(texts) + 1) / holders[word]) for word in set(text) - {"the"}))

    best_bm25, best_cover = max(map(bm25, texts)), max(map(cover, texts))
    rare = {word: share[word] * idf[word] for word in share}
    half = math.log(len(texts) + 1) / 2
    return {
        "words": scaled([bm25(text, {word: math.sqrt(share[word]) for word in share}) for text in texts]),
        "rare words": scaled([bm25(text, rare) for text in texts]),
        "window": [max([0, *(cover(text[at : at + 12]) for at in range(len(text)))]) / best_cover for text in texts],
        "wide window": [
            max([0, *(cover(text[at : at + 48]) for at in range(len(text)))]) / best_cover for text in texts
        ],
        "cosine": scaled([sum(rare.get(word, 0) for word in set(text)) / max(norm(text), 2 * half) for text in texts]),
        "phrase": [phrase(text) / best_bm25 for text in texts],
        "opening": [cover(text[: len(title) + 20]) / best_cover for title, text in zip(titles, texts, strict=True)],
        "title words": [
            sum(idf[word] for word in {*title} & {*share}) / (sum(idf.get(word, 0) for word in {*title}) + half)
            for title in titles
        ],
        "sequence context": [context(row) / best_bm25 for row in range(len(texts))],
        "sequence words": scaled(list(map(of_parent, families))),
        "sequence contrast": scaled([bm25(text, inside(family)) for text, family in zip(texts, families, strict=True)]),
    }


def sentences(most):
    return st.lists(st.sampled_from(WORDS), max_size=most).map(" ".join)


@given(
    st.lists(st.tuples(sentences(3), sentences(70)), min_size=4, max_size=9), sentences(8).filter(bool), st.randoms()
)
def test_the_signals_follow_the_manual(documents, query, random):
    records = [
        {"id": f"d{n}", "title": title, "text": text, "parent": f"p{n // 3}", "position": n}
        for n, (title, text) in enumerate(documents)
    ]
    order = random.sample(range(len(records)), len(records))
    topic = topic_of(records, query, {f"d{n}": -rank for rank, n in enumerate(order)})
    for name, expected in literal_signals(records, query.split()).items():
        assert topic.signals[name] / trust_in_text(topic) == pytest.approx(np.array(expected)[order], abs=1e-6), name


def test_the_index_is_the_same_in_small_batches(monkeypatch):
    whole = rerank.corpus_graphs(BOOKS.records).text
    monkeypatch.setattr(read, "_BATCH_CHARACTERS", 3000)
    in_batches = rerank.corpus_graphs(BOOKS.records).text
    assert all(np.array_equal(values, vars(in_batches)[name]) for name, values in vars(whole).items())


def others(count=30):
    return {f"x{n}": f"nothing of note {n}" for n in range(count)}


@pytest.mark.parametrize(
    ("query", "scattered", "together", "reason"),
    [
        (
            "What is federal student aid?",
            "aid to a student, or federal",
            "on federal student aid today",
            "has 'federal student aid' as a phrase",
        ),
        ("東京大学の歴史", "大学と東京と京大", "彼は東京大学へ", "has '東京大学' as a phrase"),
        ("load order total", "total = order.load()", "x = loadOrderTotal()", "has 'load order total' as a phrase"),
        ("закон о защите прав", "прав нет, защите да, закон", "это закон о защите прав", "as a phrase"),
    ],
)
def test_a_phrase_wins_in_any_script(query, scattered, together, reason):
    filler = {f"y{n}": scattered for n in range(3)}
    reranker = rerank.Reranker(
        {"scattered": scattered, "together": together, **filler, **others()}, text_match=True, without="similar"
    )
    hits = reranker(
        query, {"scattered": 5, "together": 4.9, **{doc: 4.8 - n / 9 for n, doc in enumerate(filler)}}, explain=True
    )
    assert hits[0].doc_id == "together" and hits[0].reason.endswith(reason)


def test_a_reason_names_the_chunk_before():
    texts = ["Rules of eligibility", "Students must enrol", "Something else"]
    records = [{"id": f"a#{n}", "text": text} for n, text in enumerate(texts)]
    records += [
        {"id": f"b{n}#{place}", "text": f"Students must pay {n}" if place else "Fees"}
        for n in range(12)
        for place in range(2)
    ]
    run = {**{f"b{n}#1": 5 - n / 100 for n in range(12)}, "a#1": 4, "a#0": 3.9}
    topic = topic_of(records, "eligibility of students", run)
    assert Context().reason(topic, 12) == "the chunk before it has 'eligibility'"
    assert Context().reason(topic, 13) == "the chunk after it has 'students'"


def test_every_quoted_word_is_where_its_reason_says():
    texts = {each["id"]: f"{each['title']} {each['text']}" for each in BOOKS.records}
    reranker = rerank.Reranker(BOOKS.records, text_match=True)
    forms = set()
    for number, topic in enumerate(BOOKS.topics):
        query = " ".join(BOOKS.records[5 * number]["text"].split()[2:5]) + " " + BOOKS.topics[topic]
        for hit in reranker(query, BOOKS.hits(topic), explain=True):
            book, place = hit.doc_id.split("#")
            step = ("chunk after" in hit.reason) - ("chunk before" in hit.reason)
            holders = [f"{book}#{int(place) + step}"]
            if "other chunks" in hit.reason:
                holders = [f"{book}#{n}" for n in range(3) if n != int(place)]
            quoted = re.findall("'(.+?)'", hit.reason)
            assert all(words in query and any(words in texts[doc] for doc in holders) for words in quoted), hit.reason
            forms |= {re.sub(r"'.*'|“.*”|\S*\d\S*", "", hit.reason.partition(": ")[2])} if quoted else set()
    assert len(forms) >= 5


def test_a_heading_that_is_a_common_word_does_not_take_the_first_place():
    pages = [
        {"id": f"p{n}", "title": f"Page {n}", "text": f"How to use feature{n} from Python or a shell."}
        for n in range(12)
    ]
    pages += [{"id": f"q{n}", "title": f"Topic {n}", "text": f"All about subject{n}."} for n in range(40)]
    pages += [
        {"id": "python", "title": "Python", "text": "Install the package with pip."},
        {"id": "auth", "title": "Authentication", "text": "The Python client can sign in with a token."},
    ]
    hits = {"auth": 9, "python": 7, **{f"p{n}": 5 - n / 9 for n in range(12)}}
    first = [
        rerank.Reranker(pages, text_match=on)("How does the Python client sign in?", hits)[0] for on in (False, True)
    ]
    assert [hit.doc_id for hit in first] == ["python", "auth"]


def test_the_text_is_trusted_less_where_the_run_knows_better():
    records = {f"d{n}": "solar panel " * (1 + n % 5) + "filler " * n for n in range(40)} | others()
    lexical = {f"d{n}": (1 + n % 5) / (1.5 + n % 5 + (2 + 2 * (n % 5) + n) / 33) for n in range(40)}
    unrelated = dict(zip(lexical, np.random.default_rng(0).exponential(size=40), strict=True))
    assert trust_in_text(topic_of(records, "solar panel", lexical)) == 1
    assert trust_in_text(topic_of(records, "solar panel", unrelated)) == pytest.approx(0.1)


@pytest.mark.parametrize(
    "query", [None, "", "the of", "unheardof", "what?", " ".join(each["text"] for each in BOOKS.records[:40])]
)
@pytest.mark.parametrize("count", [1, 2, 10])
def test_odd_queries_and_few_hits(query, count):
    hits = [("absent", 99.0), *BOOKS.hits("t0")[:count]]
    reranked = rerank.Reranker(BOOKS.records, text_match=True)(query, hits, explain=True)
    assert len(reranked) == count + 1 and reranked[0].doc_id == "absent"


def test_every_way_in_gives_the_same_ranking(cli, write):
    BOOKS.write()
    expected = rerank.apply("run.txt", corpus=BOOKS.records, topics=BOOKS.topics, text_match=True)
    assert not expected.equals(rerank.apply("run.txt", corpus=BOOKS.records, topics=BOOKS.topics))
    cli("graph", "docs.jsonl", "--all", "-o", "graphs")
    cli("apply", "run.txt", "--corpus", "graphs", *WITH_TEXT[2:], "-o", "new.run")
    files = 'corpus = "docs.jsonl"\nrun = "run.txt"\nqrels = "qrels.txt"\ntopics = "topics.tsv"'
    write("e.toml", f'methods = ["corpus"]\n[data]\n{files}\n[corpus]\ntext_match = true')
    cli("experiment", "e.toml", "-o", "out")
    assert rerank.read_run("new.run").equals(expected) and rerank.read_run("out/runs/1-corpus.run").equals(expected)
    reranker = rerank.Reranker("graphs", text_match=True)
    live = [hit[:2] for topic, query in BOOKS.topics.items() for hit in reranker(query, BOOKS.hits(topic))]
    assert live == list(zip(expected["doc_id"], expected["score"], strict=True))
    cli("apply", "run.txt", *WITH_TEXT, "--partial", "-o", "partial.run")
    assert ap(BOOKS.qrels, "partial.run") == pytest.approx(ap(BOOKS.qrels, expected), abs=0.02)
    table = rerank.explain("run.txt", corpus="graphs", topics=BOOKS.topics, text_match=True, topic="t1")
    assert table.loc[:, "run":"similar"].sum(axis=1).tolist() == pytest.approx(table["score"].tolist(), abs=1e-5)


def test_it_is_scale_free():
    moved = BOOKS.run.assign(score=BOOKS.run["score"] / 64 - 1)
    runs = [rerank.apply(run, corpus=BOOKS.records, topics=BOOKS.topics, text_match=True) for run in (BOOKS.run, moved)]
    assert ranking(runs[0]) == ranking(runs[1])


def test_a_sweep_reports_three_steps_and_its_model_needs_no_flag(cli):
    BOOKS.write()
    said = cli("sweep", "qrels.txt", "run.txt", *WITH_TEXT, "--divisions", 1, "--figures", "svg", "-o", "out").out
    summary = json.loads(Path("out/summary.json").read_text())
    steps = list(summary["steps"].values())
    assert "the text alone gives" in said and Path("out/figures/steps.svg").exists()
    assert [steps[0], steps[2]] == pytest.approx([summary["baseline"], summary["held_out"]])
    kinds = ["mentions", "names", "sequence", "similar"]
    options = {"corpus": BOOKS.records, "topics": BOOKS.topics, "text_match": True, "divisions": 1}
    text_alone = rerank.sweep(BOOKS.qrels, BOOKS.run, without=kinds, **options)
    assert text_alone.comparison.value == pytest.approx(steps[1])
    assert not any(name.startswith(tuple(kinds)) for name in text_alone.model.weights)
    cli("apply", "run.txt", "--model", "out/model.json", "--topics", "topics.tsv", "-o", "again.run")
    assert ap("qrels.txt", "again.run") == pytest.approx(summary["in_sample"])


def test_the_placebo_takes_away_the_words_that_travel_along_a_graph():
    random = np.random.default_rng(0)
    records = [
        {"id": f"b{n}#{at}", "text": f"key{n} filler" if at == 0 else "common filler"}
        for n in range(80)
        for at in range(2)
    ]
    run = {f"t{n}": {f"b{other}#1": random.random() for other in range(80)} | {f"b{n}#0": -9} for n in range(60)}
    topics = {f"t{n}": f"common key{n}" for n in range(60)}
    qrels = {f"t{n}": {f"b{n}#1": 1} for n in range(60)}
    result = rerank.sweep(
        qrels, run, corpus=records, topics=topics, text_match=True, without="similar", divisions=1, placebo=2
    )
    assert result.comparison.change > 0.5 and max(result.controls.placebo.gains) < 0.1


def test_refusals(cli):
    shutil.copytree(ROOT / "tests/released/c5a302e", ".", dirs_exist_ok=True)
    for arguments, message in (
        (["--corpus", "built", "--topics", "topics.tsv"], "Build it again with `rerank graph CORPUS --all"),
        (["--corpus", "docs.jsonl"], "Give them with --topics"),
        (["--graph", "links.tsv", "--topics", "topics.tsv"], "Give them with --corpus"),
        (["--model", "tuned/model.json", "--topics", "topics.tsv"], "takes no --text-match"),
    ):
        assert message in cli("apply", "base.run", *arguments, "--text-match", code=2).err


@pytest.mark.parametrize(
    ("name", "run", "least"),
    [("covidqa", "minilm.run.gz", 0.5), ("nq", "minilm.run.gz", -0.02), ("dl19", "splade-rankvicuna.run", -0.02)],
)
def test_weak_and_strong_runs(data, name, run, least):
    folder = data / name
    options = {"corpus": folder / "docs.jsonl", "topics": folder / "topics.tsv", "admit": 0 if name == "dl19" else None}
    runs = {"old": folder / run, "new": rerank.apply(folder / run, text_match=True, **options)}
    result = rerank.evaluate(folder / "qrels.txt", runs, ["nDCG@10"]).comparisons["new"]["nDCG@10"]
    assert result.change / result.baseline > least


def test_words_travel_along_the_similar_graph_as_the_manual_says():
    small = library(books=14, topics=2, hits=42)
    topic = topic_of(small.records, small.topics["t1"], dict(small.hits("t1")))
    reading = topic.shared(Reading)
    links = topic.corpus.graphs["similar"].outgoing.to_scipy().toarray()[np.ix_(topic.nodes, topic.nodes)]
    blend = 0.6 * reading.counts + 0.4 * links @ reading.counts / links.sum(axis=1, keepdims=True)
    words = reading.saturated(blend, reading.lengths) @ reading.shares
    added = np.maximum(reading.parts - reading.parts[topic.leaders, None], 0).sum(axis=2) / reading.best_bm25
    hops = 2 * (np.sqrt(topic.voice[:, None] * links)[topic.leaders] * added).max(axis=0)
    assert topic.signals["similar words"] / trust_in_text(topic) == pytest.approx(words / words.max())
    assert topic.signals["similar hop"] / trust_in_text(topic) == pytest.approx(hops) and hops.any()


def test_a_reason_quotes_only_words_that_carry_weight():
    fillers = {f"y{n}": f"On the pension, page {n}" for n in range(12)}
    texts = {"vague": "You need to click and use it", "telling": "You need a pension waiver", **fillers}
    topic = topic_of({**texts, **others()}, "I need to click and use a pension waiver", dict.fromkeys(texts, 1.0))
    vague, telling = map(topic.ids.index, ("vague", "telling"))
    assert [signal().reason(topic, vague) for signal in (Words, RareWords, Window, Opening)] == [""] * 4
    assert RareWords().reason(topic, telling) == "has 'waiver', which most hits lack"
    assert re.fullmatch(r"has .*'waiver', \d+% of the query by weight", Words().reason(topic, telling))


def test_a_move_without_a_cause_says_so():
    assert describe_moves(np.array([1, 9, 0, 30]), 20, [""] * 4) == [
        "rank 2 to 1: a small move, with no clear cause",
        "rank 10 to 2: no one cause stands out",
        "rank 1 to 3: others gained more",
        "new at rank 4: no one cause stands out",
    ]
