"""The judged collections, each with its BM25 run and its graphs."""

import json
import random
import re
import shutil
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

import rerank
from rerank.formats.corpora.reading import read_corpus
from rerank.formats.runs import load_run
from rerank.retrieval.options import SearchSettings
from rerank.retrieval.searching import search_candidates

ROOT = Path(__file__).resolve().parents[2]
CRANFIELD = "Cranfield"
MANUAL = "PostgreSQL manual"
MEASURE = "nDCG@10"
MANUAL_PAGES = Path("/usr/share/doc/postgresql-doc-15/html")
_MANUAL_TOPICS = 300


@dataclass(frozen=True, eq=False)
class Testbed:
    name: str
    folder: Path
    data: Path
    source: Path

    @cached_property
    def qrels(self) -> pd.DataFrame:
        return rerank.read_qrels(self.folder / "qrels.txt")

    def search(self, settings: SearchSettings) -> Any:
        """Each Cranfield topic has one document at grade 0, and demoting it would flatter a graph. It is left out."""
        run = search_candidates(self.folder / "index", self.folder / "topics.tsv", "title", settings)
        if self.name != CRANFIELD:
            return run
        judged = run.to_frame().merge(self.qrels, how="left")
        return load_run(judged.query("relevance != 0").drop(columns="relevance"))

    @cached_property
    def run(self) -> pd.DataFrame:
        return self.search(SearchSettings()).to_frame()

    @cached_property
    def graph(self) -> rerank.Graph:
        ids = [document.id for document in read_corpus([self.folder / "docs.jsonl"])]
        return rerank.read_graph(self.folder / "links.tsv", nodes=ids)

    @cached_property
    def text_graph(self) -> rerank.Graph:
        return rerank.similar_graph(self.folder / "docs.jsonl")

    @cached_property
    def groups(self) -> dict[str, str] | None:
        """Topics by their database. Cora's go by their class, which any relevant document stands for."""
        if self.name == "Spider":
            return {topic: re.sub(r"[-.][^-.]*$", "", topic) for topic in self.qrels["query_id"]}
        return self.qrels.groupby("query_id")["doc_id"].min().to_dict() if self.name == "Cora" else None

    def features(self, *methods: str) -> rerank.Features:
        return rerank.Features(
            graph=self.graph, methods=methods, topics=self.folder / "topics.tsv", folders=[self.folder]
        )

    def sweep(self, run: Any, features: Any = None, **options: Any) -> rerank.Sweep:
        usual = {"measures": [MEASURE], "groups": self.groups, "divisions": 1}
        return rerank.sweep(self.qrels, run, features, **usual | options)


def _write_manual(folder: Path) -> None:
    """A topic is an entry of the book's index, whose pages are the relevant ones. The index itself is left out."""
    pages = shutil.copytree(MANUAL_PAGES, folder / "html", ignore=shutil.ignore_patterns("bookindex.html"))
    records = ({"id": page.id, "contents": page.text} for page in read_corpus([pages]))
    (folder / "docs.jsonl").write_text("".join(json.dumps(record) + "\n" for record in records))
    rerank.write_graph(rerank.read_graph(pages), folder / "links.tsv")
    entries = []
    for entry in re.finditer(
        r'<dt id="ientry[^>]*>([^<]*)(.*?)</dt>', (MANUAL_PAGES / "bookindex.html").read_text(), re.S
    ):
        words = " ".join(entry[1].strip(" ,\n").split())
        targets = set(re.findall(r'href="([^"#]*)\.html', entry[2])) - {"bookindex"}
        if targets and len(words) > 2 and "_" not in words:  # an identifier is found by any ranking
            entries.append((words, sorted(targets)))
    random.Random(0).shuffle(entries)
    topics = list(enumerate(entries[:_MANUAL_TOPICS], 1))
    (folder / "topics.tsv").write_text("".join(f"{topic}\t{words}\n" for topic, (words, _) in topics))
    (folder / "qrels.txt").write_text("".join(f"{topic} 0 {page} 1\n" for topic, (_, own) in topics for page in own))


def load_testbed(name: str, data: Path, folder: Path) -> Testbed:
    source = data / name.lower()
    if name in ("CACM", "CISI"):
        rerank.dataset(name.lower(), folder, source)
    elif name == MANUAL:
        _write_manual(folder)
    else:
        for file in source.iterdir():
            (folder / file.name).symlink_to(file)
    rerank.index(folder / "docs.jsonl", folder / "index")
    return Testbed(name, folder, data, source)
