"""Topics that belong together: given by a file, or betrayed by their judgments."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rerank.core.errors import InputError, shown
from rerank.core.ids import Array
from rerank.core.matching import codes_of
from rerank.core.notices import warn
from rerank.evaluation.judgments import Judgments
from rerank.formats.labels import read_labels
from rerank.formats.tables.layout import Layout

_ALIKE = 0.5  # the share of two topics' relevant documents that both have
_TOPICS_COMPARED = 200


def _warn_of_case(names: Sequence[str], kind: str, file: str) -> None:
    spellings: dict[str, str] = {}
    for name in names:
        earlier = spellings.setdefault(name.casefold(), name)
        if earlier != name:
            warn(
                f"{file}: the {kind}s {shown(earlier)} and {shown(name)} differ only in letter case, and count as two."
            )
            return


class TopicLabels(NamedTuple):
    """The judged topics' folds or groups in the file's order, each such topic's place among them, and all it lists."""

    names: list[str]
    of_topics: Array
    listed: dict[str, str]


def read_topic_labels(topics: Sequence[str], data: Any, layout: Layout) -> TopicLabels:
    rows, kind, known = read_labels(data, layout), layout.roles[1].name, set(topics)
    listed: dict[str, str] = {}
    for row, (topic, label) in enumerate(zip(*(column.to_pylist() for column in rows.texts), strict=True)):
        if topic not in known:  # a sweep's folds.tsv guards spreadsheets with an apostrophe
            topic = topic.removeprefix("'")
        if listed.setdefault(topic, label) != label:
            raise rows.error(row, f"topic {shown(topic)} is in two {kind}s", "Keep it in one")
    for topic in topics:
        if topic not in listed:
            raise InputError(f"the judged topic {shown(topic)} has no {kind}", layout.cure, rows.file)
    used = {listed[topic] for topic in topics}
    names = [name for name in dict.fromkeys(listed.values()) if name in used]
    _warn_of_case(names, kind, rows.file)
    places = {name: place for place, name in enumerate(names)}
    if len(places) < 2:
        raise InputError(f"all judged topics are in one {kind}", "Make at least two", rows.file)
    return TopicLabels(list(places), np.array([places[listed[topic]] for topic in topics]), listed)


def share_with_a_twin(judgments: Judgments) -> float:
    """The share of topics that have most of their relevant documents in common with another topic."""
    relevant = judgments.grades > 0
    topics, docs = judgments.topic_of_rows[relevant], codes_of(judgments.doc_ids.filter(relevant))
    sizes = np.bincount(topics, minlength=len(judgments.topics))
    is_shared = np.bincount(docs)[docs] > 1
    topics, docs = topics[is_shared], docs[is_shared]
    if not len(docs):
        return 0.0
    compared = np.unique(np.linspace(0, len(sizes) - 1, _TOPICS_COMPARED).astype(int))
    twins = 0
    for topic in compared:
        is_own = np.zeros(docs.max() + 1, bool)
        is_own[docs[topics == topic]] = True
        common = np.bincount(topics[is_own[docs]], minlength=len(sizes))
        common[topic] = 0
        twins += bool((common >= np.maximum(_ALIKE * (sizes + sizes[topic] - common), 1)).any())
    return twins / len(compared)
