"""A seeded corpus of titled chunks, in which each question needs a second document that its best hit mentions."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import rerank


@dataclass
class Library:
    records: list
    topics: dict
    qrels: pd.DataFrame
    run: pd.DataFrame

    def write(self):
        Path("docs.jsonl").write_text("".join(json.dumps(record) + "\n" for record in self.records))
        Path("topics.tsv").write_text("".join(f"{topic}\t{text}\n" for topic, text in self.topics.items()))
        self.qrels.insert(1, "zero", 0)
        self.qrels.to_csv("qrels.txt", sep=" ", header=False, index=False)
        del self.qrels["zero"]
        rerank.write_run(self.run, "run.txt")
        return self

    def hits(self, topic):
        own = self.run[self.run["query_id"] == topic]
        return list(zip(own["doc_id"], own["score"], strict=True))


def library(seed=0, books=120, topics=40, hits=30):
    """Book b has the chunks b#0 to b#2. The first chunk of book t mentions the book that answers topic t."""
    random = np.random.default_rng(seed)

    def word():
        return "".join(random.choice(list("bdgklmnprtv")) + random.choice(list("aiou")) for _ in range(4))

    words = [word() for _ in range(400)]
    titles = [f"{word().title()} {word().title()}" for _ in range(books)]
    people = [f"{word().title()} {word().title()}" for _ in range(books)]
    answers = (np.arange(books) + random.integers(1, books, books)) % books
    records = []
    for book in range(books):
        for place in range(3):
            text = f"{' '.join(random.choice(words, 12))} by {random.choice(people)} again."
            if place == 0:
                text += f" See {titles[answers[book]]} too."
            records.append({"id": f"b{book}#{place}", "title": titles[book], "text": text})
    ids = np.array([record["id"] for record in records])
    queries, runs, qrels = {}, [], []
    for book in range(topics):
        topic = f"t{book}"
        queries[topic] = f"about {titles[book] if book % 2 else ''} {' '.join(random.choice(words, 4))}"
        scores = 5 + random.exponential(1, len(ids))
        scores[3 * book] = scores.max() + random.normal(1, 1)
        best = np.argsort(-scores)[:hits]
        distinct = ((scores[best] * 4096).round() - np.arange(len(best))) / 4096  # and exact in float32
        runs.append(pd.DataFrame({"query_id": topic, "doc_id": ids[best], "score": distinct}))
        relevant = [ids[3 * book], *ids[3 * answers[book] : 3 * answers[book] + 3]]
        qrels.append(pd.DataFrame({"query_id": topic, "doc_id": relevant, "relevance": 1}))
    return Library(records, queries, pd.concat(qrels, ignore_index=True), pd.concat(runs, ignore_index=True))


def ranking(run):
    return run.groupby("query_id")["doc_id"].apply(list).to_dict()
