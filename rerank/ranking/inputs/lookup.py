"""Find the values of a run's documents in a score file or in another run, and say how well the ids match."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.errors import InputError, shown
from rerank.core.hashing import hash_ids
from rerank.core.ids import Array, Strings, documents_of_passages, first_true, joined
from rerank.core.matching import (
    IdTable,
    codes_of,
    encode,
    first_repeat,
    near_misses,
    positions,
    warn_near_misses,
)
from rerank.core.notices import note
from rerank.core.ragged import KeyTable, distinct
from rerank.formats.labels import map_ids
from rerank.formats.scores import ScoreTable, check_distinct
from rerank.formats.tables.table import Rows, concatenate, no_rows
from rerank.ranking.models.feature import Summary, batch_totals, summary_of, summary_of_batches

_ROWS_AT_ONCE = 4_000_000


Columns: TypeAlias = dict[str, tuple[Array, Summary]]  # each column's values of some ids, NaN where there is none
OTHER_RUN = "other run"


def wanted_ids(run: Candidates, separator: str | None) -> tuple[Strings, Array | None]:
    """The distinct ids to look up: the run's own, then any that its passage ids point to.

    With a separator, also return where each passage's document stands among them.
    """
    if not separator:
        return run.doc_ids, None
    documents = documents_of_passages(run.doc_ids, separator)
    codes, ids = encode(joined([run.doc_ids, documents]))
    return ids, codes[len(documents) :]


def own_or_documents(values: Array, found: Array, documents: Array | None) -> Array:
    """From the wanted ids to the run's. A passage's own value comes before its document's."""
    if documents is None:
        return values
    count = len(documents)
    return np.where(found[:count], values[:count], values[documents])


def report_coverage(
    run: Candidates, found: Array, origin: str, others: Callable[[], Iterable[Strings]], cure: str = ""
) -> None:
    """Say how much of a run has no value, or refuse if all of it has none.

    `found` marks the run's distinct documents that have a value; `others` gives the other side's ids.
    """
    misses: dict[str, str] = {}
    if not found.all():
        unmatched = run.doc_ids.filter(~found)
        for ids in others():
            misses |= near_misses(unmatched, ids)
    if not found.any():
        example = next(iter(others()))[0].as_py()
        own, other = next(iter(misses.items()), (run.doc_ids[0].as_py(), example))
        if not cure:
            cure = "Make the ids equal, or give --id-map"
            cure += "; for passages, give --passage-separator '#'" if "#" in own else ""
        raise InputError(
            f"no document of {run.name} has a value: it has ids like {shown(own)}, and this has {shown(other)}",
            cure,
            origin,
        )
    warn_near_misses(misses, len(misses), "documents", run.name, f"ids in {origin}")
    covered = int(found[run.docs].sum())
    if covered < len(run):
        share = min(covered / len(run), 0.999)
        note(f"{share:.1%} of the run's documents have a value in {origin} ({covered:,} of {len(run):,}).")


class LoadedScores:
    """A whole score table, for text, pipes and frames. It may be asked any number of times."""

    def __init__(self, table: ScoreTable, names: Sequence[str], id_map: Any) -> None:
        self.names = list(names)
        self._rows = table.read(names)
        if id_map is not None:
            self._rows = replace(self._rows, texts=[map_ids(self._rows.texts[0], id_map)])
        self.ids = self._rows.texts[0]
        self._summaries = list(map(summary_of, self._rows.numbers))
        self._is_checked = False

    def id_batches(self) -> Iterator[Strings]:
        yield self.ids

    @cached_property
    def _places(self) -> Callable[[Strings], Array]:
        return IdTable(self.ids).find

    def _check_and_find(self, wanted: Strings) -> Array:
        """One pass finds both the repeated ids and the wanted ones."""
        own, rows = np.split(codes_of(joined([self.ids, wanted])), [len(self.ids)])
        check_distinct(self._rows, own)
        self._is_checked = True
        return np.where(rows < len(own), rows, -1)

    def find(self, wanted: Strings) -> Columns:
        rows = self._places(wanted) if self._is_checked else self._check_and_find(wanted)
        values = (np.where(rows >= 0, column[rows], np.nan) for column in self._rows.numbers)
        return dict(zip(self.names, zip(values, self._summaries, strict=True), strict=True))


class StreamedScores:
    """A Parquet table that may be far larger than memory: only the wanted rows are kept."""

    def __init__(self, table: ScoreTable, names: Sequence[str]) -> None:
        self.names = list(names)
        self._table = table

    @cached_property
    def ids(self) -> Strings:
        return joined(batch.texts[0] for batch in self._table.batches([]))

    def id_batches(self) -> Iterator[Strings]:
        return (group.texts[0] for group in self._groups(self._table.batches([])))

    def _groups(self, batches: Iterable[Rows]) -> Iterator[Rows]:
        """Large groups of rows, since each group costs a pass over the wanted ids."""
        held: list[Rows] = []
        for batch in filter(len, batches):
            held.append(batch)
            if sum(map(len, held)) >= _ROWS_AT_ONCE:
                group, held = concatenate(held, self._table.name, "score file"), []
                yield group
        if held:
            yield concatenate(held, self._table.name, "score file")

    def find(self, wanted: Strings) -> Columns:
        columns = [np.full(len(wanted), np.nan) for _ in self.names]
        totals: list[list[tuple[float, ...]]] = [[] for _ in self.names]
        seen = np.zeros(len(wanted), bool)
        sieve = KeyTable(distinct(hash_ids(wanted)))

        def likely_rows() -> Iterator[Rows]:
            for batch in filter(len, self._table.batches(self.names)):
                for own, column in zip(totals, batch.numbers, strict=True):
                    own.append(batch_totals(column))
                yield batch.filter(sieve.holds(hash_ids(batch.texts[0])))

        for group in self._groups(likely_rows()):
            places = positions(group.texts[0], wanted)
            rows = np.flatnonzero(places >= 0)
            places = places[rows]
            repeat = first_repeat(places)
            again = repeat[0] if repeat else first_true(seen[places])
            if again is not None:
                row = int(rows[again])
                raise group.error(row, f"duplicate id {group.text(0, row)}", "Keep one row for each id")
            seen[places] = True
            for values, column in zip(columns, group.numbers, strict=True):
                values[places] = column[rows]
        if not totals[0]:
            raise no_rows(self._table.name, "score file")
        return dict(zip(self.names, zip(columns, map(summary_of_batches, totals), strict=True), strict=True))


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
