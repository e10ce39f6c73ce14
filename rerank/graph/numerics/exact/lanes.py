"""A few numbers that a kernel keeps in vector registers, and adds or multiplies at once. numba has no such type.

An array is a stack of rows, each with a number for every lane. `lanes` is the tuple of the lanes' numbers, since
the length of a tuple is known when a kernel is compiled.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from rerank.core.intrinsics import element_pointer, splat, start_loading

_CACHE_LINE_BITS = 512


class Row(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Row({dtype}, {count})")


@register_model(Row)
class _RowModel(models.PrimitiveModel):
    def __init__(self, manager: Any, row: Row) -> None:
        super().__init__(manager, row, ir.VectorType(manager.lookup(row.dtype).get_value_type(), row.count))


def _address(context: Any, builder: Any, array: Any, given: Any, row: Row, lane: int = 0) -> Any:
    """`given` starts with the array and the row's number."""
    index = ir.IntType(64)
    place = builder.add(builder.mul(given[1], index(row.count)), index(lane))
    return element_pointer(context, builder, array, given[0], place, context.get_value_type(row))


def _converted(context: Any, builder: Any, value: Any, source: Any, row: Row) -> Any:
    """A row or a single number as a row of that type."""
    if not isinstance(source, Row):
        return splat(builder, context.cast(builder, value, source, row.dtype), row.count)
    change = builder.fpext if source.dtype.bitwidth < row.dtype.bitwidth else builder.fptrunc
    return change(value, context.get_value_type(row))


@intrinsic
def zero_row(typing_context: Any, array: Any, lanes: Any) -> Any:
    """Of the array's number type."""
    row = Row(array.dtype, lanes.count)
    return row(array, lanes), lambda context, *_: ir.Constant(context.get_value_type(row), None)


@intrinsic
def in_type_of(typing_context: Any, array: Any, value: Any) -> Any:
    row = Row(array.dtype, value.count)
    return row(array, value), lambda context, builder, _, given: _converted(context, builder, given[1], value, row)


@intrinsic
def load_row(typing_context: Any, array: Any, number: Any, lanes: Any) -> Any:
    row = Row(array.dtype, lanes.count)

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.load(_address(context, builder, array, given, row), align=4)

    return row(array, types.int64, lanes), generate


@intrinsic
def store_row(typing_context: Any, array: Any, number: Any, value: Any) -> Any:
    row = Row(array.dtype, value.count)

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        stored = _converted(context, builder, given[2], value, row)
        builder.store(stored, _address(context, builder, array, given, row), align=4)
        return context.get_dummy_value()

    return types.void(array, types.int64, value), generate


@intrinsic
def prefetch_row(typing_context: Any, array: Any, number: Any, lanes: Any) -> Any:
    row = Row(array.dtype, lanes.count)

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        for lane in range(0, row.count, _CACHE_LINE_BITS // row.dtype.bitwidth):
            start_loading(builder, _address(context, builder, array, given, row, lane))
        return context.get_dummy_value()

    return types.void(array, types.int64, lanes), generate


def _define(operations: list[Any], instruction: str) -> None:
    """A row with a row or a number. As in numpy, the result has the wider of their types."""

    @intrinsic
    def compute(typing_context: Any, left: Any, right: Any) -> Any:
        row = Row(max(left.dtype, getattr(right, "dtype", right)), left.count)

        def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            sides = (_converted(context, builder, *each, row) for each in zip(given, (left, right), strict=True))
            return getattr(builder, instruction)(*sides)

        return row(left, right), generate

    def choose(left, right):  # type: ignore[no-untyped-def]  # numba wants the annotations of the lambda
        return (lambda left, right: compute(left, right)) if isinstance(left, Row) else None

    for operation in operations:
        overload(operation)(choose)


_define([operator.add, operator.iadd], "fadd")
_define([operator.mul], "fmul")
