"""One scale for the scores of any retriever."""

import math

import numpy as np

from rerank.core.ids import Array

HEAD = 100  # the rank whose score is one unit below the best
ADMITTED_GAP = 0.05  # how far below a topic's last document its admitted neighbours start
# Retrieval scores fall about as the logarithm of the rank does, so half of the head's drop has come by its
# tenth place. Where far less has (ranks, RRF) or nearly all (probabilities), the ranks are the better guide.
_DROP_BY_THE_MIDDLE = (0.2, 0.3, 0.85, 0.95)
_TRUST_IN_SCORES = (0.0, 1.0, 1.0, 0.0)


def score_gaps(scores: Array) -> Array:
    """A topic's scores as gaps to the best, unchanged by any shift or positive scaling, and by hits past the head.

    The last of n < 100 hits stands at -ln(n)/ln(100), where it would in a longer run of the usual shape.
    """
    ascending = np.sort(scores[::-1], kind="stable")  # the quickest on a ranking, which is nearly in order
    head = min(len(scores), HEAD)
    top, middle, bottom = ascending[-1], ascending[-round(math.sqrt(head))], ascending[-head]
    trust = 0.0
    if top > bottom:
        trust = float(np.interp((top - middle) / (top - bottom), _DROP_BY_THE_MIDDLE, _TRUST_IN_SCORES))
    gaps = np.zeros(len(scores))
    if trust > 0:
        gaps += (scores - top) / (top - bottom) * (trust * math.log(head, HEAD))
    if trust < 1:
        ranks = len(scores) + 1 - np.searchsorted(ascending, scores, "right")  # equal scores share the best rank
        gaps -= np.log(ranks) * ((1 - trust) / math.log(HEAD))
    return gaps


def just_below(scores: Array) -> Array:
    """The score that an admitted document starts with, from that of its topic's last hit."""
    return scores - np.maximum(np.abs(scores) * 1e-3, 1e-30)
