"""One small matrix product for the forward pass, the backward pass and the gradient.

Each number is one chain of fused products, in order. So it does not depend on the block that it
falls in, on the processor's vector width, or on a thread.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mtrl_envs.compiler import functions
from mtrl_envs.compiler.lanes import INDEX, WIDTH, Lanes, loop
from mtrl_envs.compiler.machine import widest

COLUMNS = 8
"""A product has a multiple of so many columns."""
STORE, ADD, TANH, RELU, THROUGH_TANH, THROUGH_RELU = range(6)
"""What is done with the product. The last two multiply it by the slope of the activation whose
values it replaces."""

_ROWS = (6, 4, 1)  # of a block; six rows of two or four registers keep the multipliers busy
_FLOAT = ir.FloatType()


@intrinsic
def product(_typing: Any, out: Any, left: Any, right: Any, finish: Any) -> Any:
    """`out` from `left @ right`, all float32. Only `left` may have gaps within a row."""

    def write(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        c, a, b = (
            context.make_array(kind)(context, builder, array)
            for kind, array in zip(signature.args[:3], arguments, strict=False)
        )
        (rows, depth), (_, columns) = (cgutils.unpack_tuple(builder, each.shape) for each in (a, c))
        strides = [
            builder.sdiv(stride, INDEX(4))
            for each, count in ((c, 1), (a, 2), (b, 1))
            for stride in cgutils.unpack_tuple(builder, each.strides)[:count]
        ]
        done = INDEX(0)
        for width in (64, 16, COLUMNS) if widest() > WIDTH else (16, COLUMNS):
            panel = _panel(builder.module, width)
            count = builder.sdiv(builder.sub(columns, done), INDEX(width))
            with cgutils.for_range(builder, count) as each:
                first = [builder.add(done, builder.mul(each.index, INDEX(width)))]
                out = builder.bitcast(builder.gep(c.data, first), panel.args[0].type)
                pointers = out, a.data, builder.gep(b.data, first)
                builder.call(panel, [*pointers, *strides, rows, depth, arguments[3]])
            done = builder.add(done, builder.mul(count, INDEX(width)))
        return context.get_dummy_value()

    return types.none(out, left, right, types.int64), write


def _panel(module: ir.Module, width: int) -> ir.Function:
    """The function for all rows of so many columns."""
    if (name := f"mtrl_panel_{width}") in module.globals:
        return module.globals[name]
    vector, floats = ir.VectorType(_FLOAT, width), _FLOAT.as_pointer()
    kind = ir.FunctionType(ir.VoidType(), [vector.as_pointer(), floats, floats, *[INDEX] * 7])
    function = ir.Function(module, kind, name)
    function.linkage = "internal"
    function.attributes.add("noinline")
    builder = ir.IRBuilder(function.append_basic_block())
    out, left, right, out_row, left_row, left_column, right_row, rows, depth, finish = function.args

    def row_of(matrix: Any, row: Any, stride: Any) -> Any:
        start = builder.gep(builder.bitcast(matrix, floats), [builder.mul(row, stride)])
        return builder.bitcast(start, vector.as_pointer())

    def spread(row: Any, column: Any) -> Lanes:
        place = builder.add(builder.mul(row, left_row), builder.mul(column, left_column))
        number = builder.load(builder.gep(left, [place]))
        first = builder.insert_element(vector(None), number, INDEX(0))
        everywhere = ir.VectorType(ir.IntType(32), width)(None)
        return Lanes(builder, builder.shuffle_vector(first, first, everywhere))

    done = INDEX(0)
    for height in _ROWS:
        count = builder.sdiv(builder.sub(rows, done), INDEX(height))
        with cgutils.for_range(builder, count) as block:
            top = builder.add(done, builder.mul(block.index, INDEX(height)))
            own = [builder.add(top, INDEX(row)) for row in range(height)]
            with loop(builder, depth, sums := [Lanes(builder, 0.0)] * height) as k:
                weights = Lanes(builder, builder.load(row_of(right, k, right_row), align=4))
                sums[:] = [s + spread(row, k) * weights for row, s in zip(own, sums, strict=True)]
            _finish(builder, finish, [row_of(out, row, out_row) for row in own], sums)
        done = builder.add(done, builder.mul(count, INDEX(height)))
    builder.ret_void()
    return function


_FINISHES = {
    STORE: lambda new, _: new,
    ADD: lambda new, old: old + new,
    TANH: lambda new, _: functions.tanh(new),
    RELU: lambda new, _: (new > 0.0).choose(new, 0.0),
    THROUGH_TANH: lambda new, old: new * (-old * old + 1.0),
    THROUGH_RELU: lambda new, old: (old > 0.0).choose(new, 0.0),
}


def _finish(builder: ir.IRBuilder, finish: Any, places: list[Any], sums: list[Lanes]) -> None:
    after = builder.append_basic_block()
    choice = builder.switch(finish, after)
    for code, function in _FINISHES.items():
        choice.add_case(INDEX(code), block := builder.append_basic_block())
        builder.position_at_end(block)
        for place, new in zip(places, sums, strict=True):
            old = Lanes(builder, builder.load(place, align=4))
            builder.store(function(new, old).value, place, align=4)
        builder.branch(after)
    builder.position_at_end(after)
