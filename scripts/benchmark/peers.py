"""What a researcher would write without rerank. Each runs as its own process: python peers.py NAME ARGUMENTS"""

import gzip
import json
import sys
from collections.abc import Callable
from itertools import product

import numpy as np

MEASURES = ("map", "gm_map", "ndcg_cut_10", "P_10")


def igraph_scores(edges: str, output: str) -> None:
    import igraph

    graph = igraph.Graph.Read_Ncol(edges, directed=True, weights=False)
    with open(output, "w") as file:
        file.writelines(f"{name}\t{value}\n" for name, value in zip(graph.vs["name"], graph.pagerank(), strict=True))


def pandas_apply(run_file: str, scores_file: str, output: str) -> None:
    import pandas as pd

    names = ["query_id", "q0", "doc_id", "rank", "score", "tag"]
    run = pd.read_csv(run_file, sep=" ", names=names, dtype={"query_id": str, "doc_id": str})
    scores = pd.read_csv(scores_file, sep="\t", dtype={"doc_id": str})
    scores["prior"] /= scores["prior"].mean()
    run = run.merge(scores, on="doc_id", how="left")
    powered = run["prior"].fillna(scores["prior"].min()) ** 0.6
    run["score"] += 1.8 * powered / (1 + powered)
    run = run.sort_values(["query_id", "score"], ascending=[True, False])
    run["rank"] = run.groupby("query_id").cumcount() + 1
    run[names].to_csv(output, sep=" ", header=False, index=False)


def loop_evaluator(qrels_file: str, run_file: str, scores_file: str) -> Callable[[float, float, float], list[float]]:
    """numpy fuses and pytrec_eval evaluates. All that settings share is prepared once."""
    import pytrec_eval

    with open(qrels_file) as qrels, gzip.open(run_file, "rt") as lines, open(scores_file) as rows:
        evaluator = pytrec_eval.RelevanceEvaluator(pytrec_eval.parse_qrel(qrels), set(MEASURES))
        run = pytrec_eval.parse_run(lines)
        prior = {doc: float(value) for doc, value in map(str.split, list(rows)[1:])}
    mean = np.mean(list(prior.values()))
    topics = [
        (topic, list(docs), np.array(list(docs.values())), np.array([prior[doc] for doc in docs]) / mean)
        for topic, docs in run.items()
    ]

    def evaluate(w: float, k: float, a: float) -> list[float]:
        fused = {}
        for topic, docs, text, feature in topics:
            powered = feature**a
            fused[topic] = dict(zip(docs, (text + w * (powered / (k**a + powered))).tolist(), strict=True))
        values = evaluator.evaluate(fused).values()
        return [pytrec_eval.compute_aggregated_measure(name, [each[name] for each in values]) for name in MEASURES]

    return evaluate


def loop_sweep(qrels_file: str, run_file: str, scores_file: str, count: str) -> None:
    evaluate = loop_evaluator(qrels_file, run_file, scores_file)
    for w, k in product(np.linspace(0, 4, int(count) // 10), range(1, 11)):
        print(evaluate(w, k, 0.6))


def anserini_search(index: str, topics: str, output: str, threads: str, hits: str = "1000") -> None:
    """Anserini's own batch search, all inside Java."""
    from rerank.retrieval.jvm import java_class

    options = {"-index": index, "-topics": topics, "-topicReader": "TsvInt", "-output": output, "-threads": threads}
    arguments = [part for pair in options.items() for part in pair]
    java_class("io.anserini.search.SearchCollection").main([*arguments, "-hits", hits, "-bm25"])


def anserini_index(shards: str, index: str, threads: str, *storing: str) -> None:
    """Anserini's own indexer, all inside Java. It gives each file to one thread."""
    from rerank.retrieval.jvm import java_class

    options = {"-input": shards, "-index": index, "-collection": "JsonCollection", "-threads": threads}
    arguments = [part for pair in options.items() for part in pair]
    java_class("io.anserini.index.IndexCollection").main([*arguments, *(f"-{each}" for each in storing)])


def json_loop(corpus: str) -> None:
    with open(corpus, encoding="utf-8") as file:
        for line in file:
            json.loads(line)


def faiss_neighbours(vectors: str, output: str, threads: str, effort: str) -> None:
    """HNSW with 16 links and the default efConstruction. `effort` is efSearch."""
    import faiss

    faiss.omp_set_num_threads(int(threads))
    rows = np.load(vectors)
    faiss.normalize_L2(rows)
    index = faiss.IndexHNSWFlat(rows.shape[1], 16, faiss.METRIC_INNER_PRODUCT)
    index.add(rows)
    index.hnsw.efSearch = int(effort)
    np.save(output, index.search(rows, 17)[1])


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
