"""Divide topics into folds."""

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


def _listed_folds(topics: Sequence[str], data: Any, group_names: Sequence[str], groups: Array) -> Folds:
    names, of_topics, _ = read_topic_labels(topics, data, FOLDS)
    fold_of_groups = np.empty(len(group_names), np.int64)
    fold_of_groups[groups] = of_topics
    stray = first_true(fold_of_groups[groups] != of_topics)
    if stray is not None:
        group = shown(group_names[groups[stray]])
        raise InputError(f"the group {group} is split over two of the given folds", "Keep each group in one fold")
    return Folds(names, of_topics, f"{len(names)} given folds")


def _dealt(names: Sequence[str], count: int, seed: int) -> Array:
    """Each name's fold. The order in which the names were listed does not matter."""
    by_name = np.array(sorted(range(len(names)), key=names.__getitem__))
    folds = np.empty(len(names), np.int64)
    folds[np.random.default_rng(seed).permutation(by_name)] = np.arange(len(names)) % count
    return folds


def make_divisions(
    topics: Sequence[str], grouping: tuple[list[str], Array] | None, folds: Any, seed: int, count: int
) -> list[Folds]:
    """The division of `seed`, and where chance has a part, those of the next seeds: `count` in all.

    `grouping` has the groups' names and each topic's group. `folds` is a number, 'loo', or each topic's fold.
    """
    if len(topics) < 2:
        raise InputError("cross-validation needs at least two judged topics", "Use apply and eval for one")
    names, groups = grouping or (list(topics), np.arange(len(topics)))
    if isinstance(folds, str) and folds.removeprefix("-").isdecimal():
        folds = int(folds)
    one_out = Folds(names, groups, "leave-one-out")
    if isinstance(folds, str) and folds in ("loo", "leave-one-out"):
        return [one_out]
    if not isinstance(folds, int | np.integer):
        return [_listed_folds(topics, folds, names, groups)]
    check_range("folds", int(folds), 2)
    if folds > len(names):
        units = "groups" if grouping else "topics"
        warn(f"There are only {len(names)} judged {units} for {folds} folds, so each is its own fold.")
        return [one_out]
    if folds == len(names) or folds > _MOST_FOLDS_TO_REPEAT:
        count = 1
    fold_names = [str(number + 1) for number in range(folds)]
    protocol = f"{folds}-fold by group" if grouping else f"{folds}-fold"
    return [
        Folds(fold_names, _dealt(names, int(folds), own)[groups], f"{protocol}, seed {own}", is_random=True)
        for own in range(seed, seed + count)
    ]
