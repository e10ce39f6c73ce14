"""The runs that are given with --with, lined up with the run that is reranked."""

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.errors import InputError, shown
from rerank.core.ids import Array
from rerank.core.matching import positions
from rerank.core.notices import note

OTHER_RUN = "other run"


def name_of_run(number: int) -> str:
    """What the first, second, ... run of --with is called in a model."""
    return OTHER_RUN if number == 1 else f"{OTHER_RUN} {number}"


def matching_rows(other: Candidates, run: Candidates) -> Array:
    """Where each row of another run stands in a run, or -1. It says how many match, and refuses if none does."""
    topics = positions(other.topic_ids, run.topic_ids)[other.topic_of_rows()]
    rows = run.rows_of(topics, positions(other.doc_ids, run.doc_ids)[other.docs])
    if (rows < 0).all():
        examples = f"{shown(other.topics[0])} {shown(other.doc_ids[0].as_py())}"
        cause = f"no topic has a document in common with {run.name}; this has pairs like {examples}"
        raise InputError(cause, "Make the ids equal", other.name)
    note(f"{(rows >= 0).sum() / len(run):.1%} of the run's documents are in {other.name}.")
    return rows


def scores_in(other: Candidates, run: Candidates) -> Array:
    """Another run's min-max scores on the rows of a run; NaN where it lacks the document."""
    rows = matching_rows(other, run)
    values = np.full(len(run), np.nan)
    values[rows[rows >= 0]] = other.min_max_scores()[rows >= 0]
    return values
