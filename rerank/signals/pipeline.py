"""From one query and its hits to the candidates and their signals. A batch loops over this, and a live query calls it.

1. The pool is the runs' hits, with the documents that a signal asks for, such as those whose titles the query has.
2. Each gets a standing from its gap and from the signals that boost it. The rewards follow from that.
3. Each graph admits the documents that are most strongly linked to the leaders.
4. Signals that read the text may boost any of those candidates, and the rewards are computed again.
5. Every signal gives each candidate its value.
6. With a scorer, it reads the best candidates, and steps 1 to 5 are repeated with what it says; see `scorers/`.
7. Any signals that are made of other topics come last; see `TopicSignal`.

docs/methods.md has a worked example.
"""

import math
from collections.abc import Container, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from rerank.core.errors import InputError
from rerank.core.gaps import HEAD, score_gaps
from rerank.core.ids import Array, highest
from rerank.core.ragged import distinct
from rerank.corpus.allow import Gate
from rerank.corpus.graphs import NO_QUERY
from rerank.corpus.network import Links, Network
from rerank.graph.methods.spread import rewards_of_gaps
from rerank.signals.hits import Hits
from rerank.signals.kept import KeptValues
from rerank.signals.run_scores import Gap
from rerank.signals.scorers.signal import RELEVANCE, Asking, ScorerSignal
from rerank.signals.signal import NO_NODES, Signal, TopicSignal
from rerank.signals.topic import LEADERS, NOTHING_SCORED, REWARD_SHARPNESS, VOICE_SHARPNESS, Scored, Topic

REACH = 50  # documents that each graph may admit, by default


def latecomers(topic: Topic, signals: Sequence[Signal], most: int, own_node: int) -> Array:
    """The sorted nodes that some signals admit, up to `most` for each."""
    found = [NO_NODES]
    for signal in signals if most else ():
        nodes = np.asarray(signal.admits(topic), np.int64)
        is_new = topic.may_see(nodes) & (nodes != own_node)
        is_new[topic.find(nodes)[0]] = False
        found.append(nodes[is_new][:most])
    return distinct(np.concatenate(found))


def with_latecomers(topic: Topic, nodes: Array, earlier_signals: Sequence[Signal] = ()) -> Topic:
    """The topic with more candidates. Of the earlier signals, those have only their standing in the runs."""
    nothing = np.zeros(len(nodes))
    larger = topic.with_nodes(nodes)
    larger.earlier = topic
    larger.signals = {name: np.concatenate([values, nothing]) for name, values in topic.signals.items()}
    if topic.kept_ranks is not None:
        larger.kept_ranks = np.pad(topic.kept_ranks, (0, len(nodes)), constant_values=-1)
    for signal in earlier_signals:
        if isinstance(signal, Gap) and signal.name in larger.signals:
            larger.signals[signal.name] = signal.values(larger)
    return larger.with_rewards_of(topic)


class Plan(NamedTuple):
    """What is the same for every topic: the graphs to follow, the signals to compute, and how many to admit.

    wanted: if given, only these signals' values are computed. The others still admit and boost.
    gate: if given, only documents whose ids it accepts are admitted. late: the signals of step 7.
    admits_self: the document with a topic's id is one like any other. kept: values from earlier fits of a sweep.
    scorer: the one of the signals that asks a scorer. The untuned `weights` and the `depth` decide what that reads.
    """

    network: Network
    graphs: Sequence[str]
    signals: Sequence[Signal]
    admit: int
    wanted: Container[str] | None = None
    gate: Gate | None = None
    late: Sequence[TopicSignal] = ()
    admits_self: bool = False
    kept: KeptValues | None = None
    scorer: ScorerSignal | None = None
    weights: Mapping[str, float] = {}
    depth: int | None = None


def checked_values(signal: Signal, topic: Topic) -> Array:
    values = np.asarray(signal.values(topic), np.float64)
    if values.shape != topic.nodes.shape or not math.isfinite(values.sum()):
        cause = f"the signal {signal.name!r} does not give each candidate one finite number"
        raise InputError(cause, "`topic.numbers` is NaN for a document without a value; np.nan_to_num replaces that")
    return values


def _values(plan: Plan, signal: Signal, topic: Topic, is_early: bool = False) -> Array:
    if plan.kept and signal.name in plan.kept.names:
        return plan.kept.values(signal, topic, is_early, partial(checked_values, signal, topic))
    return checked_values(signal, topic)


def _with_admitted(topic: Topic, nodes: Array, own_node: int) -> Topic:
    """The topic with those of some distinct nodes that are new, except for the topic's own document."""
    is_new = np.ones(len(nodes), bool)
    is_new[topic.find(nodes)[0]] = False
    new = nodes[is_new]
    admitted = new[new != own_node]
    larger = topic.with_nodes(admitted)
    larger.has_kept_out_itself |= len(admitted) < len(new)
    return larger


def _pool(plan: Plan, hits: Topic, own_node: int) -> Topic:
    """The run's hits, with the best of any other run and with what the signals ask for."""
    if not plan.admit:
        return hits
    wanted = [*(signal.admits(hits) for signal in plan.signals), *(run.nodes[:HEAD] for run in hits.runs[1:])]
    wanted = [nodes for nodes in wanted if len(nodes)]
    if not wanted:
        return hits
    nodes = distinct(np.concatenate(wanted))
    return _with_admitted(hits, nodes[hits.may_see(nodes)], own_node)


def _kept_ranks(pool: Topic) -> Array | None:
    """The rank in the runs of each hit that the corpus lacks. Nothing is known of such a hit, so it stays there."""
    corpus = pool.network.corpus
    if corpus is None or pool.nodes.max() < len(corpus.ids):
        return None
    ranks = np.argsort(np.argsort(-pool.standing, kind="stable"))
    return np.where(pool.nodes >= len(corpus.ids), ranks, -1)


def _reward(topic: Topic, standing: Array) -> None:
    """Give a topic its rewards and its leaders. Candidates of equal standing keep the run's order."""
    standing = standing - standing.max()
    topic.reward = rewards_of_gaps(standing, REWARD_SHARPNESS)
    topic.voice = np.exp(VOICE_SHARPNESS * standing)
    topic.leaders = np.argsort(-standing, kind="stable")[:LEADERS]


def _reward_again(plan: Plan, topic: Topic, boosting: Sequence[Signal]) -> None:
    """Let some signals improve the hits before their rewards spread. The sum is brought back to the scale of gaps."""
    standing = topic.standing
    for signal in boosting:
        topic.signals[signal.name] = _values(plan, signal, topic)
        standing = standing + signal.late_boost * topic.signals[signal.name]
    _reward(topic, score_gaps(standing))
    is_sender = topic.reward > 0
    is_sender[topic.senders] = True
    (topic.senders,) = is_sender.nonzero()


def _most_strongly_linked(pool: Topic, links: Links, owners: Array, edges: Array, count: int) -> Array:
    """The `count` nodes that some links from the leaders reach most strongly, among those without a reward."""
    targets = links.targets[edges].astype(np.int64)
    found, rows = pool.find(targets)
    lacks_reward = np.ones(len(targets), bool)
    lacks_reward[found] = pool.reward[rows] == 0
    targets = targets[lacks_reward]
    nodes = distinct(targets)
    if len(nodes) <= count:
        return nodes
    leaders = pool.leaders[owners[lacks_reward]]
    strengths = np.zeros(len(nodes))
    weights = links.damped(edges[lacks_reward], pool.nodes[leaders], targets)
    np.maximum.at(strengths, nodes.searchsorted(targets), pool.voice[leaders] * weights)
    return highest(nodes, strengths, count, pool.network.ids)


def _visible_links(pool: Topic, graphs: Sequence[Links]) -> list[tuple[Array, Array]]:
    """For each graph, the leaders' links to what the query may see. That is asked once, since a store may decide it."""
    found = [links.edges_from(pool.nodes[pool.leaders]) for links in graphs]
    if pool.view is None or not graphs:
        return found
    targets = [links.targets[edges].astype(np.int64) for links, (_, edges) in zip(graphs, found, strict=True)]
    marks = np.split(pool.may_see(np.concatenate(targets)), np.cumsum(list(map(len, targets[:-1])), dtype=int))
    return [(owners[visible], edges[visible]) for (owners, edges), visible in zip(found, marks, strict=True)]


def _with_neighbours(plan: Plan, pool: Topic, own_node: int) -> Topic:
    """The pool with what the graphs admit. Those documents have no reward, but they pass rewards on."""
    graphs = {name: plan.network.links[name] for name in plan.graphs if name not in pool.linked}
    for (name, links), (owners, edges) in zip(graphs.items(), _visible_links(pool, [*graphs.values()]), strict=True):
        pool.linked[name] = _most_strongly_linked(pool, links, owners, edges, plan.admit or REACH)
    reached = distinct(np.concatenate([NO_NODES, *(pool.linked[name] for name in plan.graphs)]))
    topic = _with_admitted(pool, reached if plan.admit else NO_NODES, own_node).with_rewards_of(pool)
    is_sender = topic.reward > 0
    is_sender[topic.find(reached)[1]] = True
    (topic.senders,) = is_sender.nonzero()
    return topic


def _rewarded_pool(
    plan: Plan, topic_id: str, text: str | None, runs: Sequence[Hits], own_node: int, scored: Scored
) -> Topic:
    corpus = plan.network.corpus
    view = plan.network.view(runs[0].nodes, plan.gate)
    terms_only = not any(signal.needs_text for signal in plan.signals)
    query = NO_QUERY if text is None or corpus is None else corpus.read_query(text, view, terms_only)
    hits = Topic(plan.network, query, runs, runs[0].nodes, view, topic_id, barred={topic_id}, scored=scored)
    pool = _pool(plan, hits, own_node)
    boosts = (signal.boost * _values(plan, signal, pool, is_early=True) for signal in plan.signals if signal.boost)
    _reward(pool, sum(boosts, pool.standing))
    return pool


def _shaping_the_pool(plan: Plan) -> tuple[str, ...]:
    """The signals that admit or boost. Plans that agree in these have the same pool."""
    return tuple(each.name for each in plan.signals if each.boost or type(each).admits is not Signal.admits)


def _topic_after(
    plan: Plan, topic_id: str, text: str | None, runs: Sequence[Hits], own_node: int, scored: Scored = NOTHING_SCORED
) -> Topic:
    """Steps 1 to 5, after a scorer has read some documents or none."""
    make_pool = partial(_rewarded_pool, plan, topic_id, text, runs, own_node, scored)
    if plan.kept and scored is NOTHING_SCORED:
        pool = plan.kept.pool((topic_id, plan.network, _shaping_the_pool(plan)), make_pool)
    else:
        pool = make_pool()
    topic = _with_neighbours(plan, pool, own_node)
    if boosting := [signal for signal in plan.signals if signal.late_boost]:
        _reward_again(plan, topic, boosting)
    kept_ranks = _kept_ranks(pool)
    if kept_ranks is not None:
        topic.kept_ranks = np.pad(kept_ranks, (0, len(topic.nodes) - len(pool.nodes)), constant_values=-1)
    for signal in plan.signals:
        is_wanted = plan.wanted is None or signal.name in plan.wanted or plan.weights.get(signal.name)
        if is_wanted and signal.name not in topic.signals:
            topic.signals[signal.name] = _values(plan, signal, topic)
    return topic


def signalled_topic(plan: Plan, topic_id: str, text: str | None, runs: Sequence[Hits], own_node: int) -> Topic:
    """The candidates of one query, with their `signals` by name.

    `own_node` is the document with the topic's id. It is not admitted: where a topic is a document, a run leaves
    that one out on purpose. A document that the query may not see is never a candidate, so it passes nothing on.
    """

    def may_admit(topic: Topic, nodes: Array) -> Array:
        return topic.may_see(nodes) & (nodes != own_node) if plan.admit else np.zeros(len(nodes), bool)

    topic_after = partial(_topic_after, plan, topic_id, text, runs, own_node)
    if plan.scorer:
        topic = plan.scorer.consult(Asking(topic_after, plan.weights, plan.graphs, plan.depth, may_admit))
        topic.signals[RELEVANCE] = plan.scorer.relevance(topic)
    else:
        topic = topic_after()
    if not plan.late:
        return topic
    larger = with_latecomers(topic, latecomers(topic, plan.late, plan.admit, own_node), plan.signals)
    larger.signals |= late_values(larger, plan.late, plan.wanted)
    return larger


def late_values(topic: Topic, signals: Sequence[Signal], wanted: Container[str] | None = None) -> dict[str, Array]:
    every = (each for signal in signals for each in signal.signals())
    return {each.name: checked_values(each, topic) for each in every if wanted is None or each.name in wanted}
