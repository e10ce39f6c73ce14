"""The LLVM that numba cannot be brought to write by itself. The benchmark `intrinsics` shows what each is worth."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 16
WORD_BITS = 64


def element_pointer(context: Any, builder: Any, array_type: Any, array: Any, index: Any, to: Any) -> Any:
    """In generated code, the address of `array[index]` as a pointer to the type `to`."""
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), to.as_pointer())


def start_loading(builder: Any, address: Any) -> None:
    """Into the second-level cache, which can wait for far more lines at once than the first."""
    word, address = ir.IntType(32), builder.bitcast(address, ir.IntType(8).as_pointer())
    declared = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
    hint = cgutils.get_or_insert_function(builder.module, declared, "llvm.prefetch.p0")
    builder.call(hint, [address, word(0), word(2), word(1)])


@intrinsic
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Start loading `array[index]` into the cache. An index out of range is harmless."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start_loading(builder, element_pointer(context, builder, array, arguments[0], arguments[1], ir.IntType(8)))
        return context.get_dummy_value()

    return types.void(array, types.int64), generate


def splat(builder: Any, value: Any, lanes: int) -> Any:
    vector = builder.insert_element(ir.Constant(ir.VectorType(value.type, lanes), None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), lanes), None))


@intrinsic
def add_outranking(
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
def greater_bits(context_type: Any, array: Any, start: Any, limit: Any) -> Any:
    """Bit i says whether `array[start + i] > limit`, for 64 float32 values."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = element_pointer(
            context, builder, array, values[0], values[1], ir.VectorType(ir.FloatType(), WORD_BITS)
        )
        above = builder.fcmp_ordered(">", builder.load(address, align=4), splat(builder, values[2], WORD_BITS))
        return builder.bitcast(above, ir.IntType(WORD_BITS))

    return types.uint64(array, types.int64, types.float32), generate


@intrinsic
def lowest_bit(context_type: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda context, builder, signature, values: builder.cttz(
        values[0], ir.IntType(1)(0)
    )


@intrinsic
def store_line(context_type: Any, scores: Any, row: Any, base: Any, unit: Any, weights: Any, at: Any) -> Any:
    """Row `row` of `scores` becomes float32(base + w·unit) for the sixteen w from `weights[at]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        floats = ir.VectorType(ir.FloatType(), LANES)
        lanes = element_pointer(context, builder, weights, values[4], values[5], ir.VectorType(ir.DoubleType(), LANES))
        terms = builder.fmul(builder.load(lanes, align=8), splat(builder, values[3], LANES))
        line = builder.fptrunc(builder.fadd(splat(builder, values[2], LANES), terms), floats)
        place = builder.mul(values[1], ir.IntType(64)(LANES))
        builder.store(line, element_pointer(context, builder, scores, values[0], place, floats), align=4)
        return context.get_dummy_value()

    return types.void(scores, types.int64, types.float64, types.float64, weights, types.int64), generate
