"""Links that someone made: a corpus's own, and those of `--graph`."""

from rerank.core.edges import EdgeList
from rerank.corpus.changes.change import IDS, Change, Relinking
from rerank.corpus.keys import joined_edges
from rerank.corpus.read import ADDRESSES, LINKED_FROM, LINKS_TO, ReadCorpus
from rerank.signals.graphs.kind import GraphKind


class Links(GraphKind):
    """Whatever the documents link to or cite."""

    name = "links"
    shares_a_subject = True
    is_expected = False

    def edges(self, corpus: ReadCorpus) -> EdgeList:
        return corpus.links

    def relinked(self, change: Change) -> Relinking:
        outgoing = [change.references(LINKS_TO, names) for names in (IDS, ADDRESSES)]
        return Relinking(joined_edges(change.ids, [*outgoing, change.references(LINKED_FROM, IDS).reversed()]))

    def why_not(self, corpus: ReadCorpus) -> str:
        return "no document links to another; see --link-field"


class GivenGraph(GraphKind):
    """A graph of `--graph`. It may well hold nearest neighbours, so it is trusted only as likeness is."""

    name = "graph"
    weights = {"flow": 0.25, "lift": 1.5}  # noqa: RUF012
    is_likeness = True
    shares_a_subject = True

    def __init__(self, number: int) -> None:
        if number > 1:
            self.name = f"graph {number}"
