"""Rerank many small batches, as a search pipeline does, reading the features once."""

from typing import Any

import numpy as np
import pandas as pd

from rerank.core.ids import Array
from rerank.core.notices import warn
from rerank.formats.runs import load_run
from rerank.fusion.applying import fused_scores
from rerank.fusion.features import FeatureStore, RunFeatures
from rerank.fusion.model import Model


def rerank_rows(
    model: Model, store: FeatureStore, rows: pd.DataFrame, texts: dict[str, str] | None
) -> tuple[Array, Array]:
    """For a frame of query_id, doc_id and score: its row numbers in the new order, and their new scores."""
    run = load_run(rows)
    # One query may well retrieve no linked document, so that is a warning here rather than an error.
    features = RunFeatures(store, run, checked=False, texts=texts)
    reranked = run.rescored(fused_scores(model, features)).to_frame()
    if not features.has_any_value():
        warn(f"No retrieved document, such as {run.doc_ids[0].as_py()!r}, has a value; check that the ids match.")

    def keys(frame: Any) -> pd.MultiIndex:
        return pd.MultiIndex.from_frame(frame[["query_id", "doc_id"]].astype(str))

    return np.asarray(keys(rows).get_indexer(keys(reranked))), reranked["score"].to_numpy()
