"""Let neighbours that a run missed compete for its places."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from rerank.core.candidates import Candidates
from rerank.core.gaps import just_below
from rerank.core.ids import Array, highest, joined
from rerank.core.matching import encode
from rerank.core.ragged import starts_of
from rerank.core.threads import ordered_map
from rerank.corpus.diagnostics import note_own_documents
from rerank.graph.flows import stepper_of
from rerank.graph.methods.spread import gap_rewards
from rerank.graph.node_data import Queries, TopicNodes
from rerank.graph.registry import METHODS
from rerank.ranking.inputs.graph import SourceGraph


def _missed_neighbours(source: SourceGraph, run: Candidates, count: int, admits_self: bool) -> pa.Table:
    """For each topic, the nodes outside the run that receive most in the default flow of `spread`.

    The document with the topic's own id stays out: where a topic is a document, a run leaves that out on purpose.
    """
    setting = METHODS["spread"].defaults
    queries = Queries(run, source.nodes_of(run))
    stepper = stepper_of(source.graph, "both")
    own_nodes = np.full(len(run.topic_ids), -1) if admits_self else source.places(run.topic_ids)
    kept_out = np.zeros(len(own_nodes), bool)

    def best_missed(number: int) -> Array:
        topic = TopicNodes(queries, number)
        rewards = topic.on_nodes(gap_rewards(run, number, setting["sharpness"]))
        nodes, values = stepper.reached(topic.nodes, rewards, setting["gamma"], setting["steps"])
        is_missed = (values > 0) & ~np.isin(nodes, topic.nodes)
        is_own = nodes == own_nodes[number]
        kept_out[number] = (is_missed & is_own).any()
        is_missed &= ~is_own
        return highest(nodes[is_missed], values[is_missed], count, source.graph.ids)

    found = list(ordered_map(best_missed, range(len(run.topic_ids))))
    note_own_documents(run.topic_ids.filter(kept_out).to_pylist())
    topics = np.repeat(np.arange(len(found)), [len(nodes) for nodes in found])
    return pa.table({"topic": topics, "doc_id": source.graph.ids.take(np.concatenate(found))})


def with_admitted(run: Candidates, missed: pa.Table) -> Candidates:
    """The run with more rows just below each topic's last. `missed` has topic numbers, and ids that they lack."""
    codes, doc_ids = encode(joined([run.doc_ids, missed["doc_id"].combine_chunks()]))
    pairs = np.unique(missed["topic"].to_numpy() << 32 | codes[len(run.doc_ids) :])
    new_topics = pairs >> 32
    new_docs = (pairs & 0xFFFFFFFF).astype(run.docs.dtype)
    topics = np.concatenate([run.topic_of_rows(), new_topics])
    order = np.argsort(topics, kind="stable")
    return replace(
        run,
        starts=starts_of(np.bincount(topics)),
        doc_ids=doc_ids,
        docs=np.concatenate([run.docs, new_docs])[order],
        scores=np.concatenate([run.scores, just_below(run.scores[run.starts[1:] - 1])[new_topics]])[order],
        retrieved=run.lengths,
    )


def with_neighbours(
    run: Candidates, graphs: Sequence[SourceGraph], count: int, admits_self: bool = False
) -> Candidates:
    """The run with up to `count` more documents from each graph."""
    missed = [_missed_neighbours(graph, run, count, admits_self) for graph in graphs]
    admitted = with_admitted(run, pa.concat_tables(missed))
    for graph in graphs:
        graph.nodes_of(admitted, report=False)
    return admitted
