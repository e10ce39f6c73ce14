"""The kinds of graph that a corpus may hold: one file each, with how it is built, its signals, and their words."""

from rerank.corpus.kinds.kind import GraphKind
from rerank.corpus.kinds.links import Links
from rerank.corpus.kinds.mentions import Mentions
from rerank.corpus.kinds.names import Names
from rerank.corpus.kinds.sequence import Sequence
from rerank.corpus.kinds.similar import Similar

__all__ = ["GraphKind", "Links", "Mentions", "Names", "Sequence", "Similar"]
