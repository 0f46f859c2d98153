"""Searching increasing arrays without unpredictable branches."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, overload

from .arrays import Floats
from .jit import helper

_WINDOW = 32


def _count_at_most(values: Floats, start: int, target: float) -> int:
    """How many of the `_WINDOW` values from `start` on are at most `target`."""
    return int(np.count_nonzero(values[start : start + _WINDOW] <= target))


@intrinsic
def _vector_count(typing_context: Any, values: Any, start: Any, target: Any) -> Any:
    # LLVM would unroll so short a loop into scalar compares.
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, args[0])
        if context.enable_boundscheck:
            for index in (args[1], builder.add(args[1], args[1].type(_WINDOW - 1))):
                cgutils.do_boundscheck(context, builder, index, array.nitems)
        window = ir.VectorType(ir.DoubleType(), _WINDOW)
        address = builder.bitcast(builder.gep(array.data, [args[1]]), window.as_pointer())
        first = builder.insert_element(window(ir.Undefined), args[2], ir.IntType(32)(0))
        targets = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), _WINDOW)(None))
        at_most = builder.fcmp_ordered("<=", builder.load(address, align=8), targets)
        bits = builder.bitcast(at_most, ir.IntType(_WINDOW))
        return builder.zext(builder.ctpop(bits), ir.IntType(64))

    return numba.int64(values, numba.int64, numba.float64), generate


@overload(_count_at_most, jit_options={"forceinline": True, "_nrt": False}, strict=False)
def _compiled_count(values: Any, start: Any, target: Any) -> Any:
    return lambda values, start, target: _vector_count(values, start, target)


@helper
def first_above(values: Floats, start: int, stop: int, target: float) -> int:
    """The first index in [start, stop) whose value exceeds `target`, or else `stop`."""
    length = stop - start
    while length > 1:
        half = length >> 1
        start += half * (values[np.uint64(start + half - 1)] <= target)
        length -= half
    return start + 1 if length == 1 and values[start] <= target else start


@helper
def next_above(values: Floats, start: int, stop: int, target: float) -> int:
    """`first_above`, for an answer that is usually near `start`."""
    for _ in range(3):
        if start + _WINDOW > stop:
            break
        count = _count_at_most(values, start, target)
        start += count
        if count < _WINDOW:
            return start
    return first_above(values, start, stop, target)
