"""What no study measures, on the collections of studies/scorer.toml: a query's time, and what a score means."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from statistics import fmean, median
from typing import Any

import numpy as np
from scipy.stats import mannwhitneyu

import rerank
from rerank.experiments.report.tables import Listing, Written
from rerank.integrations.pyserini import Hit, HitReranker
from rerank.integrations.serving.service import Service

MODEL = "cross-encoder/ms-marco-MiniLM-L6-v2"
_TIMED_TOPICS = 2  # of each collection
_OF_QUESTIONS = ("MuSiQue", "doc2dial", "COVID-QA", "ObliQA", "NQ", "Chroma")
_SENT, _EARLIER_REQUESTS = 50, 30


@dataclass(frozen=True)
class Collection:
    """One collection as the study left it. `keys` are those of its table in the study's file."""

    name: str
    folder: Path
    keys: dict[str, Any]
    home: Path

    def _file(self, key: str, of_a_dataset: str) -> Path:
        return self.home / self.keys[key] if key in self.keys else self.folder / "data" / of_a_dataset

    @cached_property
    def queries(self) -> dict[str, str]:
        return dict(rerank.read_topics(self._file("topics", "topics.tsv")).to_numpy())

    @cached_property
    def qrels(self) -> Any:
        return rerank.read_qrels(self._file("qrels", "qrels.txt"))

    @cached_property
    def hits(self) -> dict[str, list[tuple[str, float]]]:
        """Those of the sampled topics."""
        return _by_topic(rerank.read_run(self.folder / "systems/baseline/ranking.run"))

    @property
    def other_hits(self) -> dict[str, list[tuple[str, float]]]:
        run = self.home / self.keys["run"] if "run" in self.keys else self.folder / "baseline.run"
        return {topic: own for topic, own in _by_topic(rerank.read_run(run)).items() if topic not in self.hits}

    def reranker(self, **options: Any) -> rerank.Reranker:
        links = self.folder / "links.graph"
        graph = links if links.exists() and not options.get("scorer_only") else None
        return rerank.Reranker(self.folder / "graphs", graph=graph, admit=self.keys.get("admit"), **options)


def _by_topic(run: Any) -> dict[str, list[tuple[str, float]]]:
    return {topic: list(zip(own["doc_id"], own["score"], strict=True)) for topic, own in run.groupby("query_id")}


def _pagerank(collection: Collection) -> Callable[[str, Any], Any]:
    reranker = HitReranker(model=collection.folder / "systems/PageRank/model.json")
    return lambda query, hits: reranker([Hit(doc_id, score, None) for doc_id, score in hits])


def milliseconds(collections: list[Collection], systems: dict[str, dict[str, Any]]) -> dict[str, float]:
    """The mean time of one live query, with no cache. GAR's scorer reads as much as ours, so it is not timed."""
    times: dict[str, list[float]] = {}
    for collection in collections:
        for name, keys in systems.items():
            if "recipe" in keys:
                continue
            no_cache = {"scorer_cache": "none"} if "scorer" in keys else {}
            rank = _pagerank(collection) if "method" in keys else collection.reranker(**keys, **no_cache)
            (first, hits), *timed = list(collection.hits.items())[: 1 + _TIMED_TOPICS]
            rank(collection.queries[first], hits[:2])
            for topic, hits in timed:
                start = time.perf_counter()
                rank(collection.queries[topic], hits)
                times.setdefault(name, []).append(1e3 * (time.perf_counter() - start))
    return {name: fmean(own) for name, own in times.items()}


def _auc(answerable: list[float], others: list[float]) -> float:
    return mannwhitneyu(answerable, others).statistic / len(answerable) / len(others)


def _aucs(collection: Collection, foreign: Collection) -> list[float]:
    plain, scored = collection.reranker(text_match=True), collection.reranker(scorer=MODEL)

    def best_scores(query: str, hits: Any, hidden: set[str]) -> list[float]:
        hits = [hit for hit in hits if hit[0] not in hidden]
        options = {"allow": lambda doc_id: doc_id not in hidden}
        relevance = max(hit.relevance or 0 for hit in scored(query, hits, **options))
        return [hits[0][1], plain(query, hits, **options)[0].score, relevance]

    relevant = collection.qrels.query("relevance > 0").groupby("query_id")["doc_id"].agg(set)
    own = [best_scores(collection.queries[topic], hits, set()) for topic, hits in collection.hits.items()]
    hidden = [best_scores(collection.queries[topic], hits, relevant[topic]) for topic, hits in collection.hits.items()]
    asked = {topic: foreign.queries[topic] for topic in foreign.hits}
    found = _by_topic(rerank.search(collection.folder / "index", asked, hits=100))
    strange = [best_scores(asked[topic], hits, set()) for topic, hits in found.items()]
    return [
        _auc(*pair)
        for others in (strange, hidden)
        for pair in zip(np.transpose(own), np.transpose(others), strict=True)
    ]


def answerability(collections: list[Collection]) -> Listing:
    """How well a query's best score tells one with an answer from one without."""
    chosen = [each for name in _OF_QUESTIONS for each in collections if each.name == name]
    means = np.mean(list(map(_aucs, chosen, chosen[1:] + chosen[:1])), axis=0).tolist()
    rows = [["is another collection's", *means[:3]], ["has its relevant documents hidden", *means[3:]]]
    return Listing(["The query without an answer", "BM25", "--text-match", "relevance"], rows, decimals=2)


def _served(collection: Collection) -> dict[str, float]:
    """Each mode's change in nDCG@10 over the order that was sent."""
    whole = collection.reranker(text_match=True)
    modes = {
        "CORPUS": Service(whole),
        "--learn": Service(rerank.Reranker([], text_match=True, store_text=True), learn_limit=50_000),
        "--scorer, with no corpus": Service(rerank.Reranker([], scorer=MODEL)),
    }

    def ranked(service: Service, topic: str, hits: Any) -> dict[str, float]:
        ids = [doc_id for doc_id, _ in hits[:_SENT]]
        results = service.rank_texts(collection.queries[topic], whole.documents(ids).texts)
        return {ids[place]: -rank for rank, (place, _) in enumerate(results)}

    for topic, hits in list(collection.other_hits.items())[:_EARLIER_REQUESTS]:
        ranked(modes["--learn"], topic, hits)
    runs = {"sent": {topic: dict(hits[:_SENT]) for topic, hits in collection.hits.items()}}
    for name, service in modes.items():
        runs[name] = {topic: ranked(service, topic, hits) for topic, hits in collection.hits.items()}
    means = rerank.evaluate(collection.qrels, runs, ["nDCG@10"]).to_frame()["nDCG@10"]
    return (means[list(modes)] / means["sent"] - 1).to_dict()


def serving(collections: list[Collection]) -> Listing:
    changes = {each.name: _served(each) for each in collections}
    rows = []
    for mode in next(iter(changes.values())):
        own = {name: each[mode] for name, each in changes.items()}
        worst = min(own, key=own.__getitem__)
        losses = sum(change < 0 for change in own.values())
        rows.append([mode, Written(f"{median(own.values()):+.1%}"), losses, f"{own[worst]:+.1%} on {worst}"])
    return Listing(["rerank serve", "median change", "losses", "worst"], rows)
