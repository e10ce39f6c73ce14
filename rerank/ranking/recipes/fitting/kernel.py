"""Measures along a line of w values, without sorting.

The measures need only the ranks of relevant documents, and a rank is a count of higher scores. Along w
each score is a straight line, so a document that is clearly above or below a relevant one at both ends
is so throughout. Only the others are compared w by w, sixteen at a time, on the very float32 values
that `apply` would write. Documents come in descending id order, so an earlier one wins a tie.
"""

from typing import NamedTuple

import numpy as np

from rerank.core.compiled import inlined, kernel, tight_kernel
from rerank.core.ids import Array
from rerank.core.intrinsics import LANES, WORD_BITS, add_outranking, greater_bits, lowest_bit, store_line

AVERAGE_PRECISION, GAIN, COUNT, RECIPROCAL_RANK = range(4)


class ScoreLine(NamedTuple):
    """The scores of a run for several values of w.

    Each row scores base + w·slope. The number of `weights` is a multiple of sixteen.
    """

    base: Array
    slope: Array
    weights: Array


class RunLayout(NamedTuple):
    """A judged run, as the kernel needs it.

    `order` lists each topic's rows by descending id, and `relevant` has places within that order.

    A topic keeps only its best `lengths` documents.
    """

    order: Array
    starts: Array
    lengths: Array
    relevant_starts: Array
    relevant: Array
    grades: Array


class Scratch(NamedTuple):
    """For one topic: `scores` (blocks of lanes by documents), their values at both `ends` of the line, a list of
    `crossing` documents, the `ranks` (relevant by w), and one document's `places` among the relevant ones.
    """

    scores: Array
    ends: Array
    crossing: Array
    ranks: Array
    places: Array


@tight_kernel
def count_bits(word: np.uint64) -> int:
    count = 0
    while word:
        word &= word - np.uint64(1)
        count += 1
    return count


@inlined
def _store_scores(line: ScoreLine, rows: Array, scratch: Scratch) -> float:
    """Return the largest score in size, so that the caller can notice an overflow."""
    size, weights = len(rows), line.weights
    first, last = scratch.ends[0], scratch.ends[1]
    low, high = weights[0], weights[len(weights) - 1]
    largest = 0.0
    for doc in range(size):
        text, slope = line.base[rows[doc]], line.slope[rows[doc]]
        for block in range(len(weights) // LANES):
            store_line(scratch.scores, block * size + doc, text, slope, weights, block * LANES)
        first[doc], last[doc] = text + low * slope, text + high * slope
        largest = max(largest, abs(text) + max(abs(low), abs(high)) * abs(slope))
    for doc in range(size, size + WORD_BITS):
        first[doc] = last[doc] = -np.inf
    return largest


@inlined
def _list_crossing(
    first: Array, last: Array, size: int, own: int, margin: float, crossing: Array
) -> tuple[int, int, int]:
    """List the documents that may cross `own`. Return how many are surely above it, how many are listed, and
    how many of those come before it.
    """
    above = count = split = 0
    for start in range(0, size, WORD_BITS):
        sure = greater_bits(first, start, first[own] + margin) & greater_bits(last, start, last[own] + margin)
        possible = greater_bits(first, start, first[own] - margin) | greater_bits(last, start, last[own] - margin)
        above += count_bits(sure)
        unsure = possible & ~sure
        if start <= own < start + WORD_BITS:
            split = count + count_bits(unsure & ((np.uint64(1) << np.uint64(own - start)) - np.uint64(1)))
        total = count + count_bits(unsure)
        while count < total:  # four at a time: fewer hard-to-predict branches, and the excess is overwritten
            for extra in range(4):
                crossing[np.uint64(count + extra)] = start + lowest_bit(unsure)
                unsure &= unsure - np.uint64(1)
            count += 4
        count = total
    return above, count, split


@tight_kernel
def _rank_relevant(line: ScoreLine, rows: Array, relevant: Array, scratch: Scratch) -> float:
    size, width = len(rows), len(line.weights)
    scores, ends, crossing, ranks, _ = scratch
    first, last = ends[0], ends[1]
    largest = _store_scores(line, rows, scratch)
    margin = largest * 2.0**-21 + 1e-36  # more than all float32 rounding on the way can add up to
    for index in range(len(relevant)):
        own = relevant[index]
        above, count, split = _list_crossing(first, last, size, own, margin, crossing)
        for lane in range(width):
            ranks[np.uint64(index * width + lane)] = above + 1
        for block in range(width // LANES):
            lanes = scores[block * size * LANES :]
            add_outranking(lanes, crossing, split, count, own, ranks, index * width + block * LANES)
    return largest


@tight_kernel
def _add_precisions(size: int, relevant: Array, counts: Array, cutoff: int, scratch: Scratch, sums: Array) -> None:
    """Add up the precisions at the relevant documents.

    `counts` marks the relevant documents whose grade is high enough.
    """
    scores, _, crossing, ranks, places = scratch
    width = len(sums)
    peers = passed = 0
    for index in range(len(relevant)):
        crossing[peers] = relevant[index]
        peers += counts[index]
    for index in range(len(relevant)):
        if not counts[index]:
            continue
        for lane in range(width):
            places[lane] = 1
        for block in range(width // LANES):
            lanes = scores[block * size * LANES :]
            add_outranking(lanes, crossing, passed, peers, relevant[index], places, block * LANES)
        passed += 1
        own = ranks[index * width :]
        for lane in range(width):
            sums[lane] += (places[lane] if own[lane] <= cutoff else np.int32(0)) / own[lane]


@tight_kernel
def _add_by_rank(
    kind: int, grades: Array, counts: Array, cutoff: int, ranks: Array, discounts: Array, sums: Array
) -> None:
    width = len(sums)
    for index in range(len(grades)):
        best = cutoff + 1
        for lane in range(width):
            best = min(best, ranks[np.uint64(index * width + lane)])
        if best > cutoff or not counts[index]:
            continue
        for lane in range(width):
            rank = ranks[index * width + lane]
            if rank > cutoff:
                continue
            if kind == GAIN:
                sums[lane] += grades[index] * discounts[rank]
            elif kind == COUNT:
                sums[lane] += 1
            else:
                sums[lane] = max(sums[lane], 1 / rank)


@kernel
def measure_topics(
    line: ScoreLine, run: RunLayout, rules: Array, discounts: Array, scratch: Scratch, sums: Array
) -> float:
    """Add each topic's unnormalised `sums` (rules by topics by w). A rule is a kind, a cutoff and a lowest grade."""
    largest, counts = 0.0, np.empty(len(scratch.crossing), np.bool_)
    for topic in range(len(run.starts) - 1):
        begin, end = run.relevant_starts[topic], run.relevant_starts[topic + 1]
        if begin == end:
            continue
        rows = run.order[run.starts[topic] : run.starts[topic + 1]]
        relevant, grades = run.relevant[begin:end], run.grades[begin:end]
        largest = max(largest, _rank_relevant(line, rows, relevant, scratch))
        for rule in range(len(rules)):
            kind, cutoff = rules[rule, 0], np.int32(min(rules[rule, 1], run.lengths[topic]))
            for index in range(len(grades)):
                counts[index] = grades[index] >= rules[rule, 2]
            if kind == AVERAGE_PRECISION:
                _add_precisions(len(rows), relevant, counts, cutoff, scratch, sums[rule, topic])
            else:
                _add_by_rank(kind, grades, counts, cutoff, scratch.ranks, discounts, sums[rule, topic])
    return largest
