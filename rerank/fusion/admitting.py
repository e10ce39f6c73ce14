"""Let neighbours that a run missed compete for its places."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from rerank.core.candidates import Candidates, starts_of
from rerank.core.ids import Array, joined
from rerank.core.matching import encode
from rerank.core.threads import ordered_map
from rerank.fusion.graph_features import GraphFeatures
from rerank.fusion.recommended import untuned_method
from rerank.graph.methods.flows import stepper_of
from rerank.graph.methods.propagate import TopicNodes
from rerank.graph.node_data import Queries

_BELOW_THE_LAST = 1e-3  # of the last score's size


def _missed_neighbours(source: GraphFeatures, run: Candidates, count: int) -> pa.Table:
    """For each topic, the nodes outside the run that receive most in the recommended flow."""
    setting, queries = untuned_method().arguments, Queries(run, source.nodes_of(run))
    stepper = stepper_of(source.graph, "both")

    def best_missed(number: int) -> Array:
        topic = TopicNodes(queries, number)
        rewarded = topic.source(topic.rewards(setting["reward"], setting["sharpness"]))
        nodes, values = stepper.reached(*rewarded, setting["gamma"], setting["steps"])
        values[np.isin(nodes, topic.nodes)] = 0
        # Nodes that tie for the last place all stay out, so that their order in the file does not matter.
        floor = np.partition(values, -count - 1)[-count - 1] if len(values) > count else 0.0
        return nodes[values > floor]

    found = list(ordered_map(best_missed, range(len(run.topic_ids))))
    topics = np.repeat(np.arange(len(found)), [len(nodes) for nodes in found])
    return pa.table({"topic": topics, "doc_id": source.graph.ids.take(np.concatenate(found))})


def with_neighbours(run: Candidates, graphs: Sequence[GraphFeatures], count: int) -> Candidates:
    """The run with up to `count` more documents from each graph, just below each topic's last."""
    missed = pa.concat_tables([_missed_neighbours(graph, run, count) for graph in graphs])
    codes, doc_ids = encode(joined([run.doc_ids, missed["doc_id"].combine_chunks()]))
    pairs = np.unique(missed["topic"].to_numpy() << 32 | codes[len(run.doc_ids) :])
    new_topics, new_docs = pairs >> 32, (pairs & 0xFFFFFFFF).astype(run.docs.dtype)
    last = run.scores[run.starts[1:] - 1]
    below = last - np.maximum(np.abs(last) * _BELOW_THE_LAST, 1e-30)
    topics = np.concatenate([run.topic_of_rows(), new_topics])
    order = np.argsort(topics, kind="stable")
    admitted = replace(
        run,
        starts=starts_of(np.bincount(topics)),
        doc_ids=doc_ids,
        docs=np.concatenate([run.docs, new_docs])[order],
        scores=np.concatenate([run.scores, below[new_topics]])[order],
        retrieved=run.lengths,
    )
    for graph in graphs:
        graph.nodes_of(admitted, report=False)
    return admitted
