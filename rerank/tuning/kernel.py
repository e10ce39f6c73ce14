"""Measures along a line of w values, without sorting.

The measures need only the ranks of relevant documents, and a rank is a count of higher scores. Along w
each score is a straight line, so a document that is clearly above or below a relevant one at both ends
is so throughout. Only the others are compared w by w, sixteen at a time, on the very float32 values
that `apply` would write. Documents come in descending id order, so an earlier one wins a tie.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from rerank.core.compiled import element_pointer, kernel
from rerank.core.ids import Array

LANES = 16
AVERAGE_PRECISION, GAIN, COUNT, RECIPROCAL_RANK = range(4)
_WORD = 64


def _splat(builder: Any, value: Any, lanes: int) -> Any:
    vector = builder.insert_element(ir.Constant(ir.VectorType(value.type, lanes), None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), lanes), None))


@intrinsic
def _add_outranking(
    context_type: Any, scores: Any, rows: Any, split: Any, end: Any, own: Any, counts: Any, at: Any
) -> Any:
    """In each lane, add to `counts[at:]` how many of `rows[:end]` outrank row `own`; those before `split` win ties.

    numba would not keep the sixteen counters in registers by itself.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        floats, integers = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(32), LANES)
        index = ir.IntType(64)

        def lanes_of(row: Any) -> Any:
            address = element_pointer(context, builder, scores, values[0], builder.mul(row, index(LANES)), floats)
            return builder.load(address, align=4)

        pivot = lanes_of(values[4])
        result = element_pointer(context, builder, counts, values[5], values[6], integers)
        total = cgutils.alloca_once_value(builder, builder.load(result, align=4))
        for begin, stop, test in ((index(0), values[2], ">="), (values[2], values[3], ">")):
            with cgutils.for_range(builder, stop, start=begin) as loop:
                row = builder.load(element_pointer(context, builder, rows, values[1], loop.index, ir.IntType(32)))
                above = builder.fcmp_ordered(test, lanes_of(builder.zext(row, index)), pivot)
                builder.store(builder.sub(builder.load(total), builder.sext(above, integers)), total)
        builder.store(builder.load(total), result, align=4)
        return context.get_dummy_value()

    return types.void(scores, rows, types.int64, types.int64, types.int64, counts, types.int64), generate


@intrinsic
def _greater_bits(context_type: Any, array: Any, start: Any, limit: Any) -> Any:
    """Bit i says whether `array[start + i] > limit`, for 64 float32 values."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = element_pointer(context, builder, array, values[0], values[1], ir.VectorType(ir.FloatType(), _WORD))
        above = builder.fcmp_ordered(">", builder.load(address, align=4), _splat(builder, values[2], _WORD))
        return builder.bitcast(above, ir.IntType(_WORD))

    return types.uint64(array, types.int64, types.float32), generate


@intrinsic
def _count_bits(context_type: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda context, builder, signature, values: builder.ctpop(values[0])


@intrinsic
def _lowest_bit(context_type: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda context, builder, signature, values: builder.cttz(
        values[0], ir.IntType(1)(0)
    )


@intrinsic
def _store_line(context_type: Any, scores: Any, row: Any, base: Any, unit: Any, weights: Any, at: Any) -> Any:
    """Row `row` of `scores` becomes float32(base + w·unit) for the sixteen w from `weights[at]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        floats = ir.VectorType(ir.FloatType(), LANES)
        lanes = element_pointer(context, builder, weights, values[4], values[5], ir.VectorType(ir.DoubleType(), LANES))
        terms = builder.fmul(builder.load(lanes, align=8), _splat(builder, values[3], LANES))
        line = builder.fptrunc(builder.fadd(_splat(builder, values[2], LANES), terms), floats)
        place = builder.mul(values[1], ir.IntType(64)(LANES))
        builder.store(line, element_pointer(context, builder, scores, values[0], place, floats), align=4)
        return context.get_dummy_value()

    return types.void(scores, types.int64, types.float64, types.float64, weights, types.int64), generate


@kernel
def rank_relevant(
    base: Array, unit: Array, rows: Array, relevant: Array, weights: Array, scores: Array, ends: Array,
    crossing: Array, ranks: Array,
) -> float:  # fmt: skip
    """Fill `scores` (blocks of lanes by documents) and `ranks` (relevant by w) for one topic.

    Return the largest score in size, so that the caller can notice an overflow.
    """
    size, width = len(rows), len(weights)
    first, last = ends[0], ends[1]
    largest = 0.0
    for doc in range(size):
        text, slope = base[rows[doc]], unit[rows[doc]]
        for block in range(width // LANES):
            _store_line(scores, block * size + doc, text, slope, weights, block * LANES)
        first[doc], last[doc] = text + weights[0] * slope, text + weights[width - 1] * slope
        largest = max(largest, abs(text) + max(abs(weights[0]), abs(weights[width - 1])) * abs(slope))
    for doc in range(size, size + _WORD):
        first[doc] = last[doc] = -np.inf
    margin = largest * 2.0**-21 + 1e-36  # more than all float32 rounding on the way can add up to
    for index in range(len(relevant)):
        own = relevant[index]
        above = count = split = 0
        for start in range(0, size, _WORD):
            sure = _greater_bits(first, start, first[own] + margin) & _greater_bits(last, start, last[own] + margin)
            possible = _greater_bits(first, start, first[own] - margin) | _greater_bits(last, start, last[own] - margin)
            above += _count_bits(sure)
            unsure = possible & ~sure
            if start <= own < start + _WORD:
                split = count + _count_bits(unsure & ((np.uint64(1) << np.uint64(own - start)) - np.uint64(1)))
            total = count + _count_bits(unsure)
            while count < total:  # four at a time: fewer hard-to-predict branches, and the excess is overwritten
                for extra in range(4):
                    crossing[np.uint64(count + extra)] = start + _lowest_bit(unsure)
                    unsure &= unsure - np.uint64(1)
                count += 4
            count = total
        for lane in range(width):
            ranks[np.uint64(index * width + lane)] = above + 1
        for block in range(width // LANES):
            _add_outranking(
                scores[block * size * LANES :],
                crossing,
                split,
                count,
                own,
                ranks,
                index * width + block * LANES,
            )
    return largest


@kernel
def measure_topics(
    base: Array, unit: Array, order: Array, starts: Array, relevant_starts: Array, relevant: Array, grades: Array,
    weights: Array, measures: Array, discounts: Array, scores: Array, ends: Array, crossing: Array, ranks: Array,
    places: Array, out: Array,
) -> float:  # fmt: skip
    """Add each topic's unnormalised sums to `out` (measures by topics by w). A measure is (kind, cutoff, level)."""
    width = len(weights)
    largest = 0.0
    for topic in range(len(starts) - 1):
        begin, end = relevant_starts[topic], relevant_starts[topic + 1]
        if begin == end:
            continue
        rows, size = order[starts[topic] : starts[topic + 1]], starts[topic + 1] - starts[topic]
        largest = max(
            largest,
            rank_relevant(base, unit, rows, relevant[begin:end], weights, scores, ends, crossing, ranks),
        )
        for measure in range(len(measures)):
            kind, cutoff, level = measures[measure, 0], np.int32(measures[measure, 1]), measures[measure, 2]
            sums = out[measure, topic]
            peers = passed = 0
            for index in range(begin, end):
                crossing[peers] = relevant[index]
                peers += grades[index] >= level
            for index in range(begin, end):
                if grades[index] < level:
                    continue
                own = ranks[(index - begin) * width :]
                if kind == AVERAGE_PRECISION:
                    for lane in range(width):
                        places[lane] = 1
                    for block in range(width // LANES):
                        lanes = scores[block * size * LANES :]
                        _add_outranking(lanes, crossing, passed, peers, relevant[index], places, block * LANES)
                    passed += 1
                    for lane in range(width):
                        sums[lane] += (places[lane] if own[lane] <= cutoff else np.int32(0)) / own[lane]
                    continue
                best = cutoff + 1
                for lane in range(width):
                    best = min(best, own[lane])
                if best > cutoff:
                    continue
                for lane in range(width):
                    if own[lane] > cutoff:
                        continue
                    if kind == GAIN:
                        sums[lane] += grades[index] * discounts[own[lane]]
                    elif kind == COUNT:
                        sums[lane] += 1
                    else:
                        sums[lane] = max(sums[lane], 1 / own[lane])
    return largest
