"""Runs as MTEB and RankLLM save them."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

from rerank.core.errors import InputError
from rerank.core.notices import warn
from rerank.formats.tables.columnar import memory_table, nested_table
from rerank.formats.tables.table import Table

_MTEB_MARK = "mteb_model_meta"
_NAMES = ("query_id", "doc_id", "score")


def _of_mteb(data: Mapping[str, Any], name: str) -> Table:
    """The run in a file of MTEB's predictions.

    `{subset: {split: {topic: {document: score}}}}`. Topics' ids repeat between subsets, so there must be one.
    """
    subsets = {
        subset: splits for subset, splits in data.items() if subset != _MTEB_MARK and isinstance(splits, Mapping)
    }
    runs = {(subset, split): run for subset, splits in subsets.items() for split, run in splits.items()}
    if not runs or not all(isinstance(run, Mapping) for run in runs.values()):
        raise InputError("these are MTEB's predictions, but not rankings", "Save those of a retrieval task", name)
    if len(runs) > 1:
        subset, split = next(iter(runs))
        cause = f"MTEB's predictions hold {len(runs)} runs: {', '.join(map('/'.join, list(runs)[:8]))}"
        raise InputError(cause, f"""Save one by itself, as with: jq '."{subset}"."{split}"' FILE > run.json""", name)
    return nested_table(name, next(iter(runs.values())), _NAMES)


def _is_request(record: Any) -> bool:
    return isinstance(record, Mapping) and isinstance(record.get("query"), Mapping) and "candidates" in record


def _score_of(candidate: Mapping[str, Any]) -> float:
    """A candidate's score, or NaN if it has none."""
    score = candidate.get("score")
    return math.nan if score is None else float(score)


def _why_scores_do_not_rank(scores: Sequence[Sequence[float]]) -> str:
    """What is wrong with the topics' scores as a ranking. It is empty if nothing is."""
    if any(math.isnan(score) for own in scores for score in own):
        return "some candidates have no score"
    if any(len(own) > 1 and len(set(own)) == 1 for own in scores):
        return "all the candidates of a topic have the same score"
    if any(later > earlier for own in scores for earlier, later in pairwise(own)):
        return "the scores contradict the order"
    return ""


def _of_rank_llm(requests: Sequence[Any], name: str) -> Table:
    """The run in a file of RankLLM.

    Each record has a query and its candidates, best first. A reranker may leave the first stage's scores.
    """
    try:
        hits = [
            (each["query"]["qid"], hit, rank) for each in requests for rank, hit in enumerate(each["candidates"], 1)
        ]
        columns = {"query_id": [topic for topic, _, _ in hits], "doc_id": [hit["docid"] for _, hit, _ in hits]}
        scores = [list(map(_score_of, each["candidates"])) for each in requests]
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        cure = "RankLLM's records have a query with a qid, and candidates with a docid"
        raise InputError(f"a record is incomplete ({error})", cure, name) from error
    flaw = _why_scores_do_not_rank(scores)
    if flaw:
        warn(f"{name}: {flaw}. The order of the candidates is RankLLM's ranking, so that is used.")
        return memory_table(name, {**columns, "rank": [rank for _, _, rank in hits]}, "candidate")
    return memory_table(name, {**columns, "score": [score for own in scores for score in own]}, "candidate")


def unwrap_run(data: Any, name: str) -> Table | None:
    """The table, if the data is in one of these tools' layouts."""
    if isinstance(data, Mapping) and _MTEB_MARK in data:
        table = _of_mteb(data, name)
    elif _is_request(data):
        table = _of_rank_llm([data], name)
    elif isinstance(data, list) and data and _is_request(data[0]):
        table = _of_rank_llm(data, name)
    else:
        return None
    table.leaves_data_out = True
    return table
