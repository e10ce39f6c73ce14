"""trec_eval's order as one kernel. `Candidates` gets the same from numpy and Arrow where no kernel is loaded."""

from typing import NamedTuple

import numpy as np

from rerank.core.compiled import inlined, tight_kernel
from rerank.core.hashing import buffers_of
from rerank.core.ids import Array, Strings


class _Keys(NamedTuple):
    """Row i has `scores[i]`, and its id is the `data` from `offsets[docs[i]]` to the next offset."""

    scores: Array
    docs: Array
    offsets: Array
    data: Array


@inlined
def _outranks(keys: _Keys, row: np.uint64, other: np.uint64) -> bool:
    if keys.scores[row] != keys.scores[other]:
        return keys.scores[row] > keys.scores[other]
    own, own_end = keys.offsets[keys.docs[row]], keys.offsets[keys.docs[row] + 1]
    rival, rival_end = keys.offsets[keys.docs[other]], keys.offsets[keys.docs[other] + 1]
    while own < own_end and rival < rival_end:
        if keys.data[own] != keys.data[rival]:
            return keys.data[own] > keys.data[rival]
        own, rival = own + 1, rival + 1
    return own < own_end


@tight_kernel
def _sort_topics(keys: _Keys, starts: Array, order: Array, spare: Array) -> None:
    """A merge sort that leaves alone what is in order, since most rankings nearly are."""
    for topic in range(len(starts) - 1):
        stop, width = starts[topic + 1], 1
        while width < stop - starts[topic]:
            for begin in range(starts[topic], stop - width, 2 * width):
                middle, end = begin + width, min(begin + 2 * width, stop)
                if not _outranks(keys, order[middle], order[middle - 1]):
                    continue
                for index in range(width):
                    spare[index] = order[begin + index]
                left, right = 0, middle
                while left < width:
                    place = begin + left + right - middle
                    if right < end and _outranks(keys, order[right], spare[left]):
                        order[place], right = order[right], right + 1
                    else:
                        order[place], left = spare[left], left + 1
            width *= 2


def order_rows(starts: Array, scores: Array, docs: Array, doc_ids: Strings) -> Array:
    """Each topic's rows by descending score, then by descending id."""
    data, offsets = buffers_of(doc_ids)
    keys = _Keys(scores, docs.astype(np.uint32), offsets, data)
    order = np.arange(len(docs), dtype=np.uint64)
    _sort_topics(keys, starts, order, np.empty_like(order))
    return order.view(np.int64)
