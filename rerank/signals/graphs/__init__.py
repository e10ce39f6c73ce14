"""The kinds of graph that a corpus may hold: one file each, with how it is built, its signals, and their words."""

from rerank.signals.graphs.kind import GraphKind
from rerank.signals.graphs.links import Links
from rerank.signals.graphs.mentions import Mentions
from rerank.signals.graphs.names import Names
from rerank.signals.graphs.sequence import Sequence
from rerank.signals.graphs.similar import Similar

__all__ = ["GraphKind", "Links", "Mentions", "Names", "Sequence", "Similar"]
