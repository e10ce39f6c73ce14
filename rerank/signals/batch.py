"""A whole run's candidates with their signals: a loop over `pipeline.py`."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.errors import InputError, shown
from rerank.core.gaps import just_below
from rerank.core.ids import Array, Strings, joined
from rerank.core.matching import encode, positions
from rerank.core.notices import progress
from rerank.core.ragged import find_among, starts_of
from rerank.corpus.diagnostics import note_own_documents
from rerank.corpus.network import Network
from rerank.signals.hits import Hits
from rerank.signals.pipeline import Plan, signalled_topic
from rerank.signals.scoring import SignalTable
from rerank.signals.signal import NO_NODES
from rerank.signals.topic import Topic


@dataclass(frozen=True, eq=False, kw_only=True)
class SignalledRun(Candidates):
    """A run with its admitted documents, and with every candidate's signals in `table`.

    `topic` computes one topic again from its number. Only an explanation needs that much, so it is not kept.
    bare_topics: with `keeps_topics`, each topic without its signals, and its own node.
    table_for: if a sweep withholds topics, gives the table that one of its training sets may see.
    """

    table: SignalTable
    topic: Callable[[int], Topic]
    bare_topics: Sequence[tuple[Topic, int]] = ()
    table_for: Callable[[int], SignalTable] | None = None


class _Numbering:
    """A number for every document of some runs. Those outside the network come after its nodes."""

    def __init__(self, network: Network, runs: Sequence[Candidates]) -> None:
        self._network = network
        codes, self._ids = encode(joined([run.doc_ids for run in runs]))
        nodes = network.nodes.find(self._ids).astype(np.int64)
        self._numbers = np.where(nodes >= 0, nodes, network.size + np.arange(len(nodes)))
        self.of_runs = np.split(self._numbers[codes], np.cumsum([len(run.doc_ids) for run in runs[:-1]]))

    def of_ids(self, ids: Strings) -> Array:
        """The number of each id, or -1 for one that neither the runs nor the network have."""
        places = positions(ids, self._ids)
        return np.where(places >= 0, self._numbers[places], self._network.nodes.find(ids))

    def documents(self, numbers: Array) -> tuple[Array, Strings]:
        """A list of ids that starts with the runs' own, and the place of each number in it."""
        places = np.full(len(numbers), -1, np.int32)
        found, among_the_runs = find_among(self._numbers, numbers, self._network.size + len(self._ids))
        places[found] = among_the_runs
        (new,) = (places < 0).nonzero()
        new_nodes, among_new = np.unique(numbers[new], return_inverse=True)
        places[new] = len(self._ids) + among_new
        return places, joined([self._ids, self._network.ids.take(new_nodes)])


def _hits(run: Candidates, numbers: Array, topic: int) -> Hits:
    """A topic's hits in a run. A topic that the run lacks is -1, and has none."""
    rows = slice(*run.starts[topic : topic + 2]) if topic >= 0 else slice(0)
    return Hits.of(numbers[run.docs[rows]], run.scores[rows])


def _table(run: Candidates, parts: Mapping[str, list[Array]], kept_ranks: list[Array], starts: Array) -> SignalTable:
    """Join the topics' arrays. Each signal's parts are let go at once, since together they are large."""
    scores = just_below(run.scores[run.starts[1:] - 1]).repeat(np.diff(starts))
    scores[np.arange(len(run)) + run.per_row(starts[:-1] - run.starts[:-1])] = run.scores
    signals = {}
    for name, own in parts.items():
        signals[name] = np.concatenate(own)
        own.clear()
    ranks = np.concatenate(kept_ranks)
    return SignalTable(starts, scores, signals, ranks if ranks.max() >= 0 else None)


def signalled_run(
    plan: Plan,
    run: Candidates,
    others: Sequence[Candidates],
    texts: Mapping[str, str] | None,
    keeps_topics: bool = False,
) -> SignalledRun:
    """The run with the documents that are admitted, after each topic's own."""
    for topic_id in run.topics:
        if texts is not None and topic_id not in texts:
            raise InputError(f"the topic {shown(topic_id)} has no query in --topics", "Give the run's topics", run.name)
    runs = [run, *others]
    numbering = _Numbering(plan.network, runs)
    places = [positions(run.topic_ids, each.topic_ids) for each in runs]
    own_nodes = np.full(len(run.topics), -1) if plan.admits_self else numbering.of_ids(run.topic_ids)

    @lru_cache(maxsize=1)  # an explanation asks for one topic several times
    def topic_of(number: int) -> Topic:
        hits = list(map(_hits, runs, numbering.of_runs, [own[number] for own in places]))
        topic_id = run.topics[number]
        return signalled_topic(plan, topic_id, None if texts is None else texts[topic_id], hits, own_nodes[number])

    nodes, kept_ranks, kept_out, bare_topics = [], [], [], []
    parts: dict[str, list[Array]] = defaultdict(list)
    with progress("Computing signals", len(run.topics)) as advance:
        for number, topic_id in enumerate(run.topics):
            topic = topic_of(number)
            nodes.append(topic.nodes)
            kept_ranks.append(np.full(len(topic.nodes), -1, np.int32) if topic.kept_ranks is None else topic.kept_ranks)
            for name, values in topic.signals.items():
                parts[name].append(values)
            if topic.has_kept_out_itself:
                kept_out.append(topic_id)
            if keeps_topics:
                bare_topics.append((topic.with_nodes(NO_NODES).with_rewards_of(topic), own_nodes[number]))
            advance(1)
    note_own_documents(kept_out)

    table = _table(run, parts, kept_ranks, starts_of(np.array(list(map(len, nodes)))))
    docs, doc_ids = numbering.documents(np.concatenate(nodes))
    return SignalledRun(
        topic_ids=run.topic_ids,
        starts=table.starts,
        doc_ids=doc_ids,
        docs=docs,
        scores=table.run_scores,
        name=run.name,
        scores_are_ranks=run.scores_are_ranks,
        retrieved=run.lengths,
        table=table,
        topic=topic_of,
        bare_topics=bare_topics,
    )
