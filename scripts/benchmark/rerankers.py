"""One query of 100 hits through `Reranker`, and what each framework's adapter adds to that."""

import json
import os
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from corpora import bm25_run
from measuring import Places, best_of, show

import rerank

_HITS, _QUERIES = 100, 500
Call = Callable[[str, list[tuple[str, float]]], Callable[[], Any]]  # makes its inputs, and returns the work to time


def _langchain(records: list[dict[str, Any]]) -> Call:
    from langchain_core.documents import Document

    from rerank.integrations.langchain import GraphCompressor

    def document(record: dict[str, Any], **more: float) -> Any:
        return Document(record["text"], id=record["id"], metadata=record["metadata"] | more)

    by_id = {each["id"]: each for each in records}
    compress = GraphCompressor.from_documents(map(document, records)).compress_documents
    return lambda query, hits: partial(compress, [document(by_id[doc], score=score) for doc, score in hits], query)


def _llama_index(records: list[dict[str, Any]]) -> Call:
    from llama_index.core.schema import NodeWithScore, TextNode

    from rerank.integrations.llama_index import GraphPostprocessor

    nodes = {each["id"]: TextNode(id_=each["id"], text=each["text"], metadata=each["metadata"]) for each in records}
    process = GraphPostprocessor.from_nodes(nodes.values()).postprocess_nodes
    return lambda query, hits: partial(
        process, [NodeWithScore(node=nodes[doc], score=own) for doc, own in hits], None, query
    )


def _haystack(records: list[dict[str, Any]]) -> Call:
    os.environ["HAYSTACK_TELEMETRY_ENABLED"] = "False"
    from haystack import Document

    from rerank.integrations.haystack import GraphRanker

    def document(record: dict[str, Any], score: float | None = None) -> Any:
        return Document(id=record["id"], content=record["text"], meta=record["metadata"], score=score)

    by_id = {each["id"]: each for each in records}
    ranker = GraphRanker(documents=list(map(document, records)))
    return lambda query, hits: partial(ranker.run, query, [document(by_id[doc], score) for doc, score in hits])


def _milliseconds(places: Places, name: str) -> dict[str, list[float]]:
    """They take turns, so that a slow spell of the machine hits all alike."""
    lines = (places.data / name / "docs.jsonl").read_text().splitlines()
    records = [{"id": each.pop("id"), "text": each.pop("text"), "metadata": each} for each in map(json.loads, lines)]
    plain = rerank.Reranker(records)
    calls: dict[str, Call] = {"Reranker": lambda query, hits: partial(plain, query, hits)}
    calls |= {"LangChain": _langchain(records), "LlamaIndex": _llama_index(records), "Haystack": _haystack(records)}
    queries = dict(rerank.read_topics(places.data / name / "topics.tsv").to_numpy()[:_QUERIES])
    run = rerank.read_run(bm25_run(places, name)).query("query_id in @queries").groupby("query_id").head(_HITS)
    batches = [
        (queries[topic], list(zip(own["doc_id"], own["score"], strict=True))) for topic, own in run.groupby("query_id")
    ]
    times: dict[str, list[float]] = {key: [] for key in calls}
    for first in range(0, len(batches), 50):
        for key, call in calls.items():
            times[key] += [1e3 * best_of(call(*batch), 1)[0] for batch in batches[first : first + 50]]
    return times


def rerankers(places: Places) -> None:
    for name in ("obliqa", "musique"):
        figures = {key: np.percentile(own[5:], [50, 99]).tolist() for key, own in _milliseconds(places, name).items()}
        rows = [[key, *own, own[0] / figures["Reranker"][0]] for key, own in figures.items()]
        show(f"One query of {_HITS} hits on {name}, one thread", ["", "median, ms", "99th percentile", "ratio"], rows)
