"""A function from numbers to numbers that is compiled on its own, for a step to call."""

import ctypes
import functools
import hashlib
from collections.abc import Callable

import numpy as np

from mtrl_envs.compiler.alarms import Watched
from mtrl_envs.compiler.flow import Flow
from mtrl_envs.compiler.lanes import WIDTH, aligned_zeros
from mtrl_envs.compiler.machine import Code, compile_code, register_width
from mtrl_envs.compiler.routine_code import write_routine
from mtrl_envs.compiler.schedule import Schedule

_SHORT = 2_500
_SHARE_NOT_SKIPPED, _ROUNDS_UNTIL_DONE = 0.25, 1.5
"""Rough, and only for an estimate of what a call costs."""


def _operations(tape: Flow, schedule: Schedule) -> float:
    totals = [0.0]
    for index in schedule.order:
        (operation, arguments, _), block = tape.nodes[index], schedule.blocks[index]
        if operation in ("if", "loop"):
            totals.append(0.0)
        elif operation == "end_if":
            inside = totals.pop() * (0 if block in tape.rare else _SHARE_NOT_SKIPPED)
            totals[-1] += inside
        elif operation == "end_loop":
            rounds = arguments[0] if tape.nodes[arguments[1]].constant == 1 else _ROUNDS_UNTIL_DONE
            inside = totals.pop() * (1 if block in tape.rare else rounds)
            totals[-1] += inside
        else:
            totals[-1] += {"merge": 0, "fmuladd": 2}.get(operation, 1)
    return totals[0]


class Routine:
    def __init__(self, tape: Flow) -> None:
        schedule = self.schedule = Schedule(tape)
        self.inputs = range(1, schedule.first_output)
        self.outputs = range(schedule.first_output, schedule.first_output + tape.outputs)
        self.rows, self.alarms = self.outputs.stop + schedule.memory, tape.alarms
        self.operations = round(_operations(tape, schedule))
        sizes = list(map(len, tape.constants))
        whole = self.outputs, tape.cells, tape.lasting, sizes, schedule.written
        self._digest = hashlib.sha256(b"".join([repr(whole).encode(), *tape.constants])).digest()
        self._codes: dict[int, Code] = {}

    def code(self, width: int) -> Code:
        if width not in self._codes:
            # A long routine hides its own latency, and needs all the registers that it can get.
            own = width if len(self.schedule.order) < _SHORT else min(width, register_width())
            write = functools.partial(write_routine, self.schedule, width // own)
            self._codes[width] = compile_code(write, own, (self._digest, width))
        return self._codes[width]

    @functools.cached_property
    def _loaded(self) -> tuple[Watched, Callable[[int], int]]:
        function = Watched(code := self.code(WIDTH), {code: self.alarms})
        return function, ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)(function.address)

    def values(self, inputs: np.ndarray) -> np.ndarray:
        """(outputs, n) from inputs (inputs, n), by the machine code."""
        buffer, run = aligned_zeros(self.rows, WIDTH), self._loaded[1]
        outputs = np.empty((len(self.outputs), inputs.shape[1]))
        for first in range(0, inputs.shape[1], WIDTH):
            part = inputs[:, first : first + WIDTH]
            lanes = slice(part.shape[1])
            buffer[0] = np.arange(WIDTH) < part.shape[1]
            with np.errstate(over="ignore"):
                buffer[self.inputs.start : self.inputs.stop, lanes] = part
            run(buffer.ctypes.data)
            outputs[:, first : first + WIDTH] = buffer[self.outputs, lanes]
        self._loaded[0].has_taken(inputs.shape[1])
        return outputs
