"""Find the values of a run's documents in a score file, and say how well the ids match."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.errors import InputError, shown
from rerank.core.hashing import IdFilter, first_rows
from rerank.core.ids import MANY_IDS, Array, Strings, documents_of_passages, first_true, joined
from rerank.core.matching import codes_of, encode, first_repeat, near_misses, positions, warn_near_misses
from rerank.core.notices import note
from rerank.formats.labels import map_ids
from rerank.formats.scores import ScoreTable, check_distinct
from rerank.formats.tables.rows import Rows, concatenate, no_rows
from rerank.fusion.summary import RunningSummary, Summary

_ROWS_AT_ONCE = 4_000_000


class IdPlaces:
    """Where ids stand among many. For the small batches of a `live` pipeline, a hash table is built and kept."""

    def __init__(self, among: Callable[[], Strings], live: bool) -> None:
        self._among, self._live = among, live

    @cached_property
    def _index(self) -> Any:
        from rerank.core.interning import index_of

        return index_of(self._among())

    def of(self, wanted: Strings) -> Array:
        return self._index.find(wanted) if self._live else positions(wanted, self._among())


@dataclass(frozen=True)
class Wanted:
    """The distinct ids to look up for a run: its documents' own, then any that passage ids point to."""

    ids: Strings
    parents: Array | None

    @classmethod
    def of(cls, run: Candidates, separator: str | None) -> "Wanted":
        if not separator:
            return cls(run.doc_ids, None)
        cut = documents_of_passages(run.doc_ids, separator)
        codes, ids = encode(joined([run.doc_ids, cut]))
        return cls(ids, codes[len(cut) :])

    def per_document(self, values: Array, found: Array) -> Array:
        """From the wanted ids to the run's documents. A passage's own value comes before its document's."""
        if self.parents is None:
            return values
        return np.where(found[: len(self.parents)], values[: len(self.parents)], values[self.parents])


def report_coverage(
    run: Candidates, found: Array, origin: str, others: Callable[[], Iterable[Strings]], example: str
) -> None:
    """`found` marks the run's distinct documents that have a value; `others` gives the other side's ids."""
    misses: dict[str, str] = {}
    if not found.all():
        unmatched = run.doc_ids.filter(~found)
        for ids in others():
            misses |= near_misses(unmatched, ids)
    if not found.any():
        own, other = next(iter(misses.items()), (run.doc_ids[0].as_py(), example))
        cure = "Make the ids equal, or give --id-map"
        cure += "; for passages, give --passage-separator '#'" if "#" in own else ""
        raise InputError(
            f"no document of {run.name} has a value: it has ids like {shown(own)}, and this has {shown(other)}",
            cure,
            origin,
        )
    warn_near_misses(misses, len(misses), "documents", run.name, f"ids in {origin}")
    covered = int(found[run.docs].sum())
    share = covered / len(run) if covered == len(run) else min(covered / len(run), 0.999)
    note(f"{share:.1%} of the run's documents have a value in {origin} ({covered:,} of {len(run):,}).")


@dataclass(frozen=True, eq=False)
class Found:
    """Values of the wanted ids, NaN where there is none, with each column's summary."""

    columns: dict[str, tuple[Array, Summary]]
    example: str
    others: Callable[[], Iterable[Strings]]


class LoadedScores:
    """A whole score table, for text, pipes and frames."""

    def __init__(self, table: ScoreTable, names: Sequence[str], id_map: Any, live: bool = False) -> None:
        self._places = IdPlaces(lambda: self.ids, live)
        self.names, self._rows = list(names), table.read(names)
        if id_map is not None:
            self._rows = replace(self._rows, texts=[map_ids(self._rows.texts[0], id_map)])
        self._summaries = [RunningSummary().add(column).result() for column in self._rows.numbers]
        self._checked = False

    @property
    def ids(self) -> Strings:
        return self._rows.texts[0]

    def _check_and_find(self, wanted: Strings) -> Array:
        """One pass finds both the repeated ids and the wanted ones."""
        both = joined([self.ids, wanted])
        codes = codes_of(both) if len(self.ids) < MANY_IDS else first_rows(both)
        own, rows = np.split(codes, [len(self.ids)])
        check_distinct(self._rows, own)
        self._checked = True
        return np.where(rows < len(own), rows, -1)

    def find(self, wanted: Strings) -> Found:
        rows = self._places.of(wanted) if self._checked else self._check_and_find(wanted)
        values = (np.where(rows >= 0, column[rows], np.nan) for column in self._rows.numbers)
        columns = dict(zip(self.names, zip(values, self._summaries, strict=True), strict=True))
        return Found(columns, self.ids[0].as_py(), lambda: [self.ids])


class StreamedScores:
    """A Parquet table that may be far larger than memory: only the wanted rows are kept."""

    def __init__(self, table: ScoreTable, names: Sequence[str]) -> None:
        self.names, self._table = list(names), table

    @cached_property
    def ids(self) -> Strings:
        return joined(batch.texts[0] for batch in self._table.batches([]))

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

    def find(self, wanted: Strings) -> Found:
        columns = {name: (np.full(len(wanted), np.nan), RunningSummary()) for name in self.names}
        seen, example, sieve = np.zeros(len(wanted), bool), None, IdFilter(wanted)

        def likely_rows() -> Iterator[Rows]:
            nonlocal example
            for batch in filter(len, self._table.batches(self.names)):
                example = example or batch.texts[0][0].as_py()
                for (_, summary), column in zip(columns.values(), batch.numbers, strict=True):
                    summary.add(column)
                yield batch.filter(sieve.may_hold(batch.texts[0]))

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
            for (values, _), column in zip(columns.values(), group.numbers, strict=True):
                values[places] = column[rows]
        if example is None:
            raise no_rows(self._table.name, "score file")
        done = {name: (values, summary.result()) for name, (values, summary) in columns.items()}
        return Found(done, example, lambda: (group.texts[0] for group in self._groups(self._table.batches([]))))
