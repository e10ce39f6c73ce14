"""The graph of mentions: a document links to those whose titles it contains."""

import numpy as np

from rerank.core.edges import EdgeList
from rerank.core.ids import Array
from rerank.core.ragged import ranges
from rerank.corpus.candidates import LEADERS, Topic
from rerank.corpus.kinds.kind import GraphKind
from rerank.corpus.read import ReadCorpus
from rerank.corpus.titles import MOST_OF_A_TITLE
from rerank.graph.numerics.adjacency import Adjacency

_SENDING_POWER = -0.15  # of a document's number of mentions
_RECEIVING_POWER = -0.25  # of how often it is mentioned


class Mentions(GraphKind):
    """A title that m documents share gives each a weight of 1/m. A document's own title gives none."""

    name = "mentions"
    phrase = "mentioned by"
    directed = True
    senders = LEADERS
    idle_options = ("link_field", "language")

    def edges(self, corpus: ReadCorpus) -> EdgeList:
        index = corpus.title_index
        starts, members = corpus.by_title
        sources, targets, weights = [], [], []
        for first, matches in corpus.title_matches:
            texts, titles, trust = index.mentions(matches)
            best_first = np.argsort(-trust, kind="stable")
            _, once = np.unique((texts << 32 | titles)[best_first], return_index=True)
            kept = best_first[once]
            kept = kept[titles[kept] != index.of_documents[first + texts[kept]]]
            shared_by = starts[titles[kept] + 1] - starts[titles[kept]]
            linked = np.minimum(shared_by, MOST_OF_A_TITLE)
            sources.append((first + texts[kept]).repeat(linked).astype(np.int32))
            targets.append(members[ranges(starts[titles[kept]], linked)].astype(np.int32))
            weights.append((trust[kept] / shared_by).astype(np.float32).repeat(linked))
        return EdgeList(corpus.ids, np.concatenate(sources), np.concatenate(targets), np.concatenate(weights))

    def why_not(self, corpus: ReadCorpus) -> str:
        if not len(corpus.title_index.trust):
            return "the documents have no titles; see --title-field"
        return "no document contains another's title"

    def damping(self, links: Adjacency) -> tuple[Array, Array]:
        mentioned = np.bincount(links.neighbours, minlength=links.size)
        return np.maximum(links.counts(), 1) ** _SENDING_POWER, np.maximum(mentioned, 1) ** _RECEIVING_POWER

    def received(self, topic: Topic) -> Array:
        """Each candidate's strongest mention by a leader. One good mention is enough, so they are not added up."""
        leaders, targets, weights = topic.links_from(topic.leaders, self.name)
        best = np.zeros(len(topic.nodes))
        np.maximum.at(best, targets, topic.voice[leaders] * weights)
        return best

    def own_standing(self, topic: Topic) -> Array:
        return topic.voice
