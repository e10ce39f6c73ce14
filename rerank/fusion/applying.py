"""Rerank a run with a model, and explain the result."""

import os
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.errors import check_range, unknown
from rerank.core.ids import Array
from rerank.core.notices import warn
from rerank.core.types import PathLike
from rerank.formats.runs import load_run
from rerank.formats.text.source import is_path
from rerank.fusion.evidence import Shaper, prefers_low
from rerank.fusion.features import RunFeatures
from rerank.fusion.model import Model
from rerank.fusion.replay import open_model

if TYPE_CHECKING:
    import pandas as pd

_NEGLIGIBLE = 1e-3  # of the spread of the text scores


def shapers_of(model: Model, features: RunFeatures) -> list[Shaper]:
    return [Shaper(features.evidence(features.store.resolve(term.feature)), model.policy) for term in model.terms]


def fused_scores(model: Model, features: RunFeatures) -> Array:
    """The new score of each row of the run, before rounding."""
    scores = features.run.scores
    for term, shaper in zip(model.terms, shapers_of(model, features), strict=True):
        scores = scores + term.w * shaper.unit(term)
    return scores


def _by_feature_alone(model: Model, features: RunFeatures) -> Array:
    run, depth = features.run, model.policy.depth
    if len(model.terms) == 1:  # every transform keeps the order, and the plain values keep the most digits
        low = prefers_low(model.terms[0])
        values = shapers_of(model, features)[0].scaled(low) * (-1 if low else 1)
    else:
        shapers = shapers_of(model, features)
        values = np.sum([term.w * each.curve(term) for term, each in zip(model.terms, shapers, strict=True)], axis=0)
    if depth is None:
        return values
    ranks = run.ranks()
    floor = run.per_row(np.minimum.reduceat(values, run.starts[:-1]))
    return np.where(ranks <= depth, values, floor - (1 + np.abs(floor)) * (ranks - depth))


def _warn_if_idle(model: Model, run: Candidates, scores: Array, reranked: Candidates) -> None:
    unmoved = np.array_equal(run.docs, reranked.docs)
    if not any(term.w for term in model.terms):
        return
    size = float(np.ptp(scores - run.scores))
    if unmoved or size < _NEGLIGIBLE * run.spread():
        cure = "Use --scale mean, a smaller k or a larger w" if model.policy.scale == "none" else "Use a larger w"
        warn(
            f"The link term is too small to move any document{'' if unmoved else ' except among near-ties'}: it varies "
            f"by {size:.2g}, the run's scores by {run.spread():.3g}. {cure}, or let `rerank sweep` choose."
        )


def rerank_candidates(model: Model, features: RunFeatures, feature_only: bool = False) -> Candidates:
    run = features.run
    if feature_only:
        return run.rescored(_by_feature_alone(model, features))
    if run.scores_are_ranks:
        warn(f"{run.name} has ranks but no scores, so minus the rank is used: w counts in rank positions.")
    scores = fused_scores(model, features)
    reranked = run.rescored(scores)
    _warn_if_idle(model, run, scores, reranked)
    return reranked


def apply_to_run(run: Any, features: Any, model: Any, settings: dict[str, Any], feature_only: bool) -> Candidates:
    """Both inputs may be large, so the run is read while the scores are."""
    with ThreadPoolExecutor(1) as pool:
        loading = pool.submit(load_run, run) if is_path(run) and os.path.isfile(run) else None
        try:
            chosen, store = open_model(features, model, settings)
        finally:  # if both are bad, the run's error comes first, whatever the timing
            candidates = loading.result() if loading else None
    return rerank_candidates(chosen, RunFeatures(store, candidates or load_run(run)), feature_only)


def apply(
    run: Any,
    features: Any = None,
    *,
    transform: str | None = None,
    w: float | None = None,
    k: float | None = None,
    a: float | None = None,
    offset: float | None = None,
    decreasing: bool = False,
    scale: str | None = None,
    missing: str | None = None,
    depth: int | None = None,
    feature_only: bool = False,
    model: Model | PathLike | None = None,
) -> "pd.DataFrame":
    """Add w·f(feature) to a run's scores. In and out: query_id, doc_id and score.

    `features` is a `Features`, or a score file, frame or series with one feature. The defaults are
    sigm with w 1.8, k 1 and a 0.6, on the feature scaled to mean 1. A `model` replaces those settings.
    """
    term = {"transform": transform, "w": w, "k": k, "a": a, "offset": offset, "decreasing": decreasing}
    settings = {**term, "scale": scale, "missing": missing, "depth": depth}
    return apply_to_run(run, features, model, settings, feature_only).to_frame()


def explanation(model: Model, features: RunFeatures, topic: str, top: int) -> "pd.DataFrame":
    import pandas as pd

    run = features.run
    check_range("top", top, 1)
    if topic not in run.topics:
        raise unknown("topic", topic, run.topics[:20], run.name)
    scores = run.scores
    parts: dict[str, Array] = {}
    for term, shaper in zip(model.terms, shapers_of(model, features), strict=True):
        added = term.w * shaper.unit(term)
        scores = scores + added
        values = {"raw": shaper.evidence.raw, "scaled": shaper.scaled(prefers_low(term)), "term": added}
        parts |= {f"{term.feature} {stage}": column for stage, column in values.items()}
    start, stop = run.starts[run.topics.index(topic) :][:2]
    rows = run.order_by(scores)[start:stop][:top]
    columns = {
        "rank": np.arange(1, len(rows) + 1),
        "old_rank": rows - start + 1,
        "doc_id": run.doc_ids.take(run.docs[rows]).to_pylist(),
        "text_score": run.scores[rows],
        **{name: column[rows] for name, column in parts.items()},
        "score": scores[rows].astype(np.float32).astype(np.float64),
    }
    return pd.DataFrame(columns)


def explain(
    run: Any,
    features: Any = None,
    *,
    topic: str,
    top: int = 10,
    model: Model | PathLike | None = None,
    **settings: Any,
) -> "pd.DataFrame":
    """A topic's best documents after `apply` with the same settings.

    Columns: rank, old_rank, doc_id, text_score, each feature's raw, scaled and term value, and score.
    """
    chosen, store = open_model(features, model, settings)
    return explanation(chosen, RunFeatures(store, load_run(run)), str(topic), top)
