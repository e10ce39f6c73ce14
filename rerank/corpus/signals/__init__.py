"""The signals that need no graph."""

from rerank.corpus.signal import Signal
from rerank.corpus.signals.title_match import TitleMatch

# A plug-in may not take their names. A recipe uses only those that it lists itself.
BUILT_IN_SIGNALS: tuple[type[Signal], ...] = (TitleMatch,)
