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
from rerank.datasets.stdlib import stdlib_collection
from rerank.formats.corpora.reading import read_corpus
from rerank.formats.runs import load_run
from rerank.retrieval.options import SearchSettings, first_stage_grid
from rerank.retrieval.searching import search_candidates

CRANFIELD_CLEAN = "Cranfield, no grade 0"
PUBLIC = ("CACM", "CISI", "Cranfield", CRANFIELD_CLEAN, "Medline", "Spider", "Cora")
DEMO, MANUAL = "demo", "PostgreSQL manual"
MANUAL_PAGES = Path("/usr/share/doc/postgresql-doc-15/html")
_MANUAL_TOPICS = 300


@dataclass(frozen=True, eq=False)
class Testbed:
    name: str
    folder: Path

    @cached_property
    def qrels(self) -> pd.DataFrame:
        return rerank.read_qrels(self.folder / "qrels.txt")

    def search(self, settings: SearchSettings) -> Any:
        run = search_candidates(self.folder / "index", self.folder / "topics.tsv", "title", settings)
        if self.name != CRANFIELD_CLEAN:
            return run
        judged = run.to_frame().merge(self.qrels, how="left")
        return load_run(judged.query("relevance != 0").drop(columns="relevance"))

    @cached_property
    def run(self) -> pd.DataFrame:
        return self.search(SearchSettings()).to_frame()

    def first_stages(self, rm3: bool) -> list[Any]:
        """The default grid of an experiment's [first_stage]: the part with RM3, or the part without."""
        return [self.search(each) for each in first_stage_grid(SearchSettings(), {}) if each.rm3 == rm3]

    @cached_property
    def graph(self) -> rerank.Graph:
        ids = [document.id for document in read_corpus([self.folder / "docs.jsonl"])]
        return rerank.read_graph(self.folder / "links.tsv", nodes=ids)

    @cached_property
    def graphs(self) -> dict[str, list[rerank.Graph]]:
        text = rerank.similar_graph(self.folder / "docs.jsonl")
        if not (self.folder / "links.tsv").exists():
            return {"text": [text]}
        return {"links": [self.graph], "text": [text], "both": [self.graph, text]}

    @cached_property
    def groups(self) -> dict[str, str] | None:
        """Spider's topics by their database, and Cora's by their class, which any relevant document stands for."""
        if self.name == "Spider":
            return {topic: topic.rpartition("-")[0] for topic in self.qrels["query_id"]}
        return self.qrels.groupby("query_id")["doc_id"].min().to_dict() if self.name == "Cora" else None

    def features(self, *methods: str) -> rerank.Features:
        return rerank.Features(
            graph=self.graph, methods=methods, topics=self.folder / "topics.tsv", folders=[self.folder]
        )

    def sweep(self, run: Any, features: Any = None, **options: Any) -> rerank.Sweep:
        return rerank.sweep(self.qrels, run, features, **{"measures": ["AP"], "groups": self.groups, **options})

    def compare(self, baseline: Any, run: Any) -> rerank.Comparison:
        evaluation = rerank.evaluate(self.qrels, {"before": baseline, "after": run}, ["AP"], groups=self.groups)
        return evaluation.comparisons["after"]["AP"]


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
    source = data / name.split(",")[0].lower()
    if name in ("CACM", "CISI"):
        rerank.dataset(name.lower(), folder, source)
    elif name == DEMO:
        stdlib_collection().write(folder)
    elif name == MANUAL:
        _write_manual(folder)
    else:
        for file in source.iterdir():
            (folder / file.name).symlink_to(file)
    rerank.index(folder / "docs.jsonl", folder / "index")
    return Testbed(name, folder)
