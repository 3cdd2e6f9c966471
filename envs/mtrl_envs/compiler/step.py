"""One control step of every lane: observe, run the network, move the plant and keep the score."""

import functools
import itertools
import math
from typing import NamedTuple

from mtrl_envs.compiler import functions, machine
from mtrl_envs.compiler.lanes import WIDTH, Lanes, Rows, if_any, loop
from mtrl_envs.compiler.program import Program

_MOST_LOADED = 16


class Shape(NamedTuple):
    """A network of tanh layers. Weights are in the order of torch's `parameters_to_vector`."""

    hidden: tuple[int, ...] = (10,)
    bias: bool = False
    recurrent: bool = False
    """The first layer also sees its own outputs of the step before. Their weights follow."""
    linear: bool = False
    """The inputs also go straight to the outputs. Their weights come last."""
    normalises: bool = False
    """Observations are shifted, scaled and clipped."""
    moments: bool = False
    """Their distances from the mean, and the squares of those, are summed."""
    width: int = WIDTH
    """Lanes. Results do not depend on it."""


class Layout:
    """A buffer has a column for each lane, and these rows. An episode owns those up to `left`."""

    def __init__(self, program: Program, shape: Shape) -> None:
        inputs, outputs, self.rows = len(program.observation), program.actions.outputs, 0
        self.coefficients = self._take(len(program.coefficients))
        self.state = self._take(len(program.after))
        self.memory = self._take(shape.hidden[0] if shape.recurrent else 0)
        self.moments = self._take(2 * inputs * shape.moments)
        self.success = self._take(len(program.outcome) - 2)
        self.total, self.rounding, self.last_reward, self.left, self.ended = self._take(5)
        self.statistics = self._take((2 * inputs + 1) * shape.normalises)
        self.bounds = self._take(2 * outputs * (program.actions.kind == "box"))
        sizes = (inputs, *shape.hidden, outputs)
        self.calls = {
            index: self._take(callee.routine.schedule.rows)
            for index, callee in program.calls.items()
        }
        """The buffer of each routine."""
        self.signals = [self._take(size) for size in sizes]
        self.layers = [
            (self._take(units * before), self._take(units * shape.bias))
            for before, units in itertools.pairwise(sizes)
        ]
        self.feedback = self._take(len(self.memory) ** 2)
        self.linear = self._take(inputs * outputs * shape.linear)

    def _take(self, count: int) -> range:
        self.rows += count
        return range(self.rows - count, self.rows)


def write_step(program: Program, layout: Layout, rows: Rows) -> Lanes:
    """Returns which lanes need attention: their episode has ended, or has no steps left."""
    plant = _Plant(program, layout, rows)
    observation = [plant.value(index).number() for index in program.observation]
    _show(layout, rows, observation)
    _think(layout, rows)
    plant.action = _action(program, layout, rows)

    after = [plant.value(index).number() for index in program.after]
    reward, ended, *succeeded = map(plant.value, program.outcome)
    for row, value in zip(layout.state, after, strict=True):
        rows[row] = (abs(value) <= program.at_rest).choose(0.0, value)
    for row, truth in zip(layout.success, succeeded, strict=True):
        rows[row] = truth.truth().choose(1.0, rows[row])
    # Kahan's summation: float32 alone would lose small rewards in a long episode.
    reward, ended, before = reward.number().rounded(), ended.truth(), rows[layout.total]
    added = reward + rows[layout.rounding]
    rows[layout.total] = total = before + added
    rows[layout.rounding] = added - (total - before)
    rows[layout.last_reward], rows[layout.ended] = ended.choose(reward, 0.0), ended.number()
    rows[layout.left] = left = rows[layout.left] - 1.0
    stopped = ended | left.equals(0.0)
    if not program.guarded:
        return stopped
    failed = _not_finite([*observation, *after, reward])
    with if_any(stopped | failed):
        # No further step would look at an episode's last state.
        plant = _Plant(program, layout, rows)
        last = [plant.value(index).number() for index in program.observation]
        _fail(layout, rows, failed | (stopped & _not_finite([*last, reward])))
    return stopped | failed


def _not_finite(values: list[Lanes]) -> Lanes:
    zero = sum((value * 0.0 for value in values[1:]), values[0] * 0.0)
    return ~zero.equals(0.0)


def _fail(layout: Layout, rows: Rows, failed: Lanes) -> None:
    """The episode ends with a NaN return and no success. What it saw counts for nothing."""
    cleared = dict.fromkeys([*layout.moments, *layout.success, layout.last_reward], 0.0)
    for row, value in (cleared | {layout.total: math.nan, layout.ended: 1.0}).items():
        rows[row] = failed.choose(value, rows[row])


class _Plant:
    """Writes the program's nodes as they are asked for."""

    def __init__(self, program: Program, layout: Layout, rows: Rows) -> None:
        self._program, self._layout, self._rows = program, layout, rows
        self._coefficients = dict(zip(program.coefficients, layout.coefficients, strict=True))
        self._written: dict[int, Lanes] = {}
        self.action: list[Lanes] = []

    def value(self, wanted: int) -> Lanes:
        nodes, missing, waiting = self._program.nodes, set(), [wanted]
        while waiting:
            index = waiting.pop()
            if not (nodes[index].fixed or index in self._written or index in missing):
                missing.add(index)
                waiting += nodes[index].inputs
        for index in sorted(missing):
            value = self._write(index)
            self._written[index] = value if self._program.quick else value.rounded()
        return self._known(wanted)

    def _known(self, index: int, reciprocal: bool = False) -> Lanes:
        if (constant := self._constant(index)) is not None:
            return Lanes(self._rows.builder, 1 / constant if reciprocal else constant)
        if self._program.nodes[index].fixed:
            return self._rows[self._coefficients[index, reciprocal]]
        return self._written[index]

    def _constant(self, index: int) -> float | None:
        operation, arguments, _ = self._program.nodes[index]
        return float.fromhex(arguments[0]) if operation == "constant" else None

    def _write(self, index: int) -> Lanes:
        operation, arguments, _ = self._program.nodes[index]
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
        first, last = arguments[0], arguments[-1]
        quick, fixed = self._program.quick, self._program.nodes[last].fixed
        if operation == "divide" and quick and fixed and self._constant(last) != 0:
            return self._known(first).number() * self._known(last, reciprocal=True)
        if operation == "clip" and not quick and None in map(self._constant, arguments[1:]):
            value, low, high = map(self._known, arguments)  # a bound may be NaN
            return functions.apply("minimum", functions.apply("maximum", value, low), high)
        if operation == "power" and (exponent := self._constant(last)) is not None:
            return functions.constant_power(self._known(first).number(), exponent)
        return functions.apply(operation, *map(self._known, arguments))

    def _call(self, index: int) -> Lanes:
        """A lane is live while it has steps left."""
        routine, own = (
            self._program.calls[index].routine,
            self._rows.at(self._layout.calls[index].start),
        )
        own[0] = live = self._rows[self._layout.left]
        for row, each in zip(routine.inputs, self._program.nodes[index].inputs, strict=True):
            own[row] = self._known(each).number()
        machine.call(routine.code(live.value.type.count), own)
        return live


def load_step(program: Program, shape: Shape, layout: Layout) -> machine.Function:
    routines = [callee.routine.code(shape.width) for callee in program.calls.values()]
    identity = program.digest, shape, layout.calls, [code.name for code in routines]
    write = functools.partial(write_step, program, layout)
    return machine.Function(machine.compile_code(write, shape.width, identity), routines)


def _show(layout: Layout, rows: Rows, observation: list[Lanes]) -> None:
    count, statistics = len(observation), layout.statistics
    for place, value in enumerate(observation):
        if statistics:
            apart, limit = value.rounded() - rows[statistics[place]], rows[statistics[-1]]
            if layout.moments:
                sums, squares = layout.moments[place], layout.moments[count + place]
                rows[sums], rows[squares] = rows[sums] + apart, rows[squares] + apart * apart
            value = (apart * rows[statistics[count + place]]).clip(-limit, limit)
        rows[layout.signals[0][place]] = value


def _think(layout: Layout, rows: Rows) -> None:
    for depth, (weights, biases) in enumerate(layout.layers):
        units, last = layout.signals[depth + 1], depth == len(layout.layers) - 1
        sources = [(weights, layout.signals[depth])]
        sources += [(layout.feedback, layout.memory)] * bool(layout.memory and depth == 0)
        sources += [(layout.linear, layout.signals[0])] * bool(layout.linear and last)
        signals = [_loaded(rows, signal) for _, signal in sources]
        with loop(rows.builder, len(units), []) as unit:
            total = rows.at(biases.start)[unit] if biases else Lanes(rows.builder, 0.0)
            for (block, span), signal in zip(sources, signals, strict=True):
                own = rows.at(block.start).at(unit, len(span))
                total = _add_products(total, own, signal, len(span))
            rows.at(units.start)[unit] = total
        if not last:  # in a loop of its own, more of these are under way at once
            with loop(rows.builder, len(units), []) as unit:
                rows.at(units.start)[unit] = functions.tanh(rows.at(units.start)[unit])
    if layout.memory:
        with loop(rows.builder, len(layout.memory), []) as unit:
            rows.at(layout.memory.start)[unit] = rows.at(layout.signals[1].start)[unit]


def _loaded(rows: Rows, signal: range) -> Rows | list[Lanes]:
    """A short signal stays in registers while all units weigh it."""
    return [rows[row] for row in signal] if len(signal) <= _MOST_LOADED else rows.at(signal.start)


def _add_products(total: Lanes, weights: Rows, signal: Rows | list[Lanes], count: int) -> Lanes:
    if isinstance(signal, list):
        return sum((weights[index] * signal[index] for index in range(count)), total)
    with loop(total.builder, count, carried := [total]) as index:
        carried[0] += weights[index] * signal[index]
    return carried[0]


def _action(program: Program, layout: Layout, rows: Rows) -> list[Lanes]:
    outputs, (kind, details) = (rows[row] for row in layout.signals[-1]), program.actions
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
