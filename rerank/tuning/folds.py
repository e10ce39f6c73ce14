"""Divide topics into folds, and average over each fold's training topics alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rerank.core.errors import InputError, check_range, shown
from rerank.core.ids import Array, first_true
from rerank.core.notices import warn
from rerank.evaluation.groups import read_topic_labels
from rerank.formats.labels import FOLDS

_MOST_FOLDS_TO_REPEAT = 50


@dataclass(frozen=True, eq=False)
class Folds:
    """One division of the topics. `of_topics` gives each judged topic's place in `names`."""

    names: list[str]
    of_topics: Array
    description: str
    is_random: bool = False


@dataclass(frozen=True, eq=False)
class Units:
    """What is dealt into folds: groups of topics, or else the topics themselves."""

    names: Sequence[str]
    of_topics: Array
    kind: str


def _listed_folds(topics: Sequence[str], data: Any, units: Units) -> Folds:
    names, of_topics = read_topic_labels(topics, data, FOLDS)
    fold_of_units = np.empty(len(units.names), np.int64)
    fold_of_units[units.of_topics] = of_topics
    stray = first_true(fold_of_units[units.of_topics] != of_topics)
    if stray is not None:
        group = shown(units.names[units.of_topics[stray]])
        raise InputError(f"the group {group} is split over two of the given folds", "Keep each group in one fold")
    return Folds(names, of_topics, f"{len(names)} given folds")


def _dealt(units: Units, count: int, seed: int) -> Folds:
    """The order in which the topics were listed does not matter."""
    by_name = np.array(sorted(range(len(units.names)), key=units.names.__getitem__))
    of_units = np.empty(len(by_name), np.int64)
    of_units[np.random.default_rng(seed).permutation(by_name)] = np.arange(len(by_name)) % count
    by_group = " by group" if units.kind == "group" else ""
    names = [str(number + 1) for number in range(count)]
    return Folds(names, of_units[units.of_topics], f"{count}-fold{by_group}, seed {seed}", is_random=True)


def make_divisions(topics: Sequence[str], units: Units, folds: Any, seed: int, count: int) -> list[Folds]:
    """The division of `seed`, and where chance has a part, those of the next seeds: `count` in all.

    `folds` is a number, 'loo', or a file or dict of each topic's fold.
    """
    if len(topics) < 2:
        raise InputError("cross-validation needs at least two judged topics", "Use apply and eval for one")
    if isinstance(folds, str) and folds.removeprefix("-").isdecimal():
        folds = int(folds)
    one_out = Folds(list(units.names), units.of_topics, "leave-one-out")
    if isinstance(folds, str) and folds in ("loo", "leave-one-out"):
        return [one_out]
    if not isinstance(folds, int | np.integer):
        return [_listed_folds(topics, folds, units)]
    check_range("folds", int(folds), 2)
    if folds > len(units.names):
        warn(f"There are only {len(units.names)} judged {units.kind}s for {folds} folds, so each is its own fold.")
        return [one_out]
    if folds == len(units.names) or folds > _MOST_FOLDS_TO_REPEAT:
        count = 1
    return [_dealt(units, int(folds), seed + number) for number in range(count)]


class TrainingSets:
    """A set for each fold of the first division, one of all topics, then one for each fold of the other divisions."""

    def __init__(self, divisions: Sequence[Folds]) -> None:
        self.divisions, first = divisions, divisions[0].of_topics
        sizes = np.bincount(first)
        self._order, self._firsts = np.argsort(first, kind="stable"), np.cumsum(sizes) - sizes
        others = [each.of_topics != fold for each in divisions[1:] for fold in range(len(each.names))]
        self._other_members = np.array(others, float).reshape(len(others), len(first))
        self.sizes = np.concatenate([len(first) - sizes, [len(first)], self._other_members.sum(axis=1)])[:, None]
        self.of_all_topics, self.count = len(sizes), len(self.sizes)

    def sets_of_topics(self, division: int) -> Array:
        """For each topic, the set that was left when its fold was held out."""
        before = sum(len(each.names) for each in self.divisions[:division]) + (division > 0)
        return before + self.divisions[division].of_topics

    def means(self, values: Array) -> Array:
        """From topics by settings to sets by settings.

        The folds before and after are summed. A total less the fold would leak its rounding into ties.
        """
        sums = np.add.reduceat(values[self._order], self._firsts)
        totals = np.zeros((self.of_all_topics + 1, values.shape[1]))
        np.cumsum(sums, axis=0, out=totals[1:])
        totals[:-2] += np.cumsum(sums[:0:-1], axis=0)[::-1]
        return np.concatenate([totals, self._other_members @ values]) / self.sizes

    def sure_lead(self, values: Array, rival: Array, errors: float) -> Array:
        """How far each setting's mean is ahead of a rival's, less that many standard errors."""
        differences = values - rival[:, None]
        means = self.means(differences)
        variances = np.maximum(self.means(differences**2) - means**2, 0) / np.maximum(self.sizes - 1, 1)
        return means - errors * np.sqrt(variances)
