"""Runs from runs: rank fusion, documents from passages, and a run without its topics' own documents."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, get_args

import numpy as np
import pyarrow as pa

from rerank.core.candidates import Candidates
from rerank.core.errors import InputError, check_choice, check_range, shown
from rerank.core.ids import Array, Strings, documents_of_passages, joined
from rerank.core.matching import encode
from rerank.core.notices import counted, note, unused, warn
from rerank.core.types import RunLike, one_or_several
from rerank.formats.runs import load_run, ordered_run

if TYPE_CHECKING:
    import pandas as pd


FusionMethod: TypeAlias = Literal["rrf", "combsum", "combmnz", "borda"]
RRF_CONSTANT = 60
_ALL_BUT_THE_SIGN = 0x7FFFFFFF


def _ranked(topics: Strings, docs: Strings, scores: Array) -> Candidates:
    run = ordered_run(pa.table({"query_id": topics, "doc_id": docs, "score": scores}))
    return run.rescored(run.scores)


def _pooled(runs: Sequence[Candidates], doc_ids: Sequence[Strings]) -> tuple[Strings, Strings, Array, Array]:
    """The distinct pairs of a topic and a document, with each pair's topic number and each row's pair."""
    topics, topic_ids = encode(joined(run.topic_ids.take(run.topic_of_rows()) for run in runs))
    docs, distinct_docs = encode(joined(ids.take(run.docs) for run, ids in zip(runs, doc_ids, strict=True)))
    pairs, pair_of_rows = np.unique(topics.astype(np.int64) << 32 | docs, return_inverse=True)
    return topic_ids.take(pairs >> 32), distinct_docs.take(pairs & 0xFFFFFFFF), pairs >> 32, pair_of_rows


def _borda_points(run: Candidates, pairs: Array, topic_of_pairs: Array) -> Array:
    """The points of a Borda count.

    Among a topic's n pooled documents the first gets n points; those that the run lacks share the rest.
    """
    pooled = np.bincount(topic_of_pairs)[topic_of_pairs]
    retrieved = np.bincount(topic_of_pairs[pairs], minlength=topic_of_pairs.max() + 1)[topic_of_pairs]
    points = (pooled - retrieved + 1) / 2
    points[pairs] = pooled[pairs] - run.ranks() + 1
    return points


def _checked_weights(weights: str | Sequence[float] | None, runs: int) -> list[float]:
    if weights is None:
        return [1.0] * runs
    try:
        numbers = [float(each) for each in (weights.split(",") if isinstance(weights, str) else weights)]
    except (TypeError, ValueError) as error:
        raise InputError(f"the weights {shown(weights)} are not numbers", "Give them as in 0.7,0.3") from error
    if len(numbers) != runs:
        raise InputError(f"there are {runs} runs and {counted(len(numbers), 'weight')}", "Give one for each run")
    if not all(0 <= number < math.inf for number in numbers) or not any(numbers):
        raise InputError("a weight is negative or not finite, or all are 0", "Give them as in 0.7,0.3")
    return numbers


def fuse_candidates(
    given: Sequence[Any],
    method: str,
    k: float,
    hits: int | None,
    lower_is_better: bool,
    weights: str | Sequence[float] | None = None,
) -> Candidates:
    check_choice("fusion method", method, get_args(FusionMethod))
    check_range("k", k, 0)
    check_range("hits", 1 if hits is None else hits, 1)
    if method != "rrf" and k != RRF_CONSTANT:
        unused(["k"], f"on {method}", "It is RRF's constant; leave it out")
    if len(given) < 2:
        raise InputError("fusion needs at least two runs", "Give another")
    shares = _checked_weights(weights, len(given))
    runs = [load_run(run, lower_is_better) for run in given]
    topics, docs, topic_of_pairs, pair_of_rows = _pooled(runs, [run.doc_ids for run in runs])
    if len(docs) == len(pair_of_rows):
        warn("The runs have no document in common for any topic. Compare their ids.")
    scores, count = np.zeros(len(docs)), topic_of_pairs.max() + 1
    pairs_of_runs = np.split(pair_of_rows, np.cumsum([len(run) for run in runs[:-1]]))
    for run, pairs, share in zip(runs, pairs_of_runs, shares, strict=True):
        if len(run.topics) < count:
            warn(f"{run.name} lacks {counted(count - len(run.topics), 'topic')} of the other runs.")
        if method == "borda":
            scores += share * _borda_points(run, pairs, topic_of_pairs)
        elif method == "rrf":
            scores[pairs] += share / (k + run.ranks())
        else:
            scores[pairs] += share * run.min_max_scores()
    if method == "combmnz":
        scores *= np.bincount(pair_of_rows)
    fused = _ranked(topics, docs, scores)
    return fused if hits is None else replace(fused, retrieved=np.minimum(fused.lengths, hits)).rescored(fused.scores)


def fuse(
    runs: Sequence[RunLike],
    method: FusionMethod = "rrf",
    *,
    weights: Sequence[float] | None = None,
    k: float = RRF_CONSTANT,
    hits: int | None = None,
    lower_is_better: bool = False,
) -> "pd.DataFrame":
    """Combine several runs into one.

    Args:
        method: rrf sums 1/(k + rank). combsum sums each topic's min-max scores, and combmnz multiplies that by
            the number of runs that have the document. borda sums points by rank.
        weights: one for each run, which multiplies what that run adds.
        hits: keep this many documents of each topic. By default all stay.
        lower_is_better: the scores are distances.

    Returns:
        The columns query_id, doc_id and score.

    Example:
        fused = rerank.fuse(["bm25.run", "dense.run"], "combsum")
    """
    return fuse_candidates(one_or_several(runs), method, k, hits, lower_is_better, weights).to_frame()


def _parted(scores: Array) -> Array:
    """One topic's scores in float32. Where two that differ would tie, the lower moves to the next float32 down."""
    distinct, places = np.unique(-scores, return_inverse=True)
    bits = (-distinct).astype(np.float32).view(np.int32).astype(np.int64)
    steps = np.where(bits < 0, -(bits & _ALL_BUT_THE_SIGN), bits)  # how many float32 values it lies above 0
    needed = np.arange(len(steps))
    steps = np.minimum.accumulate(steps + needed) - needed
    sizes = np.abs(steps).astype(np.int32).view(np.float32)
    return np.copysign(sizes, steps)[places]


def convert_candidates(
    data: Any, best_passage: str | None, drop_self: bool, keep_order: bool, lower_is_better: bool
) -> Candidates:
    if keep_order:
        run = ordered_run(data, lower_is_better)
        run = run.rescored(np.concatenate([_parted(run.scores[rows]) for rows in run.slices()]))
    else:
        run = load_run(data, lower_is_better)
    if best_passage:
        documents = documents_of_passages(run.doc_ids, best_passage)
        if documents.equals(run.doc_ids):
            cause = f"no id holds {shown(best_passage)}; they are like {shown(run.doc_ids[0].as_py())}"
            raise InputError(cause, "Give the text between a document's id and its passage's number", run.name)
        topics, docs, _, pair_of_rows = _pooled([run], [documents])
        best = np.full(len(docs), -np.inf)
        np.maximum.at(best, pair_of_rows, run.scores)
        run = _ranked(topics, docs, best)
    if not drop_self:
        return run
    is_own = run.own_hits()
    note(f"Dropped {counted(int(is_own.sum()), 'hit')} whose id is the topic's own.")
    return ordered_run(run.to_table().filter(pa.array(~is_own)))


def convert_run(
    run: RunLike,
    *,
    best_passage: str | None = None,
    drop_self: bool = False,
    keep_order: bool = False,
    lower_is_better: bool = False,
) -> "pd.DataFrame":
    """Turn a run of passages into one of documents, or drop each topic's own document.

    Args:
        best_passage: the separator in ids such as `doc#3`. A document gets its best passage's score.
        drop_self: drop the hit whose id is the topic's own, as BEIR does.
        keep_order: move scores apart that would tie in float32, as a cross-encoder's often do.
        lower_is_better: the scores are distances.

    Returns:
        The columns query_id, doc_id and score.

    Example:
        documents = rerank.convert_run(passages, best_passage="#")
    """
    return convert_candidates(run, best_passage, drop_self, keep_order, lower_is_better).to_frame()
