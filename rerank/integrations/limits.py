"""What limits one query of an adapter: the frameworks' filters, and `allow`.

Every store reads a filter in its own way, so no filter is judged here. An adapter wraps each in a `Filter`, which asks
the store. Where that is not possible, nothing is admitted.
"""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from rerank.corpus.allow import Allow, gate_of

_CALLERS_SEARCHED = 12


class Candidate(NamedTuple):
    """A framework's document, with its id in the store if that is known."""

    id: str | None
    document: Any


class CannotFilter(Exception):
    """A filter cannot be applied. The message says why, and what the user can do."""


Filter: TypeAlias = Callable[[Sequence[Candidate]], list[bool]]  # whether each passes; it may raise CannotFilter


def unusable(why: str) -> Filter:
    """The stand-in for a filter that no store can be asked about."""

    def refuse(candidates: Sequence[Candidate]) -> list[bool]:
        raise CannotFilter(why)

    return refuse


NO_STORE = unusable("there is no store that could apply the filter. Build the reranker from the store, or give allow")


def by_id(passing: Callable[[list[str]], Iterable[str]]) -> Filter:
    """A filter from a store's way to say which of some ids pass."""

    def test(candidates: Sequence[Candidate]) -> list[bool]:
        ids = [each.id for each in candidates if each.id]
        if len(ids) < len(candidates):
            raise CannotFilter("some documents have no ids by which to ask the store. Give them their store's ids")
        passed = set(passing(ids)) if ids else set()
        return [each in passed for each in ids]

    return test


def callers(*names: str) -> Iterator[Mapping[str, Any]]:
    """The variables of the framework's functions of some names that are running this adapter, nearest first.

    A framework tells a reranker nothing of the retriever's filter. But the function that calls both has it at hand.
    """
    frame = inspect.currentframe()
    for _ in range(_CALLERS_SEARCHED):
        if frame is None:
            return
        if frame.f_code.co_name in names:
            yield frame.f_locals
        frame = frame.f_back


@dataclass(frozen=True)
class Limits:
    """A document is admitted only if it passes all of these.

    filters: those that the adapter was given. of_the_retriever: those that the hits are thought to have passed.
    allows: each that is not None.
    """

    filters: Sequence[Filter] = ()
    of_the_retriever: Sequence[Filter] = ()
    allows: Sequence[Allow | None] = ()


class Judge:
    """Applies the limits to one query. `problem` says why nothing may be admitted, if that is so."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._gates = [gate_of(each) for each in limits.allows if each is not None]
        self.is_needed = bool(self._gates or limits.filters or limits.of_the_retriever)
        self.problem: str | None = None

    def _allowed(self, candidates: Sequence[Candidate]) -> list[int]:
        """The places of the candidates that each `allow` has."""
        places = list(range(len(candidates)))
        for gate in self._gates:
            places = [place for place in places if candidates[place].id]
            answers = gate([str(candidates[place].id) for place in places])
            places = [place for place, answer in zip(places, answers, strict=True) if answer]
        return places

    def _failing(self, test: Filter, candidates: Sequence[Candidate], places: list[int]) -> list[int]:
        try:
            answers = test([candidates[place] for place in places])
        except CannotFilter as error:
            self.problem = str(error)
            return []
        return [place for place, answer in zip(places, answers, strict=True) if not answer]

    def hits(self, hits: Sequence[Candidate], are_stored: Callable[[list[Candidate]], list[bool]]) -> list[int]:
        """The places of the hits that stay.

        They are trusted to have passed the retriever's filter. One is dropped only if the store has it, and says that
        it fails a filter that the adapter was given: the retriever may not have been given that one.
        """
        places = self._allowed(hits)

        def rejected(test: Filter) -> set[int]:
            failing = self._failing(test, hits, places)
            return {place for place, own in zip(failing, are_stored([hits[p] for p in failing]), strict=True) if own}

        for test in self._limits.filters:
            places = sorted(set(places) - rejected(test))
        if any(map(rejected, self._limits.of_the_retriever)):
            self.problem = "some hits fail their retriever's filter, so another was used. Give the reranker that filter"
        return places

    def admitted(self, candidates: Sequence[Candidate]) -> list[int]:
        """The places of the candidates that may be admitted."""
        places = [] if self.problem else self._allowed(candidates)
        for test in (*self._limits.filters, *self._limits.of_the_retriever):
            if places:
                places = sorted(set(places).difference(self._failing(test, candidates, places)))
        return [] if self.problem else places
