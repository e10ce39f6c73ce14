"""Rerank a run with a model, and explain the result."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.errors import InputError, check_range, unknown
from rerank.core.ids import Array
from rerank.core.notices import counted, note, warn
from rerank.core.options import show_keywords
from rerank.core.ragged import with_tail_kept
from rerank.core.types import PathLike, RunLike, TopicsLike
from rerank.corpus.opening import CorpusLike
from rerank.corpus.options import CHOICE_OPTIONS, TOPIC_COLUMNS
from rerank.formats.runs import load_run
from rerank.formats.text.source import is_path
from rerank.ranking.config import Config, resolve
from rerank.ranking.inputs.features import FeaturesLike, GraphsLike, as_features
from rerank.ranking.inputs.recording import check_first_stage
from rerank.ranking.models.feature import AnyTerms, features_in, warn_of_approximation
from rerank.ranking.models.model import Model
from rerank.ranking.models.options import POLICY_OPTIONS, TERM_OPTIONS, ApplySettings
from rerank.ranking.recipes.reasons import describe_moves, topic_of
from rerank.ranking.recipes.recipe import Recipe, Reranking
from rerank.ranking.unused import refuse_unused_by_feature_only

if TYPE_CHECKING:
    import pandas as pd

_NEGLIGIBLE = 1e-3  # of the spread of the text scores


def _by_feature_alone(recipe: Recipe, model: Model, given: Candidates) -> Candidates:
    check_first_stage(model.source, given)
    run = recipe.candidates(given.as_evaluated())
    terms = recipe.terms(model, run)
    warn_of_approximation(features_in(terms))
    if len(terms) == 1:  # every transform keeps the order, and the plain values keep the most digits
        term, feature = terms[0]
        values = feature.scaled(term).values * (-1 if term.prefers_low else 1)
    else:
        values = np.sum([term.w * feature.curve(term) for term, feature in terms], axis=0)
    depth = model.policy.depth
    return run.rescored(values if depth is None else with_tail_kept(values, run.starts, depth))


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


def reranked(recipe: Recipe, model: Model, run: Candidates) -> tuple[Candidates, Reranking]:
    """The new ranking, and how it was made."""
    check_first_stage(model.source, run)
    work = recipe.rerank(model, run)
    if run.scores_are_ranks and not model.policy.normalise:
        warn(
            f"{run.name} has ranks but no scores, so minus the rank is used: w counts in rank positions. "
            "--normalise gives any run one scale."
        )
    result = work.run.rescored(work.scores)
    _warn_if_idle(model, work.run, work.scores, result)
    relevance = recipe.relevance(work.run)
    if relevance is not None and recipe.min_score:
        result = result.where(relevance[work.run.ranked_rows(work.scores)] >= recipe.min_score)
        emptied = counted(len(run.topics) - len(result.topics), "topic")
        note(f"--min-score keeps {len(result):,} of {counted(len(run), 'hit')}, and leaves {emptied} without any.")
    return result, work


def apply_to_run(run: Any, config: Config, feature_only: bool = False) -> Candidates:
    """Read a run and rerank it.

    Both inputs may be large, so a run's file is read while the scores or the graphs are.
    """
    if feature_only:
        refuse_unused_by_feature_only(config.term_settings, config.given_policy)
    if feature_only and not config.recipe.has_features:
        raise InputError(f"the recipe {config.recipe.name} has no one feature to rank by", "Leave out --feature-only")
    read_the_run = cache(partial(load_run, run, config.policy.lower_is_better))
    with ThreadPoolExecutor(1) as pool:
        loading = pool.submit(read_the_run) if is_path(run) and os.path.isfile(run) else None
        try:
            recipe, model = config.open(run=loading.result if loading else read_the_run)
            recipe.inputs.read_graphs()
        finally:  # if both are bad, the run's error comes first, whatever the timing
            loaded = loading.result() if loading else None
    if feature_only:
        return _by_feature_alone(recipe, model, loaded or read_the_run())
    return reranked(recipe, model, loaded or read_the_run())[0]


def moves(recipe: Recipe, run: Candidates, terms: AnyTerms, rows: Array) -> list[str]:
    """How and why each of a topic's best rows got there. `rows` are in their new order."""
    if not len(rows):
        return []
    topic = topic_of(run, rows[0])
    return describe_moves(rows - run.starts[topic], run.lengths[topic], recipe.reasons(run, terms, rows))


def apply(
    run: RunLike,
    features: FeaturesLike | None = None,
    *,
    corpus: CorpusLike | None = None,
    topics: TopicsLike | None = None,
    graph: GraphsLike | None = None,
    feature_only: bool = False,
    model: Model | PathLike | None = None,
    **settings: Unpack[ApplySettings],
) -> "pd.DataFrame":
    """Rerank a run with the graphs of a corpus, with a graph, or by adding w·f(feature) to its scores.

    Args:
        features: a `Features`, or a score file, frame or series with one feature.
        corpus: the documents, or their `corpus_graphs`. topics: the queries' text, which helps with a corpus.
        graph: one graph or a list of them. Like a corpus, it needs no tuning.
        feature_only: rank by the feature alone.
        model: a tuned model or its file, in place of the settings.
        settings: the options of `rerank apply`. For a static feature the default is sigm with w 1.8, k 1 and a 0.6.

    Returns:
        The columns query_id, doc_id and score.

    Example:
        reranked = rerank.apply(run, corpus="docs.jsonl", topics="topics.tsv")
    """
    config = resolve(as_features(features, graph, corpus, topics), model, settings)
    return apply_to_run(run, config, feature_only).to_frame()


def explain(
    run: RunLike,
    features: FeaturesLike | None = None,
    *,
    topic: str,
    top: int = 10,
    corpus: CorpusLike | None = None,
    topics: TopicsLike | None = None,
    graph: GraphsLike | None = None,
    model: Model | PathLike | None = None,
    **settings: Unpack[ApplySettings],
) -> "pd.DataFrame":
    """Show how `apply`, with the same arguments, ranks a topic's `top` documents.

    Returns:
        rank, old_rank, doc_id, text_score, each feature's raw, scaled and term value, score, and a reason for the move.
        Where scores are normalised, there is also the normalised_score to which the terms are added.

    Example:
        rerank.explain(run, graph="links.tsv", topic="7")
    """
    import pandas as pd

    check_range("top", top, 1)
    config = resolve(as_features(features, graph, corpus, topics), model, settings)
    loaded = load_run(run, config.policy.lower_is_better)
    recipe, chosen = config.open(run=lambda: loaded)
    check_first_stage(chosen.source, loaded)
    if str(topic) not in loaded.topics:
        raise unknown("topic", topic, loaded.topics[:20], loaded.name)
    needed = recipe.needed_for(loaded, str(topic))
    candidates, terms, scores = recipe.rerank(chosen, needed)
    place = needed.topics.index(str(topic))
    start = candidates.starts[place]
    rows = candidates.order_by(scores)[start : start + min(top, candidates.lengths[place])]
    relevance = recipe.relevance(candidates)
    if relevance is not None and recipe.min_score:
        rows = candidates.order_by(scores)[start : start + candidates.lengths[place]]
        rows = rows[relevance[rows] >= recipe.min_score][:top]
    titles = recipe.titles(candidates, rows) if len(rows) else []
    columns = {
        "rank": np.arange(1, len(rows) + 1),
        "old_rank": rows - start + 1,
        "doc_id": candidates.doc_ids.take(candidates.docs[rows]).to_pylist(),
        **({"title": titles} if any(titles) else {}),
        "text_score": candidates.scores[rows],
        **{name: values[rows] for name, values in recipe.steps(candidates, terms).items()},
        **({} if relevance is None else {"relevance": np.where(relevance > 0, relevance, np.nan)[rows]}),
        "score": scores[rows].astype(np.float32).astype(np.float64),
        "reason": moves(recipe, candidates, terms, rows),
    }
    return pd.DataFrame(columns)


for _function in (apply, explain):
    show_keywords(_function, [*TERM_OPTIONS, *POLICY_OPTIONS, *CHOICE_OPTIONS, TOPIC_COLUMNS])
