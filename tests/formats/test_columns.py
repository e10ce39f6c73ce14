"""A column that could change the result is understood, or the error names it and the option that settles it."""

import json
import random

import pandas as pd
import pytest

import rerank
from rerank.formats.corpora.document import Reading
from rerank.formats.corpora.reading import read_corpus
from rerank.formats.history import read_history


def judgments(path, **options):
    return [tuple(row) for row in rerank.read_qrels(path, **options).itertuples(index=False)]


def topics(path, **options):
    return dict(rerank.read_topics(path, **options).itertuples(index=False))


def answers(path, columns=None):
    past = read_history(path, {}, False, columns)
    texts, ids = past.texts.to_pylist(), past.doc_ids.to_pylist()
    return [
        (texts[query], ids[doc], count) for query, doc, count in zip(past.queries, past.docs, past.counts, strict=True)
    ]


def documents(path):
    titles = rerank.corpus_graphs(path).titles.to_pylist()
    return [(each.id, title, each.text) for each, title in zip(read_corpus([path], Reading()), titles, strict=True)]


def lines(*records):
    return "".join(json.dumps(each) + "\n" for each in records)


@pytest.mark.parametrize("word", ["rating", "gain", "stars", "human_rating"])
def test_grades_under_other_names(write, word):
    path = write("shop.csv", f"query,docid,{word}\nlamp,p1,0\nlamp,p2,3\n")
    assert judgments(path) == [("1", "p1", 0), ("1", "p2", 3)]
    assert answers(path) == [("lamp", "p2", 3)]
    assert topics(path) == {"1": "lamp"}


@pytest.mark.parametrize(
    "content",
    [
        "id,query_id,product_id,label\n0,7,p1,0\n1,7,p2,2\n",
        "query_id,query,product_id,label\n7,desk lamp,p1,0\n7,desk lamp,p2,2\n",
        "label\tproduct_id\tquery_id\n0\tp1\t7\n2\tp2\t7\n",
    ],
)
def test_ordinary_judgments(write, content):
    assert judgments(write("qrels.csv", content)) == [("7", "p1", 0), ("7", "p2", 2)]


@pytest.mark.parametrize(
    ("content", "count"),
    [
        ("query,doc_id,click\nlamp,p1,0\nlamp,p2,1\n", 1),
        ("query,doc_id,impressions,clicks\nlamp,p1,90,0\nlamp,p2,50,4\n", 4),
        ("id,query,product_id\n1,lamp,p2\n", 1),
        ("query,product_id,clicks\nlamp,p1,0\nlamp,p2,7\n", 7),
        ("query,product_id,clicked\nlamp,p1,False\nlamp,p2,True\n", 1),
        (
            "AnonID\tQuery\tQueryTime\tItemRank\tClickURL\n"
            "1\trug\t2006-03-01 07:17:12\t\t\n2\tlamp\t2006-03-01 07:18:12\t3\tp2\n",
            1,
        ),
    ],
)
def test_ordinary_logs(write, content, count):
    assert answers(write("log.csv", content)) == [("lamp", "p2", count)]


def test_a_doubtful_column_is_named_with_its_option(write, cli):
    log = write("log.csv", "query,doc_id,impressions\nlamp,p1,90\nlamp,p2,50\n")
    with pytest.raises(rerank.InputError, match=r"impressions.*--history-columns"):
        answers(log)
    assert answers(log, "query,doc_id") == [("lamp", "p1", 1), ("lamp", "p2", 1)]
    assert answers(log, "1,2,impressions") == [("lamp", "p1", 90), ("lamp", "p2", 50)]

    write("qrels.csv", "qid,docid,fit,mood\n1,a,0,1\n1,b,1,0\n")
    write("run.txt", "1 Q0 a 1 2 t\n1 Q0 b 2 1 t\n")
    assert "--qrels-columns" in cli("eval", "qrels.csv", "run.txt", code=2).err
    for column, expected in (("fit", 0.5), ("4", 1)):
        outcome = cli("eval", "qrels.csv", "run.txt", "--qrels-columns", f"qid,docid,{column}", "--format", "json")
        assert outcome.json["run.txt"]["AP"] == expected

    path = write("topics.csv", "nr,kurz,lang\n1,lamp,a desk lamp\n2,rug,a wool rug\n")
    assert topics(path, topic_columns="nr,lang") == {"1": "a desk lamp", "2": "a wool rug"}
    with pytest.raises(rerank.InputError, match="--topic-columns"):
        topics(path)


@pytest.mark.parametrize("seed", range(150))
def test_with_random_header_words_a_table_is_read_rightly_or_refused(write, seed):
    chance = random.Random(seed)

    def word(*known):
        return chance.choice([*known, "".join(chance.choices("bcdfgklmprstaeiou", k=7))])

    is_a_log = seed % 2
    keys = ["desk lamp", "wool rug", "oak shelf"] if is_a_log else ["11", "12", "13"]
    rows = [(key, f"p{chance.randrange(10**6)}", chance.randrange(4)) for key in keys for _ in range(4)]
    names = [
        word("query" if is_a_log else "query_id"),
        word("doc_id", "product_id"),
        word("clicks" if is_a_log else "label"),
    ]
    frame = pd.DataFrame(rows, columns=names)
    extras = [
        range(1, 13),
        [chance.randrange(4) for _ in rows],
        [chance.randrange(900) for _ in rows],
        ["red", "blue"] * 6,
    ]
    for values in chance.sample(extras, chance.randrange(3)):
        frame[word()] = values
    if chance.random() < 0.5:
        frame = frame[chance.sample(list(frame), len(frame.columns))]
    path = write("table.csv", frame.to_csv(index=False, sep=chance.choice(",\t;")))
    read, option = (answers, "history") if is_a_log else (judgments, "qrels")
    expected = [row for row in rows if row[2] or not is_a_log]
    try:
        assert read(path) == expected
    except rerank.InputError as error:
        assert f"--{option}-columns" in str(error)
    assert (answers(path, names) if is_a_log else judgments(path, qrels_columns=names)) == expected


def test_a_row_that_starts_with_a_hash_is_a_row(write):
    path = write("set.csv", "question,doc_id\nwhy rust,p1\n#1 cause of rot,p2\nhow to oil,p3\n")
    assert topics(path) == {"1": "why rust", "2": "#1 cause of rot", "3": "how to oil"}
    assert judgments(path) == [("1", "p1", 1), ("2", "p2", 1), ("3", "p3", 1)]
    assert ("#1 cause of rot", "p2", 1) in answers(path)


def test_a_wrapped_list_of_queries(write):
    content = {"name": "lamps", "querySetQueries": [{"queryText": "desk lamp"}, {"queryText": "floor lamp"}]}
    assert topics(write("set.json", json.dumps(content))) == {"1": "desk lamp", "2": "floor lamp"}


@pytest.mark.parametrize(
    "record",
    [
        {"user_input": "why rust", "reference_contexts": ["Iron rusts in wet air."], "reference": "Water."},
        {"input": "why rust", "expected_output": "Water.", "context": ["Iron rusts in wet air."]},
    ],
    ids=["ragas", "deepeval"],
)
def test_a_test_set_that_quotes_its_passages(write, record):
    corpus = {"a": "Oak is hard.", "b": "Iron rusts in wet air."}
    for path in (write("set.jsonl", lines(record)), write("set.csv", pd.DataFrame([record]).to_csv(index=False))):
        assert topics(path) == {"1": "why rust"}
        assert judgments(path, corpus=corpus) == [("1", "b", 1)]
        with pytest.raises(rerank.InputError, match="--corpus"):
            judgments(path)


LAMP = {"title": "Lamp", "text": "It shines."}


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("shop.tsv", "product_id\tproduct_name\tproduct_description\np1\tLamp\tIt shines.\n"),
        ("shop.csv", "id,name,description\np1,Lamp,It shines.\n"),
        ("shop.jsonl", lines({"id": "p1", "name": "Lamp", "description": "It shines."})),
        ("bulk.ndjson", lines({"index": {"_index": "shop", "_id": "p1"}}, LAMP)),
        ("solr.json", json.dumps({"responseHeader": {}, "response": {"numFound": 1, "docs": [{"id": "p1", **LAMP}]}})),
        ("h1.jsonl", lines({"id": "p1", "page_content": "It shines.", "metadata": {"h1": "Lamp"}})),
        ("header.jsonl", lines({"id": "p1", "page_content": "It shines.", "metadata": {"Header 1": "Lamp"}})),
        ("docling.jsonl", lines({"id": "p1", "text": "It shines.", "meta": {"headings": ["Lamp"]}})),
        (
            "qdrant.jsonl",
            lines(
                {
                    "id": "6f1c2a52-7b1e-5c0d-9a57-0e1f2a3b4c5d",
                    "payload": {"id": "p1", "content": "It shines.", "blob": None, "meta": {"title": "Lamp"}},
                }
            ),
        ),
    ],
)
def test_ordinary_corpora(write, name, content):
    ((identifier, title, text),) = documents(write(name, content))
    assert (identifier, title) == ("p1", "Lamp") and text.removeprefix("Lamp").strip() == "It shines."


def test_a_question_is_known_by_its_words_and_must_be_on_every_row(write):
    path = write("spaced.csv", "query,docid,rating\ndesk\u00a0lamp,p1,0\ndesk  lamp,p2,3\nwool rug,p1,1\n")
    assert [topic for topic, _, _ in judgments(path)] == ["1", "1", "2"]
    assert topics(path) == {"1": "desk lamp", "2": "wool rug"}
    with pytest.raises(rerank.InputError, match="row 2 has no question"):
        judgments(write("merged.csv", "query,docid,rating\ndesk lamp,p1,0\n,p2,3\n"))
