"""A program's observation and step as instructions on lanes. It knows no network."""

from collections.abc import Callable
from typing import Any

from mtrl_envs.compiler import functions, machine
from mtrl_envs.compiler.alarms import Watched
from mtrl_envs.compiler.emitting import Emitter
from mtrl_envs.compiler.lanes import Lanes, Rows, loop
from mtrl_envs.compiler.program import Program

_LONG_RUN = 700


class PlantLayout:
    """The rows of a buffer that a plant uses. A buffer has a column for each lane."""

    left: int
    """Above 0 in the lanes that are live."""

    def __init__(self, program: Program) -> None:
        self.rows = 0
        self.coefficients = self._take(len(program.coefficients))
        self.state = self._take(len(program.after))

    def _take_bounds_and_calls(self, program: Program) -> None:
        self.bounds = self._take(2 * program.actions.outputs * (program.actions.kind == "box"))
        self.calls = {
            index: self._take(callee.routine.rows) for index, callee in program.calls.items()
        }
        """The buffer of each routine."""

    def _take(self, count: int) -> range:
        self.rows += count
        return range(self.rows - count, self.rows)


class Plant(Emitter):
    """Writes the program's nodes as they are asked for."""

    def __init__(self, program: Program, layout: PlantLayout, rows: Rows) -> None:
        super().__init__(program.nodes, rows.builder)
        self._program, self._layout, self._rows = program, layout, rows
        self._coefficients = dict(zip(program.coefficients, layout.coefficients, strict=True))
        self.action: list[Lanes] = []

    def observe(self) -> list[Lanes]:
        return [self._value(index).number() for index in self._program.observation]

    def move(self) -> tuple[list[Lanes], list[Lanes]]:
        """Store the state that follows `action`. Returns that, and the program's `outcome`."""
        after = [self._value(index).number() for index in self._program.after]
        outcome = list(map(self._value, self._program.outcome))
        for row, value in zip(self._layout.state, after, strict=True):
            self._rows[row] = (abs(value) <= self._program.at_rest).choose(0.0, value)
        return after, outcome

    def _value(self, wanted: int) -> Lanes:
        nodes, missing, waiting = self._nodes, set(), [wanted]
        while waiting:
            index = waiting.pop()
            if not (nodes[index].fixed or index in self._written or index in missing):
                missing.add(index)
                waiting += nodes[index].inputs
        for index in sorted(missing):
            value = self._write(index)
            self._written[index] = value if self._program.quick else value.rounded()
        return self._known(wanted)

    def _known(self, index: int) -> Lanes:
        if (index, False) in self._coefficients:
            return self._rows[self._coefficients[index, False]]
        return super()._known(index)

    def _reciprocal(self, index: int) -> Lanes:
        if (constant := self._nodes[index].constant) is not None:
            return Lanes(self._builder, 1 / constant)
        return self._rows[self._coefficients[index, True]]

    def _write(self, index: int) -> Lanes:
        operation, arguments, _ = self._nodes[index]
        if operation == "state":
            return self._rows[self._layout.state[arguments[0]]]
        if operation == "action":
            return self.action[arguments[0]]
        if operation == "call":
            return self._call(index)
        if operation == "result":
            place, call = arguments
            return self._rows[
                self._layout.calls[call][self._program.calls[call].routine.outputs[place]]
            ]
        quick, last = self._program.quick, self._nodes[arguments[-1]]
        if operation == "divide" and quick and last.fixed and last.constant != 0:
            return self._known(arguments[0]).number() * self._reciprocal(arguments[1])
        bounds = [self._nodes[each].constant for each in arguments[1:]]
        if operation == "clip" and not quick and None in bounds:
            value, low, high = map(self._known, arguments)  # a bound may be NaN
            return functions.apply("minimum", functions.apply("maximum", value, low), high)
        return self._arithmetic(index)

    def _call(self, index: int) -> Lanes:
        """A lane is live while it has steps left."""
        routine, own = (
            self._program.calls[index].routine,
            self._rows.at(self._layout.calls[index].start),
        )
        own[0] = live = self._rows[self._layout.left]
        inputs = self._nodes[index].inputs
        copied = self._copy_long_run(inputs, own.at(routine.inputs.start))
        for row, each in zip(routine.inputs[copied:], inputs[copied:], strict=True):
            own[row] = self._known(each).number()
        machine.call(routine.code(live.value.type.count), own)
        return live

    def _copy_long_run(self, inputs: tuple[int, ...], target: Rows) -> int:
        """How many of the first, all coefficients, a loop copies. LLVM is slow on long blocks."""
        rows = [self._coefficients.get((each, False), -1) for each in inputs]
        count = next((n for n, row in enumerate(rows) if row != rows[0] + n), len(rows))
        if count < _LONG_RUN:
            return 0
        with loop(target.builder, count, []) as place:
            target[place] = self._rows.at(rows[0])[place]
        return count


def action_from(program: Program, layout: PlantLayout, rows: Rows, network: range) -> list[Lanes]:
    """From the rows that hold a network's outputs."""
    outputs, (kind, details) = (rows[row] for row in network), program.actions
    action = []
    for place, detail in enumerate(details):
        output = next(outputs)
        if kind == "binary":
            action.append((output > 0.0).number())
        elif kind == "choice":
            count, first = detail
            chosen = output.like(float(first))
            for value, rival in zip(range(first + 1, first + count), outputs, strict=False):
                better = rival > output
                chosen, output = better.choose(float(value), chosen), better.choose(rival, output)
            action.append(chosen)
        else:  # the rows are its centre and reach, or else its bounds
            one, other = (rows[row] for row in layout.bounds[2 * place : 2 * place + 2])
            action.append(
                one + other * functions.tanh(output) if detail else output.clip(one, other)
            )
    return action


def bounds_of(program: Program, low: Any, high: Any) -> list[float]:
    """What `action_from` needs in the rows `bounds`, for a Box with these ends."""
    values = []
    for bounded, least, most in zip(program.actions.details, low, high, strict=False):
        values += [most / 2 + least / 2, most / 2 - least / 2] if bounded else [least, most]
    return values


def not_finite(values: list[Lanes]) -> Lanes:
    zero = sum((value * 0.0 for value in values[1:]), values[0] * 0.0)
    return ~zero.equals(0.0)


def load(
    program: Program, layout: PlantLayout, write: Callable[[Rows], Lanes], width: int, kind: object
) -> Watched:
    """With the routines that it calls. `kind` tells apart what is written for one program."""
    routines = {callee.routine.code(width): callee.routine for callee in program.calls.values()}
    identity = program.digest, kind, layout.calls, [code.name for code in routines]
    alarms = {code: routine.alarms for code, routine in routines.items()}
    return Watched(machine.compile_code(write, width, identity), alarms)
