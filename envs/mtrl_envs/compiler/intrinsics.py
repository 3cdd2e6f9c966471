"""What kernels need beyond Numba: counters that threads share, and calls of our own code."""

import os
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mtrl_envs.compiler.caching import kernel
from mtrl_envs.compiler.lanes import INDEX


@intrinsic
def call_code(_typing: Any, address: Any, buffer: Any) -> Any:
    """Run the `machine.Function` at one address on the buffer at another."""

    def write(_context: Any, builder: ir.IRBuilder, _signature: Any, arguments: Any) -> Any:
        function = builder.inttoptr(arguments[0], ir.FunctionType(INDEX, [INDEX]).as_pointer())
        return builder.call(function, arguments[1:])

    return types.int64(types.int64, types.int64), write


@intrinsic
def add_atomically(_typing: Any, counter: Any, count: Any) -> Any:
    """Add to `counter[0]`, and return what it was."""

    def write(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        pointer = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", pointer, arguments[1], "seq_cst")

    return types.int64(counter, types.int64), write


@intrinsic
def give_way(_typing: Any) -> Any:
    """To any other thread that needs this core."""

    def write(context: Any, builder: ir.IRBuilder, _signature: Any, _arguments: Any) -> Any:
        if hasattr(os, "sched_yield"):
            kind = ir.FunctionType(ir.IntType(32), [])
            builder.call(cgutils.get_or_insert_function(builder.module, kind, "sched_yield"), [])
        return context.get_dummy_value()

    return types.none(), write


@kernel()
def count_and_poll(counted: np.ndarray, watched: np.ndarray, least: int, polls: int) -> bool:
    """Add 1 to one counter, and say whether another reaches `least` within so many polls."""
    add_atomically(counted, 1)
    for _ in range(polls):
        if add_atomically(watched, 0) >= least:
            return True
        give_way()
    return False
