"""What speaks for a candidate, in words."""

import numpy as np

from rerank.fusion.reasons import name_of_hit, topic_of
from rerank.fusion.signals.following import follow
from rerank.fusion.signals.measuring import REWARD, SignalledRun
from rerank.fusion.signals.network import MENTIONS, Network
from rerank.fusion.signals.pool import LEADERS

_PHRASES = {
    MENTIONS: "mentioned by",
    "names": "shares a rare name with",
    "sequence": "next to",
    "similar": "similar to",
}


def title_of(network: Network, run: SignalledRun, row: int) -> str:
    node = int(run.nodes[run.docs[row]])
    if network.corpus is None or not 0 <= node < len(network.corpus.ids):
        return ""
    return network.corpus.titles[node].as_py()


def _best_rows(run: SignalledRun, row: int, count: int) -> np.ndarray:
    """The other candidates of a row's topic that have the highest rewards and are nodes."""
    topic = topic_of(run, row)
    rows = np.arange(run.starts[topic], run.starts[topic + 1])
    rows = rows[np.argsort(-run.signals[REWARD][rows], kind="stable")[:count]]
    return rows[(rows != row) & (run.nodes[run.docs[rows]] >= 0) & (run.signals[REWARD][rows] > 0)]


def _name(network: Network, run: SignalledRun, hit: int, row: int) -> str:
    """Chunks of one document share its title, so among them the id says more."""
    title = title_of(network, run, hit)
    return name_of_hit(run, hit, "" if title == title_of(network, run, row) else title)


def by_graph(network: Network, run: SignalledRun, row: int, graph: str) -> str:
    """The hit whose link gives the row most."""
    hits = _best_rows(run, row, LEADERS if graph == MENTIONS else 10 * LEADERS)
    links = follow(network, graph, run.nodes[run.docs[hits]])
    (arriving,) = (links.targets == run.nodes[run.docs[row]]).nonzero()
    if not len(arriving):
        return "a few chunks from the top hits" if graph == "sequence" else "a few links from the top hits"
    senders = hits[links.sources[arriving]]
    best = senders[np.argmax(run.signals[REWARD][senders] ** 2 * links.damped[arriving])]
    return f"{_PHRASES.get(graph, 'linked to')} {_name(network, run, int(best), row)}"


def by_parent(network: Network, run: SignalledRun, row: int) -> str:
    assert network.corpus is not None
    parents = network.corpus.parents
    hits = _best_rows(run, row, 10 * LEADERS)
    hits = hits[run.nodes[run.docs[hits]] < len(parents)]
    siblings = hits[parents[run.nodes[run.docs[hits]]] == parents[run.nodes[run.docs[row]]]]
    if not len(siblings):
        return "part of a document that matches well"
    return f"in the same document as {_name(network, run, int(siblings[0]), row)}"
