"""Rerank a run with a model, and explain the result."""

import os
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias, Unpack

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.errors import check_range, unknown
from rerank.core.ids import Array
from rerank.core.notices import warn
from rerank.core.options import show_keywords
from rerank.core.threads import at_once
from rerank.core.types import PathLike, RunLike
from rerank.formats.runs import load_run
from rerank.formats.text.source import is_path
from rerank.fusion.feature import Feature, fused_scores, text_scores
from rerank.fusion.features import FeaturesLike, GraphsLike, as_features
from rerank.fusion.model import Model, Term
from rerank.fusion.options import POLICY_OPTIONS, TERM_OPTIONS, ApplySettings
from rerank.fusion.recording import check_first_stage
from rerank.fusion.replay import Request

if TYPE_CHECKING:
    import pandas as pd

_NEGLIGIBLE = 1e-3  # of the spread of the text scores

Terms: TypeAlias = Sequence[tuple[Term, Feature]]


def _by_feature_alone(run: Candidates, terms: Terms, depth: int | None) -> Array:
    if len(terms) == 1:  # every transform keeps the order, and the plain values keep the most digits
        term, feature = terms[0]
        values = feature.scaled(term).values * (-1 if term.prefers_low else 1)
    else:
        values = np.sum([term.w * feature.curve(term) for term, feature in terms], axis=0)
    if depth is None:
        return values
    ranks = run.ranks()
    floor = run.per_row(np.minimum.reduceat(values, run.starts[:-1]))
    return np.where(ranks <= depth, values, floor - (1 + np.abs(floor)) * (ranks - depth))


def _warn_if_idle(model: Model, run: Candidates, scores: Array, reranked: Candidates) -> None:
    if not any(term.w for term in model.terms) or model.policy.normalise:
        return
    unmoved = np.array_equal(run.docs, reranked.docs)
    size = float(np.ptp(scores - run.scores))
    if unmoved or size < _NEGLIGIBLE * run.spread:
        cure = "Use --scale mean, a smaller k or a larger w" if model.policy.scale == "none" else "Use a larger w"
        warn(
            f"The link term is too small to move any document{'' if unmoved else ' except among near-ties'}: it varies "
            f"by {size:.2g}, the run's scores by {run.spread:.3g}. {cure}, or let `rerank sweep` choose."
        )


def warn_of_approximation(features: Iterable[Feature]) -> str | None:
    """Once, for the worst of them. The warning is returned too."""
    worst = max(features, key=lambda feature: feature.approximation, default=None)
    message = worst.approximation_warning() if worst else None
    if message:
        warn(message)
    return message


def rerank_candidates(model: Model, run: Candidates, terms: Terms, feature_only: bool = False) -> Candidates:
    warn_of_approximation(feature for _, feature in terms)
    if feature_only:
        return run.rescored(_by_feature_alone(run, terms, model.policy.depth))
    if run.scores_are_ranks and not model.policy.normalise:
        warn(
            f"{run.name} has ranks but no scores, so minus the rank is used: w counts in rank positions. "
            "--normalise gives any run one scale."
        )
    scores = fused_scores(run, model.policy, terms)
    reranked = run.rescored(scores)
    _warn_if_idle(model, run, scores, reranked)
    return reranked


def apply_to_run(run: Any, request: Request, feature_only: bool = False) -> Candidates:
    """Both inputs may be large, so the run is read while the scores or the graphs are."""
    with ThreadPoolExecutor(1) as pool:
        loading = pool.submit(load_run, run, request.lower_is_better) if is_path(run) and os.path.isfile(run) else None
        try:
            model, store = request.open(feature_only=feature_only)
            graphs = store.read_graphs(model)
        finally:  # if both are bad, the run's error comes first, whatever the timing
            loaded = loading.result() if loading else None
    loaded = loaded or load_run(run, request.lower_is_better)
    check_first_stage(model.source, loaded)
    candidates = store.candidates(loaded, model.policy)
    if graphs:
        at_once(partial(store.graphs[0].nodes_of, candidates), partial(text_scores, candidates, model.policy))
    return rerank_candidates(model, candidates, store.terms_of(model, candidates), feature_only)


def apply(
    run: RunLike,
    features: FeaturesLike | None = None,
    *,
    graph: GraphsLike | None = None,
    feature_only: bool = False,
    model: Model | PathLike | None = None,
    **settings: Unpack[ApplySettings],
) -> "pd.DataFrame":
    """Rerank a run: add w·f(feature) to its scores.

    Args:
        features: a `Features`, or a score file, frame or series with one feature.
        graph: one graph or a list of them. Given alone, it is used in the recommended way, which needs no tuning.
        feature_only: rank by the feature alone.
        model: a tuned model or its file, in place of the settings.
        settings: the options of `rerank apply`. For a static feature the default is sigm with w 1.8, k 1 and a 0.6.

    Returns:
        The columns query_id, doc_id and score.

    Example:
        reranked = rerank.apply(run, graph="similar.tsv")
    """
    return apply_to_run(run, Request(as_features(features, graph), model, settings), feature_only).to_frame()


def explain(
    run: RunLike,
    features: FeaturesLike | None = None,
    *,
    topic: str,
    top: int = 10,
    graph: GraphsLike | None = None,
    model: Model | PathLike | None = None,
    **settings: Unpack[ApplySettings],
) -> "pd.DataFrame":
    """Show how `apply`, with the same arguments, ranks a topic's `top` documents.

    Returns:
        rank, old_rank, doc_id, text_score, each feature's raw, scaled and term value, and score.
        Where scores are normalised, there is also the normalised_score to which the terms are added.

    Example:
        rerank.explain(run, graph="links.tsv", topic="7")
    """
    import pandas as pd

    check_range("top", top, 1)
    chosen, store = Request(as_features(features, graph), model, settings).open()
    loaded = load_run(run, chosen.policy.lower_is_better)
    check_first_stage(chosen.source, loaded)
    if str(topic) not in loaded.topics:
        raise unknown("topic", topic, loaded.topics[:20], loaded.name)
    candidates, place = store.candidates(loaded, chosen.policy), loaded.topics.index(str(topic))
    terms = store.terms_of(chosen, candidates)
    scores = fused_scores(candidates, chosen.policy, terms)
    start = candidates.starts[place]
    rows = candidates.order_by(scores)[start : start + min(top, candidates.lengths[place])]
    columns = {
        "rank": np.arange(1, len(rows) + 1),
        "old_rank": rows - start + 1,
        "doc_id": candidates.doc_ids.take(candidates.docs[rows]).to_pylist(),
        "text_score": candidates.scores[rows],
    }
    if chosen.policy.normalise:
        columns["normalised_score"] = candidates.gaps[rows]
    for term, feature in terms:
        stages = {"raw": feature.raw, "scaled": feature.scaled(term).values, "term": term.w * feature.slope(term)}
        columns |= {f"{term.feature} {stage}": values[rows] for stage, values in stages.items()}
    return pd.DataFrame({**columns, "score": scores[rows].astype(np.float32).astype(np.float64)})


for _function in (apply, explain):
    show_keywords(_function, [*TERM_OPTIONS, *POLICY_OPTIONS])
