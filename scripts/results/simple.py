"""What a user would try instead: tune BM25, or add RM3."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from testbeds import MEASURE, Testbed

import rerank
from rerank.retrieval.options import SearchSettings, first_stage_grid

HITS = 100  # enough for nDCG@10, and RM3 is slow
_BM25_GRID = {"k1": [0.5, 0.9, 1.2, 2.0, 3.0], "b": [0.4, 0.75, 0.9]}
_RM3_GRID = {"k1": [1.2], "b": [0.4, 0.75], "rm3": [True], "fb_terms": [10, 30], "original_weight": [0.5, 0.8]}


def rm3_runs(bed: Testbed) -> list[Any]:
    return [bed.search(each) for each in first_stage_grid(SearchSettings(hits=HITS), _RM3_GRID)]


def tuned_bm25(bed: Testbed, folds: Mapping[str, str]) -> pd.DataFrame:
    """Each fold's topics, searched with the k1 and b that are best on the other folds."""
    runs = {each.label: bed.search(each).to_frame() for each in first_stage_grid(SearchSettings(hits=20), _BM25_GRID)}
    evaluation = rerank.evaluate(bed.qrels, runs, [MEASURE], test="none")
    values = pd.DataFrame({name: own[0] for name, own in evaluation.values.items()}, index=evaluation.topics)
    parts = []
    for fold in set(folds.values()):
        topics = [topic for topic in folds if folds[topic] == fold]
        best = runs[values.drop(index=topics).mean().idxmax()]
        parts.append(best[best["query_id"].isin(topics)])
    return pd.concat(parts)
