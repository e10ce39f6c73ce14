"""A whole run's candidates, with their signals."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.errors import InputError, shown
from rerank.core.ids import Array, Strings, joined
from rerank.core.matching import encode, positions
from rerank.core.ragged import starts_of
from rerank.fusion.admitting import below_the_last
from rerank.fusion.signals.network import Network
from rerank.fusion.signals.pool import Hits, Pool
from rerank.fusion.signals.topic import NO_QUERY, Query, topic_signals

RUN, REWARD, TITLE_MATCH = "run", "reward", "title match"


@dataclass(frozen=True, eq=False)
class SignalledRun(Candidates):
    """`signals` has a value for each row, by name. `nodes` has each document's node, or -1."""

    signals: Mapping[str, Array] = field(default_factory=dict)
    nodes: Array = field(default_factory=lambda: np.empty(0, np.int64))


class _Numbering:
    """A number for every document of some runs. Those outside the network come after its nodes."""

    def __init__(self, network: Network, runs: Sequence[Candidates]) -> None:
        self._network = network
        if len(runs) == 1:
            codes, self.ids = np.arange(len(runs[0].doc_ids)), runs[0].doc_ids
        else:
            codes, self.ids = encode(joined([run.doc_ids for run in runs]))
        self.nodes = network.places(self.ids).astype(np.int64)
        numbers = np.where(self.nodes >= 0, self.nodes, len(network.ids) + np.arange(len(self.ids)))
        self.of_runs = np.split(numbers[codes], np.cumsum([len(run.doc_ids) for run in runs[:-1]]))
        self._numbers = numbers

    def of_ids(self, ids: Strings) -> Array:
        """Or -1."""
        nodes = self._network.places(ids)
        if len(self.of_runs) == 1:  # only another run can bring in a document that is no node
            return nodes
        places = positions(ids, self.ids)
        return np.where(places >= 0, self._numbers[places], nodes)

    def documents(self, numbers: Array) -> tuple[Array, Strings, Array]:
        """For any numbers: their places in a list of ids that starts with the runs', that list, and its nodes."""
        size = len(self._network.ids)
        with self._network.rows_by_node(self._numbers) as rows:
            places = np.where(numbers < size, rows[np.minimum(numbers, size - 1)], numbers - size)
        (new,) = (places < 0).nonzero()
        new_nodes, among_new = np.unique(numbers[new], return_inverse=True)
        places[new] = len(self.ids) + among_new
        ids = joined([self.ids, self._network.ids.take(new_nodes)])
        return places.astype(np.int32), ids, np.concatenate([self.nodes, new_nodes])


def _hits_by_topic(run: Candidates, numbers: Array, topics: Sequence[int]) -> Iterator[Hits]:
    """A topic that the run lacks is -1, and has no hits."""
    for topic in topics:
        rows = slice(*run.starts[topic : topic + 2]) if topic >= 0 else slice(0)
        yield Hits.of(numbers[run.docs[rows]], run.scores[rows])


def _queries(network: Network, run: Candidates, texts: Mapping[str, str] | None) -> Iterator[Query]:
    for topic in run.topics:
        if texts is None or network.corpus is None:
            yield NO_QUERY
        elif topic in texts:
            yield Query(*network.corpus.read_query(texts[topic]))
        else:
            raise InputError(f"the topic {shown(topic)} has no query in --topics", "Give the run's topics", run.name)


def _pool_signals(pool: Pool, other_names: Sequence[str]) -> dict[str, Array]:
    gaps = dict(zip([RUN, *other_names], pool.by_run, strict=True))
    return {**gaps, REWARD: np.sqrt(pool.reward), TITLE_MATCH: pool.named}


def signalled(
    network: Network, run: Candidates, others: Mapping[str, Candidates], texts: Mapping[str, str] | None, admit: int
) -> SignalledRun:
    """The run with the documents that are admitted, after each topic's own."""
    numbering = _Numbering(network, [run, *others.values()])
    by_run = [_hits_by_topic(run, numbering.of_runs[0], range(len(run.topic_ids)))]
    for other, numbers in zip(others.values(), numbering.of_runs[1:], strict=True):
        by_run.append(_hits_by_topic(other, numbers, positions(run.topic_ids, other.topic_ids).tolist()))
    own_nodes = numbering.of_ids(run.topic_ids).tolist()

    nodes = []
    signals: dict[str, list[Array]] = {}
    for query, own_node, *hits in zip(_queries(network, run, texts), own_nodes, *by_run, strict=True):
        pool, of_graphs = topic_signals(network, hits, query, admit, own_node)
        nodes.append(pool.nodes)
        for name, values in (_pool_signals(pool, list(others)) | of_graphs).items():
            signals.setdefault(name, []).append(values)

    counts = np.array(list(map(len, nodes)))
    starts = starts_of(counts)
    scores = below_the_last(run).repeat(counts)
    scores[np.arange(len(run)) + run.per_row(starts[:-1] - run.starts[:-1])] = run.scores
    docs, doc_ids, doc_nodes = numbering.documents(np.concatenate(nodes))
    return SignalledRun(
        topic_ids=run.topic_ids,
        starts=starts,
        doc_ids=doc_ids,
        docs=docs,
        scores=scores,
        name=run.name,
        scores_are_ranks=run.scores_are_ranks,
        retrieved=run.lengths,
        signals={name: np.concatenate(signals.pop(name)) for name in list(signals)},
        nodes=doc_nodes,
    )
