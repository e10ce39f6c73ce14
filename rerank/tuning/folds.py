"""Divide topics into folds, and choose each fold's setting from the other folds alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rerank.core.errors import InputError, check_range, shown
from rerank.core.ids import Array
from rerank.core.notices import warn
from rerank.formats.labels import FOLDS, read_labels

_TIE = 1e-12


@dataclass(frozen=True, eq=False)
class Folds:
    """`of_topics` gives each judged topic's place in `names`."""

    names: list[str]
    of_topics: Array
    description: str


def _listed_folds(topics: Sequence[str], data: Any) -> Folds:
    rows = read_labels(data, FOLDS)
    listed: dict[str, str] = {}
    for row, (topic, fold) in enumerate(zip(*(column.to_pylist() for column in rows.texts), strict=True)):
        if listed.setdefault(topic, fold) != fold:
            raise rows.error(row, f"topic {shown(topic)} is in two folds", "Keep it in one")
    if missing := [topic for topic in topics if topic not in listed]:
        raise InputError(
            f"the judged topic {shown(missing[0])} has no fold", "Write each line as: topic fold", rows.file
        )
    used = {listed[topic] for topic in topics}
    names = [name for name in dict.fromkeys(listed.values()) if name in used]
    if len(names) < 2:
        raise InputError("all judged topics are in one fold", "Make at least two", rows.file)
    numbers = {name: number for number, name in enumerate(names)}
    return Folds(names, np.array([numbers[listed[topic]] for topic in topics]), f"{len(names)} given folds")


def make_folds(topics: Sequence[str], folds: Any, seed: int) -> Folds:
    """`folds` is a number, 'loo', or a file or dict of each topic's fold. The order of topics does not matter."""
    if len(topics) < 2:
        raise InputError("cross-validation needs at least two judged topics", "Use apply and eval for one")
    if isinstance(folds, str) and folds.removeprefix("-").isdecimal():
        folds = int(folds)
    if isinstance(folds, str) and folds in ("loo", "leave-one-out"):
        return Folds(list(topics), np.arange(len(topics)), "leave-one-out")
    if not isinstance(folds, int | np.integer):
        return _listed_folds(topics, folds)
    check_range("folds", int(folds), 2)
    check_range("seed", seed, 0)
    if folds > len(topics):
        warn(f"There are only {len(topics)} judged topics for {folds} folds, so each is its own fold.")
        return make_folds(topics, "loo", seed)
    by_id = np.array(sorted(range(len(topics)), key=topics.__getitem__))
    of_topics = np.empty(len(topics), np.int64)
    of_topics[np.random.default_rng(seed).permutation(by_id)] = np.arange(len(topics)) % folds
    return Folds([str(number + 1) for number in range(folds)], of_topics, f"{folds}-fold, seed {seed}")


class Training:
    """Means over each fold's training topics. The last row holds nothing out."""

    def __init__(self, folds: Folds) -> None:
        sizes = np.bincount(folds.of_topics)
        self._order, self._firsts = np.argsort(folds.of_topics, kind="stable"), np.cumsum(sizes) - sizes
        self._counts = np.append(sizes.sum() - sizes, sizes.sum())[:, None]
        self.size = len(sizes) + 1

    def means(self, values: Array) -> Array:
        """From topics by settings to folds by settings.

        The folds before and after are summed. A total less the fold would leak its rounding into ties.
        """
        sums = np.add.reduceat(values[self._order], self._firsts)
        totals = np.zeros((self.size, values.shape[1]))
        np.cumsum(sums, axis=0, out=totals[1:])
        totals[:-2] += np.cumsum(sums[:0:-1], axis=0)[::-1]
        return totals / self._counts


def best_of_line(means: Array) -> tuple[Array, Array]:
    """Each fold's best column and its mean. Columns grow in |w|, so a tie goes to the smaller."""
    columns = (means >= means.max(axis=1, keepdims=True) - _TIE).argmax(axis=1)
    return columns, means[np.arange(len(means)), columns]


def improves(means: Array, weights: Array, best_means: Array, best_weights: Array) -> Array:
    return (means > best_means + _TIE) | ((means >= best_means - _TIE) & (np.abs(weights) < np.abs(best_weights)))
