"""Runs: TREC, MS MARCO, four columns, named columns, JSON and Parquet in; TREC and Parquet out."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rerank.core.candidates import Candidates
from rerank.core.errors import shown
from rerank.core.ids import MANY_IDS, Array, Strings, first_true
from rerank.core.matching import encode, first_repeat
from rerank.core.notices import counted, note, warn
from rerank.core.ragged import starts_of
from rerank.core.types import PathLike, RunLike
from rerank.formats.output.files import open_output
from rerank.formats.output.rows import check_writable_ids, is_parquet_name, write_parquet, write_rows
from rerank.formats.run_columns import RUN, run_selection
from rerank.formats.tables.layout import SWAPPED
from rerank.formats.tables.opening import open_table, read_rows
from rerank.formats.tables.table import Rows, no_rows
from rerank.formats.text.source import is_path

if TYPE_CHECKING:
    import pandas as pd

LARGEST_SCORE = float(np.finfo(np.float32).max)  # that trec_eval can hold
_FAISS_PADDING = 3.4e38
_DISTANCES = "If its scores are distances, give --lower-is-better."
_NOT_DISTANCES = (
    "If this run's scores are not distances, turn the others alone with `rerank convert --lower-is-better`."
)


def _third_column_is_ranks(rows: Rows, topics: Array) -> bool:
    values = rows.numbers[0]
    if (values != np.floor(values)).any():
        return False
    if values.min() in (0, 1) and values.max() < 2**31:
        repeat = first_repeat(topics.astype(np.int64) << 32 | values.astype(np.int64))
        if repeat is None:
            return True
        cause = f"the third field repeats that of {rows.place(repeat[1])}, so it is not a rank"
        raise rows.error(repeat[0], cause, f"For scores, add the header 'query_id doc_id score'. {SWAPPED}")
    cure = "Add the header 'query_id doc_id rank' or 'query_id doc_id score'"
    raise rows.error(0, "the third field may be a rank or a score", cure)


def _warn_of_contradiction(run: Candidates, ranks: Array, cure: str) -> None:
    """`ranks` are the file's, in the order of the scores."""
    groups = np.flatnonzero(run.new_scores())
    topic = run.topic_of_rows()[groups]
    inverted = np.maximum.reduceat(ranks, groups)[:-1] > np.minimum.reduceat(ranks, groups)[1:]
    affected = np.unique(topic[1:][inverted & (topic[1:] == topic[:-1])])
    if len(affected):
        warn(
            f"{run.name}: the ranks contradict the scores in {counted(len(affected), 'topic')}, such as "
            f"{run.topics[affected[0]]!r}. The scores decide, highest first, as in trec_eval. {cure}"
        )


def _warn_of_direction(listed: Candidates, is_turned: bool) -> None:
    """`listed` is in the file's order, which in a file without ranks is the only sign of which way is up."""
    steps = np.diff(listed.scores)[np.diff(listed.topic_of_rows()) == 0]
    if len(steps) < 2 or (steps < 0).any() or not steps.any():
        return
    cure = _NOT_DISTANCES if is_turned else _DISTANCES
    warn(f"{listed.name} lists every topic's worst document first. {cure}")


def _without_padding(rows: Rows, meaning: str) -> Rows:
    is_padding = faiss_padding(rows.texts[1], None if meaning == "rank" else rows.numbers[0])
    if not is_padding.any():
        return rows
    if is_padding.all():
        raise no_rows(rows.file, RUN.kind)
    note(f"{rows.file}: skipped {counted(int(is_padding.sum()), 'row')} with the id -1, which Faiss pads with.")
    return rows.filter(~is_padding)


def faiss_padding(docs: Strings, scores: Array | None) -> Array:
    """Marks the rows with which Faiss fills a short list: the id -1, and any score is float32's largest."""
    if scores is not None and np.abs(scores).max() < _FAISS_PADDING:
        return np.zeros(len(docs), bool)
    is_nobody = pc.equal(docs, "-1").to_numpy(zero_copy_only=False)
    return is_nobody if scores is None else is_nobody & (np.abs(scores) >= _FAISS_PADDING)


def _warn_of_ties(run: Candidates) -> None:
    merged = np.flatnonzero(run.rounded_ties())
    if len(merged):
        topics = np.unique(run.topic_of_rows()[merged])
        pair = " and ".join(repr(float(score)) for score in sorted(run.scores[merged[0] - 1 : merged[0] + 1])[::-1])
        warn(
            f"{run.name}: in {counted(len(topics), 'topic')}, scores such as {pair} become ties in float32, "
            "as trec_eval holds them, and are then ordered by id. `rerank convert --keep-order` keeps their order."
        )
    best, worst = run.scores[run.starts[:-1]], run.scores[run.starts[1:] - 1]
    flat = np.flatnonzero((best == worst) & (run.row_counts > 1))
    if len(flat):
        warn(
            f"{run.name}: in {counted(len(flat), 'topic')}, such as {shown(run.topics[flat[0]])}, all scores are "
            "equal, so the documents are ordered by id. To go by their ranks, leave out the column of scores."
        )


def _release_memory(rows: int) -> None:
    """After a small run, getting the pages back would cost more than they are worth."""
    if rows > MANY_IDS:
        pa.default_memory_pool().release_unused()


def load_run(data: Any, lower_is_better: bool = False) -> Candidates:
    """Check a user's run from a path, a frame or nested dicts, and put it in trec_eval's order.

    Distances are negated, so that everywhere else a higher score is better.
    """
    if isinstance(data, Candidates):
        return data
    run = ordered_run(data, lower_is_better)
    _warn_of_ties(run)
    return run


def ordered_run(data: Any, lower_is_better: bool = False) -> Candidates:
    """`load_run` without the warnings about ties, as for a table that was made here."""
    with open_table(data, RUN) as table:
        selection = run_selection(table, lower_is_better)
        meaning = next(iter(selection.numbers.values()))
        rows = _without_padding(read_rows(table, RUN, selection), meaning)
    _release_memory(len(rows))
    topics, topic_ids = encode(rows.texts[0])
    docs, doc_ids = encode(rows.texts[1])
    if repeat := first_repeat(topics.astype(np.int64) << 32 | docs):
        again, first = repeat
        cause = f"duplicate document {rows.text(1, again)} in topic {rows.text(0, again)}, as on {rows.place(first)}"
        raise rows.error(again, cause, "Keep one line for each document in a topic")
    from_ranks = meaning == "rank"
    if meaning == "rank or score" and not lower_is_better:
        from_ranks = _third_column_is_ranks(rows, topics)
    is_turned = meaning == "distance" or (lower_is_better and not from_ranks)
    scores = rows.numbers[0]
    if (row := first_true(np.abs(scores) > LARGEST_SCORE)) is not None:
        raise rows.error(row, f"the score {scores[row]:g} is too large for trec_eval", "Scale the scores down")
    if from_ranks:
        scores = -scores
    elif is_turned:
        scores = 0.0 - scores  # a distance of 0 must not become -0
    ranks = rows.numbers[1] if len(rows.numbers) > 1 else None
    name = rows.file
    del rows
    grouped = np.argsort(topics, kind="stable") if (topics[1:] < topics[:-1]).any() else slice(None)
    starts = starts_of(np.bincount(topics))
    run = Candidates(topic_ids, starts, doc_ids, docs[grouped], scores[grouped], name, from_ranks)
    if ranks is None and not from_ranks and meaning != "distance" and is_path(data):
        _warn_of_direction(run, is_turned)
    order = run.order_by(run.scores)
    run = replace(run, docs=run.docs[order], scores=run.scores[order])
    if ranks is not None:
        _warn_of_contradiction(run, ranks[grouped][order], _NOT_DISTANCES if is_turned else _DISTANCES)
    _release_memory(len(run))
    return run


def read_run(path: RunLike, *, lower_is_better: bool = False) -> "pd.DataFrame":
    """Read a run into the columns query_id, doc_id and score, ranked as trec_eval would.

    Args:
        path: a run file in any form, or a run in memory.
        lower_is_better: the scores are distances. They are negated.

    Example:
        run = rerank.read_run("bm25.run.gz")
    """
    return load_run(path, lower_is_better).to_frame()


def write_run(run: RunLike | Candidates, path: PathLike, tag: str = "rerank") -> None:
    """Write a TREC run, or Parquet by extension. Scores are rounded to float32 and read back exactly.

    Args:
        tag: the last column.

    Example:
        rerank.write_run(reranked, "reranked.run")
    """
    ranked = load_run(run)
    scores = ranked.scores.astype(np.float32).astype(np.float64)
    topics, ranks = ranked.topic_of_rows(), ranked.ranks()
    if is_parquet_name(path):
        ids = {"query_id": ranked.topic_ids.take(topics), "doc_id": ranked.doc_ids.take(ranked.docs)}
        write_parquet(pa.table({**ids, "rank": ranks, "score": scores}), path)
        return
    for names in (ranked.topic_ids, ranked.doc_ids, pa.array([tag])):
        check_writable_ids(names, spaces_allowed=False)

    def columns(rows: slice) -> list[Any]:
        docs = ranked.doc_ids.take(ranked.docs[rows])
        return [ranked.topic_ids.take(topics[rows]), "Q0", docs, ranks[rows], scores[rows], tag]

    with open_output(path) as file:
        write_rows(file, len(ranked), columns, " ")
