"""The graph of mentions: a document links to those whose titles it contains.

Case and accents are ignored, as is a title's last parenthesis: "Jaws" mentions "Jaws (film)". The longest title wins.
A match needs a capital in the middle of a sentence. In text without capitals, a title counts fully if it has several
words and few documents contain it. A title that m documents share gives each 1/m, and leads to 32 of them at most.
"""

import numpy as np

from rerank.core.edges import EdgeList
from rerank.core.ids import Array, Strings
from rerank.core.ragged import ranges
from rerank.corpus.access import Access
from rerank.corpus.changes.change import Change, Relinking
from rerank.corpus.keys import joined_edges
from rerank.corpus.network import Degrees
from rerank.corpus.read import ReadCorpus
from rerank.corpus.titles import MOST_OF_A_TITLE, Mentioned, TitleHolders
from rerank.signals.graphs.kind import GraphKind
from rerank.signals.topic import LEADERS, Topic

_SENDING_POWER = -0.15  # of a document's number of mentions
_RECEIVING_POWER = -0.25  # of how often it is mentioned


def _edges(ids: Strings, mentions: Mentioned, holders: TitleHolders, access: Access) -> EdgeList:
    """An edge from each document that mentions a title to the first documents with that title."""
    firsts, shared_by = holders.seen_from(mentions.titles, mentions.nodes, access.partitions)
    linked = np.minimum(shared_by, MOST_OF_A_TITLE)
    sources = mentions.nodes.repeat(linked).astype(np.int32)
    targets = holders.documents[ranges(firsts, linked)].astype(np.int32)
    return EdgeList(
        ids, sources, targets, (mentions.trust / np.maximum(shared_by, 1)).astype(np.float32).repeat(linked)
    )


class Mentions(GraphKind):
    """A title that m documents share gives each a weight of 1/m. A document's own title gives none."""

    name = "mentions"
    phrase = "mentioned by"
    directed = True
    senders = LEADERS
    idle_options = ("link_field", "language")

    def edges(self, corpus: ReadCorpus) -> EdgeList:
        found = (corpus.title_index.mentioned_in(*batch) for batch in corpus.title_matches)
        return joined_edges(corpus.ids, [_edges(corpus.ids, each, corpus.by_title, corpus.access) for each in found])

    def relinked(self, change: Change) -> Relinking:
        corpus = change.corpus
        holders = TitleHolders(corpus.title_starts, corpus.title_documents)
        return Relinking(_edges(corpus.ids, change.mentions, holders, corpus.access))

    def why_not(self, corpus: ReadCorpus) -> str:
        if not len(corpus.title_index.trust):
            return "the documents have no titles; see --title-field"
        return "no document contains another's title"

    def damping(self, degrees: Degrees) -> tuple[Array, Array]:
        return np.maximum(degrees.outgoing, 1) ** _SENDING_POWER, np.maximum(degrees.incoming, 1) ** _RECEIVING_POWER

    def received(self, topic: Topic) -> Array:
        """Each candidate's strongest mention by a leader. One good mention is enough, so they are not added up."""
        leaders, targets, weights = topic.links_from(topic.leaders, self.name)
        best = np.zeros(len(topic.nodes))
        np.maximum.at(best, targets, topic.voice[leaders] * weights)
        return best

    def own_standing(self, topic: Topic) -> Array:
        return topic.voice
