"""One control step of every lane, as Numba intrinsics: observe, run the network, move the cart.

A buffer has a column per lane. Its rows are the physics' coefficients, the state, the
observation, the network's activations and its weights. Each unit of a layer has one row for its
bias and then one for each of its inputs.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mtrl_envs.compiler.lanes import WIDTH, Lanes, Rows
from mtrl_envs.double_pole import physics

STATE_ROW = len(physics.Coefficients._fields)
OBSERVATION_ROW = STATE_ROW + 6

# A settled state would decay into denormal numbers, which some processors handle very slowly.
_AT_REST = 1e-10


def _rows(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Rows:
    return Rows(builder, context.make_array(signature.args[0])(context, builder, arguments[0]).data)


@intrinsic
def observe(_typing: Any, buffer: Any) -> Any:
    def write(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        rows = _rows(context, builder, signature, arguments)
        for index, scale in enumerate(physics.OBSERVATION_SCALE):
            rows[OBSERVATION_ROW + index] = (rows[STATE_ROW + index] * (1 / scale)).clip(1.0)

    return types.void(buffer), write


@intrinsic
def weigh(_typing: Any, buffer: Any, weights: Any, source: Any, inputs: Any, target: Any) -> Any:
    """Row `target` becomes a unit's bias plus its weighted `inputs` rows from `source` on."""

    def write(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        rows = _rows(context, builder, signature, arguments)
        unit, seen, total = rows + arguments[1], rows + arguments[2], rows + arguments[4]
        running = cgutils.alloca_once_value(builder, unit[0].value)
        with cgutils.for_range(builder, arguments[3]) as loop:
            term = (unit + 1)[loop.index] * seen[loop.index]
            builder.store((Lanes(builder, builder.load(running)) + term).value, running)
        total[0] = Lanes(builder, builder.load(running))

    return types.void(buffer, types.intp, types.intp, types.intp, types.intp), write


@intrinsic
def squash(_typing: Any, buffer: Any, source: Any, target: Any) -> Any:
    """Row `target` becomes the tanh of row `source`."""

    def write(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        rows = _rows(context, builder, signature, arguments)
        rows[arguments[2]] = rows[arguments[1]].tanh()

    return types.void(buffer, types.intp, types.intp), write


@intrinsic
def move(_typing: Any, buffer: Any, action_row: Any) -> Any:
    """Advance the states, and return a bit for each lane that is inside the limits."""

    def write(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        rows = _rows(context, builder, signature, arguments)
        coefficients = physics.Coefficients(*(rows[row] for row in range(STATE_ROW)))
        state = [rows[STATE_ROW + index] for index in range(6)]
        state = physics.advance(state, rows[arguments[1]], coefficients, Lanes)
        for index, value in enumerate(state):
            rows[STATE_ROW + index] = (abs(value) <= _AT_REST).choose(0.0, value)
        bits = builder.bitcast(physics.inside_limits(state).value, ir.IntType(WIDTH))
        return builder.zext(bits, cgutils.intp_t)

    return types.intp(buffer, types.intp), write


@intrinsic
def take_ticket(_typing: Any, counter: Any) -> Any:
    """Add 1 to `counter[0]`, which threads share, and return what it was."""

    def write(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        pointer = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", pointer, ir.IntType(64)(1), "monotonic")

    return types.int64(counter), write
