"""A cross-encoder in rerank, against the same model in sentence-transformers. That has to be installed by hand."""

from functools import partial
from typing import Any

import numpy as np
from measuring import Places, best_of, show

import rerank
from rerank.core.threads import thread_count
from rerank.corpus.options import ScorerOptions
from rerank.formats.corpora.reading import read_corpus
from rerank.signals.scorers.scorer import Scorer

MODEL = "cross-encoder/ms-marco-MiniLM-L6-v2"
_COLLECTIONS = ("musique", "doc2dial", "covidqa", "nq")
_TOPICS, _PAIRS, _WHOLE_QUERIES = 20, 20, 3
_PEER = "sentence-transformers"


def cross_encoder(places: Places) -> None:
    import torch
    from sentence_transformers import CrossEncoder

    torch.set_num_threads(thread_count())
    peer = CrossEncoder(MODEL, device="cpu")
    ways: dict[str, Any] = {_PEER: lambda query, texts: peer.predict([(query, text) for text in texts])}
    for bits in (32, 8):
        ways[f"rerank, {bits} bits"] = Scorer(ScorerOptions(MODEL, scorer_bits=bits, scorer_cache="none"), False).scores
    for score in ways.values():
        score("a first query", ["which loads the model"])
    seconds, quality = dict.fromkeys(ways, 0.0), {name: [] for name in ways}
    whole = {"peer": 0.0, "ours": 0.0}
    for folder in (places.data / name for name in _COLLECTIONS):
        texts = {each.id: each.text for each in read_corpus([folder / "docs.jsonl"])}
        queries = dict(rerank.read_topics(folder / "topics.tsv").to_numpy()[-_TOPICS:])
        run = rerank.read_run(folder / "minilm.run.gz").query("query_id in @queries")
        reranker = rerank.Reranker(folder / "docs.jsonl", scorer=MODEL, scorer_cache="none")
        runs: dict[str, Any] = {name: {} for name in ways}
        for number, (topic, own) in enumerate(run.groupby("query_id")):
            ids = own["doc_id"].tolist()
            for name, score in ways.items():  # in turns, so that a slow spell of the machine hits all alike
                took, scores = best_of(partial(score, queries[topic], [texts[each] for each in ids[:_PAIRS]]), 1)
                seconds[name] += took
                runs[name][topic] = dict(zip(ids, scores.tolist(), strict=False))
            if number < _WHOLE_QUERIES:
                whole["peer"] += best_of(partial(ways[_PEER], queries[topic], [texts[each] for each in ids]), 1)[0]
                whole["ours"] += best_of(partial(reranker, queries[topic], ids), 1)[0]
        qrels = rerank.read_qrels(folder / "qrels.txt").query("query_id in @queries")
        for name, means in rerank.evaluate(qrels, runs, ["nDCG@10"]).means.items():
            quality[name].append(means["nDCG@10"])
    pairs = len(_COLLECTIONS) * _TOPICS * _PAIRS
    rows = [
        [name, pairs / took, seconds[_PEER] / took, f"{np.mean(quality[name]):.4f}"] for name, took in seconds.items()
    ]
    show(f"{pairs:,} pairs, {thread_count()} threads each", ["", "pairs a second", "ratio", "nDCG@10"], rows)
    print(f"A whole query at the default budget takes {whole['ours'] / whole['peer']:.2f} of the peer's time for 100.")
