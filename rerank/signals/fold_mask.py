"""The late signals of a whole run, computed anew for each training set of a sweep.

The other signals are the same for all sets, and so are computed once. Each set may admit other documents, so the run
gets a row for every document that any of them admits, and a set's table marks the others' rows as absent.
"""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rerank.core.gaps import just_below
from rerank.core.ids import Array, joined
from rerank.core.matching import encode
from rerank.core.notices import progress
from rerank.core.ragged import distinct, ranges, starts_of
from rerank.signals.batch import SignalledRun
from rerank.signals.pipeline import Plan, late_values, latecomers, with_latecomers
from rerank.signals.run_scores import Gap
from rerank.signals.scoring import SignalTable
from rerank.signals.signal import TopicSignal
from rerank.signals.topic import Topic


@dataclass(frozen=True)
class FoldMask:
    """Which topics may know of which.

    withheld: by the number of each training set, the topics that it may know nothing of.
    ranked_by: the set that ranks each topic. Any other topic is ranked by the set `otherwise`.
    kin: the ids of each topic and of its group.
    """

    withheld: Mapping[int, Set[str]]
    ranked_by: Mapping[str, int]
    otherwise: int
    kin: Mapping[str, Set[str]]


class _Version(NamedTuple):
    """The late signals as some sets may see them, and the nodes that they admit to each topic."""

    signals: Sequence[TopicSignal]
    admitted: list[Array]


class _LateRun:
    def __init__(self, run: SignalledRun, plan: Plan, fold_mask: FoldMask) -> None:
        self._run = run
        self._plan = plan
        self._topics = [topic for topic, _ in run.bare_topics]
        for topic, topic_id in zip(self._topics, run.topics, strict=True):
            topic.barred = fold_mask.kin.get(topic_id, {topic_id})
        self.versions: dict[int, _Version] = {}
        with progress("Withholding each fold", len(fold_mask.withheld)) as advance:
            for number, withheld in fold_mask.withheld.items():
                self.versions[number] = self._version([signal.without(withheld) for signal in plan.late])
                advance(1)
        self._ranking = [self.versions[fold_mask.ranked_by.get(each, fold_mask.otherwise)] for each in run.topics]
        self._extra = [
            distinct(np.concatenate(own)) for own in zip(*(v.admitted for v in self.versions.values()), strict=True)
        ]
        self._counts = np.array(list(map(len, self._extra)))
        self._starts = starts_of(run.row_counts + self._counts)
        self._extra_rows = ranges(self._starts[1:] - self._counts, self._counts)
        self._shared = self._earlier_signals()

    def _version(self, signals: Sequence[TopicSignal]) -> _Version:
        """A signal that had nothing of the withheld topics is the same object, and is not asked twice."""
        for version in self.versions.values():
            if all(one is other for one, other in zip(version.signals, signals, strict=True)):
                return version
        topics = self._run.bare_topics
        return _Version(signals, [latecomers(topic, signals, self._plan.admit, own) for topic, own in topics])

    def _widened(self, values: Array, extra: Array | float) -> Array:
        """An array over the run's rows, with values for the rows that are added."""
        return np.insert(values, self._run.starts[1:].repeat(self._counts), extra)

    def _earlier_signals(self) -> SignalTable:
        run = self._run
        signals = {name: self._widened(values, 0) for name, values in run.table.signals.items()}
        for gap in (each for each in self._plan.signals if isinstance(each, Gap) and each.name in signals):
            gaps = (
                topic.runs[gap.number].gaps_of(nodes) for topic, nodes in zip(self._topics, self._extra, strict=True)
            )
            signals[gap.name][self._extra_rows] = np.concatenate(list(gaps))
        last_hits = run.scores[run.starts[:-1] + run.lengths - 1]
        scores = self._widened(run.scores, just_below(last_hits).repeat(self._counts))
        kept_ranks = None if run.table.kept_ranks is None else self._widened(run.table.kept_ranks, -1)
        return SignalTable(self._starts, scores, signals, kept_ranks)

    def table(self, versions: Sequence[_Version]) -> SignalTable:
        """The table in which each topic has the late signals of its own version."""
        size = self._starts[-1]
        signals = {each.name: np.zeros(size) for signal in self._plan.late for each in signal.signals()}
        is_absent = np.ones(size, bool)
        for number, (topic, version) in enumerate(zip(self._topics, versions, strict=True)):
            admitted = version.admitted[number]
            rows = np.concatenate(
                [np.arange(len(topic.nodes)), len(topic.nodes) + self._extra[number].searchsorted(admitted)]
            )
            rows += self._starts[number]
            is_absent[rows] = False
            for name, values in late_values(with_latecomers(topic, admitted), version.signals).items():
                signals[name][rows] = values
        return self._shared._replace(
            signals=self._shared.signals | signals, is_absent=is_absent if is_absent.any() else None
        )

    def _table_for(self, number: int) -> SignalTable:
        return self.table([self.versions[number]] * len(self._topics))

    def _topic(self, number: int, table: SignalTable, fold_mask: FoldMask) -> Topic:
        """One topic whole, for an explanation. A reason may not count what its fold did not see."""
        topic = self._run.topic(number)
        topic_id = self._run.topics[number]
        topic.barred = {
            *self._topics[number].barred,
            *fold_mask.withheld[fold_mask.ranked_by.get(topic_id, fold_mask.otherwise)],
        }
        larger = with_latecomers(topic, self._extra[number])
        larger.signals = {name: own[slice(*self._starts[number : number + 2])] for name, own in table.signals.items()}
        return larger

    def run(self, fold_mask: FoldMask) -> SignalledRun:
        run = self._run
        extra, of_rows = np.unique(np.concatenate(self._extra), return_inverse=True)
        codes, doc_ids = encode(joined([run.doc_ids, self._plan.network.ids.take(extra)]))
        table = self.table(self._ranking)
        differ = len(set(map(id, self.versions.values()))) > 1
        return replace(
            run,
            starts=self._starts,
            doc_ids=doc_ids,
            docs=self._widened(codes[run.docs], codes[len(run.doc_ids) + of_rows]),
            scores=table.run_scores,
            table=table,
            topic=lambda number: self._topic(number, table, fold_mask),
            table_for=self._table_for if differ else None,
        )


def with_late_rows(run: SignalledRun, plan: Plan, fold_mask: FoldMask) -> SignalledRun:
    """The run with the plan's late signals. Its `table` has those with which each topic is ranked."""
    return _LateRun(run, plan, fold_mask).run(fold_mask)
